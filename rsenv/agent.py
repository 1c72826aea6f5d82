"""The two things a method can be: a whole procedure, or an allocator that a stopping rule completes."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from rsenv.allocation import Allocation
from rsenv.batch import Array, compiled, one_hot, pick
from rsenv.belief import Belief
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.spec import Goal, Spec
from rsenv.stopping import FallingThreshold, Rule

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
_NEGLECT = 300.0


class Method:
    """What agents and allocators share. Both are stateless: see `Evidence.note` for memory."""

    kinds: ClassVar[tuple[str, ...]] = ("plain",)

    def fit(self, spec: Spec, goal: Goal) -> "Method":
        """The method to run on this problem, usually itself. Raises a UsageError if it does not fit."""
        if spec.kind not in self.kinds:
            made_for = " or ".join(_KIND_NAMES[kind] for kind in self.kinds)
            raise UsageError(f"it is for problems with {made_for}, and this one has {_KIND_NAMES[spec.kind]}")
        return self


class Agent(Method):
    """A whole procedure: it allocates, stops and selects."""

    uses_first_stage: ClassVar[bool] = True  # whether the loop runs the first stage before asking
    needs_cap: ClassVar[bool] = False  # whether it might never stop without a budget

    @property
    def promise(self) -> str:
        """What a run that it stops can claim."""
        return "none"

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        """What each run does next. A run ends when it stops or can pay for nothing that it asks."""
        raise NotImplementedError


class Allocator(Method):
    """Says where the next samples go, and leaves stopping to a rule. Subclasses define `scores`."""

    kinds: ClassVar[tuple[str, ...]] = ("plain", "paired", "inner")
    default_guarantee: ClassVar[str] = "posterior"  # in compare
    growth: ClassVar[float] = 0.02  # a block of samples, as a share of those the system has
    # Where calibration of the average promise starts, and whether it needs any.
    usual_strictness: ClassVar[float | None] = 2.5
    strictness_slope: ClassVar[float] = 1.0  # about how fast log error falls with strictness

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        """(B, K): the active system with the highest score is sampled next."""
        raise NotImplementedError

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        """(B, K) samples for each system next."""
        scores = np.where(belief.active, np.nan_to_num(self.scores(belief, rng), nan=-np.inf), -np.inf)
        systems = scores.shape[1]
        if systems < 2 * _CONTENDERS_PER_PICK:
            return self.blocks(belief, one_hot(scores.argmax(axis=1), systems))
        picks = np.maximum(belief.active.sum(axis=1) // _CONTENDERS_PER_PICK, 1)
        lowest = pick(np.sort(scores, axis=1), systems - picks)[:, None]
        return self.blocks(belief, belief.active & (scores >= lowest))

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

    def on_average(self, strictness: float) -> Agent:
        """The procedure for the average promise. More `strictness` buys more good selections."""
        return Ruled(self, FallingThreshold(strictness))


def block_size(count: Array, growth: float) -> Array:
    return np.maximum((count * growth).astype(np.int64), 1)


@dataclass(frozen=True)
class Ruled(Agent):
    """An allocator under a stopping rule."""

    allocator: Allocator
    rule: Rule

    @property
    def promise(self) -> str:
        return self.rule.promise

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        belief = evidence.belief()
        if evidence.goal.fixed_budget:
            record_forecast(self.allocator, evidence, belief)
        stop, active = self.rule.judge(evidence, belief)
        narrowed = belief.among(active)
        counts = fill_workers(self.allocator, narrowed, evidence.goal.workers, rng)
        if not evidence.goal.fixed_budget:
            relieve_neglect(counts, narrowed)
        return replace(evidence.allocation(counts), stop=stop, choice=belief.leader)


def relieve_neglect(counts: Array, belief: Belief) -> None:
    """Add to `counts` where they starve the leader or its nearest rival, so that every run ends."""
    _relieve(counts, belief.count, (belief.variance, belief.noise, belief.price, belief.z), belief.leader)


@compiled
def _relieve(counts: Array, had: Array, view: tuple, leaders: Array) -> None:
    variance, noise, price, z = view
    for run in range(len(counts)):
        nearest = leaders[run] if z[run].min() == np.inf else z[run].argmin()
        chosen_gain, needy_gain, needy = 0.0, 0.0, nearest
        for system in range(counts.shape[1]):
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
