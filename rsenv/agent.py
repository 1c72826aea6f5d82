"""The two things a method can be: a whole procedure, or an allocator that a stopping rule completes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, TypeGuard

import numpy as np
from numba.extending import register_jitable

from rsenv.base.batch import Array, one_hot, pick
from rsenv.base.compiling import compiled
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.goal import Goal
from rsenv.messages import Allocation
from rsenv.models.base import Model
from rsenv.models.belief import Belief, BeliefArrays
from rsenv.questions.base import Best
from rsenv.rules.average import FallingThreshold
from rsenv.rules.base import Rule
from rsenv.spec import Spec

FORECAST = "forecast"  # the note that holds it
_KIND_NAMES = {
    "plain": "plain systems",
    "paired": "common random numbers",
    "inner": "an inner decision",
    "input": "input data",
}
# Among many contenders, one in this many is sampled at each step, so that work grows about linearly.
_CONTENDERS_PER_PICK = 16
# A system is starved when a sample of it would cut variance this much more, times K, than the one chosen.
# It is far beyond what a sound allocator does, so that only a faulty one is overruled.
_NEGLECT = 300.0
_INDEX_SLACK = 1.0


class Method:
    """What agents and allocators share. Both are stateless: see `Evidence.note` for memory."""

    kinds: ClassVar[tuple[str, ...]] = ("plain",)
    any_question: ClassVar[bool] = False  # whether it follows the goal's question, or only seeks the best

    @property
    def belief_model(self) -> Model | None:
        """Its own, to be used in place of the one that the problem gets."""
        return None

    def serves(self, spec: Spec) -> bool:
        return spec.kind in self.kinds

    def fit(self, spec: Spec, goal: Goal) -> "Method":
        """The method to run on this problem, usually itself. Raises a UsageError if it does not fit."""
        if not self.serves(spec):
            made_for = " or ".join(_KIND_NAMES[kind] for kind in self.kinds)
            raise UsageError(f"it is for problems with {made_for}, and this one has {_KIND_NAMES[spec.kind]}")
        if not self.any_question and goal.question != Best():
            asked = goal.terms.as_arguments()
            otherwise = f"and cannot follow {asked}" if asked else f"not {goal.question.sought}"
            raise UsageError(f"it seeks the best, {otherwise}")
        return self


class Agent(Method, ABC):
    """A whole procedure: it allocates, stops and selects."""

    uses_first_stage: ClassVar[bool] = True  # whether the loop runs the first stage before asking
    needs_cap: ClassVar[bool] = False  # whether it might never stop without a budget

    @property
    def promise(self) -> str:
        """What a run that it stops can claim."""
        return "none"

    def equip(self, evidence: Evidence) -> None:
        """Before any call, put in the parts that it needs."""
        if self.belief_model is not None:
            evidence.model = self.belief_model
            evidence.record.keep_rows()

    @abstractmethod
    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        """What each run does next. A run ends when it stops or can pay for nothing that it asks."""


class Allocator(Method):
    """Says where the next samples go, and leaves stopping to a rule. Subclasses define `scores`."""

    kinds: ClassVar[tuple[str, ...]] = ("plain", "paired", "inner")
    any_question = True
    default_guarantee: ClassVar[str] = "posterior"  # in compare
    growth: ClassVar[float] = 0.02  # a block of samples, as a share of those the system has
    # Where calibration of the average promise starts, and whether it needs any.
    usual_strictness: ClassVar[float | None] = 2.5
    strictness_slope: ClassVar[float] = 1.0  # about how fast log error falls with strictness

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        """(B, K): the active system with the highest score is sampled next."""
        raise NotImplementedError  # not abstract, since a subclass may define `allocate` instead

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        """(B, K) samples for each system next."""
        return self.blocks(belief, highest(self.scores(belief, rng), belief.active))

    def blocks(self, belief: Belief, chosen: Array) -> Array:
        """(B, K) a block for each chosen system. The leader's keeps pace when many rivals are chosen."""
        sizes = block_size(belief.count, self.growth)
        if chosen.shape[1] >= 2 * _CONTENDERS_PER_PICK:
            pace = np.minimum(chosen.sum(axis=1, keepdims=True), belief.count // 4)
            sizes = np.where(belief.is_leader, np.maximum(sizes, pace), sizes)
        return sizes * chosen

    def forecast(self, belief: Belief) -> Array:
        """(B,) the predicted chance of a good selection in the end; NaN if there is no prediction."""
        return np.full(len(belief.mean), np.nan)

    def first_guess(self, first_stages: Callable[[], Evidence]) -> tuple[float, float]:
        """The strictness at which calibration starts, and the slope there. It may look at first stages."""
        assert self.usual_strictness is not None
        return self.usual_strictness, self.strictness_slope

    def under(self, rule: Rule, spec: Spec, goal: Goal) -> Agent:
        """The procedure that this allocator makes with a stopping rule."""
        return Ruled(self, rule)

    def on_average(self, strictness: float) -> Agent:
        """The procedure for the average promise. More `strictness` buys more good selections."""
        return Ruled(self, FallingThreshold(strictness))


def highest(scores: Array, among: Array) -> Array:
    """(B, K) the system of highest score `among` those marked; or several, where there are many."""
    scores, systems = np.where(among, np.nan_to_num(scores, nan=-np.inf), -np.inf), scores.shape[1]
    if systems < 2 * _CONTENDERS_PER_PICK:
        return one_hot(scores.argmax(axis=1), systems)
    picks = np.maximum(among.sum(axis=1) // _CONTENDERS_PER_PICK, 1)
    return among & (scores >= pick(np.sort(scores, axis=1), systems - picks)[:, None])


@register_jitable
def block_size(count: Array, growth: float) -> Array:
    """The samples of one step, for an array of counts or, in compiled code, for one."""
    return np.maximum(np.int64(count * growth), 1)


@dataclass(frozen=True)
class Ruled(Agent):
    """An allocator under a stopping rule."""

    kinds = Allocator.kinds
    any_question = True

    allocator: Allocator
    rule: Rule

    @property
    def promise(self) -> str:
        return self.rule.promise

    @property
    def belief_model(self) -> Model | None:
        return self.allocator.belief_model

    def serves(self, spec: Spec) -> bool:
        return self.allocator.serves(spec)

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        belief = evidence.belief()
        if evidence.goal.fixed_budget:
            record_forecast(self.allocator, evidence, belief)
        self.rule.update(evidence, belief)
        ruling = self.rule.judge(evidence, belief)
        allocation = self.allocate(evidence, belief, ruling.active, rng)
        ruling.put_due_first(allocation.counts)
        return replace(allocation, stop=ruling.stop, choice=belief.choice)

    def allocate(
        self,
        evidence: Evidence,
        belief: Belief,
        active: Array | None,
        rng: np.random.Generator,
        pending: Array | None = None,
    ) -> Allocation:
        """Work for all workers on the `active` rivals; or one block, to follow the `pending` (B, K) calls."""
        narrowed = belief.among(active)
        view = narrowed if pending is None else narrowed.expecting(pending)
        counts = fill_workers(self.allocator, view, evidence.goal.workers if pending is None else 1, rng)
        if not (evidence.goal.fixed_budget or evidence.spec.surface):  # on which most systems go untried
            relieve_neglect(counts, view, for_all=self.promise != "average")
        return evidence.allocation(counts, narrowed, pending, self.rule.pacing_for(evidence))


def is_memoryless(agent: Agent) -> TypeGuard[Ruled]:
    """Whether each step depends on the evidence and the goal alone, so that the goal may change mid-way."""
    return isinstance(agent, Ruled) and agent.promise != "average"


def relieve_neglect(counts: Array, belief: Belief, for_all: bool = True) -> None:
    """Add to `counts` where they starve the leader or its nearest rival, so that every run ends.

    If the promise is `for_all` instances, also where a rival that looked bad early is left alone while two
    others tie: its index z²/2 + log(count), of Jourdan et al. (2022), is then well under the nearest's.
    """
    _relieve(counts, belief.count, belief.race.arrays, for_all)


@compiled
def _relieve(counts: Array, had: Array, view: BeliefArrays, for_all: bool) -> None:
    variance, noise, price, z, leaders = view.variance, view.noise, view.price, view.z, view.leader
    for run in range(len(counts)):
        nearest = leaders[run]
        for system in range(counts.shape[1]):
            nearest = system if z[run, system] < z[run, nearest] else nearest
        chosen_gain, needy_gain, needy = 0.0, 0.0, nearest
        index = z[run, nearest] ** 2 / 2 + np.log(had[run, nearest]) - _INDEX_SLACK
        for system in range(counts.shape[1]):
            room = index - z[run, system] ** 2 / 2
            if for_all and (room > 0 or had[run, system] < 1) and np.log(had[run, system]) < room:
                counts[run, system] = max(counts[run, system], had[run, system] // 10, 1)
            deciding = system == nearest or system == leaders[run]
            if deciding or counts[run, system]:
                gain = variance[run, system] / noise[run, system] * variance[run, system] / price[run, system]
                if counts[run, system]:
                    chosen_gain = max(chosen_gain, gain)
                if deciding and gain > needy_gain:
                    needy_gain, needy = gain, system
        if chosen_gain * _NEGLECT * counts.shape[1] < needy_gain:
            counts[run, needy] += max(had[run, needy] // 10, 1)


def record_forecast(allocator: Allocator, evidence: Evidence, belief: Belief) -> None:
    """Keep each run's first forecast, for the scorer to hold against the outcome."""
    kept = evidence.note(FORECAST)
    if not kept.all():
        fresh = np.flatnonzero(kept == 0)
        kept[fresh] = allocator.forecast(belief.take(fresh))


def fill_workers(allocator: Allocator, belief: Belief, workers: int, rng: np.random.Generator) -> Array:
    """(B, K) samples that add up to a multiple of `workers`, each block chosen with the earlier in mind."""
    counts = allocator.allocate(belief, rng)
    while workers > 1 and (idle := -counts.sum(axis=1, keepdims=True) % workers).any():
        more = allocator.allocate(belief.expecting(counts), rng)
        counts = counts + np.diff(np.minimum(more.cumsum(axis=1), idle), axis=1, prepend=0)
    return counts
