"""Plain replications, on separate or on shared random numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.estimates.belief import Belief
from rsenv.estimates.means import Means
from rsenv.messages import Allocation, Calls, Work, calls_for
from rsenv.sampling.base import Sampler
from rsenv.spec import Sharing, Spec

_FAR_BEHIND = 4  # times
_NEARLY_CLEARED = 2.7  # standard errors


class Replications(Sampler):
    plans_ahead = True

    def carry_out(self, paid: Allocation, estimator: Means) -> Work:
        for calls in self.calls_ahead(estimator.spec, paid.counts, estimator.outputs.count):
            estimator.add(calls.run, calls.arm, (yield calls).value)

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
class PairedReplications(Replications):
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
        if self.stride:
            stride = (self.stride * shared * np.fmax(1 - view.z / _NEARLY_CLEARED, 0)).astype(int)
            wanted = np.maximum(wanted, stride * (wanted > 0))
        target = np.where(wanted > 0, shared + wanted, 0)
        needed = target.max(axis=1, keepdims=True)
        if self.lead_per_rival:
            own, rivals = view.of_leader(had), view.active.sum(axis=1, keepdims=True)
            needed = np.maximum(needed, np.minimum(own + own // 4, self.lead_per_rival * rivals).astype(int))
        if self.leader_as_asked:
            needed = np.maximum(needed, view.of_leader(had + counts))
        target = np.where(view.is_leader, needed, target)
        return Allocation(np.maximum(target - had, 0))

    def keep_up(self, counts: Array, had: Array, belief: Belief) -> None:
        """A pair is only as long as its shorter side, so the deciding one may not fall far behind."""
        rows, most = np.arange(len(had)), np.where(counts > 0, had, 0).max(axis=1)
        for system in (belief.leader, belief.z.argmin(axis=1)):
            own = pick(had, system)
            counts[rows, system] += (own * _FAR_BEHIND < most) * np.maximum(own // 10, 1)
