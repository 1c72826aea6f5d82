"""Systems whose outputs are far from normal: lognormal costs, and coins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rsenv.base.divergence import COINS
from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import UsageError, positive_number, probability, share, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import correlated_normals, draw_keys, sharing_of


@dataclass
class _Transformed(Instances):
    """An output is a function of one standard normal number."""

    mean: Array  # (B, K)
    keys: Array  # (B,)
    correlation: float

    def optima(self) -> Array:
        return self.mean


@dataclass
class _Costs(_Transformed):
    sigma: Array  # (B, K) of the logarithm

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        normal, at = correlated_normals(calls, self.keys, self.correlation, rng), (calls.run, calls.arm)
        return Outputs(self.mean[at] * np.exp(self.sigma[at] * normal - self.sigma[at] ** 2 / 2))


class Tosses(_Transformed):
    def likelihood(self) -> Array:
        return np.full(self.mean.shape, COINS)

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        normal = correlated_normals(calls, self.keys, self.correlation, rng)
        return Outputs(1.0 * (normal < ndtri(self.mean[calls.run, calls.arm])))


@dataclass(frozen=True)
class _OneBest(Problem):
    """One system, in a random place, is better than all the others, which are alike."""

    pace = 200_000

    systems: int = 2
    correlation: float = 0.0
    crn: bool | None = None
    first_stage: int = 10

    def __post_init__(self) -> None:
        _ = self.spec

    def spec_with(self, output_range: tuple[float, float] | None) -> Spec:
        return Spec(
            systems=whole_number("systems", self.systems, 0),
            first_stage=whole_number("first_stage", self.first_stage, 2),
            output_range=output_range,
            sharing=sharing_of(self.crn, share("correlation", self.correlation) > 0),
        )

    def is_best(self, runs: int, rng: np.random.Generator) -> Array:
        return rng.integers(self.spec.systems, size=(runs, 1)) == np.arange(self.spec.systems)


@dataclass(frozen=True)
class Lognormal(_OneBest):
    """Lognormal costs, negated. The best has mean 1 and `best_sigma`; the others, `cost` and `sigma`.

    A small sample of a skewed cost seldom holds its large values, so the others tend to look cheaper.
    `correlation` is that of the logarithms.
    """

    tolerance = 0.297

    correlation: float = 0.8
    cost: float = 1.3
    sigma: float = 1.0
    best_sigma: float = 0.25

    @cached_property
    def spec(self) -> Spec:
        for name in ("cost", "sigma", "best_sigma"):
            positive_number(name, getattr(self, name))
        return self.spec_with(None)

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        best = self.is_best(runs, rng)
        mean, sigma = -np.where(best, 1.0, self.cost), np.where(best, self.best_sigma, self.sigma)
        return _Costs(mean, draw_keys(runs, rng), self.correlation, sigma)


@dataclass(frozen=True)
class Coins(_OneBest):
    """Outputs are 0 or 1. One coin gives 1 with chance `best`, and the others with chance `others`.

    `correlation` is that of the normal numbers behind the tosses. `known_range` tells agents the range.
    """

    tolerance = 0.1

    best: float = 0.6
    others: float = 0.499
    known_range: bool = True

    @cached_property
    def spec(self) -> Spec:
        if probability("others", self.others) > probability("best", self.best):
            raise UsageError(f"others must be at most best, {self.best}, not {self.others}")
        return self.spec_with((0.0, 1.0) if true_or_false("known_range", self.known_range) else None)

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        chance = np.where(self.is_best(runs, rng), self.best, self.others)
        return Tosses(chance, draw_keys(runs, rng), self.correlation)
