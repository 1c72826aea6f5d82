"""Each system's outputs less those of one system, over the replications that both have.

Differences are independent from one replication to the next, whatever the correlation within one. So they
are a sample like any other, and the plain bounds apply to them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled
from rsenv.record.series import Before, Moments, Series
from rsenv.record.table import Replications

_ROUNDING = 1e-14  # of the outputs' size: differences that agree this closely are the same


class Pairs(NamedTuple):
    """One system of each run against every other.

    A wrong answer needs the lead in one of `ahead` × `behind` fixed pairs to be understated. A proof shares
    the chance of error among those pairs only.
    """

    reference: Array  # (B,)
    sign: int  # 1 for the others' leads over the reference, and -1 for its leads over them
    ahead: int  # how many systems could be the leading one of such a pair
    behind: int  # how many could be the trailing one

    def reversed(self) -> "Pairs":
        return Pairs(self.reference, -self.sign, self.behind, self.ahead)


class PairHistory(NamedTuple):
    """For N bets, what the earlier replications of each one's pair showed; all (N,)."""

    length: Array  # their number
    lead: Array  # of the system that is to be certified over its rival
    variance: Array  # of one difference
    worst: Array  # the least that the lead has been in one of them
    run: Array  # in the batch

    @classmethod
    def of(cls, before: Before, sign: int, run: Array) -> Self:
        """Where the lead is `sign` times the numbers seen `before`."""
        worst = np.where(before.count > 0, before.low if sign > 0 else -before.high, 0.0)
        variance = before.squares / np.maximum(before.count - 1, 1)
        return cls(before.count, sign * before.mean, variance, worst, run)


class NewDifferences(NamedTuple):
    """N differences, each system's in order; all (N,)."""

    run: Array
    system: Array
    replication: Array
    value: Array
    before: Before  # if asked for


@dataclass
class Differences(Series):
    reference: Array  # (B,) the system that is taken off
    read: Array  # (B, K) the replications that have been looked at
    own_ranges: Array  # (B, K) of the systems' own outputs, when these were last brought up to date

    @classmethod
    def begin(cls, source: Series) -> Self:
        shape, ends = source.outputs.count.shape, source.ends and (-np.ptp(source.ends), np.ptp(source.ends))
        arrays = np.zeros(shape[0], np.int64), np.zeros(shape, np.int64), np.zeros(shape)
        return cls(Moments.empty(*shape), ends, source.tolerance, None, *arrays)

    def follow(self, reference: Array, source: Replications, with_history: bool = False) -> NewDifferences:
        """Bring these up to date, starting again where the reference changes."""
        if len(changed := (reference != self.reference).nonzero()[0]):
            self.outputs.put(changed, Moments.empty(len(changed), self.read.shape[1]))
            self.read[changed], self.reference[changed] = 0, reference[changed]
        layout = source.rows.records, source.rows.start, source.rows.length
        run, system, replication, value = _differences(*layout, reference, self.read, self.outputs.last)
        before = self.outputs.add(run, system, value, with_history)
        own, seen = (np.arange(len(reference)), reference), self.outputs  # a system always equals itself
        seen.count[own], seen.low[own], seen.high[own] = source.outputs.count[own], 0.0, 0.0
        self.own_ranges = source.outputs.ranges
        return NewDifferences(run, system, replication, value, before)

    def are_of(self, reference: Array, source: Replications) -> bool:
        """Whether `follow` would find nothing new."""
        return np.array_equal(reference, self.reference) and _has_read(
            source.rows.length, self.reference, self.read
        )

    def possible_jumps(self) -> Array:
        """Two systems that have agreed so far may yet part by as much as their outputs vary."""
        return np.maximum(self.outputs.ranges, self.own_ranges)


@compiled
def _has_read(length: Array, reference: Array, read: Array) -> bool:
    for run, system in np.ndindex(read.shape):
        if read[run, system] < min(length[run, system], length[run, reference[run]]):
            return False
    return True


@compiled
def _differences(
    records: Array, start: Array, length: Array, reference: Array, read: Array, last: Array
) -> tuple[Array, Array, Array, Array]:
    """The run, system, replication and value of each difference that is not `read` yet; then they all are."""
    size, made = 0, 0
    for run, system in np.ndindex(start.shape):
        if system == reference[run]:
            read[run, system] = length[run, system]
        size += min(length[run, system], length[run, reference[run]]) - read[run, system]
    (runs, systems, replications), values = np.empty((3, size), np.int64), np.empty(size)
    for run, system in np.ndindex(start.shape):
        value, end = last[run, system], min(length[run, system], length[run, reference[run]])
        for replication in range(read[run, system], end):
            own = records[run, start[run, system] + replication, 0]
            other = records[run, start[run, reference[run]] + replication, 0]
            if np.isnan(own - other):
                continue
            # Rounding must not pass for spread: a constant gap has to count as repeating itself.
            if not abs(own - other - value) <= _ROUNDING * (abs(own) + abs(other)):
                value = own - other
            runs[made], systems[made], replications[made], values[made] = run, system, replication, value
            made += 1
        read[run, system] = end
    return runs[:made], systems[:made], replications[:made], values[:made]
