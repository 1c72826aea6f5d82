"""Who leads, who may still be best, and what to run next.

The bounds are the core's, which hold at every sample size at once. So advice may be asked for again and
again as a table grows, and the chance of ever being told to stop on a bad system stays under 1 − confidence.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsenv.agents.ocba import OCBA
from rsenv.batch import Array
from rsenv.belief import Belief
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.paired import PairedSpec
from rsenv.spec import Goal, Spec

# Small samples mislead, so a round at most doubles what the systems in doubt have had.
_GROWTH_FACTORS = np.linspace(1.1, 2.0, 10)
# OCBA would spend a whole round on a gap that is small by chance.
_MOST_GROWTH_OF_ONE = 4
_ROUNDING = 1e-14  # of the outputs' size


class Standing(NamedTuple):
    """The state of a study.

    contending, blocking: (K,) the rivals that may be the best, and those that may lead beyond the tolerance.
    next: (K,) further replications. settles: whether those would end the study if they brought no surprise.
    """

    leader: int
    contending: Array
    blocking: Array
    next: Array
    settles: bool


@dataclass(frozen=True)
class _Planner(OCBA):
    """OCBA that takes no system beyond its `ceiling` (K,) of samples."""

    growth = 0.1  # a round is planned in few, large blocks

    ceiling: Array

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return np.where(belief.count < self.ceiling, super().scores(belief, rng), -np.inf)

    def blocks(self, belief: Belief, chosen: Array) -> Array:
        return np.minimum(super().blocks(belief, chosen), self.ceiling - belief.count)


def filled(evidence: Evidence, system: Array, value: Array) -> Evidence:
    """The evidence of one run, once it has taken in these N outputs."""
    evidence.outputs.add(np.zeros(len(system), dtype=np.int64), system.astype(np.int64), value)
    return evidence


def _expecting(evidence: Evidence, more: Array) -> Evidence:
    """The evidence after `more` (K,) outputs with the same mean and spread."""
    seen = evidence.outputs
    growth = 1 + more / np.maximum(seen.count - 1, 1)
    later = replace(
        seen, count=seen.count + more, squares=seen.squares * growth, repeats=seen.repeats * growth
    )
    return replace(evidence, outputs=later)


def _top(values: Array, among: Array) -> int:
    return int(np.where(among, values, -np.inf).argmax())


def independent_standing(evidence: Evidence) -> Standing:
    count = evidence.outputs.count[0]
    leader = _top(evidence.outputs.mean[0], count > 0)
    blocking = _obstacles(evidence, leader)
    # A leader with few outputs rules out little, so the system that is surest to be good is asked too.
    surest = _top(evidence.intervals(evidence.goal.alpha, evidence.goal.alpha)[0][0], count > 0)
    exact = replace(evidence, goal=replace(evidence.goal, tolerance=0.0))
    contending = _obstacles(exact, leader) | blocking
    if surest != leader:
        contending &= (
            _obstacles(exact, surest) | _obstacles(evidence, surest) | (np.arange(len(count)) == surest)
        )
    return Standing(leader, contending, blocking, *_plan(evidence, leader, blocking))


def _obstacles(evidence: Evidence, leader: int) -> Array:
    return evidence.obstacles(np.array([leader]))[0] | (evidence.outputs.count[0] == 0)


def _plan(evidence: Evidence, leader: int, blocking: Array) -> tuple[Array, bool]:
    """Fill the first stage, then follow OCBA among the obstacles until none is left or the round is full."""
    count, is_leader = evidence.outputs.count[0], np.arange(len(blocking)) == leader
    in_doubt = (blocking | is_leader) & blocking.any()
    more = np.maximum(evidence.spec.first_stage - count, 0) * in_doubt
    if (count[in_doubt] < 2).any():  # with no spread to go by, nothing more can be planned
        return more, False
    room, rng = count[in_doubt].sum() * (_GROWTH_FACTORS[-1] - 1), np.random.default_rng(0)
    planner = _Planner(np.maximum(_MOST_GROWTH_OF_ONE * count, count + more))
    while (left := _obstacles(later := _expecting(evidence, more), leader)).any() and more.sum() < room:
        block = planner.allocate(replace(later.belief(), active=(left | is_leader)[None]), rng)[0]
        if not block.any():
            break
        more = more + block
    return more, not left.any()


def paired_standing(grid: Array, spec: Spec, goal: Goal) -> Standing:
    """`grid` (rows, K) has NaN in its gaps. Two systems are compared on the rows that both have."""
    seen = np.isfinite(grid)
    count = seen.sum(axis=0)
    # Means over different rows carry different shared noise, so all are measured against a longest column.
    reference = _top(np.nansum(grid, axis=0), count == count.max())
    against = _differences(grid, reference, spec, goal).outputs
    if (against.count > 0).sum() < min((count > 0).sum(), 2):
        raise UsageError("no two systems share a replication, so the rows cannot be paired")
    leader = _top(against.mean[0], against.count[0] > 0)
    ahead = _differences(grid, leader, spec, goal)
    is_rival = np.arange(spec.systems) != leader
    blocking = is_rival & (_most_ahead(ahead) > goal.tolerance)
    shared = ahead.outputs.count[0]
    extra, left = np.zeros(spec.systems, dtype=np.int64), blocking
    for factor in _GROWTH_FACTORS:
        wanted = np.maximum(np.ceil(factor * shared).astype(np.int64), spec.first_stage)
        extra = np.where(left, wanted - shared, extra)
        left = left & ((_most_ahead(_expecting(ahead, extra)) > goal.tolerance) | (shared < 2))
    ends = np.where(count > 0, len(grid) - seen[::-1].argmax(axis=0), 0)
    targets = np.where(blocking, np.minimum(ends, ends[leader]) + extra, 0)
    targets[leader] = targets.max()
    contending = is_rival & (_most_ahead(ahead) > 0)
    return Standing(leader, contending, blocking, np.maximum(targets - ends, 0), not left.any())


def _differences(grid: Array, base: int, spec: Spec, goal: Goal) -> Evidence:
    """Each system less `base`. A study's own pairing cannot serve here, as it knows no gaps."""
    gaps = (grid - grid[:, [base]]).T
    system, row = np.nonzero(np.isfinite(gaps))
    values, sizes = gaps[system, row], np.abs(grid[row, system]) + np.abs(grid[row, base])
    # Rounding must not pass for spread: a constant gap has to count as repeating itself.
    differs = np.abs(np.diff(values, prepend=np.inf)) > _ROUNDING * sizes
    values = values[np.maximum.accumulate(np.arange(len(values)) * differs)]
    ranges = np.nan_to_num(np.fmax.reduce(grid) - np.fmin.reduce(grid))
    blank = PairedSpec(systems=spec.systems, output_range=spec.output_range).blank(1, goal).to_leader
    return filled(replace(blank, reach=np.maximum(ranges, ranges[base])[None]), system, values)


def _most_ahead(differences: Evidence) -> Array:
    """(K,) upper bounds. A bad selection needs that of the true best over one of the other K − 1 to fail."""
    level = differences.goal.alpha / (differences.spec.systems - 1)
    return np.where(differences.outputs.count > 0, differences.intervals(level, level)[1], np.inf)[0]
