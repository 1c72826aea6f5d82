"""Beyond its ends, a chord lies above a concave function. So a few points on a line bound it everywhere."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.record.curves.cloud import normal_pairs
from rsenv.record.curves.landscape import DRAWS, Landscape, distinct
from rsenv.spec.decisions import snapped

_OFFSETS = 2.0 ** np.arange(-4, 2.1, 0.5)  # in reaches; every second is twice as far

_CAUTION = float(
    os.environ.get("CC", 1.0)
)  # standard errors, by which a plan allows for a chord's being higher than it seems
_LEAST_NOISE = 0.25  # of the room


class Chords(NamedTuple):
    points: Array  # (m, D) the decision first
    weights: Array  # as in `Hold`
    slack: Array
    noise: Array  # (C,) the variance that each is expected to have, less the decision's value
    effort: float  # about how many calls make the hardest wager's wealth grow by a factor of e


def chord_weights(points: Array, step: float) -> Array:
    """(N, C, 2, m) for N rising sets of m `points`: for each place, two sums of which either bounds an optimum
    that lies there. NaN where there is no such sum.

    The places are the stretches into which the points cut the line, and on whole numbers the points too. If
    the optimum is in a stretch, the chord that enters it from either side rises all the way.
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

    `noise_between` is the variance that comparing with another system adds to a row.
    """
    centre, cloud = landscape.decision, landscape.cloud
    own = landscape.noise_here()[0, 0] + (_LEAST_NOISE * room) ** 2
    offsets = np.outer(
        (-1, 1), np.maximum(_OFFSETS * cloud.reach.sum(), cloud.step.sum() * np.minimum(_OFFSETS * 16, 2))
    )
    line = distinct(np.vstack([centre, snapped((centre + offsets.reshape(-1, 1)).clip(0, 1), cloud.step)]))
    if len(line) < 3:  # they are all the decisions that there are
        return Chords(line, np.eye(len(line)), *np.zeros((2, len(line))), (own + noise_between) / room**2)
    draws = landscape.processes[0].draws(line, normal_pairs(0, DRAWS // 2, 256).T)
    mean, covariance, x = (draws - draws[0]).mean(axis=1), np.cov(draws - draws[0]), line[:, 0] - centre
    triples = np.array([(0, *pair) for pair in combinations(range(1, len(line)), 2)])
    # At a lopsided kink or a cliff, a second point on the gentle side does what the steep side cannot.
    doubled = abs(x[:, None] - 2 * x).argmin(axis=0)
    across = triples[x[triples[:, 1]] * x[triples[:, 2]] < 0]
    fours = np.vstack([np.c_[across, doubled[across[:, at]]] for at in (1, 2)])
    fives, plans = np.c_[across, doubled[across[:, 1:]]], []
    for listed in (triples, fours, fives):
        if not len(chosen := listed[(np.diff(np.sort(listed)) > 0).all(axis=1)]):
            continue
        order = x[chosen].argsort(axis=1)
        weights = chord_weights(centre + np.take_along_axis(x[chosen], order, axis=1), cloud.step[0])
        weights = np.take_along_axis(weights, order.argsort(axis=1)[:, None, None], axis=3)
        slack = np.einsum("ncsm,nm->ncs", weights, mean[chosen])
        spread = ((weights @ covariance[chosen[:, :, None], chosen[:, None]][:, None]) * weights).sum(axis=3)
        edge = room - slack - _CAUTION * (doubt := np.sqrt(spread.clip(0)))
        noise = (
            own * ((weights - np.eye(chosen.shape[1])[0] * (not noise_between)) ** 2).sum(axis=3)
            + noise_between
        )
        with np.errstate(all="ignore"):
            rows = np.where(edge > 0, 2 * noise / edge**2, np.where(np.isnan(edge), np.nan, 1e300))
        used = np.arange(len(rows))[:, None], np.arange(rows.shape[1]), np.nanargmin(rows, axis=2)
        # A point is called for as long as any wager that needs it is open.
        effort = (
            (rows[used][..., None] * ((weights[used] != 0) | (np.arange(chosen.shape[1]) == 0)))
            .max(axis=1)
            .sum(axis=1)
        )
        best = effort.argmin()
        plans.append(
            Chords(
                line[chosen[best]],
                weights[used][best],
                (slack + doubt / 2)[used][best],
                landscape.noise_here()[0, 0]
                * ((weights[used][best] - np.eye(chosen.shape[1])[0]) ** 2).sum(axis=1),
                effort[best],
            )
        )
    return min(plans, key=lambda each: each.effort)
