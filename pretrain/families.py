"""Where the training episodes of `alpharank` start: beliefs after a first stage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsenv.core import Array, Belief, Goal
from rsenv.problems.base import Problem
from rsenv.problems.scoring import Generators, opened
from rsenv.problems.streams import log_uniform

_MOST_SEARCHES = 16  # first stages with a decision in one draw, since each fits a surface for each system


class Family(ABC):
    @abstractmethod
    def draw(self, runs: int, rng: np.random.Generator) -> Belief: ...


@dataclass(frozen=True)
class RandomFamily(Family):
    """Normal systems of random number, spread, noise, tolerance and first stage."""

    fewest: int
    most: int

    def draw(self, runs: int, rng: np.random.Generator) -> Belief:
        shape = (runs, self.most)

        def sometimes(share: float, values: Array | float, otherwise: Array | float) -> Array:
            return np.where(rng.random((runs, 1)) < share, values, otherwise)

        systems = log_uniform(self.fewest, self.most + 1, runs, rng).astype(int)
        opening = rng.choice([6, 10, 10, 10, 20, 50, 100], (runs, 1))
        # Means have variance 1, so `blur` is the first stage's squared standard error in their units.
        blur = log_uniform(0.02, 3.0, runs, rng)[:, None]
        unevenness = sometimes(0.5, rng.uniform(0, 1.3, (runs, 1)), 0.0)
        noise = blur * opening * np.exp(unevenness * rng.standard_normal(shape))
        slippage = rng.uniform(0, 2, (runs, 1)) * (np.arange(self.most) == 0)
        truth = sometimes(0.1, slippage, rng.normal(size=shape))
        average = truth + np.sqrt(noise / opening) * rng.standard_normal(shape)
        dof = sometimes(0.35, opening - 1.0, np.inf) + np.zeros(shape)
        noise = np.where(np.isinf(dof), noise, noise * rng.chisquare(opening - 1, shape) / (opening - 1))
        variance = 1 / (opening / noise + sometimes(0.7, 1.0, 0.0))
        tolerance = sometimes(0.4, np.sqrt(blur) * log_uniform(0.03, 1.0, runs, rng)[:, None], 0.0)
        mean, count = variance * opening / noise * average, opening + np.zeros(shape, dtype=np.int64)
        belief = Belief.of(mean, variance, dof, noise, count, np.ones(shape), tolerance=tolerance[:, 0])
        belief.active, belief.first_stage = np.arange(self.most) < systems[:, None], opening
        return belief


@dataclass(frozen=True)
class ProblemFamily(Family):
    """First stages of one problem. The rollouts that follow come from the posterior, not its simulator."""

    problem: Problem
    tolerance: float

    def draw(self, runs: int, rng: np.random.Generator) -> Belief:
        drawn = min(runs, _MOST_SEARCHES) if self.problem.spec.argument.coordinates else runs
        _, evidence = opened(self.problem, Goal(self.tolerance, 0.95), drawn, Generators(rng, rng, rng))
        return evidence.belief().take(np.arange(runs) % drawn)


class Group(NamedTuple):
    """A family, and its share of the episodes that run side by side."""

    family: Family
    share: float


GENERAL = (
    Group(RandomFamily(2, 3), 0.12),
    Group(RandomFamily(4, 6), 0.38),
    Group(RandomFamily(7, 28), 0.38),
    Group(RandomFamily(29, 128), 0.12),
)
