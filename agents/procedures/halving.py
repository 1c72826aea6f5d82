"""Successive halving (Karnin, Koren and Somekh 2013)."""

from dataclasses import dataclass

import numpy as np

from rsenv.core import Agent, Allocation, Evidence, Goal, Spec
from rsenv.errors import UsageError


@dataclass(frozen=True)
class SuccessiveHalving(Agent):
    """Splits the budget into ⌈log₂K⌉ equal rounds. After each, it keeps the half that did better in it."""

    uses_first_stage = False

    def fit(self, spec: Spec, goal: Goal) -> "SuccessiveHalving":
        super().fit(spec, goal)
        if goal.budget is None:
            raise UsageError("it spends a fixed budget and promises no confidence: give a budget")
        if goal.budget < (needed := _rounds(spec) * spec.prices.sum()):
            raise UsageError(f"a sample of each system in its first round takes a budget of {needed:g}")
        return self

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        spec, seen = evidence.spec, evidence.outputs
        before, total = evidence.note("sums", spec.systems), seen.mean * seen.count
        out = evidence.note("out", spec.systems, dtype=bool)
        # Survivors have had equally many in the round, so its sums rank them. Chance breaks ties.
        ranks = np.lexsort((rng.random(out.shape), before - total, out)).argsort(axis=1)
        survivors = (~out).sum(axis=1, keepdims=True)
        out |= (ranks >= -(-survivors // 2)) & (evidence.samples > 0)[:, None]
        before[:], each = total, evidence.goal.limit / _rounds(spec) // (~out @ spec.prices)
        counts = ~out * (each * ((~out).sum(axis=1) > 1))[:, None]
        return Allocation(counts.astype(np.int64), choice=ranks.argmin(axis=1))


def _rounds(spec: Spec) -> int:
    return (spec.systems - 1).bit_length()
