"""What every question says: which answer leads, what stands in its way, and how good it truly is."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting
from rsenv.estimates.certificate import WagerCertificate
from rsenv.estimates.guard import Guard
from rsenv.estimates.means import Means


class Truth(Protocol):
    """What a test problem's `Instances` tell the scorer."""

    def optima(self) -> Array: ...

    def value(self, system: Array, x: Array | None) -> Array: ...

    def other_means(self) -> dict[str, Array]: ...


class Grades(NamedTuple):
    """Of B answers."""

    correct: Array  # it is the exact answer
    good: Array  # it is within the tolerance
    gap: Array  # its true loss


class Question(ABC):
    """Subclasses are frozen dataclasses, since a journal knows a question by its `repr`."""

    sought: ClassVar[str]  # completes "it is within the tolerance of ..."
    doubts_leader: ClassVar[bool] = False  # whether the leader may need samples when no rival does

    @abstractmethod
    def belief(self, estimator: Estimator) -> Belief:
        """The view that allocators and networks have, in which the answer so far is the leader."""

    @abstractmethod
    def pairs(self, answer: Array, systems: int) -> Pairs:
        """The leads that must all be within the tolerance for `answer` (B,) to be good."""

    @abstractmethod
    def loss(self, optima: Array, value: Array) -> Array:
        """(B,) the true loss of an answer of this true `value` (B,), among systems worth `optima` (B, K)."""

    def places_of(self, estimator: Estimator, answer: Array) -> Array:
        """(B, m) all the systems that are selected with `answer` (B,), best first; -1 for an empty place."""
        return answer[:, None]

    def grade(self, truth: Truth, estimator: Estimator, answer: Array) -> Grades:
        optima, decisions = truth.optima(), estimator.decisions()
        gap = self.loss(optima, truth.value(answer, None if decisions is None else pick(decisions, answer)))
        return Grades(self.loss(optima, pick(optima, answer)) == 0, gap <= estimator.tolerance, gap)

    def certificate(self, means: Means, betting: Betting, guard: Guard) -> WagerCertificate:
        """For plain systems that have had their first stage."""
        sign = self.pairs(np.zeros(means.runs, np.int64), means.spec.systems).sign
        return WagerCertificate.begin(means, betting, guard, sign)

    def check_progress(self, estimator: Estimator, alpha: float) -> None:
        """Raise a UsageError if the outputs of one run show that the question cannot be answered."""
        return

    def open_comparisons(self, estimator: Estimator, answer: Array, alpha: float) -> Array:
        """(B, K) the systems that keep `answer` from being certified: all false once it is."""
        return estimator.leads(self.pairs(answer, estimator.spec.systems), alpha) > estimator.tolerance

    def chance_good(self, estimator: Estimator, belief: Belief, answer: Array) -> Array:
        """(B,) the posterior probability that `answer` is good."""
        return estimator.chance_within_tolerance(self.pairs(answer, estimator.spec.systems), belief)

    def lead_intervals(self, estimator: Estimator, answer: Array, alpha: float) -> tuple[Array, Array]:
        """(B, K) lower and upper bounds on how much better than `answer` each system is, as an answer."""
        pairs = self.pairs(answer, estimator.spec.systems)
        return -estimator.leads(pairs.reversed(), alpha, sharp=True), estimator.leads(
            pairs, alpha, sharp=True
        )
