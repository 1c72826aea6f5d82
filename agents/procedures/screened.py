"""The screened promise: a surface picks the finalists, and the certificate decides among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import spread_out
from rsenv.core import Agent, Allocation, Array, Evidence, Goal, Model, Ruled, Spec, blank_evidence
from rsenv.questions.terms import DECIDED, IS_DECIDED
from rsenv.search.surface import FreshRows

USUAL_FINALISTS = 20
_FINALS = "finals"


class Final(NamedTuple):
    """One run's second part."""

    systems: Array  # (F,) the finalists; any baseline is the first
    first: Array  # (F,) the row at which each one's fresh replications begin
    evidence: Evidence  # of those alone
    agent: Agent


def final_of(evidence: Evidence, run: int = 0) -> Final | None:
    found = evidence.notes[_FINALS][run] if _FINALS in evidence.notes else None
    return found if isinstance(found, Final) else None


@dataclass(frozen=True)
class Screened(Agent):
    """`certifier` gives the certified procedure for the finalists' problem."""

    kinds = ("plain", "paired")
    any_question = True

    screening: Ruled
    certifier: Callable[[Spec, Goal], Agent]
    finalists: int = USUAL_FINALISTS

    @property
    def promise(self) -> str:
        return "screened"

    @property
    def belief_model(self) -> Model | None:
        return self.screening.belief_model

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        finals, top = evidence.note(_FINALS, dtype=object), evidence.goal.terms.top
        places, is_decided = evidence.note(DECIDED, top, dtype=int), evidence.note(IS_DECIDED, 1, dtype=bool)
        counts, first = np.zeros((2, evidence.runs, evidence.spec.systems), np.int64)
        stop, choice = np.zeros(evidence.runs, bool), np.zeros(evidence.runs, np.int64)
        for run in range(evidence.runs):
            if final_of(evidence, run) is None:
                asked = self.screening.decide(own := evidence.take(slice(run, run + 1)), rng)
                assert asked.stop is not None
                counts[run], choice[run] = asked.counts[0], own.belief().choice[0]
                if not asked.stop[0]:
                    continue
                counts[run], finals[run] = 0, self._final(own)
            final = finals[run]
            _take_in(final, evidence, run)
            first[run, final.systems] = final.first
            counts[run, final.systems] = short = (
                evidence.spec.first_stage - final.evidence.outputs.count[0]
            ).clip(0)
            if not short.any():
                asked, answer = final.agent.decide(final.evidence, rng), final.evidence.belief().selection[0]
                counts[run, final.systems], stop[run] = asked.counts[0], asked.stop[0]
                places[run], is_decided[run] = np.where(answer < 0, -1, final.systems[answer]), True
            choice[run] = (
                places[run, 0] if is_decided[run] else evidence.take(slice(run, run + 1)).belief().choice[0]
            )
        return Allocation(counts, stop, choice, FreshRows(first))

    def _final(self, evidence: Evidence) -> Final:
        spec, goal, belief = evidence.spec, evidence.goal, evidence.belief()
        # Those most likely to belong in the answer, whatever the tolerance.
        exact = replace(evidence, record=replace(evidence.record, tolerance=0.0)).belief()
        urgency, baseline = (
            np.where(belief.chosen[0] | exact.is_leader[0], -1.0, exact.z[0]),
            goal.terms.baseline,
        )
        if baseline is not None:
            urgency[baseline], goal = -2.0, replace(goal, question=replace(goal.terms, baseline=0))
        systems = np.argsort(urgency, kind="stable")[: max(self.finalists, goal.terms.top + 1)]
        costs = spec.costs and tuple(spec.prices[systems].tolist())
        spec, goal = (
            replace(spec, systems=len(systems), costs=costs, factors=None, surface=False),
            replace(goal, budget=None),
        )
        # A stream that any system has had helped to pick the finalists, so it is not fresh for another.
        had = evidence.outputs.count[0]
        first = np.full(len(systems), had.max()) if spec.in_pairs else had[systems]
        return Final(systems, first, blank_evidence(spec, goal, 1), self.certifier(spec, goal))


def _take_in(final: Final, evidence: Evidence, run: int) -> None:
    """Copy the finalists' latest rows to their own evidence."""
    own, whole = final.evidence.record, evidence.record
    begun = final.first + own.outputs.count[0]
    system, number = spread_out((whole.rows.length[run, final.systems] - begun).clip(0))
    for target, source in ((own, whole), *((own.others[name], its) for name, its in whole.others.items())):
        slots = source.rows.start[run, final.systems[system]] + begun[system] + number
        if len(slots):
            target.add(np.zeros_like(system), system, source.rows.records[run, slots, 0])
    final.evidence.samples += len(system)
    final.evidence.spent += own.spec.prices[system].sum()
