"""What is known beforehand of systems that each have a decision to optimise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.spec import Argument, Arms, Spec

# A system and its observations (n, width) -> the best decision (D,) on those, and its mean output.
OwnSolver = Callable[[int, Array], tuple[Array, float]]
Box = tuple[tuple[float, float], ...]  # (low, high) of each coordinate


def snapped(position: Array, step: Array) -> Array:
    """Each coordinate at the nearest multiple of its `step`, unless that is 0."""
    return np.where(step > 0, np.rint(position / np.where(step > 0, step, 1.0)) * step, position)


@dataclass(frozen=True)
class Tuning:
    """The constants that the papers' procedures ask of their user. A tuple has one for each system."""

    start: float | None = None  # every coordinate of the first decision
    step: float | tuple[float, ...] | None = None  # γ₀ of SEO
    difference: float | None = None  # the width of its finite difference
    grid: tuple[float, ...] | None = None  # the decisions of `ocba-grid`, for all systems
    gradient_bound: float | tuple[float, ...] | None = None  # M of `pruning`
    gradient_noise: float | tuple[float, ...] | None = None  # its σ


class Solution(NamedTuple):
    """M solved sample-average problems; all (M,) but x."""

    x: Array  # (M, D)
    value: Array  # its mean payoff on the data
    squares: Array  # the payoffs' sum of squared deviations
    widest: Array  # the most that sum is at any decision
    shortfall: Array  # the expected true loss of x


class Solver(ABC):
    """Solves sample-average problems whose data are whole numbers under `outcomes`.

    Whatever the data, its solution is one of `outcomes` decisions.
    """

    outcomes: int

    @abstractmethod
    def solve(self, system: Array, histogram: Array) -> Solution:
        """system: (M,). histogram: (M, outcomes) how often each datum was seen."""


@dataclass(frozen=True)
class Decisions(Argument):
    """Arm i < K works on system i's decision; arm K + i evaluates it as it stands."""

    kind = "inner"
    features = ("evaluates", "shortfall_to_tolerance", "shortfall_to_error", "share_of_calls")

    boxes: tuple[Box, ...]  # arrays of decisions are padded with zeros to the largest dimension
    gradient: bool | None = False  # whether calls return one; None leaves it to the first call
    solver: Solver | None = None  # if given, a call returns a raw datum
    chains: bool = False  # whether the simulator answers `Chains` by itself
    tuning: Tuning = Tuning()
    own_solver: OwnSolver | None = None  # if given, a call returns its observation too
    # As `boxes`: the coordinates that take whole numbers only.
    whole: tuple[tuple[bool, ...], ...] | None = None

    def arms(self, prices: Array, first_stage: int) -> Arms:
        opening = np.r_[2 * first_stage * self.dimensions.clip(1), np.zeros(len(prices), dtype=np.int64)]
        return Arms(np.tile(prices, 2), np.tile(np.arange(len(prices)), 2), opening)

    def opening_in_words(self, spec: Spec) -> str:
        return f"{2 * spec.first_stage} for each coordinate of each system's decision"

    @cached_property
    def dimensions(self) -> Array:
        """(K,)."""
        return np.array([len(box) for box in self.boxes])

    @cached_property
    def size(self) -> int:
        """D, the largest dimension."""
        return max(int(self.dimensions.max()), 1)

    @property
    def coordinates(self) -> int:
        return self.size

    @cached_property
    def used(self) -> Array:
        """(K, D) false where a coordinate is padding."""
        return np.arange(self.size) < self.dimensions[:, None]

    @cached_property
    def low(self) -> Array:
        return self._ends(0)

    @cached_property
    def high(self) -> Array:
        return self._ends(1)

    @cached_property
    def width(self) -> Array:
        return self.high - self.low

    @cached_property
    def step(self) -> Array:
        """(K, D) the distance between whole numbers in the unit cube; 0 for a continuous coordinate."""
        step = np.zeros(self.used.shape)
        if self.whole is not None:
            step[self.used] = np.array(sum(self.whole, ())) / self.width[self.used]
        return step

    def place(self, system: Array | int, position: Array) -> Array:
        """Points of the unit cube as decisions. Rounding never takes one out of bounds."""
        low, high = self.low[system], self.high[system]
        x = np.minimum(np.maximum(low * (1 - position) + high * position, low), high)
        return x if self.whole is None else np.where(self.step[system] > 0, np.rint(x), x)

    def position(self, system: Array | int, x: Array) -> Array:
        """Decisions as points of the unit cube."""
        return (x - self.low[system]) / np.where(self.used, self.width, 1)[system]

    def _ends(self, side: int) -> Array:
        ends = np.zeros(self.used.shape)
        ends[self.used] = [pair[side] for box in self.boxes for pair in box]
        return ends
