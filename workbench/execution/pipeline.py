"""Planning ahead, so that workers need not wait for the slowest replication of a batch."""

from collections import deque
from dataclasses import replace

import numpy as np

from rsenv.agent import Agent, Ruled, relieve_neglect
from rsenv.allocation import Allocation, calls_for
from rsenv.batch import Array
from rsenv.belief import Belief
from rsenv.evidence import Evidence
from rsenv.loop import charge
from rsenv.paired import PairedEvidence

# Beyond one call for each worker, the plan reaches this many more for each, and this share of the samples
# so far, whichever is less. It is the most that a study runs after it could have stopped.
_SPARE_PER_WORKER = 3
_SPARE_SHARE = 0.025


class Pipeline(Agent):
    """An allocator under a rule, for one run, with a queue of allocations that it is committed to.

    It plans only when the oldest allocation has come back, so the order in which calls finish changes
    nothing. It stops only when the queue is empty, so every call is used.
    """

    def __init__(self, agent: Ruled) -> None:
        self._agent = agent
        self._queue: deque[Array] = deque()  # of each allocation, the system of each call
        self._pending = np.zeros((1, 0), dtype=np.int64)
        self._spent = np.zeros(1)  # once the queue is paid for
        self._certified: tuple[int, float | None] | None = None  # a leader, and at what confidence
        self.planned: list[Array] = []  # the queue's new allocations, for the study to take and start

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        belief = evidence.belief()
        stop, active = self._agent.rule.judge(evidence, belief)
        if self._agent.promise == "certified":
            # A certificate holds for good, so the calls that were still out cannot take it back.
            claim = (int(belief.leader[0]), evidence.goal.confidence)
            self._certified = claim if stop[0] else self._certified
            stop = np.array([claim == self._certified])
        if not self._queue:
            self._pending, self._spent = np.zeros_like(evidence.outputs.count), evidence.spent.copy()
        if not stop[0]:
            self._plan(evidence, belief.among(active), rng)
        if not self._queue:
            return Allocation(np.zeros_like(self._pending), stop, belief.leader)
        counts = np.bincount(self._queue.popleft(), minlength=evidence.spec.systems)[None]
        self._pending -= counts
        return Allocation(counts, choice=belief.leader)

    def _plan(self, evidence: Evidence, belief: Belief, rng: np.random.Generator) -> None:
        workers = evidence.goal.workers
        window = workers + min(_SPARE_PER_WORKER * workers, int(_SPARE_SHARE * evidence.samples[0]))
        account = replace(evidence, spent=self._spent, samples=evidence.samples.copy())
        # However large the oldest allocation is, it counts as one: the rest must cover its last call.
        while not self._queue or self._pending.sum() - len(self._queue[0]) + 1 < window:
            expected = belief.expecting(self._pending)
            counts = self._agent.allocator.allocate(expected, rng)
            if not evidence.goal.fixed_budget:
                relieve_neglect(counts, expected)
            if isinstance(evidence, PairedEvidence):
                counts = evidence.in_pairs(counts, self._pending)
            paid, idle = charge(account, Allocation(counts))
            if idle[0]:
                return
            self._pending += paid.counts
            self._queue.extend(pieces := [calls.arm for calls in calls_for(paid.counts)])
            self.planned += pieces
