"""The screened promise: a surface picks the finalists, and the certificate decides among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsenv.base.batch import spread_out
from rsenv.core import (
    Agent,
    Allocation,
    Array,
    Evidence,
    Goal,
    Spec,
    blank_evidence,
)
from rsenv.questions.terms import DECIDED, IS_DECIDED
from rsenv.search.surface import FreshRows

USUAL_FINALISTS = 20
FINALS = "finals"


class Final(NamedTuple):
    """One run's second part."""

    systems: Array  # (F,) the finalists; any baseline is the first
    first: Array  # (F,) the row at which each one's fresh replications begin
    evidence: Evidence  # of those alone
    agent: Agent
    positions: Array | None = None  # (F, D) their frozen decisions, in the unit cube


def final_of(evidence: Evidence, run: int = 0) -> Final | None:
    found = evidence.notes[FINALS][run] if FINALS in evidence.notes else None
    return found if isinstance(found, Final) else None


@dataclass(frozen=True)
class Screened(Agent):
    """`certifier` gives the certified procedure for the finalists' problem."""

    kinds: ClassVar[tuple[str, ...]] = ("plain", "paired")
    any_question = True

    screening: Agent
    certifier: Callable[[Spec, Goal], Agent]
    finalists: int = USUAL_FINALISTS

    @property
    def promise(self) -> str:
        return "screened"

    def equip(self, evidence: Evidence) -> None:
        self.screening.equip(evidence)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        finals, top = evidence.note(FINALS, dtype=object), evidence.goal.terms.top
        places, is_decided = evidence.note(DECIDED, top, dtype=int), evidence.note(IS_DECIDED, 1, dtype=bool)
        counts, wanted = np.zeros((evidence.runs, evidence.spec.arms), np.int64), {}
        stop, choice = np.zeros(evidence.runs, bool), np.zeros(evidence.runs, np.int64)
        for run in range(evidence.runs):
            own = evidence.take(slice(run, run + 1))
            if final_of(evidence, run) is None:
                asked = self.screening.decide(own, rng)
                assert asked.stop is not None
                counts[run], choice[run] = asked.counts[0], own.belief().choice[0]
                if not asked.stop[0]:
                    continue
                counts[run], finals[run] = 0, self._final(own)
            final = finals[run]
            self._catch_up(final, own)
            wanted[run] = (evidence.spec.first_stage - final.evidence.outputs.count[0]).clip(0)
            if not wanted[run].any():
                asked, answer = final.agent.decide(final.evidence, rng), final.evidence.belief().selection[0]
                wanted[run], stop[run] = asked.counts[0], asked.stop[0]
                places[run], is_decided[run] = np.where(answer < 0, -1, final.systems[answer]), True
                self._adopt(final, own, answer)
            np.add.at(counts[run], final.systems, wanted[run])
            choice[run] = places[run, 0] if is_decided[run] else own.belief().choice[0]
        return Allocation(counts, stop, choice, self._detail(evidence, wanted))

    def _ranked(self, evidence: Evidence) -> Array:
        """The systems most likely to belong in the answer, whatever the tolerance; any baseline is first."""
        terms, exact = (
            evidence.goal.terms,
            replace(evidence, record=replace(evidence.record, tolerance=0.0)).belief(),
        )
        urgency = np.where(evidence.belief().chosen[0] | exact.is_leader[0], -1.0, exact.z[0])
        if terms.baseline is not None:
            urgency[terms.baseline] = -2.0
        return np.argsort(urgency, kind="stable")[: max(self.finalists, terms.top + 1)]

    def _among(self, evidence: Evidence, systems: Array, **changes: Any) -> tuple[Evidence, Agent]:
        spec, goal = evidence.spec, replace(evidence.goal, budget=None)
        if goal.terms.baseline is not None:
            goal = replace(goal, question=replace(goal.terms, baseline=0))
        costs = spec.costs and tuple(spec.prices[systems].tolist())
        spec = replace(spec, systems=len(systems), costs=costs, factors=None, surface=False, **changes)
        return blank_evidence(spec, goal, 1), self.certifier(spec, goal)

    def _final(self, evidence: Evidence) -> Final:
        # A stream that any system has had helped to pick the finalists, so it is not fresh for another.
        systems, had = self._ranked(evidence), evidence.outputs.count[0]
        first = np.full(len(systems), had.max()) if evidence.spec.in_pairs else had[systems]
        return Final(systems, first, *self._among(evidence, systems))

    def _catch_up(self, final: Final, evidence: Evidence) -> None:
        """Copy the finalists' latest rows to their own evidence."""
        own, whole = final.evidence.record, evidence.record
        begun = final.first + own.outputs.count[0]
        system, number = spread_out((whole.rows.length[0, final.systems] - begun).clip(0))
        columns = (
            each.rows.records[0, each.rows.start[0, final.systems[system]] + begun[system] + number, 0]
            for each in (whole, *(whole.others[name] for name in own.others))
        )
        add_calls(final.evidence, system, *columns)

    def _adopt(self, final: Final, evidence: Evidence, answer: Array) -> None:
        """The finalists in these places now lead."""

    def _detail(self, evidence: Evidence, wanted: dict[int, Array]) -> Any:
        """For the sampler, given what each run's finalists want."""
        first = np.zeros((evidence.runs, evidence.spec.systems), np.int64)
        for run in wanted:
            final = evidence.notes[FINALS][run]
            first[run, final.systems] = final.first
        return FreshRows(first)


def add_calls(evidence: Evidence, system: Array, *columns: Array) -> None:
    """To one run's evidence, the objective and the other outputs of some calls."""
    record = evidence.record
    for series, values in zip((record, *record.others.values()), columns, strict=True) if len(system) else ():
        series.add(np.zeros_like(system), system, values)
    evidence.samples += len(system)
    evidence.spent += record.spec.prices[system].sum()
