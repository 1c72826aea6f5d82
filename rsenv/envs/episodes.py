"""A batch of episodes. The single, vector and Stable-Baselines3 environments are views of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rsenv.core import Allocation, Array, Belief, Best, Evidence, Goal, Question, check_promise
from rsenv.envs.interface import Interface
from rsenv.errors import UsageError, known_name
from rsenv.goal import USUAL_RAREST
from rsenv.loop import carry_out, charge, ending
from rsenv.problems import make_problem
from rsenv.problems.base import Instances, Problem
from rsenv.problems.scoring import Generators, Purpose, opened, score
from rsenv.rules import RULES
from rsenv.rules.base import Rule

_OUTCOME_TYPES = {"choice": int, "correct": bool, "good": bool, "gap": float, "samples": int, "reached": bool}


@dataclass(frozen=True)
class Task:
    """Everything that defines an environment."""

    problem: Problem
    goal: Goal
    interface: Interface
    reward: str
    rule: Rule | None = None

    def __post_init__(self) -> None:
        known_name("reward", self.reward, ("correct", "posterior"))
        self.goal.check_budget(self.problem.spec)

    def allocation(self, evidence: Evidence, actions: Array) -> Allocation:
        pacing = None if self.rule is None else self.rule.pacing_for(evidence)
        return self.interface.allocation(evidence, actions, pacing)

    @classmethod
    def fixed_precision(
        cls,
        problem: str | Problem = "normal",
        *,
        tolerance: float | str | None = None,
        cost: float | None = None,
        budget: float | None = None,
        reward: str = "correct",
        growth: float = 0.0,
        stop_rule: str | None = None,
        confidence: float = 0.95,
        rarest: float | None = USUAL_RAREST,
        observation: str = "features",
        subject_to: Any = None,
        baseline: Any = None,
        top: int | None = None,
        question: Question = Best(),
        **settings: Any,
    ) -> "Task":
        made = make_problem(problem, **settings)
        asked = {"tolerance": tolerance, "subject_to": subject_to, "baseline": baseline, "top": top}
        goal = made.goal(confidence, made.cap if budget is None else budget, question, rarest, **asked)
        cost = Interface.default_cost(made.spec) if cost is None else cost
        interface = Interface(made.spec, cost, growth, stop_rule is None, observation)
        if stop_rule is None:
            return cls(made, goal, interface, reward)
        check_promise(known_name("stop_rule", stop_rule, RULES), made.spec, goal)
        return cls(made, goal, interface, reward, RULES[stop_rule])

    @classmethod
    def fixed_budget(
        cls,
        problem: str | Problem = "normal",
        *,
        budget: float | None = None,
        tolerance: float | str | None = None,
        reward: str = "correct",
        growth: float = 0.0,
        observation: str = "features",
        subject_to: Any = None,
        baseline: Any = None,
        top: int | None = None,
        question: Question = Best(),
        **settings: Any,
    ) -> "Task":
        made = make_problem(problem, **settings)
        budget = 2 * made.spec.unit_cost if budget is None else budget
        goal = made.goal(
            None, budget, question, tolerance=tolerance, subject_to=subject_to, baseline=baseline, top=top
        )
        return cls(made, goal, Interface(made.spec, 0.0, growth, False, observation), reward)


class Step(NamedTuple):
    """reward, ended: (B,). outcome: `no_outcome`, filled in for the ended episodes."""

    reward: Array
    ended: Array
    outcome: dict[str, Array]


def no_outcome(size: int) -> dict[str, Array]:
    """(B,) each: what is said of episodes that have not ended."""
    outcome: dict[str, Array] = {name: np.zeros(size, kind) for name, kind in _OUTCOME_TYPES.items()}
    outcome["choice"].fill(-1)
    return outcome


class Episodes:
    """`size` episodes of a task, each past its first stage. An ended one stays until it is restarted."""

    def __init__(
        self, task: Task, size: int, seed: int | None, purpose: Purpose = Purpose.EVALUATION
    ) -> None:
        self.task, self.size = task, size
        self._streams = Generators.of(seed, purpose)
        self._instances, self.evidence = self._fresh()
        # Fresh episodes are made a batch at a time, because a few at every step would be slow.
        self._spares: tuple[Instances, Evidence] | None = None
        self._spares_used = size
        self._last_affordable = task.goal.limit - task.problem.spec.prices.min() + 1e-9
        self._belief: Belief | None = None

    def belief(self) -> Belief:
        if self._belief is None:
            self._belief = self.evidence.belief()
        return self._belief

    def observe(self) -> Array:
        return self.task.interface.observe(self.evidence, self.belief())

    def masks(self) -> Array:
        return self.task.interface.masks(self.evidence)

    def true_values(self) -> Array:
        return self._instances.optima().astype(float)

    def step(self, actions: Array | Allocation, resting: Array | None = None) -> Step:
        """Apply one action in each episode, except those marked in `resting` (B,)."""
        task, evidence = self.task, self.evidence
        asked = actions if isinstance(actions, Allocation) else task.allocation(evidence, actions)
        stop = self._with_rule(np.zeros(self.size, dtype=bool) if asked.stop is None else asked.stop)
        before, held = evidence.spent.copy(), stop if resting is None else stop | resting
        paid, idle = charge(evidence, Allocation(asked.counts, held, detail=asked.detail))
        self._instances.answer(carry_out(evidence, paid), self._streams.noise)
        self._belief, reward = None, task.interface.cost * (before - evidence.spent)
        stop = self._with_rule(stop)
        ended = idle | stop
        if asked is not actions:  # an agent is asked once more, for its selection
            ended |= evidence.spent > self._last_affordable
        if resting is not None:
            ended &= ~resting
        step = Step(reward, ended, no_outcome(self.size))
        if ended.any():
            choice = self.belief().choice if asked.choice is None or task.rule else asked.choice
            self._finish(Allocation(paid.counts, stop, choice), step)
        return step

    def restart(self, rows: Array) -> None:
        """Begin new episodes at these indices."""
        if self._spares is None or self._spares_used + len(rows) > self.size:
            self._spares, self._spares_used = self._fresh(), 0
        self._belief, spare = None, slice(self._spares_used, self._spares_used + len(rows))
        self._spares_used += len(rows)
        self._instances.put(rows, self._spares[0].take(spare))
        self.evidence.put(rows, self._spares[1].take(spare))

    def _fresh(self) -> tuple[Instances, Evidence]:
        return opened(self.task.problem, self.task.goal, self.size, self._streams)

    def _with_rule(self, stop: Array) -> Array:
        if (rule := self.task.rule) is None:
            return stop
        rule.update(self.evidence, self.belief())
        return stop | rule.judge(self.evidence, self.belief()).stop

    def _finish(self, allocation: Allocation, step: Step) -> None:
        """Add the prizes and the outcomes of the ended episodes to `step`."""
        finished = ending(self.evidence, allocation, step.ended)
        final, scores = finished.evidence, score(self._instances.take(finished.rows), finished)
        posterior = self.task.reward == "posterior"
        prize = final.chance_good(final.belief(), finished.choice) if posterior else scores.good
        step.reward[finished.rows] += prize
        for name, values in step.outcome.items():
            values[finished.rows] = finished.choice if name == "choice" else getattr(scores, name)


def require_started(episodes: Episodes | None) -> Episodes:
    if episodes is None:
        raise UsageError("call reset() before using the environment")
    return episodes
