"""Every replication of every system, in memory that grows with their number however unequally they fall."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numba.extending import register_jitable

from rsenv.base.batch import Array, Batch, spread_out
from rsenv.base.compiling import compiled
from rsenv.record.series import Series


@dataclass
class ReplicationTable(Batch):
    """Replication r of a system is `records[run, start[run, system] + r]`."""

    records: Array  # (B, slots, width)
    start: Array  # (B, K)
    capacity: Array  # (B, K) the replications that each system has room for

    @classmethod
    def empty(cls, runs: int, systems: int, width: int) -> Self:
        return cls(np.zeros((runs, 0, width)), *np.zeros((2, runs, systems), dtype=np.int64))

    def reserve(self, length: Array) -> None:
        """Make room for `length` (B, K) replications. A system that outgrows its place moves to the end.

        The room that is added holds zeros.
        """
        while needed := _make_room(self.records, self.start, self.capacity, length):
            self._widen(_with_spare(needed))

    def _widen(self, slots: int) -> None:
        self.records = np.pad(self.records, ((0, 0), (0, slots - self.records.shape[1]), (0, 0)))

    def put(self, rows: Array, other: Self) -> None:
        if (slots := other.records.shape[1]) > self.records.shape[1]:
            self._widen(slots)
        self.records[rows, :slots], self.records[rows, slots:] = other.records, 0
        self.start[rows], self.capacity[rows] = other.start, other.capacity


@dataclass
class OutputTable(ReplicationTable):
    """One number for each replication; NaN for one that was left out."""

    length: Array  # (B, K)

    @classmethod
    def of(cls, runs: int, systems: int) -> Self:
        return cls(np.zeros((runs, 0, 1)), *np.zeros((3, runs, systems), dtype=np.int64))

    def append(self, run: Array, system: Array, value: Array) -> None:
        """Take in N outputs, each the next replication of its system: (N,) each."""
        done = _append(self.records, self.start, self.capacity, self.length, run, system, value)
        if done < len(run):  # a system has run out of room
            run, system, value, length = run[done:], system[done:], value[done:], self.length
            self.reserve(
                length
                + np.bincount(run * length.shape[1] + system, minlength=length.size).reshape(length.shape)
            )
            _append(self.records, self.start, self.capacity, length, run, system, value)

    def read(self, cells: tuple[Array, ...]) -> tuple[Array, ...]:
        """The N outputs of these (run, system) cells in order: each one's run, system, replication, value."""
        cell, replication = spread_out(self.length[cells])
        value = self.records[cells[0][cell], self.start[cells][cell] + replication, 0]
        return tuple(each[~np.isnan(value)] for each in (cells[0][cell], cells[1][cell], replication, value))

    def with_running_sums(self, run: Array, system: Array, replication: Array, sums: Array) -> Array:
        """(2, N) these outputs, and their systems' `sums` (B, K) before each is added to them."""
        return _with_running_sums(self.records, self.start, run, system, replication, sums)

    def put(self, rows: Array, other: Self) -> None:
        super().put(rows, other)
        self.length[rows] = other.length


@dataclass
class Replications(Series):
    """One output of the simulator. Its running sums are always kept, and its rows where they are needed."""

    table: OutputTable | None = field(default=None, kw_only=True)

    @property
    def rows(self) -> OutputTable:
        assert self.table is not None
        return self.table

    def keep_rows(self) -> bool:
        """Keep every replication from now on. Returns false if some are lost already."""
        seen = self.outputs
        if self.table is None and seen.count.max() <= (kept := seen.first.shape[2]):
            run, system, number = np.nonzero(np.arange(kept) < seen.count[..., None])
            self.table = OutputTable.of(*seen.count.shape)
            self.table.append(run, system, seen.first[run, system, number])
        return self.table is not None

    def add(self, run: Array, system: Array, value: Array) -> None:
        """Take in N outputs, each the next replication of its system. Among rows, NaN leaves one out."""
        if self.table is not None:
            self.table.append(run, system, value)
            if (gaps := np.isnan(value)).any():
                run, system, value = run[~gaps], system[~gaps], value[~gaps]
        self.outputs.add(run, system, value)


@compiled
def _append(
    records: Array, start: Array, capacity: Array, length: Array, runs: Array, systems: Array, values: Array
) -> int:
    """Returns how many there was room for."""
    for call in range(len(values)):
        run, system = runs[call], systems[call]
        if length[run, system] == capacity[run, system]:
            return call
        records[run, start[run, system] + length[run, system], 0] = values[call]
        length[run, system] += 1
    return len(values)


@compiled
def _with_running_sums(
    records: Array, start: Array, runs: Array, systems: Array, replications: Array, sums: Array
) -> Array:
    found = np.empty((2, len(runs)))
    for at in range(len(runs)):
        own = runs[at], systems[at]
        found[0, at], found[1, at] = records[own[0], start[own] + replications[at], 0], sums[own]
        sums[own] += found[0, at]
    return found


@register_jitable
def _with_spare(size: int) -> int:
    """Growing by a share keeps the time spent on moves linear."""
    return size + size // 4 + 4


@compiled
def _make_room(records: Array, start: Array, capacity: Array, length: Array) -> int:
    """A run with no room at its end is packed again. Returns 0, or the slots that this would need."""
    needed, systems = 0, length.shape[1]
    for run in range(len(length)):
        end, added, packed = 0, 0, 0
        for system in range(systems):
            is_full = length[run, system] > capacity[run, system]
            size = _with_spare(length[run, system]) if is_full else capacity[run, system]
            end, added, packed = (
                max(end, start[run, system] + capacity[run, system]),
                added + size * is_full,
                packed + size,
            )
        if packed > records.shape[1]:
            needed = max(needed, packed)
        elif added:
            packs = end + added > records.shape[1]
            old = records[run, :end].copy() if packs else records[run]
            records[run, : end * packs], end = 0, end * (not packs)
            for system in range(systems):
                had, first = capacity[run, system], start[run, system]
                if length[run, system] > had:
                    capacity[run, system] = _with_spare(length[run, system])
                elif not packs:
                    continue
                for slot, column in np.ndindex(had, records.shape[2]):
                    records[run, end + slot, column] = old[first + slot, column]
                start[run, system], end = end, end + capacity[run, system]
    return needed
