"""The Gymnasium environments for one episode at a time."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from rsenv.core import Allocation, Array, Evidence
from rsenv.envs import render
from rsenv.envs.episodes import Episodes, Task, require_started


class _SelectionEnv(gym.Env):
    metadata = render.METADATA
    make_task: ClassVar[Callable[..., Task]]

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.task = type(self).make_task(**options)
        self.render_mode = render.checked_mode(render_mode)
        self.observation_space = self.task.interface.observation_space
        self.action_space = self.task.interface.action_space
        self._episodes: Episodes | None = None

    @property
    def evidence(self) -> Evidence:
        """What has been observed, as a batch of one run."""
        return require_started(self._episodes).evidence

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or self._episodes is None:
            self._episodes = Episodes(self.task, 1, int(self.np_random.integers(2**63)))
        else:
            self._episodes.restart(np.array([0]))
        return self._episodes.observe()[0], {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes = require_started(self._episodes)
        step = episodes.step(action if isinstance(action, Allocation) else np.ravel(action))
        info = {name: values[0].item() for name, values in step.outcome.items()}
        return episodes.observe()[0], float(step.reward[0]), bool(step.ended[0]), False, info

    def action_masks(self) -> Array:
        """True for each valid action."""
        return require_started(self._episodes).masks()[0]

    def render(self) -> Any:
        return None if self.render_mode is None else render.render(self.evidence, 0, self.render_mode)


class FixedPrecisionEnv(_SelectionEnv):
    """Sample systems until more samples are not worth their cost, then select the leader.

    Arguments: `problem` and its settings, `tolerance`, `cost`, `budget` (a cap), `reward`, `growth`,
    `stop_rule`, `confidence` and `render_mode`. docs/environments.md gives their defaults.

    Start: a fresh instance of the problem, with its first stage already sampled.

    Actions: `Discrete(arms + 1)`. Action i < K samples system i, once or in a block of `growth` times its
    count. Problems with an inner decision or input data have further arms. The last action stops. A masked
    action samples the valid arm that has had least. `step` also takes an agent's `Allocation`.

    Observation: a flat Box, unchanged by shifting or scaling the outputs. For each arm, eight numbers about
    its system, compared with the leader (the leader is compared with its nearest rival):

        0  1 for the leader                  4  s / (s + 0.15), s = sqrt(cost × effort)
        1  2 / (2 + z-score)                 5  effort / (effort + budget left)
        2  share of the pair's variance      6  1 / degrees of freedom, 0 if the noise is known
        3  share of the pair's effort        7  tolerance / (tolerance + standard error)

    Effort is the cost of halving a variance. The problem's kind may append more numbers to each arm. Last
    come the share of the budget left, 2 / (2 + smallest z-score), and 1 / K.

    Reward: −`cost` for each sample after the first stage. At the end, 1 for a good selection
    (`reward="correct"`), or its posterior probability (`reward="posterior"`), which varies far less.

    End: `terminated` on the stop action or a spent budget; never `truncated`. With `stop_rule="posterior"`
    or `"certified"` the stop action is masked and the rule ends the episode at `confidence`, as in Zhou and
    Peng (2024). The last `info` holds `choice`, `correct`, `good`, `gap`, `samples` and `reached`.
    """

    make_task = Task.fixed_precision


class FixedBudgetEnv(_SelectionEnv):
    """Spend `budget` samples, the first stage included, then select the leader.

    It is `FixedPrecisionEnv` with no cost and the stop action masked. Arguments: `problem` and its settings,
    `budget` (twice the first stage by default), `tolerance`, `reward`, `growth` and `render_mode`.
    """

    make_task = Task.fixed_budget
