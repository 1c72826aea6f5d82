"""What a study keeps: its design and its results, in memory and in any journal."""

import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rsenv.agent import is_memoryless
from rsenv.agents import AGENTS
from rsenv.base import BEHAVIOUR
from rsenv.core import Goal, Spec, blank_evidence
from rsenv.errors import UsageError, known_name
from rsenv.goal import cheaper_ways
from rsenv.loop import can_take_in
from rsenv.rules.base import Rule
from rsenv.workbench.assembly import (
    SURFACE,
    assemble,
    can_share,
    check_prior,
    load_method,
    suits_surface,
    usual_agent,
)
from rsenv.workbench.results import Result
from rsenv.workbench.seeding.contents import SIMULATOR
from rsenv.workbench.study import reuse
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.costs import prior_problem
from rsenv.workbench.study.identity import Identity
from rsenv.workbench.study.journal import Header, History, Journal, JournalReader, RaisedGoal, is_journal
from rsenv.workbench.study.log import Entry, OutputLog
from rsenv.workbench.study.resuming import (
    check_raise,
    differences,
    journal_settings,
    names_in,
    other_systems,
    refusal,
    stored_name,
)
from rsenv.workbench.study.rounds import Design, Rounds, Streams, raised
from rsenv.workbench.study.summary import Verdict, judge

_MOST_SYSTEMS_CALIBRATED = 1000
_DEAR_FIRST_STAGE = 2000  # calls
_FEWER_WORKERS = "The journal was begun with workers="
_CHANGED = (
    "The model has changed since the journal began, in {}, and the earlier results were kept. "
    "If it now computes something else, begin a new journal."
)
_UNCHECKED = (
    "An earlier release began this journal, so its systems were compared by how they print, and whether the "
    "simulator has changed could not be checked."
)
_OTHER_RELEASE = (
    "Another release of rsenv began this journal. Its results are kept and counted, and were judged afresh "
    "by this release's rules."
)
_NOT_YET = sys.maxsize  # the `after` of a raise whose place the replay has yet to find


@dataclass(frozen=True)
class Request:
    """What the user asked for. A journal supplies the `agent`, `seed`, `crn` and `surface` left as None."""

    adapter: Adapter
    goal: Goal
    guarantee: str
    agent: Any
    seed: int | None
    crn: bool | None
    reuse: Any  # a path, a table or a History
    simulate: Any  # None where the user makes the calls
    surface: bool | None
    finalists: int
    rule: Rule | None  # one that `guarantee`, its promise, does not name


class StoredStudy:
    design: Design  # a study that answers from its stored verdict needs none

    def __init__(self, request: Request, journal: Journal | None) -> None:
        self._request, self._journal, self._adapter = request, journal, request.adapter
        self.simulate, self.notes = request.simulate, list[str]()
        self.remarks: Callable[[], tuple[str | None, list[str]]] = lambda: (None, [])  # an executor's
        self.verdict: Verdict | None = None  # once the study has ended
        self._history, self._reused = History("the earlier study", {}), list[str]()
        if journal and is_journal(request.reuse) and JournalReader(request.reuse).path == journal.path:
            raise UsageError(f"reuse never changes {journal.name}, so give journal another name, or none")
        if journal or request.reuse is not None:
            self.notes += self._identity.notes("journal")
        if journal and (header := journal.read_header()):
            self._resume(journal, header)
        else:
            self._begin()

    @property
    def log(self) -> OutputLog:
        return self._history.log

    def close(self) -> None:
        if self._journal:
            self._identity.note_changes()

    def add(self, entry: Entry) -> int:
        if self._journal:
            self._journal.write(entry)
        return self.log.add(entry)

    def history(self) -> History:
        """For another study to reuse."""
        return History("the earlier study", self._header(self._request.goal, 0), self.log)

    def conclude(self, rounds: Rounds) -> None:
        doubt, notes = self.remarks()
        verdict = judge(rounds, self._request.goal, self.log, doubt)
        self.verdict = replace(verdict, notes=[*verdict.notes, *notes])
        if self._journal:
            self._journal.conclude(self.verdict.as_json())

    def result(self, verdict: Verdict) -> Result:
        notes, about = [*self._reused, *self.notes], {"agent": self._agent_name, "seed": self._streams.seed}
        if not self._request.goal.fixed_budget and verdict.guarantee != self._request.guarantee:
            notes.append(
                f"Agent {self._agent_name} stops by its own rule, "
                f"so its promise is {verdict.guarantee}, not {self._request.guarantee}."
            )
        return verdict.result(self._adapter, self._request.goal, self.log, notes, **about)

    def replay(self) -> Rounds:
        """The study's rounds, as far as the log takes them."""
        raises = self._history.raises
        while True:
            rounds = self._played()
            ahead = rounds.raises_ahead
            if not ahead or (rounds.end is None and ahead[-1].after != _NOT_YET):
                return rounds
            # The goal is raised here: where the results end, or where the old goal would end the study.
            place = len(raises) - (1 if rounds.end is None else len(ahead))
            is_new = raises[place].after == _NOT_YET
            raises[place] = raises[place]._replace(after=int(rounds.evidence.samples[0]))
            if is_new and self._journal:
                self._journal.write(raises[place])

    def widen(self, rounds: Rounds, workers: int) -> None:
        """Plan for more workers from the next step on. It is recorded, so that a replay does the same."""
        goal = rounds.evidence.goal
        if workers > goal.workers and is_memoryless(self.design.agent) and not rounds.raises_ahead:
            wider = RaisedGoal(int(rounds.evidence.samples[0]), goal.confidence, goal.budget, workers)
            if self._journal:
                self._journal.write(wider)
            self._history.raises.append(wider)
            rounds.raises_ahead.append(wider)
            self.notes = [note for note in self.notes if not note.startswith(_FEWER_WORKERS)]

    @cached_property
    def _identity(self) -> Identity:
        return Identity(self._adapter.systems, self.simulate)

    def _played(self) -> Rounds:
        rounds = Rounds(self.design, self._history.raises, self._history.log)
        while rounds.can_step:
            rounds.step()
        return rounds

    def _header(self, goal: Goal, held: int) -> Header:
        request, earlier = self._request, self._history.header
        return {
            "behaviour": BEHAVIOUR,
            "seed": self._streams.seed,
            "workers": goal.workers,
            "agent": self._agent_name,
            "agent_chosen": earlier.get("agent_chosen", request.agent is not None),
            "confidence": goal.confidence,
            "budget": goal.budget,
            "held": held,
            "reused": self._reused,
            "contents": self._identity.systems,
            "simulator": self._identity.model.get(SIMULATOR),
            "model": earlier.get("model") or self._identity.model,
            "settings": journal_settings(
                self._adapter, goal, request.guarantee, request.finalists, request.rule
            ),
            "names": list(map(stored_name, self._adapter.systems.names)),
            "digests": self._identity.each,
            "streams": self._streams.ids,
            "stride": self._streams.stride,
        }

    def _begin(self) -> None:
        request, adapter, inherited = self._request, self._adapter, self._inherit()
        goal, crn = request.goal, request.crn if inherited.crn is None else inherited.crn
        is_surfaces = isinstance(request.agent, str) and request.agent == SURFACE
        is_free = request.agent is None or request.guarantee == "screened"
        self._lay_surface(is_surfaces or (is_free and suits_surface(adapter.spec, goal, request.guarantee)))
        if crn is None:
            shared = adapter.spec_with(crn=True)
            method = load_method(self._agent_or(usual_agent(shared, goal, request.guarantee))).method
            crn = shared.prior is None and can_share(
                method, shared, request.rule or request.guarantee, when_unknown=False
            )
        adapter.spec = spec = adapter.spec_with(crn)
        seed = secrets.randbits(53) if request.seed is None else request.seed
        self._streams = inherited.streams or Streams(seed, list(range(spec.arms)), spec.systems)
        self._reused, log = inherited.notes, self._history.log
        for entry in inherited.entries:
            log.add(entry)
        self._make_design(self._agent_or(usual_agent(spec, goal, request.guarantee)), goal, held=len(log))
        if len(log) and can_take_in(self.design.agent, blank_evidence(spec, goal, 1)):
            needed = np.maximum(log.ends(len(log), spec.arms), spec.opening) @ spec.prices
            if needed > goal.limit:
                raise UsageError(
                    f"the budget covers reused replications too. With the first stage of every system they "
                    f"take {needed:g}: raise the budget of {goal.limit:g} to that plus what you would spend"
                )
        if self._journal:
            self._journal.begin(self._header(goal, len(log)), inherited.entries)

    def _inherit(self) -> reuse.Inherited:
        source = self._request.reuse
        if source is None:
            return reuse.Inherited([], [])
        if not (isinstance(source, History) or is_journal(source)):
            return reuse.from_table(source, self._adapter, self._request.crn)
        earlier = source if isinstance(source, History) else reuse.read_history(source)
        inherited = reuse.from_history(earlier, self._adapter, self._identity)
        for name, then in (("seed", earlier.header["seed"]), ("crn", inherited.crn)):
            if (now := getattr(self._request, name)) not in (None, then):
                raise UsageError(
                    f"{earlier.name} has {name}={then}, and this call has {now}. Systems keep their random "
                    f"streams when they are reused, so leave {name} out"
                )
        return inherited

    def _resume(self, journal: Journal, header: Header) -> None:
        request, adapter, goal = self._request, self._adapter, self._request.goal
        adapter.spec = adapter.spec_with(
            bool(header["settings"].get("crn")) if request.crn is None else request.crn
        )
        spec = self._lay_surface(bool(header["settings"].get("surface")))
        # The usual agent of the release that began the journal, but never a path from it.
        usual = usual_agent(spec, goal, request.guarantee)
        agent = self._agent_or(
            usual if header["agent_chosen"] else known_name("agent", header["agent"], AGENTS)
        )
        self._agent_name = load_method(agent).name
        self._check_same(journal.name, header)

        def fits(entry: Entry) -> bool:
            if entry.arm >= spec.arms or spec.system_of_arm[entry.arm] < 0:
                return entry.arm < spec.arms
            return bool(entry.output) and set(spec.outputs) <= set(entry.outputs or ())

        self._history = history = journal.read_rest(header, fits)
        header, log = history.header, history.log
        self._streams = Streams(
            header["seed"], header["streams"] or list(range(spec.arms)), header["stride"] or spec.systems
        )
        self._reused = list(map(str, header["reused"]))
        adapter.named_outputs.names = log.names_from(header["held"] * bool(self._reused)) or None
        if changes := self._identity.changes(header["model"]):
            self.notes.append(_CHANGED.format(changes))
        self.notes += [] if header["contents"] else [_UNCHECKED]
        try:
            first = replace(goal, **{name: header[name] for name in ("confidence", "budget", "workers")})
            last = reduce(raised, history.raises, first)
            if len(self._streams.ids) != spec.arms:
                raise UsageError("its streams do not fit its systems")
        except UsageError as error:
            raise UsageError(f"{journal.name} is damaged: {error}") from None
        is_raised = (last.confidence, last.budget) != (goal.confidence, goal.budget)
        if history.verdict is not None and not is_raised:
            with suppress(LookupError, TypeError, ValueError):  # a damaged one is worked out again
                self.result(verdict := Verdict.read(history.verdict, adapter))
                self.verdict = verdict
                return
        self._make_design(agent, first, header["held"])
        if is_raised:
            check_raise(
                journal.name, last, goal, self.design.agent, blank_evidence(spec, goal, 1).sampler.plans_ahead
            )
        if header["behaviour"] != BEHAVIOUR:
            self.notes.append(_OTHER_RELEASE)
            if self._played().used < len(log):  # today's rules would not have asked for all of these
                self.design = replace(self.design, goal=goal, held=len(log))
                history.raises, last, is_raised = [], goal, False
            journal.renew(self._header(self.design.goal, self.design.held), history.raises)
        if is_raised:
            # A procedure with a plan of its own starts over, and meets its old results on the way.
            after = _NOT_YET if is_memoryless(self.design.agent) else 0
            history.raises.append(RaisedGoal(after, goal.confidence, goal.budget))
            if after == 0:
                journal.write(history.raises[-1])
        if goal.workers > last.workers:
            self.notes.append(
                f"{_FEWER_WORKERS}{last.workers}. To end with the same answer the study "
                "kept to that plan, so further workers were often idle."
            )

    def _check_same(self, journal: str, header: Header) -> None:
        request = self._request
        given = journal_settings(
            self._adapter, request.goal, request.guarantee, request.finalists, request.rule
        )
        given |= {"seed": header["seed"] if request.seed is None else request.seed, "agent": self._agent_name}
        recorded = header["settings"] | {"seed": header["seed"], "agent": header["agent"]}
        same = [recorded.pop(name, None) == given[name] for name in ("systems", "names")]
        causes = differences(recorded, given)
        if not all(same) or (header["contents"] and not self._identity.has_systems(header["contents"])):
            causes.insert(
                0, other_systems(names_in(header), list(map(stored_name, self._adapter.systems.names)))
            )
        if causes:
            raise refusal(journal, "; it ".join(causes))
        if request.reuse is not None and not header["reused"]:
            raise UsageError(
                f"{journal} was begun without reuse, and cannot take it in now: name a new journal"
            )

    def _lay_surface(self, usually: bool) -> Spec:
        wanted = self._request.surface
        self._adapter.spec = replace(self._adapter.spec, surface=usually if wanted is None else bool(wanted))
        return self._adapter.spec

    def _agent_or(self, usual: str) -> Any:
        return usual if self._request.agent is None else self._request.agent

    def _make_design(self, agent: Any, goal: Goal, held: int) -> None:
        spec, guarantee = self._adapter.spec, self._request.guarantee
        if guarantee != "certified" and goal.fixed_budget:
            raise UsageError("a guarantee needs a confidence: a fixed budget promises nothing")
        check_prior(spec)
        if guarantee == "average" and spec.prior and spec.systems > _MOST_SYSTEMS_CALIBRATED:
            raise UsageError(
                f"the average promise is calibrated by simulation, for at most {_MOST_SYSTEMS_CALIBRATED:,} "
                "systems: use certified or posterior"
            )
        named = load_method(agent)
        whole = assemble(
            named, spec, goal, self._request.rule or guarantee, prior_problem(spec), self._request.finalists
        )
        if (
            whole.promise == "certified"
            and spec.opening_cost > _DEAR_FIRST_STAGE * spec.prices.mean()
            and cheaper_ways(spec)
        ):
            self.notes.append(
                f"The first stage alone takes {spec.opening.sum():,} calls{cheaper_ways(spec)}."
            )
        self.design = Design(self._adapter, whole, goal, self._streams, held, owner=secrets.randbits(62))
        self._agent_name = named.name
