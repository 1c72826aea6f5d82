"""The Gymnasium environments for one episode at a time."""

from typing import Any

import gymnasium as gym
import numpy as np

from rsenv.core import Allocation, Array
from rsenv.envs import render
from rsenv.envs.contract import TaskView, check_options
from rsenv.envs.episodes import Episodes, Task, no_outcome, require_started


class _SelectionEnv(TaskView, gym.Env):
    metadata = render.METADATA

    def __init__(self, render_mode: str | None = None, *, true_values: bool = False, **options: Any) -> None:
        self._set_up(render_mode, true_values, options)
        self.observation_space = self.task.interface.observation_space
        self.action_space = self.task.interface.action_space
        self._seeded_by: np.random.Generator | None = None

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict[str, Any]]:
        check_options(options)
        super().reset(seed=seed)
        if self._episodes is None or self._seeded_by is not self.np_random:
            self._episodes = Episodes(self.task, 1, int(self.np_random.integers(2**63)))
            self._seeded_by = self.np_random
        else:
            self._episodes.restart(np.array([0]))
        return self._episodes.observe()[0], self._info(no_outcome(1))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes = require_started(self._episodes)
        is_number = isinstance(action, int) or not isinstance(action, Allocation)
        step = episodes.step(np.ravel(action) if is_number else action)
        reward, ended = float(step.reward[0]), bool(step.ended[0])
        return episodes.observe()[0], reward, ended, False, self._info(step.outcome)

    def _info(self, outcome: dict[str, Array]) -> dict[str, Any]:
        numbers = {name: values[0].item() for name, values in outcome.items()}
        return numbers | {name: rows[0] for name, rows in self._always_told().items()}

    def action_masks(self) -> Array:
        """True for each valid action."""
        return require_started(self._episodes).masks()[0]

    def render(self) -> Any:
        return None if self.render_mode is None else render.render(self.evidence, 0, self.render_mode)


class FixedPrecisionEnv(_SelectionEnv):
    """Sample systems until more samples are not worth their cost, then select the leader.

    Arguments: `problem` and its settings, `tolerance`, `cost`, `budget` (a cap), `reward`, `growth`,
    `stop_rule`, `confidence`, `observation`, `true_values` and `render_mode`; and `subject_to`, `baseline`
    and `top`, as in `select`. docs/environments.md gives their defaults.

    Start: a fresh instance of the problem, with its first stage already sampled.

    Actions: `Discrete(arms + 1)`. Action i < K samples system i, once or in a block of `growth` times its
    count. Problems with an inner decision or input data have further arms. The last action stops. A masked
    action samples the valid arm that has had least. `step` also takes an agent's `Allocation`.

    Observation: a flat Box, unchanged by shifting or scaling the outputs. For each arm, eight numbers about
    its system, compared with the leader (the leader is compared with its nearest rival)::

        0  1 for the leader                  4  s / (s + 0.15), s = sqrt(cost × effort)
        1  2 / (2 + z-score)                 5  effort / (effort + budget left)
        2  share of the pair's variance      6  1 / degrees of freedom, 0 if the noise is known
        3  share of the pair's effort        7  tolerance / (tolerance + standard error)

    Effort is the cost of halving a variance. The problem's kind may append more numbers to each arm. Last
    come the share of the budget left, 2 / (2 + smallest z-score), and 1 / K.

    With `observation="statistics"` each arm has raw numbers instead: its count, its system's mean and the
    variance of one sample, and then the system's decision if it has one. Last come the share of the budget
    left, the tolerance, and 1 / K.

    Reward: −`cost` for each sample after the first stage. At the end, 1 for a good selection
    (`reward="correct"`), or its posterior probability (`reward="posterior"`), which varies far less.

    End: `terminated` on the stop action or a spent budget; never `truncated`. With `stop_rule="posterior"`
    or `"certified"` the stop action is masked and the rule ends the episode at `confidence`, as in Zhou and
    Peng (2024).

    Info: the same keys at every step. `action_mask` is for `Discrete.sample`. `choice`, `correct`, `good`,
    `gap`, `samples` and `reached` describe the episode once it has ended; until then `choice` is −1 and the
    others are zero. `true_values=True` adds each system's true value under that key.
    """

    make_task = Task.fixed_precision


class FixedBudgetEnv(_SelectionEnv):
    """Spend `budget` samples, the first stage included, then select the leader.

    It is `FixedPrecisionEnv` with no cost and the stop action masked. Arguments: `problem` and its settings,
    `budget` (twice the first stage by default), `tolerance`, `reward`, `growth`, `observation`,
    `true_values`, `render_mode`, `subject_to`, `baseline` and `top`.
    """

    make_task = Task.fixed_budget
