"""The policy network: it minimises the chance of a bad selection plus a cost for each sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from rsenv.agents.networks.checkpoint import Checkpoint
from rsenv.agents.networks.pricing import Priced, is_overspent
from rsenv.agents.networks.released import features
from rsenv.agents.networks.released.agents import Planned
from rsenv.agents.networks.released.jobs import Job, Planner
from rsenv.agents.networks.released.reading import Reading
from rsenv.agents.networks.set_network import Shortlists
from rsenv.agents.networks.shortlists import Shortlisting, shortlists
from rsenv.agents.networks.value import note_missing
from rsenv.core import (
    Agent,
    Allocation,
    Array,
    Belief,
    Evidence,
    Goal,
    Method,
    Spec,
    block_size,
    fill_workers,
    pick,
)
from rsenv.rules import GUARANTEES, RULES
from rsenv.rules.base import Rule

STOP, FINAL_CHANCE = 0, 1  # the network's two numbers for a state, both log-odds
_HORIZON_IN_EFFORTS = 2.0  # under a stopping rule


@dataclass(frozen=True)
class Released(Shortlisting, Priced):
    """Plays a planner wherever the checkpoint has one for the job, and its policy network elsewhere."""

    name = "learned"
    growth = 0.05

    cost: float | None = None

    @classmethod
    def holding(cls, stored: Checkpoint) -> "Released":
        """From tensors that are in no file of their own."""
        vars(player := cls())["stored"] = stored
        return player

    def fit(self, spec: Spec, goal: Goal) -> Method:
        _ = self._planners
        if spec.argument.coordinates and any(job.inner and it for job, it in self._planners.items()):
            note_missing(features.GONE)
        return super().fit(spec, goal)

    def planner(self, promise: str, spec: Spec, goal: Goal) -> Planner | None:
        is_trained = not (goal.is_compound or spec.surface) and (
            goal.tolerance or not spec.argument.coordinates
        )
        return self._planners[Job.of(promise, spec)] if is_trained else None

    def under(self, rule: Rule, spec: Spec, goal: Goal) -> Agent:
        is_planned = rule.promise in GUARANTEES and rule is RULES.get(rule.promise)
        planner = self.planner(rule.promise, spec, goal) if is_planned else None
        return super().under(rule, spec, goal) if planner is None else Planned.of(planner, self)

    @cached_property
    def _planners(self) -> dict[Job, Planner | None]:
        jobs = (Job(promise, inner) for promise in GUARANTEES for inner in (False, True))
        return {job: Planner.from_tensors(job, self.stored.tensors) for job in jobs}

    def look(self, belief: Belief, cost: float | None = None) -> Shortlists:
        horizon, cost = belief.remaining, cost or self.cost
        if cost is None:  # a stopping rule gives up no near tie, so plan as if for an ample budget
            effort, near = belief.effort, belief.z < belief.z.min(axis=1, keepdims=True) + 1
            ample = _HORIZON_IN_EFFORTS * (pick(effort, belief.leader) + (effort * near).sum(axis=1))
            horizon = np.where(np.isinf(horizon), ample, horizon)
        blocks = block_size(belief.count, self.growth)
        return shortlists(belief, np.full(len(horizon), cost or 0.0), horizon, blocks, divide=True)

    def forecast(self, belief: Belief) -> Array:
        return expit(self.network.read(self.look(belief.race))[1][: len(belief.mean), FINAL_CHANCE])

    def on_average(self, strictness: float) -> Agent:
        return _OnAverage(self, strictness)


@dataclass(frozen=True)
class _OnAverage(Agent):
    any_question = True

    allocator: Released
    strictness: float

    @property
    def promise(self) -> str:
        return "average"

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        allocator, cost = self.allocator, self.allocator.cost_at(self.strictness, evidence.spec)
        if planner := allocator.planner(self.promise, evidence.spec, evidence.goal):
            reading = Reading(planner, evidence, evidence.belief(), np.full(evidence.runs, cost))
            return replace(reading.allocation(), stop=reading.not_worth_it(), choice=reading.choice)
        lists = allocator.look(belief := evidence.belief().race, cost)
        scores, state = allocator.network.read(lists)
        decided = (state[: evidence.runs, STOP] > 0) | is_overspent(belief, cost)
        counts = allocator.best_blocks(belief, lists, scores)
        if evidence.goal.workers > 1:
            counts = fill_workers(allocator, belief, evidence.goal.workers, rng)
        counts = np.where(decided[:, None], allocator.blocks(belief, belief.is_leader), counts)
        stop = decided & evidence.settled(belief)
        return replace(evidence.allocation(counts, belief), stop=stop, choice=belief.leader)
