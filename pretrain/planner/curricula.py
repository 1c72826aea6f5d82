"""Which problems and goals the planner trains on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsenv.agents.networks.learned import Learned
from rsenv.agents.networks.planner.jobs import Job
from rsenv.core import Agent, Goal
from rsenv.pretrain.planner.episodes import Setting, teacher
from rsenv.problems.base import Problem
from rsenv.problems.random_landscapes import RandomLandscapes
from rsenv.problems.random_outputs import RandomOutputs, one_of
from rsenv.problems.scoring import Generators, Purpose, run_batch
from rsenv.problems.streams import log_uniform

_CONFIDENCES = {0.95: 0.6, 0.9: 0.2, 0.99: 0.15, 0.8: 0.05}
_FINE = 2.0
_NO_TOLERANCE = 0.08  # the share of plain batches that seek the very best
_COSTS = 0.5, 12.0  # of a sample, in multiples of α over the samples that the teacher takes
_PILOT_RUNS = 64


@dataclass(frozen=True)
class Curriculum(ABC):
    job: Job

    shows_levels = False
    fits = 1.0  # a multiple of the value network's usual numbers of examples and of steps

    @property
    def batches(self) -> float:
        """A multiple of the usual number."""
        return 0.3 if self.job.inner else 1.0

    @abstractmethod
    def draw(self, rng: np.random.Generator, purpose: Purpose, size: float) -> Setting:
        """`size`, up to 1, scales the number of runs."""

    def scale(self, rng: np.random.Generator) -> tuple[float, float] | None:
        """See `Planner`."""
        return None

    def incumbent(self, setting: Setting) -> Agent:
        """What the planner has to beat."""
        return teacher(self.job)


class RandomCurriculum(Curriculum):
    """Batches take about equally long, and a cap cuts off their slowest few runs."""

    def draw(self, rng: np.random.Generator, purpose: Purpose, size: float) -> Setting:
        confidence, seed = one_of(_CONFIDENCES, rng), int(rng.integers(2**62))
        if not self.job.inner:
            plain = RandomOutputs.at_random(rng)
            usual = plain.systems * plain.first_stage + 12 * plain.noise**2 * plain.systems**0.7
            tolerance, cap = (0.0, 3) if rng.random() < _NO_TOLERANCE else (1.0, 15)
            goal, runs = Goal(tolerance, confidence, cap * usual), size * np.clip(6e5 / usual, 4, 600)
            proven = self.job.bets and not plain.is_skewed
            return Setting(plain, goal, max(int(runs), 2), seed, purpose, fine=0.0 if proven else _FINE)
        problem = RandomLandscapes.at_random(rng, self.job.bets)
        systems, slowness = (
            problem.spec.systems,
            (1 if problem.gradient else 5 + 10 * self.job.bets) * (1 + 4 * self.job.bets),
        )
        usual = systems * (100 + 60 * self.job.bets) + slowness * 8 * problem.noise**2 * systems**0.7
        goal, runs = Goal(problem.tolerance, confidence, 6 * usual), size * np.clip(1.2e6 / usual, 30, 500)
        return Setting(problem, goal, max(int(runs), 2), seed, purpose, _cost(goal, usual, rng), _FINE)


@dataclass(frozen=True)
class ProblemCurriculum(Curriculum):
    """One problem, simulated by itself. Where the planner stops, it also sees the problem's levels."""

    problem: Problem
    goal: Goal

    @property
    def shows_levels(self) -> bool:  # type: ignore[override]
        return self.job.stops

    @property
    def fits(self) -> float:  # type: ignore[override]
        return 4.0 if self.shows_levels else 1.0

    @property
    def batches(self) -> float:
        return super().batches / 2

    def draw(self, rng: np.random.Generator, purpose: Purpose, size: float) -> Setting:
        runs = size * min(max(1e5 / self._usual_samples, 50), self.problem.batch_size)
        seed, cost = int(rng.integers(2**62)), _cost(self.goal, self._usual_samples, rng)
        return Setting(self.problem, self.goal, max(int(runs), 2), seed, purpose, cost, _FINE)

    def scale(self, rng: np.random.Generator) -> tuple[float, float] | None:
        if not self.shows_levels:
            return None
        means = self.problem.draw(min(self.problem.batch_size, 1000), rng).optima()
        return float(means.mean()), float(means.std()) or 1.0

    def incumbent(self, setting: Setting) -> Agent:
        shipped = Learned().fit(self.problem.spec, self.goal)
        if self.job.stops:
            return shipped.on_average(shipped.strictness_of(setting.cost, self.problem.spec))
        return shipped.under(teacher(self.job).rule, self.problem.spec, self.goal)

    @cached_property
    def _usual_samples(self) -> float:
        generators = Generators.of(0, Purpose.TRAINING)
        return float(
            run_batch(teacher(self.job), self.problem, self.goal, _PILOT_RUNS, generators).samples.mean()
        )


def _cost(goal: Goal, usual_samples: float, rng: np.random.Generator) -> float:
    return goal.alpha / usual_samples * float(log_uniform(*_COSTS, 1, rng)[0])
