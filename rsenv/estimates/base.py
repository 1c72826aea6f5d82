"""What every estimator answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, Batch, pick
from rsenv.estimates.belief import Belief
from rsenv.estimates.jumps import unseen_jump
from rsenv.estimates.moments import Moments
from rsenv.spec import Spec


class Pairs(NamedTuple):
    """One system of each run against every other.

    A wrong answer needs the lead in one of `ahead` × `behind` fixed pairs to be understated. An estimator
    shares the chance of error among those pairs only.
    """

    base: Array  # (B,)
    sign: int  # 1 for the others' leads over the base, and -1 for its leads over them
    ahead: int  # how many systems could be the leading one of such a pair
    behind: int  # how many could be the trailing one

    def reversed(self) -> "Pairs":
        return Pairs(self.base, -self.sign, self.behind, self.ahead)


@dataclass
class Estimator(Batch, ABC):
    """What is known of K systems in B runs. A sampler adds to it, and no query changes it."""

    doubts_leader = False  # whether the best system could still make a bad answer

    spec: Spec
    tolerance: float
    outputs: Moments
    known_noise: Array | None  # (B, K) the variances, if they are disclosed

    @classmethod
    def fresh(cls, spec: Spec, tolerance: float, runs: int, **subclass_fields: Any) -> Self:
        outputs = Moments.empty(runs, spec.systems, kept=spec.first_stage)
        return cls(spec, float(tolerance), outputs, None, **subclass_fields)

    @classmethod
    def of(cls, estimator: "Estimator") -> Self:
        """The estimator as this class, for a procedure that has declared that it needs its kind."""
        assert isinstance(estimator, cls)
        return estimator

    @property
    def runs(self) -> int:
        return len(self.outputs.count)

    @abstractmethod
    def belief(self, base: Array | None = None) -> Belief:
        """The posterior of each system's value. It needs the first stage.

        Where systems are compared in pairs, the variances are those of differences from `base` (B,). By
        default that is the system which looks highest, and it is then sure to have the largest mean.
        """

    @abstractmethod
    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """(B, K) lower and upper bounds on each value; the chance that one ever fails is its level."""

    @abstractmethod
    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        """(B, K) upper bounds on the leads. With probability 1 − `alpha`, those that matter always hold.

        Unless they are to be `sharp`, a bound need only be on the right side of the tolerance.
        """

    def wager(self, pairs: Pairs, alpha: float, belief: Belief, betting: Any, guard: Any) -> None:
        """Keep up any wagers on systems that have decisions. `belief` is the question's."""
        return

    def chance_within_tolerance(self, pairs: Pairs, belief: Belief) -> Array:
        """(B,) the posterior probability that no lead exceeds the tolerance. `belief` is the question's."""
        return belief.chance_good(pairs.base)

    def settled(self, system: Array, alpha: float) -> Array:
        """(B,) whether this system's own decision is good enough to return, under the average promise."""
        return np.ones(self.runs, dtype=bool)

    def effort_by_arm(self) -> Array:
        """(B, arms) the calls that it has taken in."""
        return self.outputs.count

    def decisions(self) -> Array | None:
        """(B, K, D) the decision that each system would be returned with, if systems have one."""
        return None

    def statistics(self) -> Array:
        """(B, arms, 3 + coordinates) each arm's count, mean and sample variance, and then any decision."""
        variance = self.outputs.variance if self.known_noise is None else self.known_noise
        return np.stack([self.outputs.count, self.outputs.mean, variance], axis=-1)

    def extra_features(self, belief: Belief) -> Array:
        """(B, arms, spec.argument.features) scale-free numbers in [-1, 1] for an observation."""
        return np.zeros((self.runs, self.spec.arms, 0))

    def unseen_jump(self) -> Array:
        return unseen_jump(self.outputs, self.spec.output_range, self.tolerance)

    def belief_from(self, *arrays: Array) -> Belief:
        """From a Belief's first five fields."""
        price = self.spec.prices[None, : self.spec.systems].repeat(self.runs, axis=0)
        return Belief.of(*arrays, price, tolerance=self.tolerance, first_stage=max(self.spec.first_stage, 1))

    def clipped(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        ends = self.spec.output_range
        return (lower, upper) if ends is None else (lower.clip(*ends), upper.clip(*ends))


class SeparateBounds(Estimator):
    """Bounds a lead by one system's upper bound less the other's lower bound."""

    @property
    def bound_shares(self) -> tuple[float, float]:
        """Of α, for the lower bounds of the systems that could be behind, and the others' upper bounds."""
        return 0.5, 0.5

    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        behind, ahead = self.bound_shares
        levels = behind * alpha / pairs.behind, ahead * alpha / pairs.ahead
        lower, upper = self.lead_intervals(*levels)
        if pairs.sign > 0:
            leads = upper - pick(lower, pairs.base)[:, None]
        else:
            leads = pick(upper, pairs.base)[:, None] - lower
        leads[np.arange(self.runs), pairs.base] = 0.0
        return leads

    def lead_intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """`intervals`, but they may rely on what the estimator has proven with its own share of α."""
        return self.intervals(lower_level, upper_level)
