"""The natively batched Gymnasium environments. `rsenv.envs.single` specifies them."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rsenv.core import Array, Evidence
from rsenv.envs import render
from rsenv.envs.episodes import Episodes, Task, require_started
from rsenv.errors import whole_number


class _SelectionVectorEnv(VectorEnv):
    """An ended episode restarts in the next step, whose action is ignored."""

    metadata = render.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    make_task: ClassVar[Callable[..., Task]]

    def __init__(self, num_envs: int = 1, render_mode: str | None = None, **options: Any) -> None:
        self.task = type(self).make_task(**options)
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = render.checked_mode(render_mode)
        self.single_observation_space = self.task.interface.observation_space
        self.single_action_space = self.task.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episodes: Episodes | None = None
        self._ended = np.zeros(self.num_envs, dtype=bool)

    @property
    def evidence(self) -> Evidence:
        """What has been observed in every copy."""
        return require_started(self._episodes).evidence

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes = Episodes(self.task, self.num_envs, int(self.np_random.integers(2**63)))
        self._ended = np.zeros(self.num_envs, dtype=bool)
        return self._episodes.observe(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes = require_started(self._episodes)
        if self._ended.any():
            episodes.restart(np.flatnonzero(self._ended))
        step = episodes.step(actions, resting=self._ended)
        self._ended = step.ended.copy()
        info = step.outcome | {f"_{name}": step.ended for name in step.outcome}
        return episodes.observe(), step.reward, step.ended, np.zeros(self.num_envs, dtype=bool), info

    def action_masks(self) -> Array:
        """(num_envs, actions): true for each valid action."""
        return require_started(self._episodes).masks()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(render.render(self.evidence, run, self.render_mode) for run in range(self.num_envs))


class FixedPrecisionVectorEnv(_SelectionVectorEnv):
    make_task = Task.fixed_precision


class FixedBudgetVectorEnv(_SelectionVectorEnv):
    make_task = Task.fixed_budget
