"""Random plain problems: any number of systems, with correlated, skewed, congested, 0/1 and unequal outputs.

The tolerance is 1. An output depends only on its run's key, its system and its replication, so two policies
can be held against each other on the same outputs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from rsenv.core import Array, Calls, Evidence, Goal, Outputs, Sharing, Spec, compiled
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, log_uniform, normal, serial_numbers

Choice = TypeVar("Choice")

_SHAPES = {"normal": 0.36, "known": 0.12, "skewed": 0.2, "congested": 0.2, "coins": 0.12}
_SYSTEMS = {(2, 3): 0.13, (4, 10): 0.42, (11, 40): 0.2, (41, 200): 0.17, (201, 3000): 0.08}
_FIRST_STAGES = {10: 0.8, 5: 0.05, 20: 0.1, 50: 0.05}


def one_of(chances: dict[Choice, float], rng: np.random.Generator) -> Choice:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def random_gaps(runs: int, systems: int, noise: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """(B, K) how far each system is behind the best, in tolerances; and its place in a design, (B, K, 2)."""
    shape, places = (runs, systems), rng.uniform(-1, 1, (runs, systems, 2))

    def each_run(low: float, high: float) -> Array:
        return log_uniform(low, high, runs, rng)[:, None]

    # With many systems, few are near the best, or no study could afford them.
    spread = np.maximum(each_run(0.7, 6) * systems**0.2, noise * each_run(0.15, 1.5))
    scattered = spread * rng.standard_normal(shape)
    bowl = (
        spread * 3 * ((places - rng.uniform(-0.8, 0.8, (runs, 1, 2))) ** 2).sum(axis=2) ** each_run(0.5, 1.2)
    )
    ladder = each_run(0.4, 4) * np.arange(systems)
    tied = np.where(rng.random((runs, 1)) < 0.5, each_run(1.005, 1.1), each_run(0.3, 4)) * (
        np.arange(systems) > 0
    )
    few = min(12 / systems, 1)
    layout = rng.choice(4, (runs, 1), p=[0.4, 0.6 - 0.4 * few, 0.12 * few, 0.28 * few])
    gaps = np.choose(layout, [scattered, bowl, ladder, tied])
    return gaps - gaps.min(axis=1, keepdims=True), places


def _congestion(load: Array, capacity: Array) -> Array:
    """What a standard normal load exceeds a capacity by, scaled to mean 0 and variance 1."""
    chance, density = ndtr(-capacity), np.exp(-(capacity**2) / 2) / np.sqrt(2 * np.pi)
    mean, square = density - capacity * chance, (1 + capacity**2) * chance - capacity * density
    return ((load - capacity).clip(0) - mean) / np.sqrt(square - mean**2)


@dataclass
class _Outputs(Instances):
    """All (B, K) but `keys`."""

    mean: Array
    deviation: Array
    skew: Array  # the deviation of a lognormal output's logarithm, negative for a long lower tail
    capacity: Array  # a congested output is steady until its noise passes this, as a queue's cost is
    steadiness: Array  # how much it varies below that
    loadings: Array  # (B, K, 2) on two factors that systems share
    keys: Array
    made: Array
    shape: str
    width: float  # of a coin's range

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        at, number = (calls.run, calls.arm), serial_numbers(self.made, calls.run, calls.arm)
        noise = _noise(self.keys, self.loadings, calls.run, calls.arm, number)
        if self.shape == "coins":
            return Outputs(self.width * (noise < ndtri(self.mean[at] / self.width)))
        if self.shape == "skewed":
            skew = self.skew[at]
            noise = np.sign(skew) * np.expm1(skew * noise - skew**2 / 2) / np.sqrt(np.expm1(skew**2))
        if self.shape == "congested":
            noise = np.sign(self.skew[at]) * (
                _congestion(noise, self.capacity[at]) + self.steadiness[at] * noise
            )
        return Outputs(self.mean[at] + self.deviation[at] * noise)

    def optima(self) -> Array:
        return self.mean

    def blank(self, spec: Spec, goal: Goal) -> Evidence:
        evidence = super().blank(spec, goal)
        if self.shape == "known":
            evidence.known_noise = self.deviation**2
        return evidence


@compiled
def _noise(keys: Array, loadings: Array, runs: Array, systems: Array, numbers: Array) -> Array:
    found = np.empty(len(runs))
    for call in range(len(runs)):
        key, number, (first, second) = keys[runs[call]], numbers[call], loadings[runs[call], systems[call]]
        found[call] = math.sqrt(1 - first**2 - second**2) * normal(key, number, 2 + systems[call])
        if first or second:
            found[call] += first * normal(key, number, 0) + second * normal(key, number, 1)
    return found


@dataclass(frozen=True)
class RandomOutputs(Problem):
    tolerance = 1.0

    systems: int
    shape: str
    noise: float  # a typical deviation of the part of an output that is not shared
    shared: bool
    first_stage: int = 10
    costs: tuple[float, ...] | None = None

    @classmethod
    def at_random(cls, rng: np.random.Generator) -> Self:
        fewest, most = one_of(_SYSTEMS, rng)
        systems, shape = int(log_uniform(fewest, most + 1, 1, rng)[0]), one_of(_SHAPES, rng)
        noise = float(log_uniform(1.5, 14 if systems <= 10 else 8, 1, rng)[0])
        shared, costs = (
            shape != "known" and rng.random() < 0.75,
            tuple(log_uniform(0.3, 3, systems, rng).tolist()),
        )
        return cls(
            systems, shape, noise, shared, one_of(_FIRST_STAGES, rng), costs if rng.random() < 0.1 else None
        )

    @cached_property
    def spec(self) -> Spec:
        return Spec(
            systems=self.systems,
            first_stage=self.first_stage,
            costs=self.costs,
            output_range=(0.0, self._width) if self.shape == "coins" else None,
            sharing=Sharing.ACROSS_SYSTEMS if self.shared else Sharing.NONE,
        )

    @property
    def _width(self) -> float:
        return 2.5 * self.noise + 2

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        shape = (runs, self.systems)

        def sometimes(share: float, low: float, high: float) -> Array:
            return (rng.random((runs, 1)) < share) * rng.uniform(low, high, (runs, 1))

        noise = self.noise * log_uniform(0.75, 1.33, runs, rng)[:, None]
        gaps, places = random_gaps(runs, self.systems, noise, rng)
        # Neighbours in a design share more of their noise than systems that are far apart.
        correlation = self.shared * (1 - 0.03 ** sometimes(0.75, 0, 1))
        angle = sometimes(0.6, 0, 0.8) * places[..., 0]
        loadings = np.sqrt(correlation)[..., None] * np.dstack([np.cos(angle), np.sin(angle)])
        deviation = (
            noise / (1 - correlation) ** 0.35 * np.exp(sometimes(0.6, 0, 0.5) * rng.standard_normal(shape))
        )
        skew = log_uniform(0.1, 1.1, runs, rng)[:, None] * np.where(rng.random((runs, 1)) < 0.7, -1, 1)
        skew = skew * np.exp(sometimes(0.5, 0, 0.4) * rng.uniform(-1, 1, shape))
        # A steady best among skewed rivals is where a certificate errs most easily.
        steady = (rng.random((runs, 1)) < 0.3 * (self.shape == "skewed")) & (gaps == 0)
        mean = -gaps
        if self.shape == "coins":
            mean = np.maximum(self._width * rng.uniform(0.2, 0.95, (runs, 1)) - gaps, 0.01 * self._width)
        skew, deviation = (np.where(steady, each / 4, each) for each in (skew, deviation))
        capacity = rng.uniform(0, 2, (runs, 1)) + sometimes(0.8, 0, 0.8) * rng.uniform(-1, 0.5, shape)
        steadiness = np.broadcast_to(log_uniform(0.02, 0.5, runs, rng)[:, None], shape).copy()
        counters = draw_keys(runs, rng), np.zeros(shape, np.int64)
        return _Outputs(
            mean, deviation, skew, capacity, steadiness, loadings, *counters, self.shape, self._width
        )
