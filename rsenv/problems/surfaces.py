"""Random means over a grid of factors: the family on which the stop of a surface is calibrated."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import UsageError, known_name, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, log_uniform, own_normals, sharing_of, states_of, uniform
from rsenv.spec.factors import MOST_FACTORS, MOST_SYSTEMS, FactorTable

_WAVES = 4  # in the smooth part of a stream's noise
Generator = np.random.Generator
# The factors and the systems of the problems that `Surfaces.numbered` goes through.
SIZES: tuple[tuple[int, int], ...] = ((1, 200), (2, 2500), (3, 1000), (4, 2400), (5, 3000), (6, 700))
SIZES += ((2, 150), (8, 2000), (10, 1000), (3, 4000), (7, 80), (2, 49))


def _turned(x: Array, rng: Generator, size: int | None = None) -> Array:
    """(K, size) linear functions of unequal steepness, which are all 0 at one point of the cube."""
    size = size or x.shape[1]
    mixing = np.eye(x.shape[1], size) + rng.choice([0.0, 0.3, 1.0]) * rng.normal(size=(x.shape[1], size))
    return (x - rng.uniform(0.05, 0.95, x.shape[1])) @ mixing * np.exp(rng.normal(0, 0.6, size))


def _bowl(x: Array, rng: Generator) -> Array:
    return -((_turned(x, rng) ** 2).sum(axis=1) ** rng.uniform(0.7, 1.5))


def _kink(x: Array, rng: Generator) -> Array:
    lines = _turned(x, rng)
    return np.minimum(lines, -lines * np.exp(rng.normal(0, 1, lines.shape[1]))).sum(axis=1)


def _ridge(x: Array, rng: Generator) -> Array:
    """The least of several capacities, which rises slowly along its crest."""
    slopes = rng.normal(size=(x.shape[1], rng.integers(2, 5)))
    lines = (x - rng.uniform(0.2, 0.8, x.shape[1])) @ (slopes - slopes.mean(axis=1, keepdims=True))
    softness = lines.std() * 10 ** rng.uniform(-2, -0.5)
    return _unit(-softness * np.logaddexp.reduce(-lines / softness, axis=1)) + 10 ** rng.uniform(
        -1.3, 0
    ) * _unit(_bowl(x, rng))


def _cliff(x: Array, rng: Generator) -> Array:
    """Beyond a line the cost jumps, or grows as that of an overloaded queue does."""
    beyond = _unit((x - rng.uniform(0.2, 0.8, x.shape[1])) @ rng.normal(size=x.shape[1]))
    drop = (
        rng.uniform(0.5, 3) * (beyond > 0)
        if rng.random() < 0.5
        else np.exp(rng.uniform(1, 3) * beyond.clip(None, 2))
    )
    return _unit(_bowl(x, rng)) + rng.random() * beyond - drop


def _peaks(x: Array, rng: Generator) -> Array:
    return np.max([_unit(_bowl(x, rng)) - rng.exponential(0.03) for _ in range(rng.integers(2, 5))], axis=0)


def _waves(x: Array, rng: Generator) -> Array:
    rates = rng.standard_t(5, (x.shape[1], 30)) * rng.uniform(2, 6) / math.sqrt(x.shape[1])
    return np.cos(x @ rates + rng.uniform(0, 2 * math.pi, 30)).sum(axis=1)


def _shuffled(x: Array, rng: Generator) -> Array:
    return rng.normal(size=len(x))


def _unit(values: Array) -> Array:
    return values / (values.std() or 1.0)


SHAPES: dict[str, Callable[[Array, Generator], Array]] = {
    each.__name__[1:]: each for each in (_bowl, _ridge, _kink, _cliff, _peaks, _waves, _shuffled)
}


@dataclass
class _Runs(Instances):
    means: Array  # (B, K)
    deviations: Array  # (B, K)
    shares: Array  # (B, 3) of the noise: a stream's constant, its smooth surface, and a call's own
    reach: Array  # (B,) the frequency of that surface
    skew: Array  # (B,)
    burden: Array  # (B, K) what a rare penalty takes from a mean
    exposures: Array  # (B, K, _WAVES) to bottlenecks, each of which a stream may make slight or grave
    keys: Array
    factors: FactorTable

    def simulate(self, calls: Calls, rng: Generator) -> Outputs:
        run, at, states = calls.run, (calls.run, calls.arm), states_of(calls, self.keys, rng)
        x, size = self.factors.points[calls.arm], self.factors.points.shape[1]
        draws = np.array([uniform(states, number) for number in range(2 + _WAVES * (size + 2))])
        queues = ((np.expm1(ndtri(draws[-_WAVES:]) - 0.5)).T * self.exposures[at]).sum(axis=1)
        waves = draws[2:-_WAVES].reshape(_WAVES, size + 1, -1)
        phases = 2 * math.pi * waves[:, 0] + (ndtri(waves[:, 1:]) * x.T).sum(axis=1) * self.reach[run]
        parts = (
            ndtri(draws[0]),
            np.cos(phases).sum(axis=0) * math.sqrt(2 / _WAVES),
            own_normals(calls, rng)[:, 0],
        )
        bend, shares = self.skew[run], np.sqrt(self.shares[run]).T
        # The two normal parts are made lognormal, with the mean and the variance that they had.
        skewed = [np.expm1(bend * it - bend**2 / 2) / np.sqrt(np.expm1(bend**2)) for it in parts[::2]]
        noise = shares[0] * skewed[0] + shares[1] * parts[1] + shares[2] * skewed[1]
        penalty = self.burden[at] * ((draws[1] < 0.08) / 0.08 - 1)
        return Outputs(self.means[at] - self.deviations[at] * noise - penalty - queues)

    def optima(self) -> Array:
        return self.means


@dataclass(frozen=True)
class Surfaces(Problem):
    """Each run draws a `shape`, which factors matter, how many systems are good, and the noise.

    The systems are about so many points of a grid. "any" is one of bowl, ridge, kink, cliff, peaks and waves,
    and "shuffled" has means that the factors say nothing of. The noise differs between systems, may be skewed
    and largely shared, and in one run of six has a penalty that strikes on 8% of the streams. In one of
    three most of it comes from bottlenecks, which some systems are spared and a few streams make grave.
    """

    tolerance = 1.0
    pace = 50_000

    factors: int = 3
    systems: int = 1000
    shape: str = "any"
    crn: bool | None = None
    first_stage: int = 10
    surface: bool | None = None

    def __post_init__(self) -> None:
        known_name("shape", self.shape, ["any", *SHAPES])
        _ = self.spec

    @classmethod
    def numbered(cls, case: int) -> "Surfaces":
        """One case in four has separate streams, and one in eleven has factors that say nothing."""
        factors, systems = SIZES[case % len(SIZES)]
        systems, shape = (min(systems, 150), "shuffled") if case % 11 == 10 else (systems, "any")
        return cls(factors, systems, shape, crn=case // len(SIZES) % 4 > 0, surface=True)

    @classmethod
    def at_random(cls, rng: Generator) -> "Surfaces":
        factors, systems = rng.choice([1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8]), log_uniform(45, 3000, 1, rng)[0]
        systems, shape = (min(systems, 150), "shuffled") if rng.random() < 0.05 else (systems, "any")
        return cls(int(factors), int(max(systems, 20 * factors)), shape, rng.random() < 0.75, surface=True)

    @cached_property
    def spec(self) -> Spec:
        size, systems = whole_number("factors", self.factors, 1), whole_number("systems", self.systems, 2)
        if size > MOST_FACTORS or systems > MOST_SYSTEMS:
            raise UsageError(f"surfaces has at most {MOST_FACTORS} factors and {MOST_SYSTEMS:,} systems")
        levels = max(math.ceil(systems ** (1 / size) - 1e-9), 2)
        kept = np.sort(np.random.default_rng(0).choice(levels**size, systems, replace=False))
        columns = {f"x{at + 1}": it.tolist() for at, it in enumerate(np.unravel_index(kept, [levels] * size))}
        return Spec(
            systems=systems,
            first_stage=whole_number("first_stage", self.first_stage, 2),
            sharing=sharing_of(self.crn, True),
            factors=FactorTable.of(columns),
            surface=self.surface is not None and true_or_false("surface", self.surface),
        )

    def draw(self, runs: int, rng: Generator) -> Instances:
        assert self.spec.factors is not None
        drawn = zip(*(self._instance(self.spec.factors.points, rng) for _ in range(runs)), strict=True)
        return _Runs(*map(np.array, drawn), draw_keys(runs, rng), self.spec.factors)  # type: ignore[arg-type, call-arg]

    def _instance(self, points: Array, rng: Generator) -> tuple:
        shape = SHAPES[self.shape if self.shape != "any" else rng.choice(list(SHAPES)[:-1])]
        matters = rng.permutation(points.shape[1])[: max(rng.binomial(points.shape[1], 0.8), 1)]
        values = _unit(shape(points[:, matters], rng))
        values += rng.normal(0, rng.choice([1e-3, 0.01, 0.05]), len(values)) * (rng.random() < 0.3)
        gaps = values.max() - values
        # Between one and a twentieth of the distinct means are within the tolerance.
        distinct = np.unique(gaps)
        good = min(int(max(len(distinct) / 20, 4) ** rng.random()), len(distinct) - 1)
        gaps /= max((distinct[good] + distinct[good - 1]) / 2, np.median(gaps) / 300, 1e-9)
        far = np.arcsinh(gaps / (np.median(gaps) or 1.0))
        by_factor = rng.normal(0, 0.4) * (points[:, 0] - 0.5)
        deviations = 10 ** rng.uniform(-0.3, 1) * np.exp(rng.uniform(-0.5, 1.2) * far + by_factor)
        shares, reach = rng.dirichlet([0.8, 0.6, 0.6]), rng.uniform(1, 5) / math.sqrt(points.shape[1])
        exposure = _unit(points @ rng.normal(size=points.shape[1]))
        burden = (
            (rng.random() < 1 / 6)
            * rng.uniform(1, 4)
            / (1 + np.exp(3 * (exposure - exposure[gaps.argmin()])))
        )
        # In many simulations nearly all the noise is shared, and far larger than the gaps that matter.
        bottlenecks = _turned(points, rng, _WAVES).clip(0) * (is_queue := rng.random() < 1 / 3)
        exposures = bottlenecks / (bottlenecks.std() or 1.0) * 10 ** rng.uniform(0, 1.2)
        skew = max(rng.uniform(-0.5, 0.9), 1e-3)
        return -gaps, deviations / (1 + 4 * is_queue), shares, reach, skew, burden, exposures
