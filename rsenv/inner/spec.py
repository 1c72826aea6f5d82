"""What is known beforehand of systems that each have a decision to optimise."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from rsenv.batch import Array
from rsenv.errors import UsageError
from rsenv.spec import Goal, Spec

if TYPE_CHECKING:
    from rsenv.inner.evidence import InnerEvidence

Box = tuple[tuple[float, float], ...]  # (low, high) of each coordinate


@dataclass(frozen=True)
class Tuning:
    """The constants that the papers' procedures ask of their user. Our own optimiser reads none.

    start: every coordinate of the first decision. step: γ₀ of SEO. difference: the width of its finite
    difference. grid: the decisions of `ocba-grid`. gradient_bound, gradient_noise: M and σ of `pruning`.
    A tuple of `step`, `gradient_bound` or `gradient_noise` holds one number for each system.
    """

    start: float | None = None
    step: float | tuple[float, ...] | None = None
    difference: float | None = None
    grid: tuple[float, ...] | None = None
    gradient_bound: float | tuple[float, ...] | None = None
    gradient_noise: float | tuple[float, ...] | None = None


class Solution(NamedTuple):
    """M solved sample-average problems.

    x: (M, D). value: (M,) its mean payoff on the data. squares: the payoffs' sum of squared deviations.
    widest: the most that sum is at any decision. shortfall: the expected true loss of x.
    """

    x: Array
    value: Array
    squares: Array
    widest: Array
    shortfall: Array


class Solver:
    """Solves sample-average problems whose data are whole numbers under `outcomes`.

    Whatever the data, its solution is one of `outcomes` decisions.
    """

    outcomes: int

    def solve(self, system: Array, tallies: Array) -> Solution:
        """system: (M,). tallies: (M, outcomes) how often each datum was seen."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class InnerSpec(Spec):
    """Arm i < K works on system i's decision; arm K + i evaluates it as it stands. A unit is one call.

    boxes: each system's bounds. Arrays of decisions are padded with zeros to the largest dimension.
    gradient: whether calls return one; None leaves it to the first call.
    crn: calls with the same `Calls.stream` share their random numbers.
    solver: if given, a call returns a raw datum. chains: the simulator answers `Chains` by itself.
    """

    kind: ClassVar[str] = "inner"
    extra_features: ClassVar[int] = 4

    boxes: tuple[Box, ...]
    gradient: bool | None = False
    crn: bool = False
    solver: Solver | None = None
    chains: bool = False
    tuning: Tuning = Tuning()

    @cached_property
    def dimensions(self) -> Array:
        """(K,)."""
        return np.array([len(box) for box in self.boxes])

    @cached_property
    def used(self) -> Array:
        """(K, D) false where a coordinate is padding."""
        return np.arange(self.dimensions.max()) < self.dimensions[:, None]

    @cached_property
    def _ends(self) -> Array:
        ends = np.zeros((*self.used.shape, 2))
        ends[self.used] = [pair for box in self.boxes for pair in box]
        return np.ascontiguousarray(np.moveaxis(ends, 2, 0))

    @property
    def low(self) -> Array:
        return self._ends[0]

    @property
    def high(self) -> Array:
        return self._ends[1]

    @cached_property
    def width(self) -> Array:
        return self.high - self.low

    def place(self, system: Array | int, position: Array) -> Array:
        """Points of the unit cube as decisions. Rounding never takes one out of bounds."""
        low, high = self.low[system], self.high[system]
        return np.minimum(np.maximum(low * (1 - position) + high * position, low), high)

    def stream(self, system: Array, number: Array) -> Array | None:
        """`Calls.stream` for these systems' `number`-th random numbers. No two systems have the same."""
        return number * self.systems + system if self.crn else None

    @cached_property
    def prices(self) -> Array:
        return np.tile(np.ones(self.systems) if self.costs is None else np.array(self.costs, dtype=float), 2)

    @cached_property
    def system_of_arm(self) -> Array:
        return np.tile(np.arange(self.systems), 2)

    @cached_property
    def opening(self) -> Array:
        return np.r_[2 * self.first_stage * self.dimensions, np.zeros(self.systems, dtype=np.int64)]

    def blank(self, runs: int, goal: Goal) -> "InnerEvidence":
        from rsenv.inner.evidence import InnerEvidence

        return InnerEvidence.begin(self, goal, runs)

    @property
    def opening_in_words(self) -> str:
        return f"{2 * self.first_stage} for each coordinate of each system's decision"

    def check_promise(self, guarantee: str, goal: Goal) -> None:
        if guarantee == "average" and not goal.tolerance:
            raise UsageError("no decision is exactly optimal, so the average promise needs a tolerance")
        # With no tolerance a study just spends its budget, and claims nothing.
        if guarantee == "certified" and goal.tolerance and self.gradient is False and self.used.shape[1] > 1:
            raise UsageError(
                "without gradients, a decision of more than one coordinate cannot be certified: "
                "return (value, gradient) from the simulator, or ask for guarantee='posterior'"
            )
