"""What every question says: which answer leads, what stands in its way, and how good it truly is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.models.base import Model
from rsenv.models.belief import Belief
from rsenv.proofs.base import Comparisons, Proof
from rsenv.proofs.betting import Betting
from rsenv.proofs.floor import are_close
from rsenv.record.base import Record
from rsenv.record.differences import Pairs


class Known(Protocol):
    """The part of the `Evidence` that a question reads."""

    record: Record
    model: Model
    proof: Proof
    notes: dict[Any, Any]

    def posterior(self, reference: Array | None = None) -> Belief: ...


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
    def belief(self, known: Known) -> Belief:
        """The view that allocators and networks have, in which the answer so far is the leader."""

    @abstractmethod
    def pairs(self, answer: Array, systems: int) -> Pairs:
        """The leads that must all be within the tolerance for `answer` (B,) to be good."""

    @abstractmethod
    def loss(self, optima: Array, value: Array) -> Array:
        """(B,) the true loss of an answer of this true `value` (B,), among systems worth `optima` (B, K)."""

    @property
    def comparisons(self) -> Comparisons:
        """What a certificate is to wager on."""
        return Comparisons(self.pairs(np.zeros(1, np.int64), 2).sign)

    def betting(self, usual: Betting) -> Betting:
        """For a question that the `usual` deposits do not suit."""
        return usual

    def places_of(self, known: Known, answer: Array) -> Array:
        """(B, m) all the systems that are selected with `answer` (B,), best first; -1 for an empty place."""
        return answer[:, None]

    def grade(self, truth: Truth, known: Known, answer: Array) -> Grades:
        optima, decisions = truth.optima(), known.record.decisions()
        gap = self.loss(optima, truth.value(answer, None if decisions is None else pick(decisions, answer)))
        return Grades(self.loss(optima, pick(optima, answer)) == 0, gap <= known.record.tolerance, gap)

    def check_progress(self, known: Known, alpha: float) -> None:
        """Raise a UsageError if the outputs of one run show that the question cannot be answered."""
        return

    def open_comparisons(self, known: Known, answer: Array, alpha: float) -> Array:
        """(B, K) the systems that keep `answer` from being certified: all false once it is."""
        record = known.record
        return known.proof.leads(record, self.pairs(answer, record.spec.systems), alpha) > record.tolerance

    def need_floor(self, known: Known, answer: Array, alpha: float) -> Array:
        """(B, K) the answer's systems and their close rivals, where a rare event could change the answer."""
        record, seen = known.record, known.record.outputs
        if not record.allowed_for:
            return np.zeros(seen.count.shape, bool)
        behind = self.comparisons.sign * (pick(seen.mean, answer)[:, None] - seen.mean)
        return are_close(record, behind, pick(seen.reaches.max(axis=0), answer)[:, None], alpha)

    def chance_good(self, known: Known, belief: Belief, answer: Array) -> Array:
        """(B,) the posterior probability that `answer` is good."""
        pairs = self.pairs(answer, known.record.spec.systems)
        return known.model.chance_within_tolerance(known.record, pairs, belief)

    def lead_intervals(self, known: Known, answer: Array, alpha: float) -> tuple[Array, Array]:
        """(B, K) lower and upper bounds on how much better than `answer` each system is, as an answer."""
        pairs, leads = self.pairs(answer, known.record.spec.systems), known.proof.leads
        return -leads(known.record, pairs.reversed(), alpha, True), leads(known.record, pairs, alpha, True)


@dataclass(frozen=True)
class Best(Question):
    """Which system has the largest value?"""

    sought = "the best"

    def belief(self, known: Known) -> Belief:
        return known.posterior()

    def pairs(self, answer: Array, systems: int) -> Pairs:
        # A bad selection understates the lead of the one true best over one of the K − 1 others.
        return Pairs(answer, sign=1, ahead=1, behind=systems - 1)

    def loss(self, optima: Array, value: Array) -> Array:
        return optima.max(axis=1) - value
