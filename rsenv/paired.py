"""Common random numbers: replication r of every system draws the same ones, so systems compare in pairs.

The differences between two systems' outputs are independent from one replication to the next, whatever the
correlation within one. So they are a sample like any other, and the plain bounds apply to them.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtr

from rsenv.allocation import Allocation, Work, calls_for
from rsenv.batch import Array, compiled, one_hot, pick
from rsenv.belief import Belief
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.moments import Moments
from rsenv.spec import Goal, Spec

_ROUNDING = 1e-14  # of the outputs' size: differences that agree this closely are the same


@dataclass(frozen=True, kw_only=True)
class PairedSpec(Spec):
    kind: ClassVar[str] = "paired"

    def blank(self, runs: int, goal: Goal) -> "PairedEvidence":
        low, high = self.output_range or (0.0, 0.0)
        of_differences = Spec(
            systems=self.systems, first_stage=2, output_range=self.output_range and (low - high, high - low)
        )
        to_anchor, to_leader = (
            Differences.blank(
                of_differences, goal, runs, base=np.full(runs, -1), reach=np.zeros((runs, self.systems))
            )
            for _ in range(2)
        )
        series = np.zeros((runs, 0))
        return PairedEvidence.blank(self, goal, runs, series=series, to_anchor=to_anchor, to_leader=to_leader)

    def check_promise(self, guarantee: str, goal: Goal) -> None:
        if guarantee == "average":
            raise UsageError(
                "the average promise assumes independent systems: with crn, use certified or posterior"
            )


@dataclass
class Differences(Evidence):
    """Each system's outputs less those of system `base` (B,), over the replications that both have.

    reach: (B, K) the wider of the two systems' own ranges.
    """

    base: Array
    reach: Array

    def follow(self, base: Array, series: Array, outputs: Moments) -> None:
        """Bring these up to date with a PairedEvidence's outputs, starting again where the base changes."""
        if len(changed := np.flatnonzero(base != self.base)):
            self.outputs.put(changed, self.spec.blank(len(changed), self.goal).outputs)
        self.base = base.copy()
        self.outputs.add(*_differences(series, outputs.count, base, self.outputs.count, self.outputs.last))
        ranges = np.maximum(outputs.high - outputs.low, 0.0)
        self.reach = np.maximum(ranges, pick(ranges, base)[:, None])

    def _jump_of_constants(self, ranges: Array) -> Array | float:
        # Two systems that have agreed so far may yet part by as much as their outputs vary.
        return super()._jump_of_constants(np.maximum(ranges, self.reach))


@dataclass
class PairedEvidence(Evidence):
    """series: (B, N) each run's outputs, system after system.

    to_anchor: differences from the most sampled system, which put all systems on one scale.
    to_leader: differences from the system that is highest on that scale.
    """

    series: Array
    to_anchor: Differences
    to_leader: Differences

    def allocation(self, counts: Array) -> Allocation:
        return Allocation(self.in_pairs(counts))

    def in_pairs(self, counts: Array, pending: Array | int = 0) -> Array:
        """(B, K) the samples that give each rival `counts` more pairs with the leader, after `pending`.

        The leader's samples say nothing without a rival's. If it alone is asked for, the nearest rival is.
        """
        leader = self.to_leader.base
        is_leader = one_hot(leader, self.spec.systems)
        wanted = np.where(is_leader, 0, counts)
        if len(alone := np.flatnonzero(wanted.sum(axis=1) == 0)):
            wanted[alone, self.belief().z[alone].argmin(axis=1)] = pick(counts, leader)[alone]
        have = self.outputs.count + pending
        target = np.where(wanted > 0, np.minimum(have, pick(have, leader)[:, None]) + wanted, 0)
        return np.maximum(np.where(is_leader, target.max(axis=1, keepdims=True), target) - have, 0)

    def carry_out(self, allocation: Allocation) -> Work:
        for calls in calls_for(allocation.counts):
            order = calls.run * self.spec.systems + calls.arm
            earlier = np.arange(len(order)) - np.searchsorted(order, order)
            calls.stream = self.outputs.count[calls.run, calls.arm] + earlier
            outputs = yield calls
            before = self.outputs.count.copy()
            self.outputs.add(calls.run, calls.arm, outputs.value)
            self.series, starts = _make_room(self.series, before, self.outputs.count)
            self.series[calls.run, starts[calls.run, calls.arm] + calls.stream] = outputs.value
        self.to_anchor.follow(self.outputs.count.argmax(axis=1), self.series, self.outputs)
        standing = np.where(self.outputs.count > 0, self.to_anchor.outputs.mean, -np.inf)
        self.to_leader.follow(standing.argmax(axis=1), self.series, self.outputs)

    def differences(self, base: Array) -> Differences:
        """Every system's differences from the systems `base` (B,). Treat them as read-only."""
        self.to_leader.goal = self.goal
        if np.array_equal(base, self.to_leader.base):
            return self.to_leader
        other = self.to_leader.take(np.arange(self.runs))
        other.follow(base, self.series, self.outputs)
        return other

    def belief(self) -> Belief:
        """Independent posteriors in which each rival's gap to the leader has its paired mean and variance.

        The leader takes so small a share of that variance that an allocator looks to the rivals.
        """
        leader, anchor = np.maximum(self.to_leader.base, 0), np.maximum(self.to_anchor.base, 0)
        gaps, is_leader = self.differences(leader).belief(), one_hot(leader, self.spec.systems)
        top = (pick(self.outputs.mean, anchor) + pick(self.to_anchor.outputs.mean, leader))[:, None]
        # Pairs of unequal length can disagree on the order. The leader stays the leader.
        mean = np.where(is_leader, top, np.minimum(top + gaps.mean, np.nextafter(top, -np.inf)))
        own = np.where(is_leader, np.inf, gaps.variance).min(axis=1, keepdims=True) / (self.spec.systems + 1)
        variance = np.where(is_leader, own, gaps.variance - own)
        belief = self.belief_from(mean, variance, gaps.dof, variance * gaps.count)
        return replace(belief, count=gaps.count)

    def chance_good(self, belief: Belief, choice: Array | None = None) -> Array:
        """A lower bound: each gap has a Student posterior, and Bonferroni covers any dependence."""
        choice = belief.leader if choice is None else choice
        gaps = self.differences(choice).belief()
        beaten = stdtr(gaps.dof, (gaps.mean - self.goal.tolerance) / np.sqrt(gaps.variance))
        beaten[np.arange(self.runs), choice] = 0.0
        return np.maximum(1 - beaten.sum(axis=1), 0.0)

    def leads_over(self, system: Array, alpha: float) -> Array:
        """(B, K) an upper bound on how far each system is ahead of `system` (B,).

        Only the true best's bounds must hold, one against each of the other K − 1 systems. With probability
        1 − `alpha` they all do, at all times.
        """
        level = alpha / (self.spec.systems - 1)
        upper = self.differences(system).intervals(level, level)[1]
        upper[np.arange(self.runs), system] = 0.0
        return upper

    def obstacles(self, leader: Array) -> Array:
        return self.leads_over(leader, self.goal.alpha) > self.goal.tolerance


@compiled
def _make_room(series: Array, before: Array, after: Array) -> tuple[Array, Array]:
    """The series with space for `after` (B, K) outputs of each system, and where each system starts."""
    wider, starts = np.zeros((len(series), after.sum(axis=1).max())), np.empty_like(after)
    for run in range(len(series)):
        old, new = 0, 0
        for system in range(after.shape[1]):
            starts[run, system] = new
            for replication in range(before[run, system]):
                wider[run, new + replication] = series[run, old + replication]
            old, new = old + before[run, system], new + after[run, system]
    return wider, starts


@compiled
def _differences(series: Array, count: Array, base: Array, done: Array, last: Array) -> tuple[Any, ...]:
    """The run, system and value of each difference from `base` beyond the `done` (B, K) known ones."""
    size = 0
    for run in range(len(series)):
        size += (np.minimum(count[run], count[run, base[run]]) - done[run]).sum()
    runs, systems, values = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    made = 0
    for run in range(len(series)):
        start, base_start = 0, count[run, : base[run]].sum()
        for system in range(count.shape[1]):
            value = last[run, system]
            for replication in range(done[run, system], min(count[run, system], count[run, base[run]])):
                own, other = series[run, start + replication], series[run, base_start + replication]
                # Rounding must not pass for spread: a constant gap has to count as repeating itself.
                if not abs(own - other - value) <= _ROUNDING * (abs(own) + abs(other)):
                    value = own - other
                runs[made], systems[made], values[made] = run, system, value
                made += 1
            start += count[run, system]
    return runs, systems, values
