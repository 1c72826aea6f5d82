"""Each system's outputs less those of one system, over the replications that both have.

Differences are independent from one replication to the next, whatever the correlation within one. So they
are a sample like any other, and the plain bounds apply to them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.base.compiling import compiled
from rsenv.estimates.base import Pairs
from rsenv.estimates.jumps import unseen_jump
from rsenv.estimates.means import Means
from rsenv.estimates.moments import Moments
from rsenv.estimates.table import OutputTable
from rsenv.spec import Spec

_ROUNDING = 1e-14  # of the outputs' size: differences that agree this closely are the same


class NewDifferences(NamedTuple):
    """N differences, each system's in order; all (N,) but `before`."""

    run: Array
    system: Array
    replication: Array
    value: Array
    before: Array  # (5, N) if asked for: see `Moments.add`


@dataclass
class Differences(Means):
    base: Array  # (B,) the system that is taken off
    read: Array  # (B, K) the replications that have been looked at
    own_ranges: Array  # (B, K) of the systems' own outputs, when these were last brought up to date

    @classmethod
    def begin(cls, spec: Spec, tolerance: float, runs: int) -> Self:
        ends = spec.output_range
        own = Spec(systems=spec.systems, first_stage=2, output_range=ends and (-np.ptp(ends), np.ptp(ends)))
        read = np.zeros((runs, spec.systems), dtype=np.int64)
        return cls.fresh(
            own, tolerance, runs, base=read[:, 0].copy(), read=read, own_ranges=np.zeros(read.shape)
        )

    def follow(self, base: Array, table: OutputTable, with_history: bool = False) -> NewDifferences:
        """Bring these up to date with the table, starting again where the base changes."""
        if len(changed := (base != self.base).nonzero()[0]):
            self.outputs.put(changed, Moments.empty(len(changed), self.spec.systems, self.spec.first_stage))
            self.read[changed], self.base[changed] = 0, base[changed]
        layout = table.records, table.start, table.length
        run, system, replication, value = _differences(*layout, base, self.read, self.outputs.last)
        before = self.outputs.add(run, system, value, with_history)
        self.outputs.repeats[np.arange(len(base)), base] = 0  # a system always equals itself
        return NewDifferences(run, system, replication, value, before)

    def paired_leads(self, pairs: Pairs, alpha: float) -> Array:
        """`Estimator.leads` for these pairs, whose base this is, from anytime bounds on the differences."""
        level = alpha / (pairs.ahead * pairs.behind)
        lower, upper = self.intervals(level, level)
        leads = np.where(self.outputs.count > 0, upper if pairs.sign > 0 else -lower, np.inf)
        leads[np.arange(len(leads)), pairs.base] = 0.0
        return leads

    def has_read(self, table: OutputTable) -> bool:
        return _has_read(table.length, self.base, self.read)

    def unseen_jump(self) -> Array:
        return self.unseen_jump_within(self.own_ranges)

    def unseen_jump_within(self, own_ranges: Array) -> Array:
        """Two systems that have agreed so far may yet part by as much as their outputs vary."""
        reach = np.maximum(own_ranges, pick(own_ranges, self.base)[:, None])
        return unseen_jump(self.outputs, self.spec.output_range, self.tolerance, reach)


@compiled
def _has_read(length: Array, base: Array, read: Array) -> bool:
    for run, system in np.ndindex(read.shape):
        if read[run, system] < min(length[run, system], length[run, base[run]]):
            return False
    return True


@compiled
def _differences(
    records: Array, start: Array, length: Array, base: Array, read: Array, last: Array
) -> tuple[Array, Array, Array, Array]:
    """The run, system, replication and value of each difference that is not `read` yet; then they all are."""
    size, made = 0, 0
    for run, system in np.ndindex(start.shape):
        size += min(length[run, system], length[run, base[run]]) - read[run, system]
    (runs, systems, replications), values = np.empty((3, size), np.int64), np.empty(size)
    for run, system in np.ndindex(start.shape):
        value, end = last[run, system], min(length[run, system], length[run, base[run]])
        for replication in range(read[run, system], end):
            own = records[run, start[run, system] + replication, 0]
            other = records[run, start[run, base[run]] + replication, 0]
            if np.isnan(own - other):
                continue
            # Rounding must not pass for spread: a constant gap has to count as repeating itself.
            if not abs(own - other - value) <= _ROUNDING * (abs(own) + abs(other)):
                value = own - other
            runs[made], systems[made], replications[made], values[made] = run, system, replication, value
            made += 1
        read[run, system] = end
    return runs[:made], systems[:made], replications[:made], values[:made]
