"""The one loop: ask the agent, charge the budget, draw the samples. Everything else is a view of it."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.agent import Agent
from rsenv.allocation import Allocation, Calls, Work
from rsenv.batch import Array, compiled
from rsenv.errors import UsageError
from rsenv.evidence import Evidence


@dataclass
class Finished:
    """Runs that have ended and leave the batch.

    rows: their indices in the batch as it was. evidence, choice, reached: their own; `reached` is false
    where the budget ran out first. staying: the old index of each run of the batch that goes on.
    """

    rows: Array
    evidence: Evidence
    choice: Array
    reached: Array
    staying: Array | None = None


def charge(evidence: Evidence, allocation: Allocation) -> tuple[Allocation, Array]:
    """Pay for as much of an allocation as the budget allows: the only place where it is enforced.

    Returns the part paid for, and (B,) which runs get nothing.
    """
    spec, asked = evidence.spec, np.asarray(allocation.counts)
    if asked.shape != (evidence.runs, spec.arms) or asked.dtype.kind not in "iub":
        raise UsageError(
            f"an allocation's counts must be whole numbers of shape {(evidence.runs, spec.arms)}, "
            f"not {asked.dtype} of shape {asked.shape}"
        )
    counts = asked.astype(np.int64)
    stop = np.zeros(evidence.runs, dtype=bool) if allocation.stop is None else allocation.stop
    limit = float(evidence.goal.limit)
    idle = _charge(counts, stop, spec.prices, spec.calls_per_unit, limit, evidence.spent, evidence.samples)
    return Allocation(counts, allocation.stop, allocation.choice, allocation.detail), idle


@compiled
def _charge(
    counts: Array, stop: Array, prices: Array, calls: Array, limit: float, spent: Array, samples: Array
) -> Array:
    idle = np.ones(len(counts), np.bool_)
    for run in range(len(counts)):
        for arm in range(counts.shape[1]):
            units = 0 if stop[run] else max(counts[run, arm], 0)
            if units and spent[run] + units * prices[arm] > limit:
                units = max(int((limit - spent[run]) / prices[arm] + 1e-9), 0)
            counts[run, arm] = units
            if units:
                spent[run] += units * prices[arm]
                samples[run] += units * calls[arm]
                idle[run] = False
    return idle


def first_stage(evidence: Evidence) -> Work:
    evidence.spec.check_budget(evidence.goal)
    paid, _ = charge(evidence, Allocation(np.tile(evidence.spec.opening, (evidence.runs, 1))))
    yield from evidence.carry_out(paid)


def ending(evidence: Evidence, allocation: Allocation, ended: Array) -> Finished:
    """The selections of the runs marked in `ended` (B,)."""
    rows = np.flatnonzero(ended)
    final = evidence.take(rows)
    choice = final.belief().leader if allocation.choice is None else allocation.choice[rows]
    reached = np.zeros(len(rows), dtype=bool) if allocation.stop is None else allocation.stop[rows]
    return Finished(rows, final, choice, reached)


def play(
    agent: Agent, evidence: Evidence, rng: np.random.Generator
) -> Generator[Calls | Finished, Any, None]:
    """Run a batch to its end. Yields Calls, to be answered with their Outputs, and Finished runs."""
    if agent.uses_first_stage:
        yield from first_stage(evidence)
    while evidence.runs:
        paid, idle = charge(evidence, agent.decide(evidence, rng))
        yield from evidence.carry_out(paid)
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
