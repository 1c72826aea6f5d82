"""An agent made ready for one task, and known by a name under which its finished parts can be kept."""

import secrets
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from rsenv.core import Agent, Allocator, Calls, Goal
from rsenv.envs.adapters import GymPolicy
from rsenv.envs.tracks import NO_RULE, SuiteTask
from rsenv.loop import Finished, play
from rsenv.problems.base import Problem
from rsenv.problems.repeatable import Repeatable
from rsenv.workbench.assembly import as_played, assemble, load_method, usual_agent, usual_guarantee
from rsenv.workbench.compare.identities import content_of, digest, own_code
from rsenv.workbench.suite.baselines import BASELINES

DEFAULT = "default"  # stands for whichever agent `select` would run on a task
_USUAL_RULES = {"certified": "certified", "free": "posterior", "budget": None}
_PROBE_SAMPLES = 500  # after the first stage


@dataclass(frozen=True)
class AgentOnTask:
    """`identity` changes with anything that could change the results."""

    name: str
    task: SuiteTask
    agent: Agent
    problem: Problem
    seed: int
    identity: str = ""

    @property
    def goal(self) -> Goal:
        return replace(self.task.goal, budget=self.task.cap)


def enter(agent: Any, task: SuiteTask, guarantee: str | None, seed: int, name: str = "") -> AgentOnTask:
    """A policy meets the task as `rsenv/Task-v0` has it. An allocator gets the track's rule, unless told.

    On the free track that is the rule which `compare` would give it.
    """
    problem, name = task.make(), name or str(agent)
    rule = _USUAL_RULES[task.track] if guarantee in (None, NO_RULE) else guarantee
    stops_its_way = task.track == "free" and guarantee is None
    if isinstance(agent, str) and agent == DEFAULT:
        agent, stops_its_way = usual_agent(problem.spec, task.goal, rule or "posterior"), False
    named = load_method(BASELINES.get(agent, agent) if isinstance(agent, str) else agent)
    if isinstance(policy := named.method, GymPolicy):
        rule, face = task.rule_for_policies(guarantee), policy.interface(problem.spec, task.goal)
        named = named._replace(method=replace(policy, **task.settings_for(face, guarantee)))
    else:
        if stops_its_way and isinstance(named.method, Allocator):
            rule = usual_guarantee(named.method, problem.spec, task.goal, problem)
        problem = as_played(problem, named, rule, insists="crn" not in task.settings)
    played = assemble(named, problem.spec, task.goal, rule, problem)
    entry = AgentOnTask(name, task, played, Repeatable(problem), seed)
    own = (
        _users_part(entry) if isinstance(agent, str) else [secrets.token_hex()]
    )  # an object may have changed
    return replace(entry, identity=digest(name, asdict(task), rule, seed, own_code(), own))


def _users_part(entry: AgentOnTask) -> list[object]:
    if ".py:" in entry.name:
        return [content_of(Path(entry.name.rpartition(":")[0])), _opening_moves(entry)]
    return [content_of(path)] if (path := Path(entry.name)).is_file() else []


def _opening_moves(entry: AgentOnTask) -> str:
    """A file can stay the same while what it loads changes, as when a model is trained again."""
    problem, streams, moves, reply = entry.problem, entry.task.generators(entry.seed, 0), [], None
    goal = replace(entry.goal, budget=problem.spec.opening_cost + _PROBE_SAMPLES)
    instances = problem.draw(1, streams.truth)
    playing = play(entry.agent, instances.blank(problem.spec, goal), streams.agent)
    while not isinstance(event := playing.send(reply), Finished):
        reply = None
        if isinstance(event, Calls):
            reply = instances.simulate(event, streams.noise)
            moves.append(event.arm.tolist())
    return digest(moves)
