"""What the value network trains on: batches of runs, each of one problem and one goal."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rsenv.agents.networks.learned import Learned
from rsenv.agents.networks.value import DECISIONS, SURFACES
from rsenv.core import Agent, Allocator, Goal, check_promise
from rsenv.envs.task import Task
from rsenv.errors import UsageError, known_name
from rsenv.parts import suits_own_decisions
from rsenv.problems.base import Problem
from rsenv.problems.mixtures import FAMILIES, Mixture, mixture
from rsenv.problems.random_outputs import one_of
from rsenv.problems.scoring import Generators, Purpose, run_batch
from rsenv.problems.streams import log_uniform
from rsenv.rules import GUARANTEES, RULES
from rsenv.rules.base import SpendBudget

BUDGET = "budget"
# Each names the aims that it trains for, and whether only on systems with a decision.
PARTS: dict[str, tuple[tuple[str, ...], bool]] = {"policy": ((*GUARANTEES, BUDGET), False)}
PARTS |= {"inner-" * inner + each: ((each,), inner) for each in GUARANTEES for inner in (False, True)}
_FAMILIES = {"normal-family": 0.36, "plain-family": 0.12, "decision-family": 0.26, "surface-family": 0.26}
# The odds of the aims: on plain systems, and where a model's own chance is unreliable.
_PLAIN_AIMS = {"average": 11, BUDGET: 6, "posterior": 1.5, "certified": 1.5}
_MODELLED_AIMS = {"average": 1.5, BUDGET: 6, "posterior": 12, "certified": 1}
_FEW_RUNS = 12
_FINE = 0.8  # on the logarithm of the samples, for a share α of bad selections; about what they save


def appraised(problem: Problem, goal: Goal) -> str | None:
    return (
        SURFACES if problem.spec.surface else DECISIONS if suits_own_decisions(problem.spec, goal) else None
    )


class Exercise(NamedTuple):
    """`aim` is a promise, or BUDGET. The goal's budget is then exact, and otherwise a cap."""

    problem: Problem
    goal: Goal
    aim: str
    strictness: Any  # under the average promise
    growth: float
    runs: int
    seed: int

    @property
    def cost(self) -> Any:
        return Learned.cost_at(self.strictness, self.problem.spec) * (self.aim == "average")

    @property
    def appraised(self) -> str | None:
        return None if self.aim == "certified" else appraised(self.problem, self.goal)

    @property
    def is_slow(self) -> bool:
        return self.runs < _FEW_RUNS

    @property
    def is_taught(self) -> bool:
        """Whether rollouts are too noisy to tell candidates apart, so that it imitates in every round."""
        return self.is_slow or self.aim in RULES

    @property
    def task(self) -> Task:
        """The environment. The agent brings its rule along, as it does to `compare`."""
        decision, goal = "candidate" if self.appraised == DECISIONS else None, self.goal
        manner: dict[str, Any] = {"observation": "candidates", "decision": decision, "growth": self.growth}
        if goal.confidence is None:
            return Task.fixed_budget(self.problem, budget=goal.budget, tolerance=goal.tolerance, **manner)
        terms: dict[str, Any] = {
            "budget": goal.budget,
            "tolerance": goal.tolerance,
            "confidence": goal.confidence,
        }
        if self.aim in RULES and self.problem.spec.argument.coordinates and not decision:
            terms["stop_rule"] = self.aim  # for which the search makes checks of its own
        return Task.fixed_precision(self.problem, cost=self.cost, **terms, **manner)

    def agent(self, player: Allocator) -> Agent:
        if self.aim == "average":
            return player.on_average(self.strictness)
        return player.under(RULES.get(self.aim, SpendBudget()), self.problem.spec, self.goal)

    def loss(self, player: Allocator) -> float:
        """A logarithm, from whole runs on validation seeds.

        So few runs cannot tell a rare error from none. So they are asked for at most 95%, or being too sure
        would pay, and a share under a logarithm gets one more bad run.
        """
        streams, goal = Generators.of(self.seed, Purpose.VALIDATION), self.goal
        goal = replace(goal, confidence=goal.confidence and min(goal.confidence, 0.95))
        ended = run_batch(self.agent(player), self.problem, goal, self.runs, streams, smooth=True)
        bad, samples = 1 - ended.chance_good.mean(), ended.samples.mean()
        if self.aim in RULES:  # one near tie would decide the mean of the samples themselves
            return float(np.log(ended.samples).mean() + _FINE * bad / goal.alpha)
        return float(np.log(bad + 1 / self.runs + self.cost * samples * self.problem.spec.prices.mean()))


@dataclass(frozen=True)
class Curriculum:
    """Without `problems`, each batch has a new member of one of the families."""

    problems: Mixture | None = None
    parts: tuple[str, ...] = ("policy",)
    tolerance: float | None = None
    confidence: float | None = None

    def __post_init__(self) -> None:
        for part in self.parts:
            known_name("part", part, PARTS)
        for problem in self.problems.problems if self.problems else ():
            if not Allocator().serves(problem.spec):
                raise UsageError(
                    "the value network does not choose between data and simulation: use `rsenv train`"
                )
            if (goal := self._goal(problem, 0.95)).is_compound:
                raise UsageError(
                    "the value network learns to select the best system, and this problem asks for "
                    f"{goal.terms.as_arguments()}: use `rsenv train`"
                )
            if not self._aims(problem):
                check_promise(PARTS[self.parts[0]][0][0], problem.spec, goal)
                raise UsageError(
                    f"{problem.display_name()} needs a tolerance and a decision for {self.parts[0]}"
                )

    @cached_property
    def appraises(self) -> list[str]:
        """Where the network's chance is fitted to runs that stop by it."""
        members = (self.problems or mixture(["decision-family", "surface-family"])).problems
        fitted = (each for each in members if "posterior" in self._aims(each))
        return sorted(filter(None, {appraised(each, self._goal(each, 0.95)) for each in fitted}))

    def draw(self, rng: np.random.Generator, share: float = 1.0) -> Exercise:
        """Batches take about equally long. `share` scales their runs."""
        while not (aims := self._aims(problem := self._problem(rng))):
            pass
        aim, spec = (
            one_of({name: odds / sum(aims.values()) for name, odds in aims.items()}, rng),
            problem.spec,
        )

        def between(low: float, high: float) -> float:
            return float(log_uniform(low, high, 1, rng)[0])

        goal, is_inner = self._goal(problem, 1 - between(0.005, 0.25)), spec.argument.coordinates > 0
        opening, is_modelled = max(spec.opening_cost, spec.prices.sum()), is_inner or spec.surface
        if aim == BUDGET:
            budget = spec.opening_cost if spec.surface else opening
            goal = replace(
                goal, confidence=None, budget=np.ceil(budget * (1 + between(0.3, 25 if is_modelled else 10)))
            )
        else:
            goal = replace(
                goal, budget=problem.cap * (1 if problem.always_capped else 0.4 if spec.surface else 4)
            )
        # A cost that gives anything from under 80% to over 99% of good selections.
        dear = between(2e-5, 5e-4) if rng.random() < 0.12 else between(5e-4, 3e-2)
        cost = (
            dear
            * 5**0.7
            * spec.systems**0.3
            / max(opening, 2 * spec.prices[: spec.systems].sum())
            / (1 + 7 * is_inner)
        )
        if spec.surface:
            runs = 5.0
        elif is_inner:
            runs = 110 / spec.systems**0.6 if aim != "certified" and appraised(problem, goal) else 2
        else:
            runs = np.clip(500 / spec.systems**0.8, 2 if spec.systems > 300 else 16, 160) / (
                1 + (aim in RULES)
            )
        strictness, runs = np.log(Learned.cost_at(0, spec) / cost), max(round(runs * share), 2)
        return Exercise(problem, goal, aim, strictness, between(0.07, 0.25), runs, int(rng.integers(2**62)))

    def _problem(self, rng: np.random.Generator) -> Problem:
        if self.problems is None:
            return FAMILIES[one_of(_FAMILIES, rng)](rng)
        return self.problems.problems[rng.choice(len(self.problems.problems), p=self.problems.weights)]

    def _goal(self, problem: Problem, confidence: float) -> Goal:
        return problem.goal(self.confidence or confidence, None, tolerance=self.tolerance)

    def _aims(self, problem: Problem) -> dict[str, float]:
        spec, goal, found = problem.spec, self._goal(problem, 0.95), {}
        is_inner = spec.argument.coordinates > 0
        for aim, odds in (_MODELLED_AIMS if is_inner or spec.surface else _PLAIN_AIMS).items():
            is_named = any(aim in PARTS[it][0] and is_inner >= PARTS[it][1] for it in self.parts)
            with suppress(UsageError):
                check_promise(aim, spec, goal)
                if is_named and (aim == BUDGET or goal.tolerance or not is_inner):
                    found[aim] = odds
        return found
