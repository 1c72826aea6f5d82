"""Our learned policy: it minimises the chance of a bad selection plus a cost for each sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from rsenv.agent import record_forecast
from rsenv.agents.networks.features import Shortlists, shortlists
from rsenv.agents.networks.network import NetworkAllocator
from rsenv.core import Agent, Allocation, Array, Belief, Evidence, block_size, fill_workers, pick

STOP, FINAL_CHANCE = 0, 1  # the network's two numbers for a state, both log-odds
_HORIZON_IN_EFFORTS = 2.0  # under a stopping rule; `benchmarks/learned.py rules` measures it


def describe(belief: Belief, cost: Array, growth: float, divide: bool = False) -> Shortlists:
    """The network's view of runs that pay `cost` (B,) a sample, or that have a fixed budget left."""
    return shortlists(belief, cost, belief.remaining, block_size(belief.count, growth), divide)


def not_worth_it(state: Array, belief: Belief, cost: Array | float) -> Array:
    """(B,) where to stop: the network's verdict, or a system has cost as much as any selection can gain."""
    return (state[: len(belief.mean), STOP] > 0) | (cost * (belief.count * belief.price).max(axis=1) > 1)


@dataclass(frozen=True)
class Learned(NetworkAllocator):
    """Allocates by the network's advantages. Under the average promise it also says when to stop."""

    name = "learned"
    growth = 0.05
    usual_strictness = 5.6
    strictness_slope = 0.4

    cost: float | None = None  # of a sample, in good selections; calibration sets it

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
        return expit(self.network.read(self.look(belief))[1][: len(belief.mean), FINAL_CHANCE])

    def on_average(self, strictness: float) -> Agent:
        return WhileWorthIt(self, strictness)


@dataclass(frozen=True)
class WhileWorthIt(Agent):
    """Samples until the network expects more samples to cost more than they gain.

    One system's first stage costs exp(−`strictness`) good selections.
    """

    any_question = True

    allocator: Learned
    strictness: float

    @property
    def promise(self) -> str:
        return "average"

    def priced(self, evidence: Evidence) -> Learned:
        spec = evidence.spec
        opening = spec.unit_cost / spec.systems
        cost = float(np.exp(-self.strictness)) / opening
        return replace(self.allocator, cost=cost, weights=self.allocator.network)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        allocator, belief = self.priced(evidence), evidence.belief()
        record_forecast(allocator, evidence, belief)
        lists = allocator.look(belief)
        scores, state = allocator.network.read(lists)
        decided = not_worth_it(state, belief, allocator.cost or 0.0)
        if evidence.goal.workers == 1:
            counts = allocator.best_blocks(belief, lists, scores)
        else:
            counts = fill_workers(allocator, belief, evidence.goal.workers, rng)
        # Where the system is decided but its own decision is not, only the leader is worth more work.
        counts = np.where(decided[:, None], allocator.blocks(belief, belief.is_leader), counts)
        stop = decided & evidence.settled(belief)
        return replace(evidence.allocation(counts, belief), stop=stop, choice=belief.leader)
