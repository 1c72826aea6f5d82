"""What is known before any sample: the shape of the problem, and the goal."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rsenv.batch import Array
from rsenv.errors import UsageError, finite_number, interval, positive_number, probability, whole_number

if TYPE_CHECKING:
    from rsenv.evidence import Evidence


@dataclass(frozen=True)
class Prior:
    """System means are independent draws from N(`mean`, `variance`).

    `noise_variance` is the variance of one replication: a number, or a (low, high) range from which each
    system's is drawn uniformly.
    """

    mean: float
    variance: float
    noise_variance: float | tuple[float, float]

    def __post_init__(self) -> None:
        finite_number("the prior's mean", self.mean)
        positive_number("the prior's variance", self.variance)
        noise_range(self.noise_variance)


def noise_range(noise_variance: float | tuple[float, float]) -> tuple[float, float]:
    """The (low, high) that a `noise_variance` setting stands for."""
    if isinstance(noise_variance, tuple | list):
        low, high = interval("noise_variance", noise_variance)
    else:
        low = high = noise_variance
    return positive_number("noise_variance", low), float(high)


@dataclass(frozen=True)
class Goal:
    """Select a system within `tolerance` of the best.

    With a `confidence`, stop once that sure; `budget` is then a cap. With none, spend the whole `budget`.
    `workers` is how many simulator calls can run at once.
    """

    tolerance: float = 0.0
    confidence: float | None = None
    budget: float | None = None
    workers: int = 1

    def __post_init__(self) -> None:
        positive_number("tolerance", self.tolerance, or_zero=True)
        whole_number("workers", self.workers, 1)
        if self.confidence is not None:
            probability("confidence", self.confidence)
        if self.budget is not None:
            positive_number("budget", self.budget)
        elif self.confidence is None:
            raise UsageError("give a confidence to reach or a budget to spend")

    @property
    def fixed_budget(self) -> bool:
        return self.confidence is None

    @property
    def alpha(self) -> float:
        """The chance of a bad selection that is allowed."""
        if self.confidence is None:
            raise UsageError("this procedure works to a confidence, not to a fixed budget")
        return 1 - self.confidence

    @property
    def limit(self) -> float:
        return np.inf if self.budget is None else self.budget


@dataclass(frozen=True, kw_only=True)
class Spec:
    """All that an agent may know of a problem beforehand. Larger outputs are better.

    Effort is spent on *arms*. Arm i < `systems` samples system i; other kinds of problem add arms after
    those (an evaluation at the current decision, a source of input data).
    """

    kind: ClassVar[str] = "plain"
    extra_features: ClassVar[int] = 0  # columns that `Evidence.extra_features` adds to an observation

    systems: int
    first_stage: int = 10
    delta: float | None = None  # the indifference zone when the tolerance is 0
    prior: Prior | None = None
    output_range: tuple[float, float] | None = None
    costs: tuple[float, ...] | None = None  # of one replication of each system; 1 if not given

    def __post_init__(self) -> None:
        if whole_number("the number of systems", self.systems, 0) < 2:
            raise UsageError(f"selection needs at least two systems, not {self.systems}")
        whole_number("first_stage", self.first_stage, 2)

    @cached_property
    def prices(self) -> Array:
        """(arms,) what one unit of each arm takes from the budget."""
        return np.ones(self.systems) if self.costs is None else np.array(self.costs, dtype=float)

    @cached_property
    def calls_per_unit(self) -> Array:
        """(arms,) the simulator calls in one unit of each arm."""
        return np.ones(self.arms, dtype=np.int64)

    @property
    def arms(self) -> int:
        return len(self.prices)

    @cached_property
    def system_of_arm(self) -> Array:
        """(arms,) the system that each arm works on, or -1 for none."""
        return np.where(np.arange(self.arms) < self.systems, np.arange(self.arms), -1)

    @cached_property
    def opening(self) -> Array:
        """(arms,) the units of the first stage."""
        return np.full(self.systems, self.first_stage, dtype=np.int64)

    @cached_property
    def opening_cost(self) -> float:
        return float(self.opening @ self.prices)

    @property
    def opening_in_words(self) -> str:
        return f"{self.first_stage} for each of {self.systems} systems"

    def blank(self, runs: int, goal: Goal) -> "Evidence":
        """The evidence of runs that have seen nothing yet."""
        from rsenv.evidence import Evidence

        return Evidence.blank(self, goal, runs)

    def check_budget(self, goal: Goal) -> None:
        if goal.limit < self.opening_cost:
            raise UsageError(
                f"a budget of {goal.limit:g} is under the first stage, which takes {self.opening_cost:g} "
                f"({self.opening_in_words}): raise budget or lower first_stage"
            )

    def check_promise(self, guarantee: str, goal: Goal) -> None:
        """Raise a UsageError if this kind of problem cannot carry the promise. Plain ones carry all."""

    def indifference_zone(self, goal: Goal) -> float:
        zone = goal.tolerance or self.delta
        if not zone:
            raise UsageError("this procedure needs an indifference zone: give a tolerance above zero")
        return zone
