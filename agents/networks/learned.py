"""Our learned policy: it minimises the chance of a bad selection plus a cost for each sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from rsenv.agent import record_forecast
from rsenv.agents.networks.features import Shortlists, shortlists
from rsenv.agents.networks.network import NetworkAllocator
from rsenv.agents.networks.planner.agents import Planned, PlannedOnAverage
from rsenv.agents.networks.planner.jobs import Job, Planner, is_trained_for
from rsenv.core import Agent, Allocation, Array, Belief, Evidence, Goal, Spec, block_size, fill_workers, pick
from rsenv.rules import GUARANTEES, RULES
from rsenv.rules.base import Rule

STOP, FINAL_CHANCE = 0, 1  # the network's two numbers for a state, both log-odds
_GUESSES = np.arange(-3.0, 7.0)  # strictnesses to forecast at, from the usual one
_HORIZON_IN_EFFORTS = 2.0  # under a stopping rule; `benchmarks/learned.py rules` measures it


def describe(belief: Belief, cost: Array, growth: float, divide: bool = False) -> Shortlists:
    """The network's view of runs that pay `cost` (B,) a sample, or that have a fixed budget left."""
    return shortlists(belief, cost, belief.remaining, block_size(belief.count, growth), divide)


def not_worth_it(state: Array, belief: Belief, cost: Array | float) -> Array:
    """(B,) where to stop: the network's verdict, or a system has cost as much as any selection can gain."""
    return (state[: len(belief.mean), STOP] > 0) | (cost * (belief.count * belief.price).max(axis=1) > 1)


@dataclass(frozen=True)
class Learned(NetworkAllocator):
    """Plays the planner wherever the checkpoint has one for the job, and its policy network elsewhere."""

    name = "learned"
    growth = 0.05
    usual_strictness = 5.6
    strictness_slope = 0.4

    cost: float | None = None  # of a sample, in good selections; calibration sets it

    def fit(self, spec: Spec, goal: Goal) -> Self:
        _ = self._planners
        return super().fit(spec, goal)

    def planner(self, promise: str, spec: Spec, goal: Goal) -> Planner | None:
        """There is none where a network was passed as `weights`, which then plays everywhere."""
        is_played = self.weights is None and is_trained_for(spec, goal)
        return self._planners[Job.of(promise, spec)] if is_played else None

    def under(self, rule: Rule, spec: Spec, goal: Goal) -> Agent:
        planner = self.planner(rule.promise, spec, goal) if rule is RULES.get(rule.promise) else None
        return super().under(rule, spec, goal) if planner is None else Planned.of(planner, self)

    def first_guess(self, first_stages: Callable[[], Evidence]) -> tuple[float, float]:
        """Where the network's own forecast meets the confidence."""
        usual, evidence = super().first_guess(first_stages), first_stages()
        if self.planner("average", evidence.spec, evidence.goal) is not None:
            return usual
        tried, belief = usual[0] + _GUESSES, evidence.belief()
        errors = [1 - self.priced(each, evidence.spec).forecast(belief).mean() for each in tried]
        excess = np.log(np.maximum(errors, 1e-9) / evidence.goal.alpha)
        if not len(passed := np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))):
            return usual
        slope = float(-np.diff(excess)[at := passed[0]] / np.diff(tried)[at])
        return float(tried[at] + excess[at] / slope), max(slope, usual[1] / 2)

    def priced(self, strictness: float, spec: Spec) -> Self:
        cost = float(np.exp(self.strictness_of(1.0, spec) - strictness))
        return replace(self, cost=cost, weights=self.network)

    @staticmethod
    def strictness_of(cost: float, spec: Spec) -> float:
        """One system's first stage costs exp(−strictness) good selections."""
        return float(-np.log(cost * spec.unit_cost / spec.systems))

    @cached_property
    def _planners(self) -> dict[Job, Planner | None]:
        jobs = (Job(promise, inner) for promise in GUARANTEES for inner in (False, True))
        return {job: Planner.from_tensors(job, self.stored.tensors) for job in jobs}

    def look(self, belief: Belief) -> Shortlists:
        runs = len(belief.mean)
        if self.cost is not None:
            return describe(belief, np.full(runs, self.cost), self.growth, divide=True)
        # A stopping rule lets no near tie be given up, so plan as if for a budget that is ample but finite.
        effort = belief.effort
        near = belief.z < belief.z.min(axis=1, keepdims=True) + 1
        ample = _HORIZON_IN_EFFORTS * (pick(effort, belief.leader) + (effort * near).sum(axis=1))
        horizon = np.where(np.isinf(belief.remaining), ample, belief.remaining)
        return describe(replace(belief, remaining=horizon), np.zeros(runs), self.growth, divide=True)

    def forecast(self, belief: Belief) -> Array:
        return expit(self.network.read(self.look(belief.race))[1][: len(belief.mean), FINAL_CHANCE])

    def on_average(self, strictness: float) -> Agent:
        return WhileWorthIt(self, strictness)


@dataclass(frozen=True)
class WhileWorthIt(Agent):
    """Samples until the network expects more samples to cost more than they gain."""

    any_question = True

    allocator: Learned
    strictness: float

    @property
    def promise(self) -> str:
        return "average"

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        allocator = self.allocator.priced(self.strictness, evidence.spec)
        cost = allocator.cost or 0.0
        if planner := self.allocator.planner(self.promise, evidence.spec, evidence.goal):
            return PlannedOnAverage(planner, cost).decide(evidence, rng)
        belief = evidence.belief().race
        record_forecast(allocator, evidence, belief)
        lists = allocator.look(belief)
        scores, state = allocator.network.read(lists)
        decided = not_worth_it(state, belief, cost)
        if evidence.goal.workers == 1:
            counts = allocator.best_blocks(belief, lists, scores)
        else:
            counts = fill_workers(allocator, belief, evidence.goal.workers, rng)
        # Where the system is decided but its own decision is not, only the leader is worth more work.
        counts = np.where(decided[:, None], allocator.blocks(belief, belief.is_leader), counts)
        stop = decided & evidence.settled(belief)
        return replace(evidence.allocation(counts, belief), stop=stop, choice=belief.leader)
