"""What every model answers, and the two for plain systems."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtr

from rsenv.base.batch import Array, one_hot, pick
from rsenv.base.compiling import compiled
from rsenv.models.belief import Belief, led_by
from rsenv.record.base import PairedRecord, Record
from rsenv.record.differences import Pairs
from rsenv.record.series import Series

_TINY = 1e-300
_VAGUE = 1e12  # times the variance of one sample


class Model(ABC):
    """Turns a record into posteriors. It keeps no state, and knows of no question and no stopping rule."""

    doubts_leader: ClassVar[bool] = False  # whether the best system could still make a bad answer

    @abstractmethod
    def belief(self, record: Any, reference: Array | None = None) -> Belief:
        """The posterior of each system's value. It needs the first stage.

        Where systems are compared in pairs, the variances are those of differences from `reference` (B,). By
        default that is the system which looks highest, and it is then sure to have the largest mean.
        """

    def chance_within_tolerance(self, record: Any, pairs: Pairs, belief: Belief) -> Array:
        """(B,) the posterior probability that no lead exceeds the tolerance. `belief` is the question's."""
        return belief.chance_good(pairs.reference)

    def trusted(self, record: Any, belief: Belief, chance_good: Array) -> Array:
        """(B,) what its own probability of a good answer is worth."""
        return chance_good

    def signs(self, record: Any, belief: Belief) -> dict[str, Array]:
        """Features of the candidates that tell how far to trust it; each (B, K) or (B,), and near [−2, 2]."""
        return {}

    def of_output(self, record: Any, name: str | None) -> tuple[Array, Array, Array]:
        """The `mean`, `variance` and `dof` of an output that has a limit; with None, of the objective."""
        return student_posterior(record if name is None else record.others[name])[:3]

    def knows(self, record: Any) -> Array:
        """(B, K) the systems of which it has an estimate."""
        return record.effort_by_arm()[:, : record.spec.systems] > 0

    def shortfall(self, record: Any, system: Array) -> Array:
        """(B,) how far this system's decision, if it has one, is expected to be under its optimum."""
        return np.zeros(record.runs)

    def chance_tuned(self, record: Any, system: Array) -> Array:
        """(B,) the chance that this is within the tolerance."""
        return np.ones(record.runs)


def student_posterior(series: Series) -> tuple[Array, Array, Array, Array]:
    """Under a flat prior: the `mean`, `variance`, `dof` and `noise` of a Belief."""
    seen = series.outputs
    if series.known_noise is None:
        dof = np.maximum(seen.count - 1.0, 1.0)
        noise = np.maximum(series.cautious_squares() / dof, _TINY)
    else:
        dof, noise = np.full(seen.count.shape, np.inf), series.known_noise
    return seen.mean.copy(), noise / np.maximum(seen.count, 1), dof, noise


def belief_of(record: Record, *arrays: Array) -> Belief:
    """From a Belief's first five fields."""
    price = record.spec.prices[None, : record.spec.systems].repeat(record.runs, axis=0)
    return Belief.of(*arrays, price, tolerance=record.tolerance, first_stage=max(record.spec.first_stage, 1))


def shared_out(joint: Array, reference: Array) -> Array:
    """(B, K) variances of systems, from the `joint` ones of their gaps to `reference` (B,).

    The reference takes so small a share that an allocator looks to the others.
    """
    is_reference = one_hot(reference, systems := joint.shape[1])
    own = np.where(is_reference, np.inf, joint).min(axis=1, keepdims=True) / (systems + 1)
    return np.where(is_reference, own, joint - own)


class IndependentMeans(Model):
    def belief(self, record: Record, reference: Array | None = None) -> Belief:
        (mean, variance, dof, noise), count = student_posterior(record), record.outputs.count
        if (prior := record.spec.prior) is not None:
            _shrink(mean, variance, count, noise, float(prior.mean), float(prior.variance))
        elif not record.spec.first_stage:
            _leave_open(count == 0, mean, variance)
        return belief_of(record, mean, variance, dof, noise, count.copy())


class PairedMeans(Model):
    """For common random numbers: each system's gap to the reference has its paired mean and variance."""

    def belief(self, record: PairedRecord, reference: Array | None = None) -> Belief:
        centre, anchored = record.to_highest.reference if reference is None else reference, record.to_anchor
        gaps = record.differences(centre)
        (gap, joint, dof, _), count = student_posterior(gaps), gaps.outputs.count.copy()
        mean = (pick(record.outputs.mean, anchored.reference) + pick(anchored.outputs.mean, centre))[
            :, None
        ] + gap
        variance = shared_out(joint, centre)
        mean = led_by(centre, mean) if reference is None else mean
        return belief_of(record, mean, variance, dof, variance * count, count)

    def chance_within_tolerance(self, record: PairedRecord, pairs: Pairs, belief: Belief) -> Array:
        """A lower bound: each gap has a Student posterior, and Bonferroni covers any dependence."""
        gap, variance, dof, _ = student_posterior(record.differences(pairs.reference))
        beyond = stdtr(dof, (pairs.sign * gap - record.tolerance) / np.sqrt(variance))
        beyond[np.arange(record.runs), pairs.reference] = 0.0
        return np.maximum(1 - beyond.sum(axis=1), 0.0)


def _leave_open(unsampled: Array, mean: Array, variance: Array) -> None:
    """Without a prior, a system that has no sample is as likely to be above the leader as below it."""
    highest = np.where(unsampled, -np.inf, mean).max(axis=1, keepdims=True)
    np.copyto(mean, np.nextafter(highest, -np.inf), where=unsampled & np.isfinite(highest))
    variance[unsampled] *= _VAGUE


@compiled
def _shrink(mean: Array, variance: Array, count: Array, noise: Array, origin: float, spread: float) -> None:
    """Make `mean` and `variance` those under a normal prior of mean `origin` and variance `spread`."""
    for run in range(len(mean)):
        for system in range(mean.shape[1]):
            per_noise = spread / (noise[run, system] + count[run, system] * spread)
            variance[run, system] = per_noise * noise[run, system]
            mean[run, system] = origin + per_noise * count[run, system] * (mean[run, system] - origin)
