"""Everything observed so far in a batch of runs. Agents see this, and never the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.goal import Goal
from rsenv.messages import Allocation
from rsenv.models.base import Model
from rsenv.models.belief import Belief
from rsenv.proofs.base import Proof
from rsenv.proofs.floor import floor
from rsenv.questions.terms import members_of
from rsenv.record.base import Record
from rsenv.record.latest import LatestCalls
from rsenv.record.series import Moments
from rsenv.search.base import Sampler
from rsenv.spec import Spec

Memory = TypeVar("Memory", bound=Batch)
_UNSETTLED_SHARE = 0.25  # of α: under the average promise, the chance allowed of a poor decision


@dataclass
class Evidence(Batch):
    """B runs of one problem.

    Attributes:
        spec: what was known beforehand.
        goal: what is to be achieved, with its question.
        record: the samples.
        model: gives posteriors from them.
        proof: gives anytime-valid bounds from them.
        sampler: turns an allocation into simulator calls, and adds their outputs to the record.
        samples: (B,) the simulator calls so far.
        spent: (B,) their cost.
        notes: what agents remember; see `note` and `memory`.
        latest: the latest calls, for an agent that asks for them.
        appraiser: an agent's own chance that the leader is good, where the model's cannot be trusted.
    """

    spec: Spec
    goal: Goal
    record: Record
    model: Model
    proof: Proof
    sampler: Sampler
    samples: Array
    spent: Array
    notes: dict[Any, Any]
    latest: LatestCalls | None = None
    appraiser: Callable[["Evidence", Belief], Array] | None = None

    @property
    def runs(self) -> int:
        return len(self.samples)

    @property
    def remaining(self) -> Array:
        return self.goal.limit - self.spent

    @property
    def outputs(self) -> Moments:
        return self.record.outputs

    @property
    def known_noise(self) -> Array | None:
        """(B, K) the variances, if the problem discloses them by setting this."""
        return self.record.known_noise

    @known_noise.setter
    def known_noise(self, variances: Array | None) -> None:
        self.record.known_noise = variances

    def note(self, name: str, *shape: int, dtype: type = float) -> Array:
        """An agent's own `(B, *shape)` array, to be changed in place. Each run's row starts as zeros."""
        if name not in self.notes:
            self.notes[name] = np.zeros((self.runs, *shape), dtype=dtype)
        return self.notes[name]

    def memory(self, blank: Callable[..., Memory], *arguments: Any) -> Memory:
        """Several such arrays, by name: the Batch of zeros that `blank(runs, *arguments)` makes."""
        if blank not in self.notes:
            self.notes[blank] = blank(self.runs, *arguments)
        return self.notes[blank]

    def put(self, rows: Any, other: Self) -> None:
        if self.proof.has_wagers and not other.proof.has_wagers:  # runs that begin again
            record = replace(other.record)
            if self.record.table is not None:
                record.keep_rows()
            other = replace(other, record=record, proof=self.proof.anew(record))
        super().put(rows, other)

    def posterior(self, reference: Array | None = None) -> Belief:
        """What the model says, whatever the question. See `Model.belief`."""
        return self.model.belief(self.record, reference)

    def belief(self) -> Belief:
        """The posterior of each system's value, with the answer so far. It needs the first stage."""
        belief = self.goal.question.belief(self)
        if self.goal.fixed_budget:
            belief.remaining = self.remaining
        if self.spec.surface and self.goal.fixed_budget and not self.goal.is_compound:
            # No call is left to check a prediction, so the last leader is a system that was tried.
            is_open = self.remaining >= self.spec.prices.min()
            belief.active &= is_open[:, None] | (belief.count > 0)
        return belief

    def chance_good(self, belief: Belief, choice: Array | None = None) -> Array:
        """(B,) the posterior probability that selecting `choice`, or the leader, is good."""
        if self.appraiser is not None and choice is None:
            return self.appraiser(self, belief)
        choice = belief.choice if choice is None else choice
        own = self.goal.question.chance_good(self, belief, choice)
        for system in self.goal.question.places_of(self, choice).T if self.model.doubts_leader else ():
            own = own * self.model.chance_tuned(self.record, system)
        return self.model.trusted(self.record, belief, own)

    def open_comparisons(self, choice: Array) -> Array:
        """(B, K) the systems that are not yet cleared against `choice` (B,). See also `short_of_floor`."""
        return self.goal.question.open_comparisons(self, choice, self.goal.alpha)

    @property
    def floor(self) -> int:
        """The replications in which an event of chance `goal.rarest` shows, whichever bad system hides it."""
        return floor(
            self.goal.rarest,
            self.goal.interval_alpha,
            1 if self.spec.surface else max(self.spec.systems - 1, 1),
        )

    def short_of_floor(self, choice: Array) -> Array:
        """(B, K) the replications that are missing, for rare events' sake, before `choice` is promised."""
        question = self.goal.question
        if self.spec.surface:  # only the answer's own systems, since most others go untried
            needing = members_of(question.places_of(self, choice), self.spec.systems)
        else:
            needing = question.need_floor(self, choice, self.goal.interval_alpha)
        return (self.floor - self.proof.rests_on(self.record)).clip(0) * needing

    def settled(self, belief: Belief) -> Array:
        """(B,) whether the leader's own decision is good enough to return, under the average promise."""
        return (
            self.model.chance_tuned(self.record, belief.leader)
            >= 1 - _UNSETTLED_SHARE * self.goal.interval_alpha
        )

    def allocation(
        self,
        counts: Array,
        belief: Belief | None = None,
        pending: Array | None = None,
        pacing: Sampler | None = None,
    ) -> Allocation:
        """The allocation that gives each system `counts` (B, K) more samples, after any `pending` ones.

        A rule's `pacing` takes the sampler's place in saying which other calls those need.
        """
        had = self.outputs.count if pending is None else self.outputs.count + pending
        return (pacing or self.sampler).allocation(self.spec, counts, had, lambda: belief or self.belief())
