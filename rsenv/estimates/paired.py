"""The estimator for common random numbers, under which systems are compared in pairs.

The differences between two systems' outputs are independent from one replication to the next, whatever the
correlation within one. So they are a sample like any other, and the plain bounds apply to them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr

from rsenv.base.batch import Array, compiled, one_hot, pick
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief, led_by
from rsenv.estimates.jumps import unseen_jump
from rsenv.estimates.means import Means
from rsenv.estimates.moments import Moments
from rsenv.estimates.table import ReplicationTable
from rsenv.spec import Spec

_ROUNDING = 1e-14  # of the outputs' size: differences that agree this closely are the same


@dataclass
class Differences(Means):
    """Each system's outputs less those of one system, over the replications that both have."""

    base: Array  # (B,) that system
    read: Array  # (B, K) the replications that have been looked at
    reach: Array  # (B, K) the wider of the two systems' own ranges

    @classmethod
    def begin(cls, spec: Spec, tolerance: float, runs: int) -> Self:
        ends = spec.output_range
        own = Spec(systems=spec.systems, first_stage=2, output_range=ends and (-np.ptp(ends), np.ptp(ends)))
        read = np.zeros((runs, spec.systems), dtype=np.int64)
        return cls.fresh(own, tolerance, runs, base=read[:, 0].copy(), read=read, reach=np.zeros(read.shape))

    def follow(self, base: Array, paired: "PairedMeans") -> None:
        """Bring these up to date with the outputs, starting again where the base changes."""
        if len(changed := np.flatnonzero(base != self.base)):
            self.outputs.put(changed, Moments.empty(len(changed), self.spec.systems, self.spec.first_stage))
            self.read[changed] = 0
        table, shared = paired.table, np.minimum(paired.length, pick(paired.length, base)[:, None])
        self.add(*_differences(table.records, table.start, base, self.read, shared, self.outputs.last))
        self.base, self.read, ranges = base.copy(), shared, paired.outputs.ranges
        self.reach = np.maximum(ranges, pick(ranges, base)[:, None])

    def unseen_jump(self) -> Array:
        # Two systems that have agreed so far may yet part by as much as their outputs vary.
        return unseen_jump(self.outputs, self.spec.output_range, self.tolerance, self.reach)


@dataclass
class PairedMeans(Means):
    table: ReplicationTable
    length: Array  # (B, K) each system's replications in the table, any gaps included
    to_anchor: Differences  # from the most sampled system; they put all systems on one scale
    to_highest: Differences  # from the system that is highest on that scale

    @classmethod
    def begin(cls, spec: Spec, tolerance: float, runs: int) -> Self:
        table = ReplicationTable.empty(runs, spec.systems, 1)
        differences = {name: Differences.begin(spec, tolerance, runs) for name in ("to_anchor", "to_highest")}
        return cls.fresh(spec, tolerance, runs, table=table, length=table.start.copy(), **differences)

    def add(self, run: Array, system: Array, value: Array) -> None:
        """A NaN stands for a replication that was left out."""
        added = np.bincount(run * self.spec.systems + system, minlength=self.length.size)
        self.table.reserve(self.length + added.reshape(self.length.shape))
        _append(self.table.records, self.table.start, self.length, run, system, value)
        made = ~np.isnan(value)
        self.outputs.add(run[made], system[made], value[made])
        self.anchor_at(self.outputs.count.argmax(axis=1))

    def anchor_at(self, anchor: Array) -> None:
        self.to_anchor.follow(anchor, self)
        scale = self.to_anchor.outputs
        self.to_highest.follow(np.where(scale.count > 0, scale.mean, -np.inf).argmax(axis=1), self)

    def differences(self, base: Array) -> Differences:
        """Every system's differences from the systems `base` (B,). Treat them as read-only."""
        if np.array_equal(base, self.to_highest.base):
            return self.to_highest
        other = self.to_highest.take(np.arange(self.runs))
        other.follow(base, self)
        return other

    def belief(self, base: Array | None = None) -> Belief:
        """Independent posteriors in which each system's gap to the base has its paired mean and variance.

        The base takes so small a share of that variance that an allocator looks to the others.
        """
        centre = self.to_highest.base if base is None else base
        gaps, is_centre = self.differences(centre).belief(), one_hot(centre, self.spec.systems)
        level = pick(self.outputs.mean, self.to_anchor.base) + pick(self.to_anchor.outputs.mean, centre)
        mean = level[:, None] + gaps.mean
        own = np.where(is_centre, np.inf, gaps.variance).min(axis=1, keepdims=True) / (self.spec.systems + 1)
        variance = np.where(is_centre, own, gaps.variance - own)
        mean = led_by(centre, mean) if base is None else mean
        return self.belief_from(mean, variance, gaps.dof, variance * gaps.count, gaps.count)

    def chance_within_tolerance(self, pairs: Pairs, belief: Belief) -> Array:
        """A lower bound: each gap has a Student posterior, and Bonferroni covers any dependence."""
        gaps = self.differences(pairs.base).belief()
        beyond = stdtr(gaps.dof, (pairs.sign * gaps.mean - self.tolerance) / np.sqrt(gaps.variance))
        beyond[np.arange(self.runs), pairs.base] = 0.0
        return np.maximum(1 - beyond.sum(axis=1), 0.0)

    def leads(self, pairs: Pairs, alpha: float) -> Array:
        return paired_leads(self.differences(pairs.base), pairs, alpha)

    outdone = Estimator.outdone


def paired_leads(differences: Means, pairs: Pairs, alpha: float) -> Array:
    """`Estimator.leads`, from the differences to the base."""
    level = alpha / (pairs.ahead * pairs.behind)
    lower, upper = differences.intervals(level, level)
    leads = np.where(differences.outputs.count > 0, upper if pairs.sign > 0 else -lower, np.inf)
    leads[np.arange(len(leads)), pairs.base] = 0.0
    return leads


@compiled
def _append(records: Array, start: Array, length: Array, runs: Array, systems: Array, values: Array) -> None:
    for call in range(len(values)):
        run, system = runs[call], systems[call]
        records[run, start[run, system] + length[run, system], 0] = values[call]
        length[run, system] += 1


@compiled
def _differences(
    records: Array, start: Array, base: Array, first: Array, end: Array, last: Array
) -> tuple[Array, Array, Array]:
    """The run, system and value of each difference from `base`, in replications `first` to `end` (B, K)."""
    size, made = (end - first).sum(), 0
    runs, systems, values = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for run, system in np.ndindex(start.shape):
        value = last[run, system]
        for replication in range(first[run, system], end[run, system]):
            own = records[run, start[run, system] + replication, 0]
            other = records[run, start[run, base[run]] + replication, 0]
            if np.isnan(own - other):
                continue
            # Rounding must not pass for spread: a constant gap has to count as repeating itself.
            if not abs(own - other - value) <= _ROUNDING * (abs(own) + abs(other)):
                value = own - other
            runs[made], systems[made], values[made] = run, system, value
            made += 1
    return runs[:made], systems[:made], values[:made]
