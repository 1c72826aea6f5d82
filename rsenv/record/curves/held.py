"""The rows on which a certificate is judged. docs/proofs/inner-decisions.md defines the terms.

A *row* is one stream. What is called on it is settled before any system has had that stream.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from rsenv.base.batch import Array

_FEWEST_ROWS, _GROWTH = 12, 0.12  # of a hold's next round; the second is a share of its rows so far


@dataclass(eq=False)
class Track:
    """What one system gave at one decision, or along its ascent, on the rows from `first` on."""

    first: int
    point: Array | None
    numbers: Array = field(default_factory=lambda: np.zeros((0, 1)))  # NaN where a row is missing

    def put(self, rows: Array, numbers: Array) -> None:
        if (short := rows.max() + 1 - self.first - len(self.numbers)) > 0:
            more = np.full((short + len(self.numbers) // 2, numbers.shape[1]), np.nan)
            self.numbers = np.vstack([self.numbers, more]) if len(self.numbers) else more
        is_new = np.isnan(self.numbers[rows - self.first, 0])  # a row that has been bet on must stay as it is
        self.numbers[rows[is_new] - self.first] = numbers[is_new]

    def since(self, row: int) -> Array:
        """Up to the first gap."""
        found = self.numbers[row - self.first :]
        return found[: np.append(np.isnan(found[:, 0]), True).argmax()]

    def missing(self, row: int, length: int) -> Array:
        return np.arange(row + len(self.since(row)), row + length)


class Audit(IntEnum):
    """What is next to be checked of a hold."""

    GRADIENTS = 0
    LADDER = 1  # once the wagers are won
    NOTHING = 2


@dataclass(eq=False)
class Hold:
    """How one system's optimum is bounded: by chords through fixed points, or by its ascent's tangents."""

    first: int  # row
    share: float  # of the level
    columns: list[Track]  # the decision's comes first
    weights: Array  # (C, columns) for each place where the optimum may be, a sum that bounds it from above
    slack: Array  # (C,) how far each was expected to be above the decision's value
    noise: Array  # (C,) and how much that was expected to vary
    rooms: Array  # (K,) how far each system's value, with the margin, was expected to be above this one's
    room: float  # that for which it was planned
    sign: float  # of its value, as expected
    unsettled: Array  # (C,)
    audit: Audit = Audit.GRADIENTS
    # By answer: the rows when last judged; (C,) the most that each wealth has been; and whether all is shown.
    verdicts: dict[int, tuple[tuple[int, ...], Array, Array]] = field(default_factory=dict)

    @property
    def is_path(self) -> bool:
        return self.columns[0].point is None

    def lengths(self) -> Array:
        return np.array([len(each.since(self.first)) for each in self.columns])


@dataclass(eq=False)
class Contest:
    """One run's. It changes in place."""

    paid: Array  # (K,) all deposits so far
    stakes: Array  # (K,) the latest
    failures: Array  # (K,) holds that turned out too loose
    barred: Array  # (K,) see `give_up`
    deposits: int = 0
    unseen: int = 0  # the first row that no system has had, or has been asked for
    answers: dict[int, Track] = field(default_factory=dict)  # the decisions that it froze
    holds: dict[int, Hold] = field(default_factory=dict)
    serials: dict[int, int] = field(default_factory=dict)  # each system's holds since the deposit
    references: list[int] = field(default_factory=list)  # the answers that are being certified
    plans: dict[int, tuple[Any, Any]] = field(default_factory=dict)  # the latest, with what it rests on

    def backlog(self, system: int) -> Array:
        """The rows that holds have had, and this system's frozen decision has not."""
        if system not in self.references:
            return np.zeros(0, np.int64)
        column = self.answers[system]
        spans: dict[int, int] = {}
        for hold in self.holds.values():
            spans[hold.first] = max(spans.get(hold.first, 0), hold.lengths().max())
        return np.unique(
            np.concatenate([column.missing(*each) for each in [(column.first, 0), *spans.items()]])
        )

    def next_rows(self, system: int, calls: int) -> tuple[list[Track], Array] | None:
        """What to call next, unless the system is to search or to climb."""
        if len(rows := self.backlog(system)):
            return [self.answers[system]], rows
        if (hold := self.holds.get(system)) is None or hold.is_path:
            return None
        lengths = hold.lengths()
        needed = (hold.weights[hold.unsettled | ~hold.unsettled.any()] != 0).any(axis=0)
        needed[0] = True
        least = lengths[needed].min()
        behind, ahead = needed & (lengths == least), lengths[needed & (lengths > least)]
        size = int(
            ahead.min(initial=least + max(calls // behind.sum(), _GROWTH * least, _FEWEST_ROWS)) - least
        )
        self.unseen = max(self.unseen, hold.first + least + size)
        return [hold.columns[at] for at in np.flatnonzero(behind)], hold.first + least + np.arange(size)

    def is_done(self, system: int) -> bool:
        """Whether its wagers are won, and its audit is planned or over."""
        hold = self.holds.get(system)
        return hold is not None and hold.audit == Audit.NOTHING and not hold.unsettled.any()

    def give_up(self, system: int, calls: int, is_failure: bool = False) -> None:
        """Its decision, or its hold, has turned out poor. The next must rest on more than so many `calls`."""
        self.holds.pop(system, None)
        self.answers.pop(system, None)
        self.references = [each for each in self.references if each != system]
        self.failures[system] += is_failure
        self.barred[system] = calls
