"""The one loop: ask the agent, charge the budget, make the calls. Everything else is a view of it."""

from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from rsenv.agent import Agent, Ruled, is_memoryless
from rsenv.base.batch import Array
from rsenv.base.compiling import compiled
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.messages import Allocation, Calls, Work

# Beyond one call for each worker, a plan reaches this many more for each, and this share of the samples so
# far, whichever is less. It is the most that a run makes after it could have stopped.
# `benchmarks/long_studies.py utilisation` measures what that gains and costs.
_SPARE_PER_WORKER = 3
_SPARE_SHARE = 0.025


@dataclass
class Finished:
    """Runs that have ended and leave the batch."""

    rows: Array  # their indices in the batch as it was
    evidence: Evidence
    choice: Array
    reached: Array  # false where the budget ran out first
    staying: Array | None = None  # the old index of each run that goes on


class Upcoming(NamedTuple):
    """Calls that have to be made, and can start now. The loop will ask for their outputs in its own time."""

    calls: Calls


def charge(evidence: Evidence, allocation: Allocation) -> tuple[Allocation, Array]:
    """Pay for what the budget allows of an allocation. Returns that, and (B,) which runs get nothing."""
    spec, asked = evidence.spec, np.asarray(allocation.counts)
    if asked.shape != (evidence.runs, spec.arms) or asked.dtype.kind not in "iub":
        raise UsageError(
            f"an allocation's counts must be whole numbers of shape {(evidence.runs, spec.arms)}, "
            f"not {asked.dtype} of shape {asked.shape}"
        )
    counts = asked.astype(np.int64)
    stop = np.zeros(evidence.runs, dtype=bool) if allocation.stop is None else allocation.stop
    idle = _pay(counts, stop, spec.prices, float(evidence.goal.limit), evidence.spent, evidence.samples)
    return Allocation(counts, allocation.stop, allocation.choice, allocation.detail), idle


@compiled
def _pay(counts: Array, stop: Array, prices: Array, limit: float, spent: Array, samples: Array) -> Array:
    """Cut `counts` to what can be paid for, and add that to `spent` and `samples`."""
    idle = np.ones(len(counts), np.bool_)
    for run in range(len(counts)):
        for arm in range(counts.shape[1]):
            units = 0 if stop[run] else max(counts[run, arm], 0)
            if units and spent[run] + units * prices[arm] > limit:
                units = max(int((limit - spent[run]) / prices[arm] + 1e-9), 0)
            counts[run, arm] = units
            if units:
                spent[run] += units * prices[arm]
                samples[run] += units
                idle[run] = False
    return idle


def carry_out(evidence: Evidence, paid: Allocation) -> Work:
    """Have the sampler make the calls. Those that it cannot, as when input data have ended, cost nothing."""
    work = evidence.sampler.carry_out(paid, evidence.record)
    if (unmade := (yield from (evidence.latest.watching(work) if evidence.latest else work))) is not None:
        evidence.samples -= unmade.sum(axis=1)
        evidence.spent -= unmade @ evidence.spec.prices


def first_stage(evidence: Evidence) -> Work:
    evidence.goal.check_budget(evidence.spec)
    if evidence.spec.first_stage < 2 and evidence.known_noise is None:
        raise UsageError(
            f"first_stage must be at least 2 unless the noise is known, not {evidence.spec.first_stage}"
        )
    paid, _ = charge(evidence, Allocation(np.tile(evidence.spec.opening, (evidence.runs, 1))))
    yield from carry_out(evidence, paid)


def can_take_in(agent: Agent, evidence: Evidence) -> TypeGuard[Ruled]:
    """Whether the run can go on from any counts of replications, whoever chose them."""
    return is_memoryless(agent) and evidence.sampler.plans_ahead


def _take_in(agent: Ruled, evidence: Evidence, held: Array) -> Work:
    """Bring the systems up to the `held` (B, K) replications that were run before.

    The rule first sees the first stage alone, so that its deposits can bet on all the later rows.
    """
    agent.rule.update(evidence, evidence.belief())
    counts = np.maximum(held - evidence.outputs.count, 0)
    evidence.samples += counts.sum(axis=1)
    evidence.spent += counts @ evidence.spec.prices
    yield from carry_out(evidence, Allocation(counts))


def ending(evidence: Evidence, allocation: Allocation, ended: Array) -> Finished:
    """The selections of the runs marked in `ended` (B,)."""
    rows = np.flatnonzero(ended)
    final = evidence.take(rows)
    choice = final.belief().choice if allocation.choice is None else allocation.choice[rows]
    reached = np.zeros(len(rows), dtype=bool) if allocation.stop is None else allocation.stop[rows]
    return Finished(rows, final, choice, reached)


class _PendingCalls:
    """The calls that one run is committed to, so that workers need not wait for the slowest of a batch.

    More are planned only when the oldest have come back, so the order in which calls finish changes nothing.
    The run stops only when none is left, so every call is used.
    """

    def __init__(self, agent: Ruled, arms: int) -> None:
        self._agent, self._queue = agent, deque[Calls]()
        self._counts = np.zeros((1, arms), dtype=np.int64)
        self._proven: tuple[bytes, float | None] | None = None  # an answer, and at what confidence

    def advance(self, evidence: Evidence, rng: np.random.Generator) -> Generator[Upcoming, Any, Allocation]:
        """Announce further calls, and return the oldest as an allocation."""
        spec, goal, belief = evidence.spec, evidence.goal, evidence.belief()
        self._agent.rule.update(evidence, belief)
        stop, active, _ = self._agent.rule.judge(evidence, belief)
        if self._agent.rule.lasting:  # then the calls that were still out cannot take the verdict back
            claim = (belief.chosen.tobytes(), goal.confidence)
            self._proven = claim if stop[0] else self._proven
            stop = np.array([claim == self._proven])
        window = goal.workers + min(_SPARE_PER_WORKER * goal.workers, int(_SPARE_SHARE * evidence.samples[0]))
        # However large the oldest allocation is, it counts as one: the rest must cover its last call.
        while not stop[0] and (not self._queue or self._counts.sum() - len(self._queue[0].arm) + 1 < window):
            counts = self._agent.allocate(evidence, belief, active, rng, self._counts).counts.astype(np.int64)
            committed = evidence.spent + self._counts @ spec.prices
            if _pay(counts, stop, spec.prices, float(goal.limit), committed, evidence.samples.copy())[0]:
                break
            for calls in evidence.sampler.calls_ahead(spec, counts, evidence.outputs.count + self._counts):
                self._queue.append(calls)
                yield Upcoming(calls)
            self._counts += counts
        if not self._queue:
            return Allocation(np.zeros_like(self._counts), stop, belief.choice)
        counts = np.bincount(self._queue.popleft().arm, minlength=spec.arms)[None]
        self._counts -= counts
        return Allocation(counts, choice=belief.choice)


def play(
    agent: Agent,
    evidence: Evidence,
    rng: np.random.Generator,
    held: Array | None = None,
    watch: Callable[[Evidence], None] | None = None,
) -> Generator[Calls | Upcoming | Finished, Any, None]:
    """Run a batch to its end. Yields Calls, to be answered with their Outputs, and Finished runs.

    One run with several workers plans ahead where its agent and sampler can, and yields Upcoming calls too.
    Where it `can_take_in`, it asks for all the `held` (B, K) replications before it judges anything.
    `watch` is shown the evidence before each decision.
    """
    can_plan, pending = evidence.runs == 1 and evidence.sampler.plans_ahead, None
    agent.equip(evidence)
    if agent.uses_first_stage:
        yield from first_stage(evidence)
    if held is not None and can_take_in(agent, evidence):
        yield from _take_in(agent, evidence, held)
    while evidence.runs:
        if watch is not None:
            watch(evidence)
        if can_plan and pending is None and evidence.goal.workers > 1 and is_memoryless(agent):
            pending = _PendingCalls(agent, evidence.spec.arms)  # workers may join at any step
        asked = (yield from pending.advance(evidence, rng)) if pending else agent.decide(evidence, rng)
        paid, idle = charge(evidence, asked)
        yield from carry_out(evidence, paid)
        if idle.any():
            finished = ending(evidence, paid, idle)
            # The last runs move into the gaps, which costs far less than copying all that stay.
            left = evidence.runs - len(finished.rows)
            gaps, movers = finished.rows[finished.rows < left], left + np.flatnonzero(~idle[left:])
            finished.staying = np.arange(left)
            finished.staying[gaps] = movers
            yield finished
            evidence.put(gaps, evidence.take(movers))
            evidence = evidence.take(slice(left))
