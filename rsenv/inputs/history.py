"""Every replication so far, with the estimate that it ran under and its slope in each input.

A *probe* repeats a replication, on the same random numbers, with one input moved a little. That gives a
slope, which says how much the error in that input matters. Early replications are all probed, and later
ones less often.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rsenv.batch import Array, Batch, compiled

PAGE = 16
# Replications before this one are all probed; then every second until twice this, and every fourth after.
ALL_PROBED = 128


def probed_before(replications: Array) -> Array:
    """How many of the first `replications` are probed."""
    return np.minimum.reduce(
        [replications, (replications + ALL_PROBED + 1) // 2, (replications + 4 * ALL_PROBED + 3) // 4]
    )


@compiled
def nth_probed(number: Array) -> Array:
    """The replication that is the `number`th to be probed, both counted from 0."""
    return np.maximum(number, np.maximum(2 * number - ALL_PROBED, 4 * number - 4 * ALL_PROBED))


def calls_to_reach(replications: Array, inputs: int) -> Array:
    """The simulator calls in so many replications and their probes."""
    return replications + inputs * probed_before(replications)


class Plan(NamedTuple):
    """What N calls are for; all (N,) but x (N, D). A probe moves input `moved` by `step`; others have -1."""

    replication: Array
    moved: Array
    step: Array
    x: Array


@dataclass
class History(Batch):
    """Systems are sampled very unequally, so each run hands out pages of records as its systems need them.

    records: (B, slots, 1 + 2D) an output, the D inputs that it ran under, and its D slopes.
    pages: (B, K, n) the first slot of each page of a system. used: (B,) slots handed out.
    probes: (B, K) probe calls so far.
    """

    records: Array
    pages: Array
    used: Array
    probes: Array

    @classmethod
    def empty(cls, runs: int, systems: int, inputs: int) -> "History":
        pages, probes = np.zeros((runs, systems, 1), np.int64), np.zeros((runs, systems), np.int64)
        return cls(np.zeros((runs, systems * PAGE, 1 + 2 * inputs)), pages, np.zeros(runs, np.int64), probes)

    def put(self, rows: Array, other: Self) -> None:
        slots, pages = other.records.shape[1], other.pages.shape[2]
        self._make_room(slots, pages)
        self.records[rows, :slots], self.pages[rows, :, :pages] = other.records, other.pages
        self.used[rows], self.probes[rows] = other.used, other.probes

    def plan(
        self, run: Array, system: Array, count: Array, probing: bool, where: tuple[Array, Array, Array, Array]
    ) -> Plan:
        """Make each call the next probe that is due, or else a new replication. `count` (B, K) came before.

        `where` holds the estimates (B, L, D) that a system's next L replications run under, the last also
        serving any more; the replication (B, K) that the first is for; the probes' steps (B, D); and the
        inputs' valid range (2, D).
        """
        counters = count.copy(), self.probes.copy()
        replication, moved = _assign(run, system, counters, (self.records.shape[2] - 1) // 2, probing)
        pages = -(-counters[0] // PAGE)
        self._make_room(PAGE * int(pages.sum(axis=1).max()), int(pages.max()))
        step, x = _place(run, system, replication, moved, (self.records, self.pages, self.used), where)
        return Plan(replication, moved, step, x)

    def record(self, run: Array, system: Array, plan: Plan, value: Array) -> None:
        _record(run, system, tuple(plan), value, (self.records, self.pages, self.probes))

    def _make_room(self, slots: int, pages: int) -> None:
        if slots > self.records.shape[1]:
            self.records = np.pad(self.records, ((0, 0), (0, slots * 3 // 2 - self.records.shape[1]), (0, 0)))
        if pages > self.pages.shape[2]:
            self.pages = np.pad(self.pages, ((0, 0), (0, 0), (0, 2 * pages - self.pages.shape[2])))


@compiled
def slot_of(pages: Array, run: int, system: int, replication: int) -> int:
    return pages[run, system, replication // PAGE] + replication % PAGE


@compiled
def _assign(runs: Array, systems: Array, counters: tuple, inputs: int, probing: bool) -> tuple[Array, Array]:
    count, probes = counters
    replication, moved = np.empty(len(runs), np.int64), np.full(len(runs), -1)
    for call in range(len(runs)):
        at = runs[call], systems[call]
        due = nth_probed(probes[at] // inputs)
        if probing and due < count[at]:
            replication[call], moved[call] = due, probes[at] % inputs
            probes[at] += 1
        else:
            replication[call] = count[at]
            count[at] += 1
    return replication, moved


@compiled
def _place(
    runs: Array, systems: Array, replications: Array, moved: Array, store: tuple, where: tuple
) -> tuple[Array, Array]:
    records, pages, used = store
    estimates, first, reach, valid = where
    inputs = estimates.shape[2]
    steps, x = np.zeros(len(runs)), np.empty((len(runs), inputs))
    for call in range(len(runs)):
        run, system, replication, which = runs[call], systems[call], replications[call], moved[call]
        if which < 0 and replication % PAGE == 0:
            pages[run, system, replication // PAGE] = used[run]
            used[run] += PAGE
        slot = slot_of(pages, run, system, replication)
        stage = min(replication - first[run, system], estimates.shape[1] - 1)
        for each in range(inputs):
            if which < 0:
                records[run, slot, 1 + each] = estimates[run, stage, each]
            x[call, each] = records[run, slot, 1 + each]
        if which >= 0:
            steps[call] = _step(x[call, which], reach[run, which], valid[:, which], replication)
            x[call, which] += steps[call]
    return steps, x


@compiled
def _step(x: float, reach: float, valid: Array, replication: int) -> float:
    """A move of `reach`, but no more than halfway to the end of the valid range.

    The direction follows the parity of the replication's bits, which is balanced on any stride.
    """
    upward = True
    while replication:
        upward, replication = not upward, replication & (replication - 1)
    if x <= valid[0] or (upward and x < valid[1]):
        return min(reach, (valid[1] - x) / 2)
    return -min(reach, (x - valid[0]) / 2)


@compiled
def _record(runs: Array, systems: Array, plan: tuple, values: Array, store: tuple) -> None:
    replications, moved, steps, x = plan
    records, pages, probes = store
    for call in range(len(runs)):
        run, system = runs[call], systems[call]
        slot = slot_of(pages, run, system, replications[call])
        if moved[call] < 0:
            records[run, slot, 0] = values[call]
        else:
            rise = values[call] - records[run, slot, 0]
            records[run, slot, 1 + x.shape[1] + moved[call]] = rise / steps[call]
            probes[run, system] += 1
