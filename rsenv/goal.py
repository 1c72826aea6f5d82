"""What a run is to achieve."""

from dataclasses import dataclass, field

import numpy as np

from rsenv.errors import UsageError, positive_number, probability, whole_number
from rsenv.questions.base import Best, Question
from rsenv.questions.compound import Compound, terms_of
from rsenv.spec import Spec

USUAL_RAREST = 0.05
_USUAL_ALPHA = 0.05
_LEAST_RAREST = 1e-7  # its floor is 30 million replications


def cheaper_ways(spec: Spec) -> str:
    """Ends a sentence on the cost of a first stage."""
    return (
        ". With guarantee='screened' or 'posterior', or with a budget and confidence=None, one model over "
        "the systems' factors needs no first stage, and can take fewer calls than there are systems"
    ) * (spec.factors is not None and not spec.surface and not spec.factors.beyond_limits())


@dataclass(frozen=True)
class Goal:
    """Answer a question to within a tolerance.

    Attributes:
        tolerance: the largest loss that still counts as good.
        confidence: stop once this sure of a good answer. If None, spend the whole budget.
        budget: the most to spend.
        workers: how many simulator calls can run at once.
        question: what is asked.
        rarest: the chance of the rarest event to allow for; None if the outputs are near normal.
    """

    tolerance: float = 0.0
    confidence: float | None = None
    budget: float | None = None
    workers: int = 1
    question: Question = field(default_factory=Best)
    rarest: float | None = field(default=USUAL_RAREST, repr=False)  # stored files know a goal by its repr

    def __post_init__(self) -> None:
        positive_number("tolerance", self.tolerance, or_zero=True)
        whole_number("workers", self.workers, 1)
        if self.confidence is not None:
            probability("confidence", self.confidence)
        if self.budget is not None:
            positive_number("budget", self.budget)
        elif self.confidence is None:
            raise UsageError("give a confidence to reach or a budget to spend")
        if self.rarest is not None and probability("rarest", self.rarest) < _LEAST_RAREST:
            raise UsageError(f"rarest must be at least {_LEAST_RAREST:g}, not {self.rarest!r}")
        if not isinstance(self.question, Question):
            raise UsageError(f"question must be an instance of a Question, not {self.question!r:.80}")

    @property
    def fixed_budget(self) -> bool:
        return self.confidence is None

    @property
    def is_compound(self) -> bool:
        return isinstance(self.question, Compound)

    @property
    def terms(self) -> Compound:
        """The question's top, baseline, constraints and relative tolerance; for most, there are none."""
        return terms_of(self.question)

    @property
    def alpha(self) -> float:
        """The chance of a bad selection that is allowed."""
        if self.confidence is None:
            raise UsageError("this procedure works to a confidence, not to a fixed budget")
        return 1 - self.confidence

    @property
    def interval_alpha(self) -> float:
        """The chance that any reported bound fails. A fixed budget has no confidence of its own."""
        return _USUAL_ALPHA if self.fixed_budget else self.alpha

    @property
    def limit(self) -> float:
        return np.inf if self.budget is None else self.budget

    def check_budget(self, spec: Spec) -> None:
        if self.limit < spec.opening_cost and spec.surface:
            raise UsageError(
                f"a budget of {self.limit:g} is under the surface's opening, which takes "
                f"{spec.opening_cost:g} (two calls for each of {np.count_nonzero(spec.opening)} systems): "
                "raise budget, or drop factors"
            )
        if self.limit < spec.opening_cost:
            raise UsageError(
                f"a budget of {self.limit:g} is under the first stage, which takes {spec.opening_cost:g} "
                f"({spec.argument.opening_in_words(spec)}): raise budget or lower "
                f"first_stage{cheaper_ways(spec)}"
            )
