"""Who leads, who may still be best, and what to run next.

The bounds are the core's, which hold at every sample size at once. So advice may be asked for again and
again as a table grows, and the chance of ever being told to stop on a bad system stays under 1 − confidence.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsenv.agents.allocators.ocba import OCBA
from rsenv.core import Array, Belief, Evidence, Goal, Spec
from rsenv.errors import UsageError
from rsenv.estimates.means import Means
from rsenv.estimates.paired import PairedMeans, paired_leads

# Small samples mislead, so a round at most doubles what the systems in doubt have had.
_GROWTH_FACTORS = np.linspace(1.1, 2.0, 10)
# OCBA would spend a whole round on a gap that is small by chance.
_MOST_GROWTH_OF_ONE = 4


class Standing(NamedTuple):
    leader: int
    contending: Array  # (K,) the rivals that may be the best
    blocking: Array  # (K,) those that may lead beyond the tolerance
    next: Array  # (K,) further replications
    settles: bool  # whether those would end the study if they brought no surprise


@dataclass(frozen=True)
class _Planner(OCBA):
    """OCBA that takes no system beyond its `ceiling` (K,) of samples."""

    growth = 0.1  # a round is planned in few, large blocks

    ceiling: Array

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return np.where(belief.count < self.ceiling, super().scores(belief, rng), -np.inf)

    def blocks(self, belief: Belief, chosen: Array) -> Array:
        return np.minimum(super().blocks(belief, chosen), self.ceiling - belief.count)


def _expecting(estimator: Means, more: Array) -> Means:
    """The estimator after `more` (K,) outputs with the same mean and spread."""
    seen = estimator.outputs
    growth = 1 + more / np.maximum(seen.count - 1, 1)
    later = replace(seen, squares=seen.squares * growth, repeats=seen.repeats * growth)
    later.count = seen.count + more
    return replace(estimator, outputs=later)


def _top(values: Array, among: Array) -> int:
    return int(np.where(among, values, -np.inf).argmax())


def independent_standing(evidence: Evidence) -> Standing:
    means, goal, count = Means.of(evidence.estimator), evidence.goal, evidence.outputs.count[0]
    leader = _top(means.outputs.mean[0], count > 0)
    blocking, exact = _open(means, goal, leader), replace(means, tolerance=0.0)
    # A leader with few outputs rules out little, so the system that is surest to be good is asked too.
    surest = _top(means.intervals(goal.alpha, goal.alpha)[0][0], count > 0)
    contending = _open(exact, goal, leader) | blocking
    if surest != leader:
        is_surest = np.arange(len(count)) == surest
        contending &= _open(exact, goal, surest) | _open(means, goal, surest) | is_surest
    return Standing(leader, contending, blocking, *_plan(means, goal, leader, blocking))


def _open(means: Means, goal: Goal, leader: int) -> Array:
    unseen = means.outputs.count[0] == 0
    return goal.question.open_comparisons(means, np.array([leader]), goal.alpha)[0] | unseen


def _plan(means: Means, goal: Goal, leader: int, blocking: Array) -> tuple[Array, bool]:
    """Fill the first stage, then follow OCBA among the open rivals until none is left or the round fills."""
    count, is_leader = means.outputs.count[0], np.arange(len(blocking)) == leader
    in_doubt = (blocking | is_leader) & blocking.any()
    more = np.maximum(means.spec.first_stage - count, 0) * in_doubt
    if (count[in_doubt] < 2).any():  # with no spread to go by, nothing more can be planned
        return more, False
    room, rng = count[in_doubt].sum() * (_GROWTH_FACTORS[-1] - 1), np.random.default_rng(0)
    planner = _Planner(np.maximum(_MOST_GROWTH_OF_ONE * count, count + more))
    while (left := _open(later := _expecting(means, more), goal, leader)).any() and more.sum() < room:
        block = planner.allocate(replace(later.belief(), active=(left | is_leader)[None]), rng)[0]
        if not block.any():
            break
        more = more + block
    return more, not left.any()


def paired_standing(grid: Array, spec: Spec, goal: Goal) -> Standing:
    """`grid` (rows, K) has NaN in its gaps. Two systems are compared on the rows that both have."""
    seen, paired = np.isfinite(grid), PairedMeans.begin(spec, goal.tolerance, 1)
    count, system = seen.sum(axis=0), np.arange(spec.systems).repeat(len(grid))
    paired.add(np.zeros_like(system), system, grid.T.ravel())
    paired.anchor_at(np.array([_top(np.nansum(grid, axis=0), count == count.max())]))
    if (paired.to_anchor.outputs.count > 0).sum() < min((count > 0).sum(), 2):
        raise UsageError("no two systems share a replication, so the rows cannot be paired")
    ahead, pairs = paired.to_highest, goal.question.pairs(paired.to_highest.base, spec.systems)
    leads, leader, shared = paired.leads(pairs, goal.alpha)[0], int(ahead.base[0]), ahead.outputs.count[0]
    blocking = leads > goal.tolerance
    extra, left = np.zeros(spec.systems, dtype=np.int64), blocking
    for factor in _GROWTH_FACTORS:
        wanted = np.maximum(np.ceil(factor * shared).astype(np.int64), spec.first_stage)
        extra = np.where(left, wanted - shared, extra)
        later = paired_leads(_expecting(ahead, extra), pairs, goal.alpha)[0]
        left = left & ((later > goal.tolerance) | (shared < 2))
    ends = np.where(count > 0, len(grid) - seen[::-1].argmax(axis=0), 0)
    targets = np.where(blocking, np.minimum(ends, ends[leader]) + extra, 0)
    targets[leader] = targets.max()
    return Standing(leader, leads > 0, blocking, np.maximum(targets - ends, 0), not left.any())
