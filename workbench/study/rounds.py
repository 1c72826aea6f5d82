"""One pass of a study's loop. It depends only on the seed and the outputs, so a log of them can replay it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsenv.base.json_values import json_value
from rsenv.core import Agent, Allocation, Array, Calls, Evidence, Goal, Outputs, Sharing, Spec, blank_evidence
from rsenv.loop import Finished, Upcoming, carry_out, play
from rsenv.workbench.executors.trial import Ticket, Trial
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.journal import RaisedGoal
from rsenv.workbench.study.log import Entry, OutputLog


class Streams(NamedTuple):
    """Which random numbers a call gets. An arm keeps its own when systems are added, dropped or reordered."""

    seed: int
    ids: list[int]  # of each arm; at first, its place
    stride: int  # the number of systems that there were at first

    def key(self, spec: Spec, arm: int, replication: int, shared: int | None) -> tuple[int, ...]:
        """`Trial.stream`. `shared` is the call's `Calls.stream`."""
        if shared is None:
            return self.ids[arm], replication
        if spec.sharing is Sharing.ACROSS_SYSTEMS:
            return (shared,)
        number, own = shared // spec.systems, self.ids[shared % spec.systems]
        return (number * self.stride + own,) if own < self.stride else (own, number)


@dataclass(frozen=True)
class Design:
    """All that decides a study's calls. `owner` tells its trials from those of another study."""

    adapter: Adapter
    agent: Agent
    goal: Goal
    streams: Streams
    held: int  # the first so many results of the log were asked for by another study, or by other rules
    owner: int


@dataclass
class _Round:
    """Calls that the loop takes back together."""

    calls: Calls
    replications: Array
    slots: Array  # each one's place in the log, or -1 until it is told
    missing: int


class Rounds:
    """Holds the loop's calls, as trials, until their outputs are told."""

    def __init__(self, design: Design, raises: Sequence[RaisedGoal], log: OutputLog) -> None:
        self.design, self._adapter, self._log = design, design.adapter, log
        self.raises_ahead = list(raises)
        self.evidence = blank_evidence(design.adapter.spec, design.goal, 1)
        self.end: Finished | None = None
        self._unasked = log.slots()  # results from before this pass that it has yet to ask for
        self.used = 0  # results that it has asked for and has
        held = log.ends(design.held, design.adapter.spec.arms)[None] if design.held else None
        self._loop = play(design.agent, self.evidence, np.random.default_rng(design.streams.seed), held)
        self._asked = [0] * self.evidence.spec.arms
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
            self._adapter.check_promise(self.design.agent, self.design.goal)
        while self.raises_ahead and self.evidence.samples[0] >= self.raises_ahead[0].after:
            self.evidence.goal = raised(self.evidence.goal, self.raises_ahead.pop(0))
        while isinstance(event := self._loop.send(outputs), Upcoming):
            self._open(event.calls)
            outputs = None
        if isinstance(event, Finished):
            self.end = event
            return
        if not (goal := self.evidence.goal).fixed_budget:
            goal.question.check_progress(self.evidence, goal.alpha)
        if not self._rounds:  # else these calls were announced, and are the oldest round
            self._open(event)

    def waiting(self, after: Ticket | None = None) -> Iterator[Trial]:
        first, start = (self._oldest, 0) if after is None else (after.round, after.place + 1)
        for number in range(max(first, self._oldest), self._oldest + len(self._rounds)):
            if (opened := self._rounds.get(number)) is None:  # it was completed since this began
                continue
            for place in range(start if number == first else 0, len(opened.slots)):
                if opened.slots[place] < 0:
                    yield self._trial(number, place)

    def awaits(self, trial: Trial) -> bool:
        if (ticket := trial.ticket) is None or ticket.owner != self.design.owner:
            return False
        return ticket.round in self._rounds and self._rounds[ticket.round].slots[ticket.place] < 0

    def entry(self, trial: Trial, output: list[float], named: dict[str, float] | None = None) -> Entry:
        """For the log, of a trial that is waiting."""
        x = {} if trial.x is None and self._adapter.spec.argument.coordinates else trial.x  # nothing to tune
        if x is None:
            return Entry(trial.arm, trial.replication, None, output, named)
        assert trial.ticket is not None
        stream = None if self._rounds[trial.ticket.round].calls.stream is None else list(trial.stream)
        return Entry(trial.arm, trial.replication, json_value(x, identity=True), output, named, stream)

    def fill(self, trial: Trial, slot: int) -> None:
        assert trial.ticket is not None
        self._fill(self._rounds[trial.ticket.round], trial.ticket.place, slot)

    def evidence_so_far(self) -> Evidence:
        """A copy. Where the sampler allows, each arm also gets its told outputs up to the first gap."""
        evidence = self.evidence.take(np.arange(1))
        if not evidence.sampler.plans_ahead or not self._rounds:
            return evidence
        arms = np.concatenate([each.calls.arm for each in self._rounds.values()])
        slots = np.concatenate([each.slots for each in self._rounds.values()])
        first_out = np.full(len(self._asked), len(slots))
        np.minimum.at(first_out, arms[slots < 0], np.flatnonzero(slots < 0))
        usable = np.flatnonzero(np.arange(len(slots)) < first_out[arms])
        slots = slots[usable[np.argsort(arms[usable], kind="stable")]]
        work = carry_out(evidence, Allocation(np.bincount(arms[usable], minlength=len(self._asked))[None]))
        with suppress(StopIteration), np.errstate(all="ignore"):
            calls = next(work)
            while True:
                piece, slots = np.split(slots, [len(calls.arm)])
                calls = work.send(self._outputs(calls, piece))
        return evidence

    def _outputs(self, calls: Calls, slots: Array) -> Outputs:
        outputs = self._adapter.outputs(calls, map(self._log.output, slots.tolist()))
        outputs.others = {name: self._log.named(name, slots) for name in self.evidence.spec.outputs}
        return outputs

    def _open(self, calls: Calls) -> None:
        size, number = len(calls.arm), self._oldest + len(self._rounds)
        opened = self._rounds[number] = _Round(calls, np.empty(size, dtype=np.int64), np.full(size, -1), size)
        in_pairs = self.evidence.spec.in_pairs
        for place, arm in enumerate(calls.arm.tolist()):
            # Systems in pairs have the replication of their stream, even where some were left out.
            row = int(calls.stream[place]) if in_pairs and calls.stream is not None else self._asked[arm] + 1
            opened.replications[place] = self._asked[arm] = row
            if not self._unasked:
                continue
            call = self.entry(self._trial(number, place), [])
            for key in (call.key, call._replace(stream=None).key):  # version 1 recorded no streams
                if slots := self._unasked.get(key):
                    self._fill(opened, place, slots.pop())
                    if not slots:
                        del self._unasked[key]
                    break

    def _fill(self, opened: _Round, place: int, slot: int) -> None:
        opened.slots[place] = slot
        opened.missing -= 1
        self.used += 1

    def _trial(self, number: int, place: int) -> Trial:
        calls, replication = self._rounds[number].calls, int(self._rounds[number].replications[place])
        arm, design = int(calls.arm[place]), self.design
        shared = None if calls.stream is None else int(calls.stream[place])
        stream = design.streams.key(self._adapter.spec, arm, replication, shared)
        subject = self._adapter.names[arm], self._adapter.x(calls, place)
        ticket = Ticket(design.owner, number, place)
        return Trial(
            *subject, replication, arm, design.streams.seed, stream, ticket, self._adapter.title_of(arm)
        )


def raised(goal: Goal, to: RaisedGoal) -> Goal:
    return replace(goal, confidence=to.confidence, budget=to.budget, workers=to.workers or goal.workers)
