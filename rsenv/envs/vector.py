"""The natively batched Gymnasium environments. `rsenv.envs.single` specifies them."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rsenv.core import Array
from rsenv.envs import render
from rsenv.envs.contract import TaskView, check_options, checked_seed
from rsenv.envs.episodes import no_outcome
from rsenv.envs.mixing import require_started
from rsenv.envs.task import Task
from rsenv.errors import UsageError, known_name, whole_number

_MODES = {mode.value: mode for mode in AutoresetMode}


class _SelectionVectorEnv(TaskView, VectorEnv):
    """By default an ended episode restarts in the next step, whose action is ignored."""

    metadata = render.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        true_values: bool = False,
        **options: Any,
    ) -> None:
        self._set_up(render_mode, true_values, options)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        mode = known_name("autoreset_mode", getattr(autoreset_mode, "value", autoreset_mode), _MODES)
        self.autoreset_mode = _MODES[mode]
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self.task.interface.observation_space
        self.single_action_space = self.task.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = self._no_copy()

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict[str, Any]]:
        check_options(options, ["reset_mask"])
        seed = checked_seed(seed)
        if options and "reset_mask" in options:
            self._restart(self._checked_mask(options["reset_mask"], seed))
        else:
            super().reset(seed=seed)
            self._begin(self.num_envs, seed, self.np_random)
            self._ended = self._no_copy()
        observations = require_started(self._episodes).observe()
        return observations, self._info(no_outcome(self.task, self.num_envs), self._no_copy())

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes, resting = require_started(self._episodes), self._ended
        if self.autoreset_mode is AutoresetMode.DISABLED and resting.any():
            raise UsageError("some copies have ended: restart them with reset(options={'reset_mask': ended})")
        step = episodes.step(actions, resting, restarts=True)
        self._ended = step.ended.copy()
        observations, info = episodes.observe(), self._info(step.outcome, step.ended)
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.full(self.num_envs, None), "final_info": info}
            for row in np.flatnonzero(step.ended):
                final["final_obs"][row] = observations[row]  # type: ignore[index]
            self._restart(step.ended)
            observations, info = episodes.observe(), self._info(step.outcome, step.ended) | final
            info |= {f"_{name}": step.ended for name in final}
        return observations, step.reward, step.ended, self._no_copy(), info

    def _no_copy(self) -> Array:
        return np.zeros(self.num_envs, dtype=bool)

    def _checked_mask(self, mask: Any, seed: int | None) -> Array:
        if seed is not None:
            raise UsageError("the copies draw from one generator, so a seed cannot go with a reset_mask")
        if not isinstance(mask, np.ndarray) or mask.dtype != bool or mask.shape != (self.num_envs,):
            raise UsageError(f"reset_mask must be an array of {self.num_envs} booleans, not {mask!r:.80}")
        return mask

    def _restart(self, chosen: Array) -> None:
        if len(rows := chosen.nonzero()[0]):
            require_started(self._episodes).restart(rows)
            self._ended = self._ended & ~chosen

    def _info(self, outcome: dict[str, Array], ended: Array) -> dict[str, Any]:
        """Gymnasium's `_name` marks the copies for which `name` holds."""
        told, every = self._always_told(), ~self._no_copy()
        return outcome | told | {f"_{name}": every if name in told else ended for name in (*outcome, *told)}

    def action_masks(self) -> Array:
        """(num_envs, actions): true for each valid action."""
        return require_started(self._episodes).masks().copy()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        shown = map(require_started(self._episodes).evidence_of, range(self.num_envs))
        return tuple(render.render(each, self.render_mode) for each in shown)

    def call(self, name: str) -> Any:
        """As Gymnasium's own vector environments have it, for the two methods of a single copy."""
        found = getattr(self, known_name("method of a copy", name, ["render", "action_masks"]))()
        return (None,) * self.num_envs if found is None else tuple(found)


# Each names VectorEnv again, since skrl knows a vector environment only by its direct bases.


class FixedPrecisionVectorEnv(_SelectionVectorEnv, VectorEnv):
    make_task = Task.fixed_precision


class FixedBudgetVectorEnv(_SelectionVectorEnv, VectorEnv):
    make_task = Task.fixed_budget


class TaskVectorEnv(_SelectionVectorEnv, VectorEnv):
    make_task = Task.of_suite
