"""What a problem is: settings that say how to draw instances, and instances that hold the truth."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from rsenv.core import (
    Array,
    Batch,
    Belief,
    Best,
    Calls,
    Evidence,
    Goal,
    Outputs,
    Question,
    Spec,
    Work,
    blank_evidence,
    pick,
)
from rsenv.goal import USUAL_RAREST
from rsenv.parts import check_question
from rsenv.questions.asking import read_question

_ROUND_RUNS = (2, 3, 5, 10, 20, 30, 50, 100, 200, 300, 500, 1000, 2000, 3000, 5000, 10_000)


@dataclass
class Instances(Batch, ABC):
    """The truth of B runs. Only the loop and the scorer touch it. Larger is better."""

    @abstractmethod
    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        """One output for each call."""

    @abstractmethod
    def optima(self) -> Array:
        """(B, K) each system's true value, at its best decision if it has one."""

    def value(self, system: Array, x: Array | None) -> Array:
        """(B,) the true value of one system in each run, at the decision `x` (B, D) if it has one."""
        return pick(self.optima(), system)

    def other_means(self) -> dict[str, Array]:
        """(B, K) the true means of each output in `Spec.outputs`."""
        return {}

    def blank(self, spec: Spec, goal: Goal) -> Evidence:
        """The evidence before any sample. Override it to disclose something, such as the variances."""
        return blank_evidence(spec, goal, len(self.optima()))

    def chance_good(self, evidence: Evidence, choice: Array) -> Array | None:
        """(B,) the exact probability of a good selection given the outputs, where the problem has one."""
        exact = self.exact_belief(evidence)
        return None if exact is None else evidence.chance_good(exact, choice)

    def exact_belief(self, evidence: Evidence) -> Belief | None:
        """The posterior under the true prior and variances, if systems are independent and normal."""
        return None

    def likelihood(self) -> Array | None:
        """(B, K) for a lower bound: the variances of normal outputs, or COINS. None for other outputs."""
        return None

    def answer(self, work: Work, rng: np.random.Generator) -> None:
        """Simulate every call that `work` asks for."""
        try:
            calls = next(work)
            while True:
                calls = work.send(self.simulate(calls, rng))
        except StopIteration:
            return


class IdealConstants(Protocol):
    """What the ideal SE-IU of Wu and Zhou (2019) takes as known. They tell of the truth."""

    @property
    def data_scales(self) -> Array:
        """(D,) the sub-Gaussian parameter ν of each input's observations."""

    def within(self, reach: float) -> tuple[Array, Array]:
        """(K,) each: the largest output deviation and Lipschitz constant within `reach` of the truth."""


class Problem(ABC):
    """A distribution over instances, whose true values are known, so that selections can be scored.

    Subclass it as a frozen dataclass, whose fields become the settings. docs/extending.md has an example.
    """

    tolerance: ClassVar[float] = 0.0  # when the user gives none
    always_capped: ClassVar[bool] = False  # whether `cap` is part of the problem, and holds for every agent
    is_one_instance: ClassVar[bool] = (
        False  # if so, calibrating the average promise would tune it to the answer
    )
    defined_by_settings: ClassVar[bool] = True  # if not, its calibrations cannot be cached
    pace: ClassVar[float] = math.inf  # the runs × systems that its usual comparison plays in about a minute

    @property
    @abstractmethod
    def spec(self) -> Spec:
        """What an agent may know beforehand."""

    @abstractmethod
    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        """An instance for each of so many runs."""

    def asks(self) -> dict[str, Any]:
        """Any of the arguments `tolerance`, `subject_to`, `baseline` and `top`, for when none is given."""
        return {}

    def index_of(self, system: Any) -> Any:
        """The number of the system that a user names as the baseline."""
        return int(system) if isinstance(system, str) and system.isdecimal() else system

    def goal(
        self,
        confidence: float | None,
        budget: float | None,
        question: Question = Best(),
        rarest: float | None = USUAL_RAREST,
        **asked: Any,
    ) -> Goal:
        """`asked` holds any of the arguments of `asks`; None stands for the problem's own."""
        terms = {"tolerance": self.tolerance, "subject_to": None, "baseline": None, "top": None} | self.asks()
        terms |= {name: value for name, value in asked.items() if value is not None}
        terms["baseline"] = None if terms["baseline"] is None else self.index_of(terms["baseline"])
        tolerance, question = read_question(**terms, question=question)
        check_question(self.spec, question)
        return Goal(tolerance, confidence, budget, question=question, rarest=rarest)

    def display_name(self) -> str:
        return type(self).__name__

    def caveats(self, tolerance: float) -> tuple[str, ...]:
        """What a reader of scores on this problem should know, in sentences."""
        return ()

    def ideal_constants(self) -> IdealConstants | None:
        """For a problem whose spec says `ideal`."""
        return None

    @property
    def usual_runs(self) -> int:
        """The default of `compare`. It does not depend on the machine, so that a seed repeats."""
        return max(each for each in _ROUND_RUNS if each <= max(self.pace / self.spec.systems, _ROUND_RUNS[0]))

    @property
    def batch_size(self) -> int:
        """How many runs that seek the best a comparison plays at once."""
        return max(50_000 // self.spec.systems, 1)

    def runs_at_once(self, goal: Goal) -> int:
        """Each place in an answer has its own comparisons, and each constraint its own rows."""
        return max(self.batch_size // (goal.terms.top + len(goal.terms.limits)), 1)

    @property
    def cap(self) -> float:
        """Where a rule that waits out near ties is cut off: with tolerance 0 its mean time is infinite."""
        return 40 * self.spec.unit_cost
