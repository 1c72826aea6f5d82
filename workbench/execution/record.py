"""What a study keeps: its plan and its results, in memory and, if it has one, in a journal."""

import secrets
import sys
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from rsenv.agents import AGENTS
from rsenv.errors import UsageError, whole_number
from rsenv.naming import known_name
from rsenv.spec import Goal
from rsenv.stopping import GUARANTEES
from rsenv.workbench.assembly import assemble, load_method
from rsenv.workbench.execution.course import Course, Plan, raised
from rsenv.workbench.execution.journal import Journal, Raise
from rsenv.workbench.execution.ledger import Entry, Ledger
from rsenv.workbench.execution.resuming import check_raise, check_same, goes_on, settings_of
from rsenv.workbench.setups.base import Setup

_MOST_SYSTEMS_CALIBRATED = 1000
_NOT_YET = sys.maxsize  # the `after` of a raise whose place the replay has yet to find


@dataclass(frozen=True)
class Request:
    """What the user asked for. A journal supplies the `agent` and `seed` that they left as None."""

    setup: Setup
    goal: Goal
    guarantee: str
    agent: Any
    seed: int | None


class Record:
    def __init__(self, request: Request, path: str | PathLike[str] | None) -> None:
        known_name("guarantee", request.guarantee, GUARANTEES)
        self.ledger = Ledger()
        self.notes: list[str] = []
        self._raises: list[Raise] = []
        self._journal = None if path is None else Journal(path)
        try:
            if self._journal is not None and (header := self._journal.read_header()) is not None:
                self._resume(request, self._journal, header)
            else:
                self._begin(request)
        except BaseException:
            self.close()
            raise

    def add(self, entry: Entry) -> int:
        if self._journal is not None:
            self._journal.write(entry)
        return self.ledger.add(entry)

    def sync(self) -> None:
        if self._journal is not None:
            self._journal.sync()

    def close(self) -> None:
        if self._journal is not None:
            self._journal.close()

    def replay(self) -> Course:
        """The study's course, as far as the ledger takes it."""
        while True:
            course = Course(self.plan, self._raises, self.ledger)
            while course.can_step:
                course.step()
            ahead = course.raises_ahead
            if not ahead or (course.end is None and ahead[-1].after != _NOT_YET):
                return course
            # The goal is raised here: where the results end, or where the old goal would end the study.
            place = len(self._raises) - (1 if course.end is None else len(ahead))
            is_new = self._raises[place].after == _NOT_YET
            self._raises[place] = self._raises[place]._replace(after=int(course.evidence.samples[0]))
            if is_new and self._journal is not None:
                self._journal.write(self._raises[place])

    def _begin(self, request: Request) -> None:
        self._make_plan(replace(request, seed=secrets.randbits(53) if request.seed is None else request.seed))
        if self._journal is not None:
            goal = request.goal
            self._journal.begin(
                {
                    "seed": self.plan.seed,
                    "workers": goal.workers,
                    "agent": self.agent_name,
                    "agent_chosen": request.agent is not None,
                    "confidence": goal.confidence,
                    "budget": goal.budget,
                    "settings": settings_of(request.setup, goal, request.guarantee),
                }
            )

    def _resume(self, request: Request, journal: Journal, header: dict[str, Any]) -> None:
        setup, goal = request.setup, request.goal
        check_same(journal.name, header["settings"], settings_of(setup, goal, request.guarantee))
        agent = request.agent
        if agent is None:  # the usual agent of the release that began the journal, but never a path from it
            usual = setup.usual_agent(goal, request.guarantee)
            agent = usual if header["agent_chosen"] else known_name("agent", header["agent"], AGENTS)
        seed = header["seed"] if request.seed is None else request.seed
        recorded = {"seed": header["seed"], "agent": header["agent"]}
        check_same(journal.name, recorded, {"seed": seed, "agent": load_method(agent).name})
        for record in journal.read_records(setup.spec):
            self._raises.append(record) if isinstance(record, Raise) else self.ledger.add(record)
        try:
            first = Goal(goal.tolerance, header["confidence"], header["budget"], header["workers"])
            last = [first, *(raised(first, each) for each in self._raises)][-1]
            whole_number("seed", seed, 0)
        except UsageError as error:
            raise UsageError(f"{journal.name} is damaged: {error}") from None
        self._make_plan(replace(request, goal=first, agent=agent, seed=seed))
        check_raise(journal.name, last, goal, self.plan.agent, setup.spec)
        if (last.confidence, last.budget) != (goal.confidence, goal.budget):
            # A procedure with a plan of its own starts over, and meets its old results on the way.
            self._raises.append(
                Raise(_NOT_YET if goes_on(self.plan.agent) else 0, goal.confidence, goal.budget)
            )
            if self._raises[-1].after == 0:
                journal.write(self._raises[-1])
        if goal.workers > first.workers:
            self.notes.append(
                f"The journal was begun with workers={first.workers}. To end with the same answer the study "
                "kept to that plan, so further workers were often idle."
            )

    def _make_plan(self, request: Request) -> None:
        setup, goal, guarantee = request.setup, request.goal, request.guarantee
        if guarantee != "certified" and goal.fixed_budget:
            raise UsageError("a guarantee needs a confidence: a fixed budget promises nothing")
        if guarantee == "average" and setup.spec.prior and setup.spec.systems > _MOST_SYSTEMS_CALIBRATED:
            raise UsageError(
                f"the average promise is calibrated by simulation, for at most {_MOST_SYSTEMS_CALIBRATED:,} "
                "systems: use certified or posterior"
            )
        named = load_method(setup.usual_agent(goal, guarantee) if request.agent is None else request.agent)
        agent = assemble(named, setup.spec, goal, guarantee, setup.prior_problem())
        assert request.seed is not None
        self.plan = Plan(setup, agent, goal, request.seed, owner=secrets.randbits(62))
        self.agent_name = named.name
        if not goal.fixed_budget and agent.promise != guarantee:
            self.notes.append(
                f"Agent {named.name} stops by its own rule, "
                f"so its promise is {agent.promise}, not {guarantee}."
            )
