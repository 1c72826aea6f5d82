"""What is known of a problem before any sample."""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, finite_number, interval, positive_number, whole_number
from rsenv.spec.factors import OPENING_REPLICATIONS, FactorTable, check_surface

_USUAL_FIRST_STAGE = 10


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


class Sharing(Enum):
    """Which calls of the same number draw the same random numbers."""

    NONE = auto()
    WITHIN_SYSTEM = auto()
    ACROSS_SYSTEMS = auto()  # common random numbers


class Arms(NamedTuple):
    """What effort can be spent on; all (arms,). Arm i < K samples system i."""

    prices: Array  # what one call takes from the budget
    system: Array  # the system that it works on, or -1 for none
    opening: Array  # its calls in the first stage


@dataclass(frozen=True)
class Argument:
    """What a simulator takes besides a system and random numbers: nothing, unless a subclass says more."""

    kind: ClassVar[str] = "plain"
    features: ClassVar[tuple[str, ...]] = ()  # the columns that it adds to each arm of an observation

    @classmethod
    def of(cls, spec: "Spec") -> Self:
        """The spec's argument, for code that has declared that it needs this kind."""
        assert isinstance(spec.argument, cls)
        return spec.argument

    @property
    def coordinates(self) -> int:
        """Of a system's decision, if it has one."""
        return 0

    def arms(self, prices: Array, first_stage: int) -> Arms:
        """Given the prices (K,) of the systems' replications."""
        return Arms(prices, np.arange(len(prices)), np.full(len(prices), first_stage, dtype=np.int64))

    def opening_in_words(self, spec: "Spec") -> str:
        return f"{spec.first_stage} for each of {spec.systems} systems"


@dataclass(frozen=True, kw_only=True)
class Spec:
    """All that an agent may know of a problem beforehand. Larger outputs are better.

    Attributes:
        systems: how many there are.
        first_stage: the samples that each gets first. It may be under 2 only for independent systems whose
            variances are disclosed.
        delta: the indifference zone of KN and its like, when the tolerance is 0.
        prior: the distribution of the systems' means, if it is known.
        output_range: (low, high) that no output leaves.
        costs: of one replication of each system; 1 if not given.
        outputs: the names of further outputs of a call, which a constraint may limit.
        factors: what sets the systems apart, if that is known.
        surface: whether one model over the factors takes the place of the first stage.
    """

    systems: int
    first_stage: int = _USUAL_FIRST_STAGE
    delta: float | None = None
    prior: Prior | None = None
    output_range: tuple[float, float] | None = None
    costs: tuple[float, ...] | None = None
    sharing: Sharing = Sharing.NONE
    argument: Argument = Argument()
    ideal: bool = False  # whether the problem has constants for the ideal se-iu, which alone is given them
    outputs: tuple[str, ...] = ()
    factors: FactorTable | None = field(default=None, repr=False, compare=False)
    surface: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if whole_number("the number of systems", self.systems, 0) < 2 - bool(self.argument.coordinates):
            raise UsageError(f"selection needs at least two systems, not {self.systems}")
        whole_number("first_stage", self.first_stage, 0)
        if self.surface:
            check_surface(self.factors)

    @property
    def kind(self) -> str:
        """The word by which agents say what they can run on: plain, paired, inner or input."""
        return "paired" if self.in_pairs else self.argument.kind

    @property
    def in_pairs(self) -> bool:
        """Whether systems are compared replication by replication."""
        return self.sharing is Sharing.ACROSS_SYSTEMS and self.argument == Argument()

    @cached_property
    def _arms(self) -> Arms:
        prices = np.ones(self.systems) if self.costs is None else np.array(self.costs, dtype=float)
        arms = self.argument.arms(prices, self.first_stage)
        if self.surface and self.factors:
            return arms._replace(opening=OPENING_REPLICATIONS * np.isin(arms.system, self.factors.opening))
        return arms

    @cached_property
    def prices(self) -> Array:
        return self._arms.prices

    @cached_property
    def arms(self) -> int:
        return len(self.prices)

    @property
    def system_of_arm(self) -> Array:
        return self._arms.system

    @property
    def opening(self) -> Array:
        return self._arms.opening

    @cached_property
    def opening_cost(self) -> float:
        return float(self.opening @ self.prices)

    @property
    def unit_cost(self) -> float:
        """What default costs and caps are multiples of: the first stage, or a usual one if it is skipped."""
        if self.surface:
            return _USUAL_FIRST_STAGE * self.opening_cost
        return self.opening_cost if self.first_stage > 1 else _USUAL_FIRST_STAGE * float(self.prices.sum())

    def stream(self, system: Array, number: Array) -> Array | None:
        """`Calls.stream` for the `number`th random numbers of these systems."""
        if self.sharing is Sharing.NONE:
            return None
        return number if self.sharing is Sharing.ACROSS_SYSTEMS else number * self.systems + system
