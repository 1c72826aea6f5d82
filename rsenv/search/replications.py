"""Plain replications, on separate or on shared random numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array, one_hot, pick
from rsenv.messages import Allocation, Calls, Work, calls_for
from rsenv.models.belief import Belief
from rsenv.questions.belief import CompoundBelief
from rsenv.record.base import Record
from rsenv.search.base import Sampler
from rsenv.spec import Sharing, Spec

_NEARLY_CLEARED = 2.7  # standard errors


class PlainReplications(Sampler):
    plans_ahead = True

    def carry_out(self, paid: Allocation, record: Record) -> Work:
        for calls in self.calls_ahead(record.spec, paid.counts, self._had(record)):
            outputs = yield calls
            record.add(calls.run, calls.arm, outputs.value)
            for name, its in record.others.items():
                its.add(calls.run, calls.arm, (outputs.others or {})[name])

    def _had(self, record: Record) -> Array:
        return record.outputs.count

    def calls_ahead(self, spec: Spec, counts: Array, had: Array) -> Iterator[Calls]:
        if spec.sharing is Sharing.NONE:
            yield from calls_for(counts)
            return
        # With all calls in one row, system after system, a call's number is its place plus this.
        offset, place = had + 1 - (counts.cumsum().reshape(counts.shape) - counts), 0
        for calls in calls_for(counts):
            places, place = place + np.arange(len(calls.run)), place + len(calls.run)
            calls.stream = spec.stream(calls.arm, offset[calls.run, calls.arm] + places)
            yield calls


@dataclass(frozen=True)
class PairedReplications(PlainReplications):
    """Reads a sample of a rival as one more pair with the leader, whose samples say nothing by themselves."""

    # The leader's own bound is in every comparison, so it is brought up to this many samples for each rival.
    lead_per_rival: float = 0.0
    # A rival that is level with the leader is far from cleared, so it may grow by this share in one step.
    stride: float = 0.0
    # Whether the leader also gets what was asked for it, by an allocator that knows what its bound needs.
    leader_as_asked: bool = False

    def allocation(self, spec: Spec, counts: Array, had: Array, belief: Callable[[], Belief]) -> Allocation:
        view = belief()
        wanted = np.where(view.is_leader, 0, counts)
        if len(alone := np.flatnonzero(~wanted.any(axis=1))):  # then the nearest rival takes its place
            wanted[alone, view.z[alone].argmin(axis=1)] = pick(counts, view.leader)[alone]
        shared = np.minimum(had, view.of_leader(had))
        target = self._targets(wanted, shared, view)
        needed = target.max(axis=1, keepdims=True)
        if self.lead_per_rival:
            own, rivals = view.of_leader(had), view.active.sum(axis=1, keepdims=True)
            needed = np.maximum(needed, np.minimum(own + own // 4, self.lead_per_rival * rivals).astype(int))
        if self.leader_as_asked:
            needed = np.maximum(needed, view.of_leader(had + counts))
        target = np.where(view.is_leader, needed, target)
        return Allocation(np.maximum(target - had, 0))

    def _targets(self, wanted: Array, shared: Array, view: Belief) -> Array:
        """(B, K) the counts to reach: what is `wanted` beyond the `shared` replications."""
        if self.stride:
            stride = (self.stride * shared * np.fmax(1 - view.z / _NEARLY_CLEARED, 0)).astype(int)
            wanted = np.maximum(wanted, stride * (wanted > 0))
        return np.where(wanted > 0, shared + wanted, 0)


@dataclass(frozen=True)
class SidedReplications(PairedReplications):
    """For compound questions: a rival's sample is one more pair with each selected system that needs it."""

    # A selected system follows a rival if its own closest call is at most this many standard errors clearer.
    reach: float = 1.0

    def allocation(self, spec: Spec, counts: Array, had: Array, belief: Callable[[], Belief]) -> Allocation:
        view = belief()
        assert isinstance(view, CompoundBelief)
        rivals = view.unsettled & ~view.chosen
        paired = rivals & ~view.alone
        solo = view.unsettled & (view.alone | ~paired.any(axis=1, keepdims=True))
        wanted, asked = counts * (paired | solo), counts.max(axis=1, keepdims=True)
        # A selected system's samples say nothing of a pair, so the nearest rival gets them, or gets some too.
        idle = ~(wanted * (rivals if self.stride else True)).any(axis=1, keepdims=True)
        nearest = one_hot(np.where(rivals, view.z, np.inf).argmin(axis=1), had.shape[1]) & rivals
        wanted = np.where(
            idle & np.where(rivals.any(axis=1, keepdims=True), nearest, view.unsettled), asked, wanted
        )
        closest = np.where(paired & (wanted > 0), view.z, -1e300).max(axis=1, keepdims=True)
        following = view.chosen & (view.is_leader | (view.active & (view.z <= closest + self.reach)))
        shortest = np.where(following, had, had.max()).min(axis=1, keepdims=True)
        target = self._targets(wanted, np.where(paired, np.minimum(had, shortest), had), view)
        needed = (target * paired).max(axis=1, keepdims=True)
        return Allocation(np.maximum(np.maximum(target, needed * following) - had, 0))
