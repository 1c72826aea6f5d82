"""One pass of a study's loop. It depends only on the seed and the outputs, so a ledger can replay it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.agent import Agent, Ruled
from rsenv.allocation import Allocation, Calls, Outputs
from rsenv.batch import Array
from rsenv.evidence import Evidence
from rsenv.loop import Finished, play
from rsenv.spec import Goal
from rsenv.workbench.execution.journal import Raise
from rsenv.workbench.execution.ledger import Ledger, as_json
from rsenv.workbench.execution.pipeline import Pipeline
from rsenv.workbench.execution.resuming import goes_on
from rsenv.workbench.setups.base import Setup, Ticket, Trial

_MOST_READINGS = 1 << 15  # held as Python lists at once


@dataclass(frozen=True)
class Plan:
    """All that decides a study's course. `owner` tells its trials from those of another study."""

    setup: Setup
    agent: Agent
    goal: Goal
    seed: int
    owner: int


@dataclass
class _Round:
    """Calls that the loop takes back together. slots: each one's place in the ledger, or -1 until told."""

    calls: Calls
    replications: Array
    slots: Array
    missing: int


class Course:
    def __init__(self, plan: Plan, raises: Sequence[Raise], ledger: Ledger) -> None:
        self._plan, self._ledger = plan, ledger
        self.raises_ahead = list(raises)
        self.evidence = plan.setup.spec.blank(1, plan.goal)
        self.end: Finished | None = None
        self._unasked = ledger.slots()  # results from before this pass that it has yet to ask for
        self.used = 0  # results that it has asked for and has
        self.system_of_arm: dict[int, Any] = {}
        self._is_plain = plan.setup.spec.kind in ("plain", "paired")
        self._pipeline = None
        if self._is_plain and plan.goal.workers > 1 and isinstance(plan.agent, Ruled) and goes_on(plan.agent):
            self._pipeline = Pipeline(plan.agent)
        self._loop = play(self._pipeline or plan.agent, self.evidence, np.random.default_rng(plan.seed))
        self._asked = [0] * plan.setup.spec.arms
        self._rounds: dict[int, _Round] = {}
        self._oldest = 0  # the number of the round that the loop waits for

    @property
    def can_step(self) -> bool:
        return self.end is None and not (self._rounds and self._rounds[self._oldest].missing)

    def step(self) -> None:
        """Give the loop the outputs that it waits for, and open the rounds that follow."""
        outputs = None
        if self._rounds:
            told = self._rounds.pop(self._oldest)
            self._oldest += 1
            outputs = self._outputs(told.calls, told.slots)
        while self.raises_ahead and self.evidence.samples[0] >= self.raises_ahead[0].after:
            self.evidence.goal = raised(self.evidence.goal, self.raises_ahead.pop(0))
        event = self._loop.send(outputs)
        if isinstance(event, Finished):
            self.end = event
            return
        while self._pipeline is not None and self._pipeline.planned:
            arms = self._pipeline.planned.pop(0)
            self._open(Calls(np.zeros_like(arms), arms))
        if not self._rounds:
            self._open(event)

    def waiting(self, after: Ticket | None = None) -> Iterator[Trial]:
        """The trials that have no output, in the order asked; with `after`, those asked after that one."""
        first, start = (self._oldest, 0) if after is None else (after.round, after.place + 1)
        for number in range(max(first, self._oldest), self._oldest + len(self._rounds)):
            if (opened := self._rounds.get(number)) is None:  # it was completed since this began
                continue
            for place in range(start if number == first else 0, len(opened.slots)):
                if opened.slots[place] < 0:
                    yield self._trial(number, place)

    def awaits(self, trial: Trial) -> bool:
        if (ticket := trial.ticket) is None or ticket.owner != self._plan.owner:
            return False
        return ticket.round in self._rounds and self._rounds[ticket.round].slots[ticket.place] < 0

    def fill(self, trial: Trial, slot: int) -> None:
        assert trial.ticket is not None
        self._fill(self._rounds[trial.ticket.round], trial.ticket.place, slot)

    def evidence_so_far(self) -> Evidence:
        """A copy of the evidence. Plain systems also get their told outputs, up to the first still out."""
        evidence = self.evidence.take(np.arange(1))
        if not self._is_plain or not self._rounds:
            return evidence
        arms = np.concatenate([each.calls.arm for each in self._rounds.values()])
        slots = np.concatenate([each.slots for each in self._rounds.values()])
        first_out = np.full(len(self._asked), len(slots))
        np.minimum.at(first_out, arms[slots < 0], np.flatnonzero(slots < 0))
        usable = np.flatnonzero(np.arange(len(slots)) < first_out[arms])
        slots = slots[usable[np.argsort(arms[usable], kind="stable")]]
        work = evidence.carry_out(Allocation(np.bincount(arms[usable], minlength=len(self._asked))[None]))
        with suppress(StopIteration), np.errstate(all="ignore"):
            calls = next(work)
            while True:
                piece, slots = np.split(slots, [len(calls.arm)])
                calls = work.send(self._outputs(calls, piece))
        return evidence

    def _outputs(self, calls: Calls, slots: Array) -> Outputs:
        if self._is_plain and len(slots) > _MOST_READINGS:
            parts = np.array_split(np.arange(len(slots)), len(slots) // _MOST_READINGS + 1)
            pieces = (self._outputs(Calls(calls.run[part], calls.arm[part]), slots[part]) for part in parts)
            return Outputs(np.concatenate([piece.value for piece in pieces]))
        return self._plan.setup.outputs(calls, [self._ledger.output(slot) for slot in slots.tolist()])

    def _open(self, calls: Calls) -> None:
        size, setup = len(calls.arm), self._plan.setup
        opened = _Round(calls, np.empty(size, dtype=np.int64), np.full(size, -1), size)
        self._rounds[self._oldest + len(self._rounds)] = opened
        for place, arm in enumerate(calls.arm.tolist()):
            opened.replications[place] = self._asked[arm] = self._asked[arm] + 1
            if arm not in self.system_of_arm:
                self.system_of_arm[arm] = setup.subject(calls, place)[0]
            slot = self._unasked.pop((arm, self._asked[arm]), None) if self._unasked else None
            if slot is not None and self._ledger.x(slot) == as_json(setup.subject(calls, place)[1]):
                self._fill(opened, place, slot)

    def _fill(self, opened: _Round, place: int, slot: int) -> None:
        opened.slots[place] = slot
        opened.missing -= 1
        self.used += 1

    def _trial(self, number: int, place: int) -> Trial:
        plan, calls = self._plan, self._rounds[number].calls
        replication = int(self._rounds[number].replications[place])
        return Trial(
            *plan.setup.subject(calls, place),
            replication=replication,
            arm=int(calls.arm[place]),
            entropy=plan.seed,
            stream=plan.setup.stream(calls, place, replication),
            ticket=Ticket(plan.owner, number, place),
        )


def raised(goal: Goal, to: Raise) -> Goal:
    return replace(goal, confidence=to.confidence, budget=to.budget)
