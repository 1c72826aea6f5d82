"""How the leader and its rivals stand, in numbers that have no unit. Every shipped network reads them.

Each feature is centred, scaled and capped to lie near [−2, 2] in training. Checkpoints depend on these
constants and on the order of the features, so neither may change.
"""

import math
from typing import NamedTuple

import numpy as np

from rsenv.core import Array, compiled
from rsenv.models.belief import BeliefArrays, effort_of
from rsenv.models.posterior import normal_cdf

_CROWD_PER_LIST = 48.0  # about the largest crowd seen in training
REACH = 4.5  # no feature is larger


class SystemFeatures(NamedTuple):
    """Of a system and its *other*: the leader, or for the leader the nearest rival."""

    is_leader: float
    z: float
    error: float  # the chance that the pair is in the wrong order
    nearness: float
    variance_share: float
    variance_ratio: float
    effort_ratio: float
    cost: float  # of halving its variance, where samples have a cost; else 0
    pair_cost: float
    budget_share: float  # the same as a share of a fixed budget; else 0
    pair_budget_share: float
    tolerance: float
    inverse_dof: float
    block: float  # the size of an action, against the system's count
    behind_nearest: float
    variance_to_nearest: float


class RunFeatures(NamedTuple):
    """Of the whole run."""

    has_budget: float
    least_z: float
    error: float
    crowd: float
    unlisted_error: float
    unlisted_crowd: float
    leader_effort: float  # against the pull of its rivals
    crowd_cost: float
    crowd_budget_share: float
    inverse_dof: float  # of the leader


_OWN, _SHARED = len(SystemFeatures._fields), len(RunFeatures._fields)
FEATURES = _OWN + _SHARED


class Crowds(NamedTuple):
    """(B,) sums over all rivals, each weighed by its nearness but for `error`; and the least z-score."""

    error: Array
    size: Array
    effort: Array
    pull: Array
    least: Array

    @property
    def lists(self) -> Array:
        """(B,) how many systems to sample in one step, each from a list of its own."""
        return np.maximum((self.size / _CROWD_PER_LIST).astype(np.int64), 1)


@compiled
def _nearness(z: float, least: float) -> float:
    """A rival's weight in the crowd: 1 for the nearest, and falling more slowly than its chance to win."""
    return math.exp(0.25 * (least - z) * (least + z))


@compiled
def crowds_of(view: BeliefArrays) -> Crowds:
    z, variance, sums = view.z, view.variance, np.zeros((5, len(view.z)))
    crowds = Crowds(sums[0], sums[1], sums[2], sums[3], sums[4])
    for run in range(len(z)):
        least = crowds.least[run] = min(z[run].min(), 1e6)
        for system in range(z.shape[1]):
            if z[run, system] < least + 6:
                near, effort = _nearness(z[run, system], least), effort_of(view, run, system)
                crowds.error[run] += normal_cdf(-z[run, system])
                crowds.size[run] += near
                crowds.effort[run] += near * effort
                crowds.pull[run] += near * effort * variance[run, view.leader[run]] / variance[run, system]
    return crowds


@compiled
def _log(value: float, centre: float = 0.0) -> float:
    """A logarithm, centred, halved and kept within the range seen in training."""
    return 0.5 * min(max(math.log(value + 1e-300) - centre, -9.0), 9.0)


@compiled
def standing(
    runs: Array,
    systems: Array,
    view: BeliefArrays,
    crowds: Crowds,
    tolerance: Array,
    cost: Array,
    horizon: Array,
    blocks: Array,
) -> tuple[Array, Array]:
    """(G, M, ·) and (G, ·) the features of lists of `systems` (G, M) of these `runs` (G,). -1 is none.

    A run either pays `cost` (B,) a sample, or has a finite `horizon` (B,) left to spend. `blocks` (B, K) are
    the samples that an action would take.
    """
    mean, variance, z = view.mean, view.variance, view.z
    features, of_runs = (
        np.zeros((*systems.shape, _OWN), np.float32),
        np.zeros((len(runs), _SHARED), np.float32),
    )
    for row, run in enumerate(runs):
        leader, least, limited = view.leader[run], crowds.least[run], horizon[run] < np.inf
        nearest = leader
        for system in systems[row]:
            nearest = system if system >= 0 and z[run, system] < z[run, nearest] else nearest
        # One number prices effort in both cases, but in separate columns: their meanings differ.
        rate, centre = (1 / max(horizon[run], 1e-9), -1.0) if limited else (cost[run], -5.0)
        listed_error, listed_crowd = 0.0, 0.0
        for place, system in enumerate(systems[row]):
            if system < 0:
                continue
            other, score = (nearest, z[run, nearest]) if system == leader else (leader, z[run, system])
            score = min(score, 1e6)
            own, others = variance[run, system], variance[run, other]
            effort, others_effort = effort_of(view, run, system), effort_of(view, run, other)
            pair_effort = (math.sqrt(effort * own) + math.sqrt(others_effort * others)) ** 2 / (own + others)
            dear, pair_dear = _log(rate * effort, centre), _log(rate * pair_effort, centre + 0.7)
            chance, near = normal_cdf(-score), _nearness(score, least)
            behind = (mean[run, nearest] - mean[run, system]) / math.sqrt(own + variance[run, nearest])
            listed_error += chance * (system != leader)
            listed_crowd += near * (system != leader)
            its = SystemFeatures(
                is_leader=1.0 * (system == leader),
                z=min(score, 7.0) / 2 - 1,
                error=4 * chance,
                nearness=2 * near - 1,
                variance_share=4 * own / (own + others) - 2,
                variance_ratio=_log(own / others),
                effort_ratio=_log(effort / others_effort),
                cost=dear * (not limited),
                pair_cost=pair_dear * (not limited),
                budget_share=dear * limited,
                pair_budget_share=pair_dear * limited,
                tolerance=min(math.log1p(tolerance[run] / math.sqrt(own + others)), 2.5),
                inverse_dof=min(10 / view.dof[run, system], 2.5),
                block=min(10 * blocks[run, system] * own / view.noise[run, system], 3.0) - 1,
                behind_nearest=min(max(behind, -4.0), 6.0) / 2,
                variance_to_nearest=_log(own / variance[run, nearest]),
            )
            for column in range(_OWN):
                features[row, place, column] = its[column]
        effort = effort_of(view, run, leader)
        dear = _log(rate * (crowds.effort[run] + effort), centre + 1)
        shared = RunFeatures(
            has_budget=1.0 * limited,
            least_z=min(least, 7.0) / 2 - 1,
            error=_log(crowds.error[run], -2.0),
            crowd=min(math.log(max(crowds.size[run], 1.0)), 4.5) / 1.5,
            unlisted_error=min(math.log1p(4 * max(crowds.error[run] - listed_error, 0.0)), 4.0),
            unlisted_crowd=min(math.log1p(max(crowds.size[run] - listed_crowd, 0.0)), 4.5) / 1.5,
            leader_effort=_log(effort / (crowds.pull[run] + 1e-300)),
            crowd_cost=dear * (not limited),
            crowd_budget_share=dear * limited,
            inverse_dof=min(10 / view.dof[run, leader], 2.5),
        )
        for column in range(_SHARED):
            of_runs[row, column] = shared[column]
    return features, of_runs
