"""Everything that defines an environment, from its arguments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from rsenv.core import Best, Goal, Question, Rule
from rsenv.envs.interface import Interface
from rsenv.envs.layout import Layout
from rsenv.envs.tracks import PARTS, SuiteTask, named_task
from rsenv.errors import UsageError, known_name
from rsenv.goal import USUAL_RAREST
from rsenv.parts import check_rule
from rsenv.problems import make_problem
from rsenv.problems.base import Instances, Problem
from rsenv.problems.mixtures import Mixture
from rsenv.problems.repeatable import Repeatable
from rsenv.problems.scoring import Generators, Purpose
from rsenv.rules import RULES, Certified, rule_of

_ASKED = ("tolerance", "subject_to", "baseline", "top")
_OF_POLICY = ("growth", "observation", "decision", "pairs", "bets")
_REFERENCE_WORTH = 0.1  # in good selections; near 95%, about what more samples gain


@dataclass(frozen=True)
class Task:
    """A mixture is its first member, with all of them and their `weights` in `members`."""

    problem: Problem
    goal: Goal
    interface: Interface
    reward: str
    scored: SuiteTask | None = None
    cap_is_miss: bool = False  # whether an episode that the cap ends is never good
    members: tuple["Task", ...] = ()
    weights: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        known_name("reward", self.reward, ("correct", "posterior", "loss"))
        self.goal.check_budget(self.problem.spec)
        face = self.interface
        face.check(self.goal)
        if face.rule is not None:
            check_rule(face.rule, face.spec, self.goal)
        if face.bets and (not isinstance(face.rule, Certified) or face.spec.arms > face.spec.systems):
            raise UsageError(
                "bets=True needs the certified rule, and systems without decisions or input data"
            )

    @property
    def cost(self) -> float:
        """What the reward charges for a sample."""
        is_scored = self.scored is not None and not self.goal.fixed_budget
        return _REFERENCE_WORTH / self.scored.reference if self.scored and is_scored else self.interface.cost

    def instances(
        self, size: int, seed: int | None, purpose: Purpose
    ) -> Iterator[tuple[Instances, Generators]]:
        """Endless batches of at most `size`. A task of the suite has the suite's runs, in their order."""
        streams = Generators.of(seed, purpose)
        while self.scored is None:
            yield self.problem.draw(size, streams.truth), streams
        for part in count():
            streams, runs = self.scored.generators(seed, part, purpose), self.scored.runs // PARTS
            drawn = Repeatable(self.problem).draw(runs, streams.truth)
            yield from ((drawn.take(slice(at, at + size)), streams) for at in range(0, runs, size))

    @classmethod
    def fixed_precision(
        cls,
        problem: str | Problem | Mixture = "normal",
        *,
        cost: float | None = None,
        budget: float | None = None,
        reward: str = "correct",
        stop_rule: str | Rule | None = None,
        confidence: float = 0.95,
        rarest: float | None = USUAL_RAREST,
        question: Question = Best(),
        **options: Any,
    ) -> "Task":
        rule = rule_of("stop_rule", stop_rule)
        asked, manner, tasks = _taken(_ASKED, options), _taken(_OF_POLICY, options), []
        for made in _members(problem, options):
            goal = made.goal(confidence, made.cap if budget is None else budget, question, rarest, **asked)
            price = Interface.default_cost(made.spec) if cost is None else cost
            tasks.append(
                cls(made, goal, Interface(made.spec, price, may_stop=not rule, rule=rule, **manner), reward)
            )
        return _joined(problem, tasks)

    @classmethod
    def fixed_budget(
        cls,
        problem: str | Problem | Mixture = "normal",
        *,
        budget: float | None = None,
        reward: str = "correct",
        question: Question = Best(),
        **options: Any,
    ) -> "Task":
        asked, manner, tasks = _taken(_ASKED, options), _taken(_OF_POLICY, options), []
        for made in _members(problem, options):
            goal = made.goal(None, 2 * made.spec.unit_cost if budget is None else budget, question, **asked)
            tasks.append(cls(made, goal, Interface(made.spec, 0.0, may_stop=False, **manner), reward))
        return _joined(problem, tasks)

    @classmethod
    def of_suite(
        cls, task: str = "normal", *, guarantee: str | None = None, reward: str | None = None, **options: Any
    ) -> "Task":
        scored, manner = named_task(task), _taken(("cost", *_OF_POLICY), options)
        for name in options:
            raise UnexpectedArgument(f"unexpected keyword argument {name!r}: a task of the suite is fixed")
        made, goal = scored.make(), replace(scored.goal, budget=scored.cap)
        rule, cost = RULES.get(scored.rule_for_policies(guarantee) or ""), manner.pop("cost", None)
        cost = 0.0 if goal.fixed_budget else Interface.default_cost(made.spec) if cost is None else cost
        face = Interface(made.spec, cost, may_stop=not (rule or goal.fixed_budget), rule=rule, **manner)
        face = replace(face, **scored.settings_for(face, guarantee))
        return cls(
            made,
            goal,
            face,
            reward or ("loss" if goal.fixed_budget else "correct"),
            scored,
            not goal.fixed_budget,
        )


class UnexpectedArgument(UsageError, TypeError):
    """Also the error that Python raises, by which clients such as TorchRL probe for an argument."""


def _taken(names: tuple[str, ...], options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _members(problem: str | Problem | Mixture, settings: dict[str, Any]) -> list[Problem]:
    listed = problem.problems if isinstance(problem, Mixture) else [problem]
    return [make_problem(each, **settings) for each in listed]


def _joined(problem: str | Problem | Mixture, tasks: list[Task]) -> Task:
    if not isinstance(problem, Mixture):
        return tasks[0]
    layout = Layout.covering([each.interface.layout for each in tasks])
    members = tuple(replace(each, interface=replace(each.interface, padded=layout)) for each in tasks)
    return replace(members[0], members=members, weights=problem.weights)
