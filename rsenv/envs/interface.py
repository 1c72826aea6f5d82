"""How evidence becomes an observation, and an action an allocation."""

import math
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from rsenv.allocation import Allocation
from rsenv.batch import Array, compiled
from rsenv.belief import Belief
from rsenv.errors import UsageError, positive_number
from rsenv.evidence import Evidence
from rsenv.spec import Spec

ARM_FEATURES = 8
SHARED_FEATURES = 3
# The default cost makes the first stage worth this much of a correct selection.
_FIRST_STAGE_WORTH = 0.015


@dataclass(frozen=True)
class Interface:
    """The spaces of an environment. A policy needs the same interface wherever it runs.

    cost: of one sample, in correct selections. growth: an action's block, as a share of the arm's count.
    """

    spec: Spec
    cost: float
    growth: float = 0.0
    may_stop: bool = True

    def __post_init__(self) -> None:
        positive_number("cost", self.cost, or_zero=True)
        positive_number("growth", self.growth, or_zero=True)

    @staticmethod
    def default_cost(spec: Spec) -> float:
        return _FIRST_STAGE_WORTH / spec.opening_cost

    @property
    def observation_space(self) -> spaces.Box:
        size = self.spec.arms * (ARM_FEATURES + self.spec.extra_features) + SHARED_FEATURES
        return spaces.Box(-1.0, 1.0, (size,), np.float32)

    @property
    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.spec.arms + 1)

    def observe(self, evidence: Evidence, belief: Belief) -> Array:
        """(B, size): a row of features for each arm, then the shared ones. See `FixedPrecisionEnv`."""
        width = ARM_FEATURES + self.spec.extra_features
        observation = np.zeros((evidence.runs, self.spec.arms * width + SHARED_FEATURES), dtype=np.float32)
        posterior = (belief.variance, belief.noise, belief.price, belief.dof, belief.z)
        terms = (float(self.cost), float(evidence.goal.tolerance), float(evidence.goal.limit))
        _describe(observation, self.spec.system_of_arm, posterior, belief.leader, evidence.spent, terms)
        if self.spec.extra_features:
            columns = np.arange(self.spec.arms)[:, None] * width + np.arange(ARM_FEATURES, width)
            observation[:, columns] = evidence.extra_features(belief).clip(-1, 1)
        return observation

    def masks(self, evidence: Evidence) -> Array:
        """(B, arms + 1) which actions are valid."""
        valid = np.empty((evidence.runs, self.spec.arms + 1), dtype=bool)
        valid[:, :-1] = _affordable(self.spec.prices, evidence.spent[:, None], float(evidence.goal.limit))
        valid[:, -1] = self.may_stop
        return valid

    def allocation(self, evidence: Evidence, actions: Array) -> Allocation:
        """The allocation of `actions` (B,). A masked action samples the valid arm that has had least."""
        actions, arms = np.asarray(actions), self.spec.arms
        if actions.shape != (evidence.runs,) or actions.dtype.kind not in "iu":
            raise UsageError(f"expected {evidence.runs} whole-number action(s), not {actions!r}")
        effort, terms = (
            evidence.effort_by_arm(),
            (float(self.growth), self.may_stop, float(evidence.goal.limit)),
        )
        counts, stop, valid = _decode(
            actions.astype(np.int64), effort, self.spec.prices, evidence.spent, terms
        )
        if not valid:
            raise UsageError(f"actions run from 0 to {arms} (which stops), not {actions!r}")
        return Allocation(counts, stop)


@compiled
def _affordable(price: Array, spent: Array, limit: float) -> Array:
    return spent + price <= limit + 1e-9


@compiled
def _decode(
    actions: Array, effort: Array, prices: Array, spent: Array, terms: tuple
) -> tuple[Array, Array, bool]:
    growth, may_stop, limit = terms
    counts, stop, arms = np.zeros(effort.shape, np.int64), np.zeros(len(actions), np.bool_), len(prices)
    for run in range(len(actions)):
        chosen = actions[run]
        if not 0 <= chosen <= arms:
            return counts, stop, False
        if chosen == arms and may_stop:
            stop[run] = True
            continue
        if chosen == arms or not _affordable(prices[chosen], spent[run], limit):
            chosen, least = 0, np.inf
            for arm in range(arms):
                if _affordable(prices[arm], spent[run], limit) and effort[run, arm] < least:
                    chosen, least = arm, effort[run, arm]
        counts[run, chosen] = max(int(effort[run, chosen] * growth), 1)
    return counts, stop, True


@compiled
def _describe(
    observation: Array, system_of_arm: Array, posterior: tuple, leaders: Array, spent: Array, terms: tuple
) -> None:
    variance, noise, price, dof, z = posterior
    cost, tolerance, limit = terms
    width = (observation.shape[1] - SHARED_FEATURES) // len(system_of_arm)
    for run in range(len(observation)):
        leader, nearest = leaders[run], 0
        for system in range(z.shape[1]):
            if z[run, system] < z[run, nearest]:
                nearest = system
        remaining = max(limit - spent[run], 0.0)
        for arm in range(len(system_of_arm)):
            system, at = system_of_arm[arm], arm * width
            if system < 0:
                continue
            other = nearest if system == leader else leader
            effort = price[run, system] * noise[run, system] / variance[run, system]
            others_effort = price[run, other] * noise[run, other] / variance[run, other]
            dearness = math.sqrt(cost * effort)
            observation[run, at] = system == leader
            observation[run, at + 1] = 2 / (2 + z[run, nearest if system == leader else system])
            observation[run, at + 2] = variance[run, system] / (variance[run, system] + variance[run, other])
            observation[run, at + 3] = effort / (effort + others_effort)
            observation[run, at + 4] = dearness / (dearness + 0.15)
            observation[run, at + 5] = effort / (effort + remaining)
            observation[run, at + 6] = 1 / dof[run, system]
            if tolerance > 0:
                observation[run, at + 7] = tolerance / (tolerance + math.sqrt(variance[run, system]))
        observation[run, -3] = 1 - min(spent[run] / limit, 1.0)
        observation[run, -2] = 2 / (2 + z[run, nearest])
        observation[run, -1] = 1 / z.shape[1]
