"""Models whose cost is steady on most days and large on a few. In each, a bad plan tends to look the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from certificate_cases import OUTSIDE
from harness import sized
from scipy.special import gammaincinv, ndtri

import rsenv
from rsenv.core import Outputs
from rsenv.problems.concave import Concave, ConcaveInstances
from rsenv.problems.inputs import InputInstances
from rsenv.problems.quadratic_input import QuadraticInput
from rsenv.problems.streams import draw_keys, uniform

DAYS = sized(30_000, 200)


def pooled(day: Callable, plans: Sequence, **options: Any) -> rsenv.Problem:
    """Draws from simulated days, so that the truth is known."""
    return rsenv.problem_from(day, plans, maximize=False, crn=True, replications=DAYS, **options)


def hardest_tolerance(problem: Any) -> float:
    """The largest at which only the best plan is good."""
    return float(np.diff(np.sort(problem.means)[:2])[0]) / OUTSIDE


def stock_out(stock: float, rng: np.random.Generator) -> dict[str, float]:
    demand = rng.gamma(25, 4)
    left, lost = max(stock - demand, 0), max(demand - stock, 0)
    return {"cost": left - 10 * min(demand, stock) + 500 * (lost > 0), "left over": left, "lost": lost}


def breakdown(chance: float, is_serviced: bool, rng: np.random.Generator) -> dict[str, float]:
    """Unserviced, the machine costs 120 a day in place of 110, and jobs wait 12 minutes in place of 5."""
    load, strikes = rng.normal(1, 0.1), (rng.random() < chance and not is_serviced) / chance
    running = (100 + 10 * is_serviced) * load
    return {"cost": running + 20 * strikes, "running": running, "wait": 5 * load + 7 * strikes}


def newsvendor(stock: float, rng: np.random.Generator) -> float:
    short = rng.normal(100, 20) - stock
    return max(30 * short, -short)


def late_ship(slack: float, rng: np.random.Generator) -> float:
    """Spare days in a timetable cost 3 each. One voyage in seven is held up, at 40 for each day overdue."""
    fuel, delay = rng.normal(200, 6), rng.lognormal(1.5, 0.6) * (rng.random() < 1 / 7)
    return fuel + 3 * slack + 40 * max(delay - slack, 0)


def insured(deductible: float, rng: np.random.Generator) -> float:
    """A month has a claim with chance 15%, of a Pareto size. Cover is sold at 70% of its worth."""
    upkeep, claim = rng.gamma(50, 1), 100 * (1 + rng.pareto(3)) * (rng.random() < 0.15)
    covered = 0.15 * (max(100 - deductible, 0) + 50 * (100 / max(deductible, 100)) ** 2)
    return upkeep + 0.7 * covered + min(claim, deductible)


def call_centre(agents: int, rng: np.random.Generator) -> float:
    """Wages, and a fine for a day on which the calls exceed what the agents can take."""
    calls = rng.poisson(rng.gamma(40, 10))
    return 20 * agents + 0.05 * calls + 600 * (calls > 25 * agents)


def batch_recall(sampled: int, rng: np.random.Generator) -> float:
    """One batch in six has 20% of faulty items. If no sampled item shows that, it is recalled."""
    making, is_faulty, found = rng.normal(80, 3), rng.random() < 1 / 6, rng.geometric(0.2) <= sampled
    return making + 2 * sampled + is_faulty * (20 if found else 250)


def breakdowns(chance: float, **options: Any) -> rsenv.Problem:
    return pooled(partial(breakdown, chance), [False, True], **options)


@dataclass
class _StruckInstances(ConcaveInstances):
    chance: float = 0.0

    def simulate(self, calls, rng):
        found, system = super().simulate(calls, rng), self.system_of(calls)
        surprise = (system != self.best.argmax(axis=1)[calls.run]) * (
            1 - (rng.random(len(system)) < self.chance) / self.chance
        )
        return Outputs(found.value + 0.6 * surprise, found.gradient)


@dataclass(frozen=True)
class Struck(Concave):
    """The rival is just outside the tolerance. Its event makes it look a tolerance ahead on other days."""

    tolerance = 0.3

    systems: int = 2
    dimensions: int = 1
    noise: float = 0.1
    chance: float = 0.1

    def draw(self, runs, rng):
        drawn = super().draw(runs, rng)
        drawn.best = OUTSIDE * self.tolerance * (drawn.best == drawn.best.max(axis=1, keepdims=True))
        return _StruckInstances(**vars(drawn), chance=self.chance)


@dataclass
class _Bills(InputInstances):
    chance: float

    def observe(self, source, state):
        usual, is_large = gammaincinv(9, uniform(state, 0)) / 9, uniform(state, 1) < self.chance
        return usual * (10 + 10 * is_large / self.chance)

    def replicate(self, system, x, state):
        return ndtri(uniform(state, 0)) - np.where(system == 0, x[:, 0], -self.values[0, 1])


@dataclass(frozen=True)
class RepairBills(QuadraticInput):
    """Pay the bills, whose mean of 20 is estimated from data, or a contract of 17. A few bills are large."""

    tolerance = 3 / OUTSIDE

    systems: int = 2
    chance: float = 0.1

    @cached_property
    def spec(self):
        return replace(super().spec, ideal=False)

    def draw(self, runs, rng):
        return _Bills(np.tile([-20.0, -17.0], (runs, 1)), draw_keys(runs, rng), self.chance)
