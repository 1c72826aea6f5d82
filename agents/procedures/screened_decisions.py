"""The screened promise for systems with a decision: the best are frozen, and certified against each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.agents.procedures.screened import FINALS, Final, Screened, add_calls
from rsenv.base.batch import spread_out
from rsenv.core import (
    Allocation,
    Array,
    Evidence,
    Sharing,
    Work,
)
from rsenv.record.optima import Optima
from rsenv.search.inner.calling import simulate_at
from rsenv.search.inner.sampler import Routine
from rsenv.search.inner.search import HELD, KINDS
from rsenv.spec import Argument


@dataclass(frozen=True)
class ScreenedDecisions(Screened):
    """The finalists are systems at frozen decisions."""

    kinds = ("inner",)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        Optima.of(evidence.record).withdrawn[:] = (
            False  # a search that has stalled offers the best that it tried
        )
        return super().decide(evidence, rng)

    def _final(self, evidence: Evidence) -> Final:
        optima, systems, terms = Optima.of(evidence.record), self._ranked(evidence), evidence.goal.terms
        positions, leader = optima.optimum.position[0, systems], int(evidence.belief().leader[0])
        # A lone decision needs a rival, and one on a limit needs a safer one to fall back on.
        if (
            terms.top == 1
            and (terms.limits or len(systems) == 1)
            and (surface := optima.landscapes[0, leader])
        ):
            runner_up = optima.optimum.position[0, leader].copy()
            runner_up[: len(surface.decision)] = surface.latest.runner_up
            if len(surface.decision):
                systems, positions = np.r_[systems, leader], np.vstack([positions, runner_up])
        elif len(systems) == 1:  # a solver's
            systems, positions = np.r_[systems, systems], np.vstack([positions, 1 - np.rint(positions)])
        sharing = Sharing.ACROSS_SYSTEMS if evidence.spec.sharing is Sharing.ACROSS_SYSTEMS else Sharing.NONE
        among = self._among(evidence, systems, argument=Argument(), sharing=sharing, prior=None)
        optima.frozen[0, systems[::-1]] = positions[::-1]
        # No call of a search has had a stream of the kind that a certificate uses, but a solver's may have.
        return Final(systems, np.full(len(systems), optima.calls.max()), *among, positions)

    def _catch_up(self, final: Final, evidence: Evidence) -> None:
        """`_FrozenCalls` has seen to it."""

    def _adopt(self, final: Final, evidence: Evidence, answer: Array) -> None:
        assert final.positions is not None
        Optima.of(evidence.record).frozen[0, final.systems[answer[answer >= 0]]] = final.positions[
            answer[answer >= 0]
        ]

    def _detail(self, evidence: Evidence, wanted: dict[int, Array]) -> Any:
        return _FrozenCalls(evidence.notes[FINALS], wanted)


@dataclass
class _FrozenCalls(Routine):
    finals: Array  # (B,) of objects
    wanted: dict[int, Array]  # by run, (F,)

    def runs_in(self, optima: Optima) -> Array:
        return np.isin(np.arange(optima.runs), list(self.wanted))

    def carry_out(self, optima: Optima, counts: Array) -> Work:
        for run, wanted in self.wanted.items():
            final, left, paid = self.finals[run], counts[run].copy(), np.zeros_like(wanted)
            for at, system in enumerate(final.systems):  # the budget may have cut them short
                paid[at] = min(wanted[at], left[system])
                left[system] -= paid[at]
            if paid.any():
                place, number = spread_out(paid)
                rows = (final.first + final.evidence.outputs.count[0])[place] + number
                cells = np.full(len(paid), run), final.systems
                outputs = yield from simulate_at(
                    optima, *cells, place, final.positions[place], KINDS * rows + HELD
                )
                add_calls(
                    final.evidence,
                    place,
                    outputs.value,
                    *((outputs.others or {})[it] for it in final.evidence.record.others),
                )
