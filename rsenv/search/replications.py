"""Plain replications, on separate or on shared random numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable

from rsenv.base.batch import Array, one_hot
from rsenv.base.compiling import compiled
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
        view, terms = belief(), (float(self.lead_per_rival), float(self.stride), self.leader_as_asked)
        return Allocation(_paired(counts, had, view.leader, view.z, view.active, *terms))


@register_jitable
def _target(wanted: Array, shared: Array, z: Array, stride: float) -> Array:
    """The count to reach: what is `wanted` beyond the `shared` replications. For arrays, or for one."""
    least = np.int64(stride * shared * (1 - np.minimum(z, _NEARLY_CLEARED) / _NEARLY_CLEARED))
    return (shared + np.maximum(wanted, least)) * (wanted > 0)


@compiled
def _paired(
    counts: Array,
    had: Array,
    leaders: Array,
    z: Array,
    active: Array,
    lead: float,
    stride: float,
    as_asked: bool,
) -> Array:
    found = np.zeros(had.shape, np.int64)
    for run, leader in enumerate(leaders):
        own, nearest, is_alone, rivals = had[run, leader], 0, True, 0
        for system in range(had.shape[1]):
            is_alone &= system == leader or counts[run, system] == 0
            nearest, rivals = (
                system if z[run, system] < z[run, nearest] else nearest,
                rivals + active[run, system],
            )
        needed = max(int(min(own + own // 4, lead * rivals)), as_asked * (own + counts[run, leader]))
        for system in range(had.shape[1]):
            # If only the leader was asked for, the nearest rival takes its place.
            wanted = (
                counts[run, leader] * (system == nearest)
                if is_alone
                else counts[run, system] * (system != leader)
            )
            if wanted:
                target = _target(wanted, min(had[run, system], own), z[run, system], stride)
                found[run, system], needed = max(target - had[run, system], 0), max(needed, target)
        found[run, leader] = max(needed - own, 0)
    return found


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
        target = _target(wanted, np.where(paired, np.minimum(had, shortest), had), view.z, self.stride)
        needed = (target * paired).max(axis=1, keepdims=True)
        return Allocation(np.maximum(np.maximum(target, needed * following) - had, 0))
