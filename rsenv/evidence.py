"""Everything observed so far in a batch of runs. Agents see this, and never the truth."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rsenv.allocation import Allocation, Work, calls_for
from rsenv.batch import Array, Batch, compiled, pick
from rsenv.belief import Belief
from rsenv.bounds import bounded_radius, normal_radius, student_radius
from rsenv.moments import Moments
from rsenv.spec import Goal, Prior, Spec

# A sample that repeats itself is read as if it had also held this many jumps.
_UNSEEN_JUMPS = 4.0
# The least and the most that such a jump is taken to be, in tolerances.
_JUMP_IN_TOLERANCES = (30.0, 10_000.0)
_TINY = 1e-300


@dataclass
class Evidence(Batch):
    """Observations of plain systems. Other kinds of problem subclass it and override what differs.

    outputs: running statistics of each system. known_noise: (B, K) the variances, if they are disclosed.
    samples: (B,) simulator calls. spent: (B,) their cost. notes: see `note`.
    """

    spec: Spec
    goal: Goal
    outputs: Moments
    known_noise: Array | None
    samples: Array
    spent: Array
    notes: dict[str, Array]

    @classmethod
    def blank(cls, spec: Spec, goal: Goal, runs: int, **subclass_fields: Any) -> Self:
        outputs = Moments.empty(runs, spec.systems, kept=spec.first_stage)
        samples = np.zeros(runs, dtype=np.int64)
        return cls(spec, goal, outputs, None, samples, np.zeros(runs), {}, **subclass_fields)

    @property
    def runs(self) -> int:
        return len(self.samples)

    @property
    def remaining(self) -> Array:
        return self.goal.limit - self.spent

    def note(self, name: str, *shape: int, dtype: type = float) -> Array:
        """An agent's own (B, *shape) array, to be changed in place. Each run's row starts as zeros."""
        if name not in self.notes:
            self.notes[name] = np.zeros((self.runs, *shape), dtype=dtype)
        return self.notes[name]

    # Gathering evidence.

    def allocation(self, counts: Array) -> Allocation:
        """The allocation that gives each system `counts` (B, K) more samples, in this kind's usual way."""
        other_arms = self.spec.arms - self.spec.systems
        return Allocation(np.pad(counts, ((0, 0), (0, other_arms))) if other_arms else counts)

    def carry_out(self, allocation: Allocation) -> Work:
        """Make the calls of an allocation that has been paid for, and record their outputs."""
        for calls in calls_for(allocation.counts):
            outputs = yield calls
            self.outputs.add(calls.run, calls.arm, outputs.value)

    # What it says.

    def effort_by_arm(self) -> Array:
        """(B, arms) the units that each arm has had."""
        return self.outputs.count

    def decisions(self) -> Array | None:
        """(B, K, D) the decision that each system would be returned with, if systems have one."""
        return None

    def extra_features(self, belief: Belief) -> Array:
        """(B, arms, spec.extra_features) scale-free numbers in [-1, 1] for this kind's observations."""
        return np.zeros((self.runs, self.spec.arms, 0))

    def belief(self) -> Belief:
        """The posterior of each system's value. It needs the first stage."""
        count = self.outputs.count
        if self.known_noise is None:
            dof = np.maximum(count - 1.0, 1.0)
            noise = np.maximum(self._cautious_squares() / dof, _TINY)
        else:
            dof, noise = np.full(count.shape, np.inf), self.known_noise
        mean, variance = posterior_moments(self.outputs, noise, self.spec.prior)
        return self.belief_from(mean, variance, dof, noise)

    def belief_from(self, mean: Array, variance: Array, dof: Array, noise: Array) -> Belief:
        price = self.spec.prices[None, : self.spec.systems].repeat(self.runs, axis=0)
        return Belief(
            mean=mean,
            variance=variance,
            dof=dof,
            noise=noise,
            count=self.effort_by_arm()[:, : self.spec.systems].copy(),
            price=price,
            active=np.ones(mean.shape, dtype=bool),
            tolerance=np.full(self.runs, float(self.goal.tolerance)),
            remaining=self.remaining if self.goal.fixed_budget else np.full(self.runs, np.inf),
            first_stage=self.spec.first_stage,
        )

    def chance_good(self, belief: Belief, choice: Array | None = None) -> Array:
        """(B,) the posterior probability that selecting `choice`, or the leader, is good."""
        return belief.chance_good(choice)

    def settled(self, belief: Belief) -> Array:
        """(B,) whether the leader's own decision is good enough to return, under the average promise."""
        return np.ones(self.runs, dtype=bool)

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """(B, K) lower and upper bounds on each value; the chance that one ever fails is its level."""
        mean = self.outputs.mean
        lower, upper = mean - self._radius(lower_level), mean + self._radius(upper_level)
        if self.spec.output_range is None:
            return lower, upper
        return lower.clip(*self.spec.output_range), upper.clip(*self.spec.output_range)

    def obstacles(self, leader: Array) -> Array:
        """(B, K) the systems that keep `leader` from being certified: all false once it is.

        A bad selection needs its own lower bound or the true best's upper bound to fail. Any of the other
        K − 1 systems could be that selection, but only one is the best.
        """
        half = self.goal.alpha / 2
        lower, upper = self.intervals(half / (self.spec.systems - 1), half)
        blocking = upper - pick(lower, leader)[:, None] > self.goal.tolerance
        blocking[np.arange(self.runs), leader] = False
        return blocking

    def unseen_jump(self) -> Array:
        """(B, K) the squared size of a jump that a repetitive sample may not have shown yet.

        Ten zeros in a row do not prove a variance of zero. Continuous outputs never repeat, so this is 0
        for them and the normal theory stands as it is.
        """
        seen = self.outputs
        if not seen.repeats.any():
            return np.zeros(seen.mean.shape)
        own = np.maximum(seen.high - seen.low, 0.0)
        jump = np.where(own > 0, own, self._jump_of_constants(own))
        return (jump * seen.repeats / np.maximum(seen.count - 1, 1)) ** 2

    def _jump_of_constants(self, ranges: Array) -> Array | float:
        if self.spec.output_range is not None:
            return self.spec.output_range[1] - self.spec.output_range[0]
        mean = self.outputs.mean
        widest = ranges.max(axis=1, keepdims=True)
        # Outputs that are all 0 or 1 (negated when minimising) are most likely indicators of a rare event.
        indicators = np.isin(np.abs(mean), (0.0, 1.0)).all(axis=1, keepdims=True)
        jump = np.where(widest > 0, widest, indicators)
        if self.goal.tolerance:
            least, most = _JUMP_IN_TOLERANCES
            return jump.clip(least * self.goal.tolerance, most * self.goal.tolerance)
        between = np.ptp(mean, axis=1, keepdims=True)
        return np.where(jump > 0, jump, np.where(between > 0, between, 1.0))

    def _cautious_squares(self) -> Array:
        return self.outputs.squares + _UNSEEN_JUMPS * self.unseen_jump()

    def _radius(self, level: float) -> Array:
        count = self.outputs.count
        if self.spec.output_range is not None:
            low, high = self.spec.output_range
            return bounded_radius(count, self.outputs.squares, high - low, level)
        if self.known_noise is not None:
            return normal_radius(count, self.known_noise, level)
        return student_radius(count, self._cautious_squares(), level)


def posterior_moments(outputs: Moments, noise: Array, prior: Prior | None) -> tuple[Array, Array]:
    """(B, K) mean and variance of each value, given the noise; a flat prior if there is none."""
    if prior is None:
        return outputs.mean.copy(), noise / np.maximum(outputs.count, 1)
    return _shrink(outputs.mean, outputs.count, noise, float(prior.mean), float(prior.variance))


@compiled
def _shrink(
    mean: Array, count: Array, noise: Array, prior_mean: float, prior_variance: float
) -> tuple[Array, Array]:
    centre, variance = np.empty(mean.shape), np.empty(mean.shape)
    for run in range(len(mean)):
        for system in range(mean.shape[1]):
            per_noise = prior_variance / (noise[run, system] + count[run, system] * prior_variance)
            variance[run, system] = per_noise * noise[run, system]
            centre[run, system] = prior_mean + per_noise * count[run, system] * (
                mean[run, system] - prior_mean
            )
    return centre, variance
