"""What every question says: which answer leads, what stands in its way, and how good it truly is."""

from abc import ABC, abstractmethod
from typing import ClassVar

from rsenv.base.batch import Array
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief


class Question(ABC):
    """Subclasses are frozen dataclasses, since a journal knows a question by its `repr`."""

    sought: ClassVar[str]  # completes "it is within the tolerance of ..."

    @abstractmethod
    def belief(self, estimator: Estimator) -> Belief:
        """The view that allocators and networks have, in which the answer so far is the leader."""

    @abstractmethod
    def pairs(self, answer: Array, systems: int) -> Pairs:
        """The leads that must all be within the tolerance for `answer` (B,) to be good."""

    @abstractmethod
    def loss(self, optima: Array, value: Array) -> Array:
        """(B,) the true loss of an answer of this true `value` (B,), among systems worth `optima` (B, K)."""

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
