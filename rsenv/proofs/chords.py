"""Beyond its ends, a chord lies above a concave function. So a few points on a line bound it everywhere."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.record.curves.cloud import normal_pairs
from rsenv.record.curves.landscape import DRAWS, Landscape, distinct
from rsenv.spec.decisions import snapped

_OFFSETS = 2.0 ** np.arange(-4, 2.1, 0.5)  # in reaches; every second is twice as far

_LEAST_NOISE = 0.25  # of the room


class Chords(NamedTuple):
    points: Array  # (m, D) the decision first
    weights: Array  # as in `Hold`
    slack: Array
    noise: Array  # (C,) the variance that each is expected to have, less the decision's value
    effort: float  # about how many calls make the hardest wager's wealth grow by a factor of e


def chord_weights(points: Array, step: float) -> Array:
    """(N, C, 2, m) for N rising sets of m `points`: two sums, of which either bounds an optimum at place C.

    They are NaN where there is no such sum. The places are the stretches into which the points cut the
    line, and on whole numbers the points too. If the optimum is in a stretch, the chord that enters it from
    either side rises all the way.
    """
    (count, size), each = points.shape, np.eye(points.shape[1])
    ends = np.pad(points, ((0, 0), (1, 1)), constant_values=((0, 0), (-step, 1 + step)))
    found = np.full((count, size + 1, 2, size), np.nan)
    for place, side in np.ndindex(size + 1, 2):
        near, far = (place, place + 1) if side else (place - 1, place - 2)
        if 0 <= far < size:
            beyond = (ends[:, place + 1] - ends[:, place] - step).clip(0) / abs(
                points[:, near] - points[:, far]
            )
            found[:, place, side] = each[near] + np.outer(beyond, each[near] - each[far])
    own = np.broadcast_to(each[:, None], (count, size, 2, size))
    return np.concatenate([found, own], axis=1) if step else found


def plan_chords(landscape: Landscape, room: float, noise_between: float) -> Chords:
    """The points at which the surface expects the cheapest proof that no decision is `room` above its own.

    `noise_between` is the variance that comparing with another system adds to a row; 0 for no other.
    """
    centre, cloud, noise = landscape.decision, landscape.cloud, landscape.noise_here()[0, 0]
    distances = np.maximum(
        _OFFSETS * cloud.reach.sum(), cloud.step.sum() * np.minimum(_OFFSETS / _OFFSETS[0], 2)
    )
    line = distinct(
        np.vstack([centre, snapped((centre + np.r_[-distances, distances][:, None]).clip(0, 1), cloud.step)])
    )
    own, plans = noise + (_LEAST_NOISE * room) ** 2, []
    if len(line) < 3:  # they are all the decisions that there are
        return Chords(
            line, np.eye(len(line)), np.zeros(len(line)), np.zeros(len(line)), (own + noise_between) / room**2
        )
    draws = landscape.processes[0].draws(line, normal_pairs(0, DRAWS // 2, 256).T)
    mean, covariance = (draws - draws[0]).mean(axis=1), np.cov(draws - draws[0])
    for chosen in _designs(line[:, 0] - centre):
        order, decision = line[chosen, 0].argsort(axis=1), np.eye(chosen.shape[1])[0]
        weights = chord_weights(np.sort(line[chosen, 0]), cloud.step[0])
        weights = np.take_along_axis(weights, order.argsort(axis=1)[:, None, None], axis=3)
        slack = np.einsum("ncsm,nm->ncs", weights, mean[chosen])
        spread = weights @ covariance[chosen[:, :, None], chosen[:, None]][:, None]
        doubt = np.sqrt((spread * weights).sum(axis=3).clip(0))
        variance = own * ((weights - decision * (not noise_between)) ** 2).sum(axis=3) + noise_between
        rows = 2 * variance / np.maximum(room - slack - doubt, 1e-30 * room) ** 2
        used = np.arange(len(rows))[:, None], np.arange(rows.shape[1]), np.nanargmin(rows, axis=2)
        # A point is called for as long as any wager that needs it is open.
        effort = (rows[used][..., None] * ((weights[used] != 0) | (decision > 0))).max(axis=1).sum(axis=1)
        sums, expected = (each[used][effort.argmin()] for each in (weights, slack + doubt / 2))
        noises = noise * ((sums - decision) ** 2).sum(axis=1)
        plans.append(Chords(line[chosen[effort.argmin()]], sums, expected, noises, effort.min()))
    return min(plans, key=lambda each: each.effort)


def _designs(offsets: Array) -> list[Array]:
    """Sets of three, four and five places among these offsets from the decision, which has the first."""
    triples = np.array([(0, *pair) for pair in combinations(range(1, len(offsets)), 2)])
    # Points twice as far out make up for a decision that is off the top, or for a side that is steep.
    doubled = abs(offsets[:, None] - 2 * offsets).argmin(axis=0)
    across = triples[offsets[triples[:, 1]] * offsets[triples[:, 2]] < 0]
    fours = np.vstack([np.c_[across, doubled[across[:, side]]] for side in (1, 2)])
    designs = triples, fours, np.c_[across, doubled[across[:, 1:]]]
    return [kept for each in designs if len(kept := each[(np.diff(np.sort(each)) > 0).all(axis=1)])]
