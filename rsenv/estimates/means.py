"""The estimator for systems whose replications are taken one by one."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array, compiled
from rsenv.estimates.base import SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.bounds import bounded_radius, normal_radius, student_radius
from rsenv.estimates.jumps import UNSEEN_JUMPS

_TINY = 1e-300


@dataclass
class Means(SeparateBounds):
    def add(self, run: Array, system: Array, value: Array) -> None:
        """Take in N outputs, each the next replication of its system: (N,) each."""
        self.outputs.add(run, system, value)

    def belief(self, base: Array | None = None) -> Belief:
        seen, prior = self.outputs, self.spec.prior
        if self.known_noise is None:
            dof = np.maximum(seen.count - 1.0, 1.0)
            noise = np.maximum(self._cautious_squares() / dof, _TINY)
        else:
            dof, noise = np.full(seen.count.shape, np.inf), self.known_noise
        if prior is None:
            mean, variance = seen.mean.copy(), noise / np.maximum(seen.count, 1)
        else:
            mean, variance = _shrink(seen.mean, seen.count, noise, float(prior.mean), float(prior.variance))
        return self.belief_from(mean, variance, dof, noise, seen.count.copy())

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        mean = self.outputs.mean
        return self.clipped(mean - self._radius(lower_level), mean + self._radius(upper_level))

    def _cautious_squares(self) -> Array:
        return self.outputs.squares + UNSEEN_JUMPS * self.unseen_jump()

    def _radius(self, level: float) -> Array:
        count = self.outputs.count
        if self.spec.output_range is not None:
            low, high = self.spec.output_range
            return bounded_radius(count, self.outputs.squares, high - low, level)
        if self.known_noise is not None:
            return normal_radius(count, self.known_noise, level)
        return student_radius(count, self._cautious_squares(), level)


@compiled
def _shrink(mean: Array, count: Array, noise: Array, origin: float, spread: float) -> tuple[Array, Array]:
    """(B, K) the posterior mean and variance, under a normal prior of mean `origin` and variance `spread`."""
    centre, variance = np.empty(mean.shape), np.empty(mean.shape)
    for run in range(len(mean)):
        for system in range(mean.shape[1]):
            per_noise = spread / (noise[run, system] + count[run, system] * spread)
            variance[run, system] = per_noise * noise[run, system]
            centre[run, system] = origin + per_noise * count[run, system] * (mean[run, system] - origin)
    return centre, variance
