"""`learned`: a value network chooses the systems, their decisions, and the moment to stop."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rsenv.agent import FORECAST
from rsenv.agents.allocators.surface import SurfaceSearch
from rsenv.agents.networks.checkpoint import Checkpoint
from rsenv.agents.networks.network import NetworkAllocator
from rsenv.agents.networks.pricing import LENIENCY, Priced, hand_made_doubt, is_overspent
from rsenv.agents.networks.value import DECISIONS, SURFACES, NumpyLayers, Playable, Values, described
from rsenv.base.batch import spread_out
from rsenv.core import (
    Agent,
    Allocation,
    Allocator,
    Array,
    Belief,
    Best,
    Evidence,
    Goal,
    Method,
    Rule,
    Ruled,
    Spec,
    block_size,
    fill_workers,
    pick,
)
from rsenv.envs.candidates import OFFERS, Candidates, candidates, nearest_arms, regression_of
from rsenv.envs.standing import crowds_of
from rsenv.parts import leave_decisions_to_agent, suits_own_decisions
from rsenv.rules.base import SpendBudget
from rsenv.search.inner.chosen import Tries

_LOTTERY = SurfaceSearch(greed=1.0)  # which rivals on a surface get into the further lists
# A run stops where the network's chance is high, and so where it errs upwards. On random surfaces,
# that left the log-odds at a stop too high by this much.
_SELECTION_BIAS = 0.6


class Appraisal(NamedTuple):
    """G lists of candidates. The first B have the nearest rivals of each run, in order."""

    run: Array  # (G,)
    systems: Array  # (G, M)
    seen: Candidates
    values: Values


def is_released(stored: Checkpoint) -> bool:
    return "features" not in stored.card


@dataclass(frozen=True)
class Learned(NetworkAllocator, Priced):
    """Samples the candidate of highest value. `weights` may be any torch module over the candidates."""

    name = "learned"
    growth = 0.05

    cost: float | None = None  # of a sample, in good selections; calibration sets it

    def fit(self, spec: Spec, goal: Goal) -> Method:
        if self.weights is None and is_released(self.stored):
            from rsenv.agents.networks.released.policy import Released

            return Released(self.checkpoint, self.cost).fit(spec, goal)
        return super().fit(spec, goal)

    @cached_property
    def network(self) -> Playable:
        if isinstance(self.weights, Playable):
            return self.weights
        if self.weights is None and "graph" not in self.stored.card:
            names, appraises = described(self.stored)
            return Playable(NumpyLayers.of(self.stored.tensors, "policy", names).forward, names, appraises)
        from rsenv.agents.networks import modules  # and so torch

        return modules.playable(modules.network_of(self.stored) if self.weights is None else self.weights)

    def under(self, rule: Rule, spec: Spec, goal: Goal) -> Agent:
        return ByValue(self, rule)

    def on_average(self, strictness: float) -> Agent:
        return WhileWorthIt(self, SpendBudget(), strictness)

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        return _Step(self, None, self.cost or 0.0).allocate(belief, rng)

    def chance_good(self, evidence: Evidence | None, belief: Belief) -> Array:
        return _chance(self.appraise(evidence, belief, self.cost or 0.0).values.good, evidence)

    def appraise(
        self, evidence: Evidence | None, belief: Belief, cost: float, rng: np.random.Generator | None = None
    ) -> Appraisal:
        """With `rng`, a step that is to sample several systems deals the rivals out to further lists."""
        race, offers = belief.race, OFFERS if regression_of(evidence) else 1
        crowds, systems = crowds_of(race.arrays), nearest_arms(race, race.z.shape[1], offers)
        run, further, keys = np.arange(len(systems)), crowds.lists - 1, race.z
        if rng is not None and evidence is not None and evidence.spec.surface:
            further = ((SurfaceSearch().allocate(belief, rng) > 0).sum(axis=1) - 1).clip(1)
            keys = -_LOTTERY.scores(belief, rng)
        if rng is not None and further.any():
            owner, dealt = _deal(keys, race.leader, further, systems.shape[1] // offers)
            run, systems = np.r_[run, owner], np.r_[systems, dealt.repeat(offers, axis=1)]
        seen = candidates(evidence, belief, run, systems, cost, self.growth, crowds)
        return Appraisal(run, systems, seen, self.network(seen))

    def choose(
        self, appraisal: Appraisal, belief: Belief, at_random: bool, rng: np.random.Generator
    ) -> Array:
        """(G,) a row of each list."""
        values = appraisal.values.sampling
        return (values + rng.gumbel(size=values.shape) if at_random else values).argmax(axis=1)


def _chance(log_odds: Array, evidence: Evidence | None) -> Array:
    stops_by_it = evidence is not None and evidence.appraiser is not None and not evidence.goal.fixed_budget
    return expit(log_odds - _SELECTION_BIAS * stops_by_it)


def _deal(keys: Array, leader: Array, lists: Array, length: int) -> tuple[Array, Array]:
    """The run of each list, and its systems: the leader, and the rivals of least keys in turn."""
    (run, turn), order = spread_out(lists), keys.argsort(axis=1)
    places = turn[:, None] + lists[run, None] * np.arange(length - 1)
    rivals = order[run[:, None], places.clip(None, keys.shape[1] - 1)]
    return run, np.c_[leader[run], np.where(np.isfinite(keys[run[:, None], rivals]), rivals, -1)]


@dataclass
class _Step(Allocator):
    """The network with the evidence of one step, which may allocate several times to fill the workers."""

    player: Learned
    evidence: Evidence | None
    cost: float
    chosen: list[tuple[Appraisal, Array]] = field(default_factory=list)

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        appraisal = self.player.appraise(self.evidence, belief, self.cost, rng)
        # Neighbours on a surface or a curve tell much the same, so there a draw beats always taking the best.
        is_surface = self.evidence is not None and self.evidence.spec.surface
        at_random = is_surface or regression_of(self.evidence) is not None
        self.chosen.append((appraisal, rows := self.player.choose(appraisal, belief, at_random, rng)))
        chosen = np.zeros(belief.active.shape, bool)
        chosen[appraisal.run, pick(appraisal.systems, rows)] = True
        return (
            SurfaceSearch().blocks(belief, chosen)
            if is_surface
            else chosen * block_size(belief.count, self.player.growth)
        )

    def placed(self, allocation: Allocation) -> Allocation:
        """With the decisions that were chosen. Any other calls go to their system's best so far."""
        if (curve := regression_of(self.evidence)) is None:
            return allocation
        position = curve.offers[:, :, 0].copy()
        for appraisal, rows in reversed(self.chosen):
            cells = appraisal.run, pick(appraisal.systems, rows)
            position[cells] = curve.offers[(*cells, rows % OFFERS)]
        return replace(allocation, detail=Tries(position, np.zeros(0, np.int64)))

    def note_chance(self) -> None:
        evidence, log_odds = self.evidence, self.chosen[0][0].values.good
        assert evidence is not None
        evidence.note(FORECAST)[:] = _chance(log_odds[: evidence.runs], evidence)


@dataclass(frozen=True)
class ByValue(Ruled):
    """The network under a stopping rule, or spending a budget."""

    allocator: Learned

    def equip(self, evidence: Evidence) -> None:
        spec, goal, appraises = evidence.spec, evidence.goal, self.allocator.network.appraises
        if goal.question != Best() or not (isinstance(self.rule, SpendBudget) or self.promise == "posterior"):
            return
        if chooses := DECISIONS in appraises and suits_own_decisions(spec, goal):
            leave_decisions_to_agent(evidence)
        if chooses or (spec.surface and SURFACES in appraises):
            evidence.appraiser = self.allocator.chance_good

    def allocate(
        self,
        evidence: Evidence,
        belief: Belief,
        active: Array | None,
        rng: np.random.Generator,
        pending: Array | None = None,
    ) -> Allocation:
        step = _Step(self.allocator, evidence, self.allocator.cost or 0.0)
        # The model may be wrong about who is far behind. But calls that are planned ahead reach the floor for
        # rare events only through `active`.
        active = None if evidence.appraiser and pending is None else active
        allocation = Ruled(step, self.rule).allocate(evidence, belief, active, rng, pending)
        if (
            pending is None
            and (evidence.appraiser or evidence.goal.fixed_budget)
            and not evidence.goal.is_compound
        ):
            step.note_chance()
        return step.placed(allocation)


@dataclass(frozen=True)
class WhileWorthIt(ByValue):
    """Samples until no candidate is worth its cost."""

    strictness: float

    @property
    def promise(self) -> str:
        return "average"

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        belief, cost = evidence.belief(), self.allocator.cost_at(self.strictness, evidence.spec)
        step = _Step(self.allocator, evidence, cost)
        counts = fill_workers(step, belief, evidence.goal.workers, rng)
        step.note_chance()
        decided = step.chosen[0][0].values.sampling[: evidence.runs].max(axis=1) < 0
        if decided.any() and not evidence.appraiser:
            # Among many rivals no single step pays, which can make it give up at once.
            decided &= hand_made_doubt(belief, cost) <= LENIENCY
        decided |= is_overspent(belief, cost)
        if evidence.model.doubts_leader and not evidence.appraiser:
            # Where the system is decided but its search is not, only the leader is worth more work.
            waiting = decided & ~evidence.settled(belief)
            counts[waiting], decided = (
                self.allocator.blocks(belief, belief.is_leader)[waiting],
                decided & ~waiting,
            )
        return replace(step.placed(evidence.allocation(counts, belief)), stop=decided, choice=belief.leader)
