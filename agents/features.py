"""What the networks see: the leader and its nearest rivals, in numbers that have no unit."""

import math
from typing import NamedTuple

import numpy as np

from rsenv.batch import Array, compiled
from rsenv.belief import Belief
from rsenv.posterior import normal_cdf

FEATURES = 26
LONGEST = 10  # rows of a shortlist; the rivals left out still count in the features of the crowd
_ROW_FEATURES = 16
_CROWD_PER_SHORTLIST = 48.0


class Shortlists(NamedTuple):
    """G shortlists of M rows; the first B are the runs' own, in order, and any others follow.

    run: (G,). systems: (G, M) the leader, then rivals by z-score, then -1. features: (G, M, FEATURES).
    """

    run: Array
    systems: Array
    features: Array


def shortlists(
    belief: Belief, cost: Array, horizon: Array, blocks: Array, divide: bool = False
) -> Shortlists:
    """Describe each run. It either pays `cost` (B,) a sample, or has a finite `horizon` (B,) left to spend.

    `blocks` (B, K) are the samples that an action would take. With `divide`, a run with a great crowd of
    contenders deals them out to several shortlists, so that one step can sample many of them.
    """
    posterior = (belief.mean, belief.variance, belief.dof, belief.noise, belief.price, belief.z)
    terms = (belief.leader, belief.tolerance, cost, horizon)
    crowds = _crowds(posterior, belief.leader)
    lists = np.ones(len(cost), dtype=np.int64)
    if divide:
        lists = np.maximum((crowds[:, 1] / _CROWD_PER_SHORTLIST).astype(np.int64), 1)
    run, systems = _deal(belief.z, belief.leader, lists, min(LONGEST, belief.z.shape[1]))
    return Shortlists(run, systems, _describe(run, systems, posterior, terms, crowds, blocks))


@compiled
def _nearness(z: float, least: float) -> float:
    """A rival's weight in the crowd: 1 for the nearest, and falling more slowly than its chance to win."""
    return math.exp(0.25 * (least - z) * (least + z))


@compiled
def _crowds(posterior: tuple, leaders: Array) -> Array:
    """(B, 5): over all rivals, the sums of pairwise error, nearness, effort and pull; and the least z."""
    _, variance, _, noise, price, z = posterior
    crowds = np.zeros((len(z), 5))
    for run in range(len(z)):
        least = min(z[run].min(), 1e6)
        crowds[run, 4] = least
        for system in range(z.shape[1]):
            if z[run, system] < least + 6:
                near = _nearness(z[run, system], least)
                effort = price[run, system] * noise[run, system] / variance[run, system]
                crowds[run, 0] += normal_cdf(-z[run, system])
                crowds[run, 1] += near
                crowds[run, 2] += near * effort
                crowds[run, 3] += near * effort * variance[run, leaders[run]] / variance[run, system]
    return crowds


@compiled
def _deal(z: Array, leaders: Array, lists: Array, length: int) -> tuple[Array, Array]:
    runs, systems = np.empty(lists.sum(), np.int64), np.full((lists.sum(), length), -1)
    further = len(z)
    for run in range(len(z)):
        runs[run], systems[run, 0] = run, leaders[run]
        if lists[run] == 1:
            _keep_nearest(z[run], systems[run, 1:])
            continue
        order = np.argsort(z[run])
        for turn in range(lists[run]):
            row = run if turn == 0 else further
            further += turn > 0
            runs[row], systems[row, 0] = run, leaders[run]
            systems[row, 1:] = order[turn :: lists[run]][: length - 1]
    return runs, systems


@compiled
def _keep_nearest(z: Array, nearest: Array) -> None:
    """Fill `nearest` with the rivals of least z, in order, by insertion."""
    filled = 0
    for system in range(len(z)):
        if z[system] == np.inf or (filled == len(nearest) and z[system] >= z[nearest[-1]]):
            continue
        place = min(filled, len(nearest) - 1)
        while place > 0 and z[nearest[place - 1]] > z[system]:
            nearest[place] = nearest[place - 1]
            place -= 1
        nearest[place] = system
        filled = min(filled + 1, len(nearest))


@compiled
def _log(value: float, centre: float = 0.0) -> float:
    """A logarithm, centred, halved and kept within the range seen in training."""
    return 0.5 * min(max(math.log(value + 1e-300) - centre, -9.0), 9.0)


@compiled
def _describe(
    runs: Array, systems: Array, posterior: tuple, terms: tuple, crowds: Array, blocks: Array
) -> Array:
    mean, variance, dof, noise, price, z = posterior
    leaders, tolerance, cost, horizon = terms
    features = np.zeros((*systems.shape, FEATURES), np.float32)
    for row in range(len(runs)):
        run, leader = runs[row], leaders[runs[row]]
        nearest = systems[row, 1] if systems[row, 1] >= 0 else leader
        error, crowd, crowd_effort, pull, least = crowds[run]
        limited = horizon[run] < np.inf
        # One number prices effort in both cases, but in separate columns: their meanings differ.
        rate, centre, column = (1 / max(horizon[run], 1e-9), -1.0, 2) if limited else (cost[run], -5.0, 0)
        leaders_effort = price[run, leader] * noise[run, leader] / variance[run, leader]
        listed_error, listed_crowd, length = 0.0, 0.0, 0
        for place in range(systems.shape[1]):
            system = systems[row, place]
            if system < 0:
                break
            other, score = (nearest, z[run, nearest]) if place == 0 else (leader, z[run, system])
            score, length = min(score, 1e6), place + 1
            own, others = variance[run, system], variance[run, other]
            effort = price[run, system] * noise[run, system] / own
            others_effort = price[run, other] * noise[run, other] / others
            pair_effort = (math.sqrt(effort * own) + math.sqrt(others_effort * others)) ** 2 / (own + others)
            chance, near = normal_cdf(-score), _nearness(score, least)
            behind = (mean[run, nearest] - mean[run, system]) / math.sqrt(own + variance[run, nearest])
            listed_error, listed_crowd = (
                listed_error + chance * (place > 0),
                listed_crowd + near * (place > 0),
            )
            out = features[row, place]
            out[0] = place == 0
            out[1] = min(score, 7.0) / 2 - 1
            out[2] = 4 * chance
            out[3] = 2 * near - 1
            out[4] = 4 * own / (own + others) - 2
            out[5] = _log(own / others)
            out[6] = _log(effort / others_effort)
            out[7 + column] = _log(rate * effort, centre)
            out[8 + column] = _log(rate * pair_effort, centre + 0.7)
            out[11] = min(math.log1p(tolerance[run] / math.sqrt(own + others)), 2.5)
            out[12] = min(10 / dof[run, system], 2.5)
            out[13] = min(10 * blocks[run, system] * own / noise[run, system], 3.0) - 1
            out[14] = min(max(behind, -4.0), 6.0) / 2
            out[15] = _log(own / variance[run, nearest])
        shared = features[row, 0, _ROW_FEATURES:]
        shared[0] = limited
        shared[1] = min(least, 7.0) / 2 - 1
        shared[2] = _log(error, -2.0)
        shared[3] = min(math.log(max(crowd, 1.0)), 4.5) / 1.5
        shared[4] = min(math.log1p(4 * max(error - listed_error, 0.0)), 4.0)
        shared[5] = min(math.log1p(max(crowd - listed_crowd, 0.0)), 4.5) / 1.5
        shared[6] = _log(leaders_effort / (pull + 1e-300))
        shared[7 + limited] = _log(rate * (crowd_effort + leaders_effort), centre + 1)
        shared[9] = min(10 / dof[run, leader], 2.5)
        for place in range(1, length):
            for feature in range(len(shared)):
                features[row, place, _ROW_FEATURES + feature] = shared[feature]
    return features
