"""Normal test problems for constraints, a baseline, the top few and a relative tolerance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import UsageError, finite_number, known_name, positive_number, whole_number
from rsenv.problems.normal import Monotone, NormalInstances
from rsenv.problems.streams import orders, own_normals
from rsenv.questions.limits import at_most

_OUTSIDE = 1.001  # times a tolerance


@dataclass(frozen=True)
class _Asking(Monotone):
    """The tolerance is `delta`. In the layout "spaced" the means are that far apart.

    In "edge" the right answer is as hard as can be to tell from the wrong ones.
    """

    layouts: ClassVar[tuple[str, ...]] = ("spaced", "edge")

    known_variance: bool = False
    first_stage: int = 10
    delta: float = 0.25
    layout: str = "spaced"

    def __post_init__(self) -> None:
        known_name("layout", self.layout, self.layouts)
        super().__post_init__()

    def asks(self) -> dict[str, Any]:
        return {"tolerance": self.delta}

    def gaps(self, shape: tuple[int, int], rng: np.random.Generator, ahead: int = 1) -> Array:
        """(B, K) in tolerances behind the best, shuffled. On the edge, so many are `ahead` of the others."""
        rank = orders(*shape, True, rng)
        return rank if self.layout == "spaced" else _OUTSIDE * (rank >= ahead)


@dataclass(frozen=True)
class Shortlist(_Asking):
    """The best `places` systems are sought."""

    pace = 50_000

    places: int = 3

    def asks(self) -> dict[str, Any]:
        return super().asks() | {"top": whole_number("places", self.places, 1)}

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return -self.delta * self.gaps(shape, rng, self.places)


@dataclass(frozen=True)
class Relative(_Asking):
    """The best mean is `level`, and the tolerance is the share of it that `delta` is."""

    pace = 180_000

    level: float = 12.5

    def asks(self) -> dict[str, Any]:
        if abs(finite_number("level", self.level)) <= self.delta:
            raise UsageError(f"level must be further from zero than delta, not {self.level!r}")
        return {"tolerance": f"{100 * self.delta / abs(self.level)!r}%"}

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return self.level - self.delta * self.gaps(shape, rng)


@dataclass(frozen=True)
class Standard(_Asking):
    """System 0 is the baseline. On the edge, one other is `lead` tolerances ahead of all."""

    pace = 180_000

    lead: float = _OUTSIDE

    def asks(self) -> dict[str, Any]:
        return super().asks() | {"baseline": 0}

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.layout == "spaced":
            return super().means(shape, rng)
        ahead = rng.integers(1, shape[1], (shape[0], 1)) == np.arange(shape[1])
        return self.delta * finite_number("lead", self.lead) * ahead


@dataclass
class WithLoad(NormalInstances):
    load: Array = field(kw_only=True)  # (B, K)
    skew: float = 0.0

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        noise = own_normals(calls, rng, first=1)[:, 0]
        if self.skew:
            noise = np.expm1(self.skew * noise - self.skew**2 / 2) / np.sqrt(np.expm1(self.skew**2))
        load = self.load[calls.run, calls.arm] + self.deviation[calls.run, calls.arm] * noise
        return replace(super().simulate(calls, rng), others={"load": load})

    def other_means(self) -> dict[str, Array]:
        return {"load": self.load}


@dataclass(frozen=True)
class Constrained(_Asking):
    """The mean of a second output, "load", must be at most 0, to a tolerance of `delta`.

    Spaced: loads rise with the objective, `delta` apart, and the middle system is on the limit. Edge: it is
    still on the limit, the better ones are just past its tolerance, and the worse ones just outside the
    objective's. Infeasible: all are just past. `skew` is the deviation of a lognormal load's logarithm.
    """

    layouts = ("spaced", "edge", "infeasible")
    pace = 10_000

    skew: float = 0.0

    @cached_property
    def spec(self) -> Spec:
        whole_number("first_stage", self.first_stage, 2)
        positive_number("skew", self.skew, or_zero=True)
        return replace(super().spec, outputs=("load",))

    def asks(self) -> dict[str, Any]:
        return super().asks() | {"subject_to": [at_most("load", 0, tolerance=self.delta)]}

    def draw(self, runs: int, rng: np.random.Generator) -> NormalInstances:
        drawn = super().draw(runs, rng)
        steps = np.rint(drawn.mean / self.delta) - (self.systems - 1) // 2
        if self.layout == "spaced":
            return WithLoad(**vars(drawn), load=self.delta * steps, skew=self.skew)
        drawn.mean = _OUTSIDE * self.delta * np.sign(steps)
        past = (steps > 0) | (self.layout == "infeasible")
        return WithLoad(**vars(drawn), load=_OUTSIDE * self.delta * past, skew=self.skew)
