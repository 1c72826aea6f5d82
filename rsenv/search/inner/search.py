"""What the ascent and the solvers share. They work on many cells at once, in the unit cube."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.messages import Calls, Outputs
from rsenv.record.curves.base import Optimum
from rsenv.record.curves.sample_average import SampleAverage

Progress: TypeAlias = Generator[Calls, Outputs, Optimum]

# Calls of different kinds never share a stream: its number's remainder tells the kind.
HELD, SPARE, STEP, SURFACE = range(KINDS := 4)


class Turn(NamedTuple):
    """The next calls of M cells."""

    sizes: Array  # (M,) how many
    # Has them made, given each one's cell (N,), position (N, D) and stream (N,); gradients come back with
    # respect to the position. For raw data it takes only the sizes.
    ask: Callable[..., Generator[Calls, Outputs, Outputs]]
    evaluating: bool  # they are made at the current decision, and do not move it
    promising: bool  # calls that only serve a promise are worth while
    rooms: Array  # (M,) within which a certificate is to bound each optimum; infinite if there is none
    workers: int
    step_stream: Array  # (M,) of the next step; later ones follow at intervals of `KINDS`
    spare_stream: Array  # (M,) likewise, for any other call
    keep: Callable[[Array, Array], None]  # takes the cells (N,) of steps, and the rows (N, ·) of a `Hold`


@dataclass
class Search(Batch, ABC):
    @abstractmethod
    def room(self, workers: int) -> Array | int:
        """How many calls each cell may make before the optimiser wants to see their outputs."""

    @abstractmethod
    def advance(self, curve: Any, turn: Turn) -> Progress:
        """Make the calls, add them to the cells' `curve`, and return what it now says."""


class Collecting(Search):
    """For raw data. A datum serves every decision alike, so to evaluate is to optimise."""

    def room(self, workers: int) -> int:
        return np.iinfo(np.int64).max

    def advance(self, curve: SampleAverage, turn: Turn) -> Progress:
        curve.histogram += (yield from turn.ask(turn.sizes)).value
        curve.calls += turn.sizes
        return curve.solve()


@dataclass(kw_only=True)
class DataCalls(Calls):
    """Requests for `size` (N,) raw data each. The answer's `value` (N, outcomes) counts each datum."""

    size: Array
