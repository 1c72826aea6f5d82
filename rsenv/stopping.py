"""Stopping rules: one for each promise."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from rsenv.batch import Array, pick
from rsenv.belief import Belief
from rsenv.evidence import Evidence

GUARANTEES = ("certified", "posterior", "average")

# θ₁ to θ₅ of the falling threshold, tuned for 5 and for 20 systems; interpolated in log K between them.
_TUNED_SYSTEMS = (5, 20)
_TUNED_SHAPES = ((0.325, 0.063, 0.03, 0.15, 0.27), (0.20, 0.10, -0.78, 0.19, 0.51))


class Verdict(NamedTuple):
    """stop: (B,). active: (B, K) the rivals still worth sampling, or None for all."""

    stop: Array
    active: Array | None = None


class Rule:
    promise: ClassVar[str]

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        raise NotImplementedError


class SpendBudget(Rule):
    """Never stops: the loop ends a run when its budget is spent."""

    promise = "none"

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        return Verdict(np.zeros(evidence.runs, dtype=bool))


class Certified(Rule):
    """Stops when anytime-valid bounds show the leader to be within the tolerance of every rival."""

    promise = "certified"

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        obstacles = evidence.obstacles(belief.leader)
        return Verdict(obstacles.sum(axis=1) == 0, obstacles)


class Posterior(Rule):
    """Stops when the posterior probability that the leader is good reaches the confidence."""

    promise = "posterior"

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        confidence = 1 - evidence.goal.alpha
        # The leader must beat its nearest rival that surely, which spares most runs the integral.
        near = np.flatnonzero(belief.z.min(axis=1) >= ndtri(confidence) - 0.1)
        stop = np.zeros(evidence.runs, dtype=bool)
        if len(near) == evidence.runs:
            stop = evidence.chance_good(belief) >= confidence
        elif len(near):
            stop[near] = evidence.take(near).chance_good(belief.take(near)) >= confidence
        return Verdict(stop)


# The rules that need no calibration, by their promise.
RULES: dict[str, Rule] = {rule.promise: rule for rule in (Certified(), Posterior())}


class Depths(NamedTuple):
    """How far the rivals are inside the falling threshold.

    depth: (B, K). rival: (B,) the deepest. doubt: (B,) its depth plus the crowd's share.
    pull: (B,) the crowd's weight on the leader.
    """

    depth: Array
    rival: Array
    doubt: Array
    pull: Array


@dataclass(frozen=True)
class FallingThreshold(Rule):
    """Stops when every rival's z-score passes a threshold that falls as the pair is sampled.

    Near ties are given up, so the promise holds on average only, once `height` (θ₀) is calibrated.
    """

    promise = "average"
    height: float

    def depths(self, belief: Belief) -> Depths:
        where = np.log(belief.mean.shape[1]), np.log(_TUNED_SYSTEMS)
        slope, bend, margin, crowding, pull = (
            np.interp(*where, ends) for ends in zip(*_TUNED_SHAPES, strict=True)
        )
        opening = belief.variance_after(belief.first_stage - belief.count)
        shrinkage = (opening + belief.of_leader(opening)) / (
            belief.variance + belief.of_leader(belief.variance)
        )
        progress = np.log(np.maximum(shrinkage, 1.0))
        depth = self.height - slope * progress - bend * progress**2 - belief.z
        rival = depth.argmax(axis=1)
        inside = np.maximum(depth + margin, 0.0)
        crowd = inside.sum(axis=1) - pick(inside, rival)
        return Depths(depth, rival, pick(depth, rival) + crowding * crowd, 1 + pull * crowd)

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        return until_settled(self.depths(belief).doubt <= 0, evidence, belief)


def until_settled(decided: Array, evidence: Evidence, belief: Belief) -> Verdict:
    """Stop where the system is `decided` and its decision is settled; in between, sample only the leader."""
    stop = decided & evidence.settled(belief)
    return Verdict(stop, None if np.array_equal(stop, decided) else belief.active & ~decided[:, None])
