"""The Gymnasium environments for one episode at a time."""

from typing import Any

import gymnasium as gym
import numpy as np

from rsenv.core import Allocation, Array
from rsenv.envs import render
from rsenv.envs.contract import TaskView, check_options, checked_seed
from rsenv.envs.episodes import Episodes, no_outcome
from rsenv.envs.mixing import require_started
from rsenv.envs.task import Task


class _SelectionEnv(TaskView, gym.Env):
    metadata = render.METADATA

    def __init__(self, render_mode: str | None = None, *, true_values: bool = False, **options: Any) -> None:
        self._set_up(render_mode, true_values, options)
        self.observation_space = self.task.interface.observation_space
        self.action_space = self.task.interface.action_space
        self._seeded_by: np.random.Generator | None = None

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Array, dict[str, Any]]:
        check_options(options)
        super().reset(seed=(seed := checked_seed(seed)))
        if self._episodes is None or self._seeded_by is not self.np_random:
            self._begin(1, seed, self.np_random)
            self._seeded_by = self.np_random
        else:
            self._episodes.restart(np.array([0]))
        return require_started(self._episodes).observe()[0], self._info(no_outcome(self.task, 1))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes = require_started(self._episodes)
        step = episodes.step(int(action) if isinstance(action, int) else action)
        reward, ended = float(step.reward[0]), bool(step.ended[0])
        return episodes.observe()[0], reward, ended, False, self._info(step.outcome)

    def _info(self, outcome: dict[str, Array]) -> dict[str, Any]:
        told = outcome | self._always_told()
        return {name: rows[0].item() if rows.ndim == 1 else rows[0] for name, rows in told.items()}

    def allocation(self, action: Any) -> Allocation:
        """What an action asks for now."""
        assert isinstance(self._episodes, Episodes)
        return self._episodes.allocation(action)

    def action_masks(self) -> Array:
        """True for each valid action."""
        return require_started(self._episodes).masks()[0].copy()

    def render(self) -> Any:
        return None if self.render_mode is None else render.render(self.evidence, self.render_mode)


class FixedPrecisionEnv(_SelectionEnv):
    """Sample systems until more samples are not worth their cost, then select one.

    Arguments: `problem` and its settings, `tolerance`, `cost`, `budget` (a cap), `reward`, `growth`,
    `stop_rule`, `confidence`, `observation`, `decision`, `pairs`, `bets`, `true_values` and `render_mode`;
    and `subject_to`, `baseline` and `top`, as in `select`. docs/environments.md describes them all.

    Start: a fresh instance of the problem, with its first stage already sampled.

    Observation: a flat Box of rows, one for each thing that can be sampled, and some shared numbers.
    `layout` names them. "features" and "candidates" have no unit; "statistics" and "history" are raw.

    Actions: `Discrete(rows + 1)`. Action i samples row i, once or in a block of `growth` times its count, and
    the last stops. A masked action samples the valid row that has had least. With `decision="agent"` an
    action is a Dict that also has the decision to try and the answer to give, and with "box" a flat Box.
    `step` also takes an agent's `Allocation`.

    Reward: −`cost` for each sample after the first stage. At the end, 1 for a good selection
    (`reward="correct"`), its posterior probability (`"posterior"`), or minus the true loss (`"loss"`).

    End: `terminated` on the stop action or a spent budget; never `truncated`. With `stop_rule="posterior"`
    or `"certified"` the stop action is masked and the rule ends the episode at `confidence`, as in Zhou and
    Peng (2024).

    Info: the same keys at every step. `action_mask` marks the valid rows, and whether it can stop. `choice`,
    `correct`, `good`, `gap`, `samples`, `reached` and any `decision` describe the episode once it has ended;
    until then `choice` is −1 and the others are zero. `true_values=True` adds each system's true value.
    """

    make_task = Task.fixed_precision


class FixedBudgetEnv(_SelectionEnv):
    """Spend `budget` samples, the first stage included, then select the leader.

    It is `FixedPrecisionEnv` with no cost, no rule and the stop action masked. `budget` is twice the first
    stage by default.
    """

    make_task = Task.fixed_budget


class TaskEnv(_SelectionEnv):
    """The suite's `task`, with its problem, streams, rule, cap and scoring.

    After `reset(seed=s)`, its episodes are the runs of `rsenv suite --seed s`, and `info["run"]` numbers
    them. An episode that the cap ends is not `good`, and earns no prize. It also takes `guarantee`, as the
    suite does, and those arguments of `FixedPrecisionEnv` that describe the policy.
    """

    make_task = Task.of_suite
