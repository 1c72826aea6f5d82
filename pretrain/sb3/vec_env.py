"""Our batched episodes as a Stable-Baselines3 VecEnv."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rsenv.base.batch import Array
from rsenv.envs.contract import check_options
from rsenv.envs.mixing import AnyEpisodes, begin, require_started
from rsenv.envs.task import Task
from rsenv.errors import UsageError, known_name, whole_number
from rsenv.problems.scoring import Purpose


class SelectionVecEnv(VecEnv):
    """`num_envs` episodes of a task, on seeds kept for training. An ended one restarts in the same step.

    With `shaped`, each step also earns its gain in the posterior chance of a good selection, and the last
    pays that chance back. The best policy stays the same, but credit comes at once (Ng et al. 1999).
    """

    render_mode = None

    def __init__(self, task: Task, num_envs: int, seed: int | None = None, shaped: bool = False) -> None:
        self.task, self.shaped = task, shaped
        # What the reward charges for a sample. Observations keep to the task's cost when this is changed.
        self.cost = task.cost
        self._episodes: AnyEpisodes | None = None
        spaces = task.interface.observation_space, task.interface.action_space
        super().__init__(whole_number("num_envs", num_envs, 1), *spaces)
        self.seed(seed)

    def reset(self) -> Array:
        if self._episodes is None or self._seeds[0] is not None:
            self._episodes = begin(self.task, self.num_envs, self._seeds[0], Purpose.TRAINING)
            self._reset_seeds()
        else:
            self._episodes.restart(np.arange(self.num_envs))
        observations, self._potential = self._look()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        episodes = require_started(self._episodes)
        step = episodes.step(self._actions)
        refund = step.paid * (1 - self.cost / (self.task.cost or 1.0))
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        rows = np.flatnonzero(step.ended)
        if len(rows):
            columns = {name: values[rows].tolist() for name, values in step.outcome.items()}
            columns["terminal_observation"] = list(episodes.observe(rows))
            for row, values in zip(rows, zip(*columns.values(), strict=True), strict=True):
                infos[row] = dict(zip(columns, values, strict=True))
            episodes.restart(rows)
        observations, potential = self._look()
        reward = step.reward + refund + np.where(step.ended, 0.0, potential) - self._potential
        self._potential = potential
        return observations, reward.astype(np.float32), step.ended, infos

    def _look(self) -> tuple[Array, Array]:
        episodes = require_started(self._episodes)
        return episodes.observe(), episodes.chance_good() if self.shaped else np.zeros(self.num_envs)

    def action_masks(self) -> Array:
        """(num_envs, actions): true for each valid action."""
        return require_started(self._episodes).masks()

    def close(self) -> None:
        self._episodes = None

    # The copies are rows of one object, so they share its attributes.

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in ("task", "num_envs", "observation_space", "action_space", "render_mode"):
            raise UsageError(f"the {attr_name} of a SelectionVecEnv cannot be changed: make another")
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise UsageError(f"the copies share their attributes, so {attr_name} cannot be set for only some")
        setattr(self, attr_name, value)

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        for each in options if isinstance(options, list) else [options]:
            check_options(each)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list:
        """The one method of a single copy is `action_masks`."""
        rows = getattr(self, known_name("method of a copy", method_name, ["action_masks"]))(*args, **kwargs)
        return list(rows[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
