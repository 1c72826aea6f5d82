"""The estimator for systems whose replications are taken one by one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.base.compiling import compiled
from rsenv.estimates.base import Pairs, SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.bounds import bounded_radius, normal_radius, student_radius
from rsenv.estimates.jumps import UNSEEN_JUMPS
from rsenv.estimates.table import OutputTable
from rsenv.spec import Spec

_TINY = 1e-300
_VAGUE = 1e12  # times the variance of one sample


@dataclass
class Certificate(Batch, ABC):
    """Bounds on leads that have a state of their own, beside the estimator's."""

    @abstractmethod
    def anew(self, means: "Means") -> Self:
        """One like this, for other runs that have had only their first stage."""

    @abstractmethod
    def update(self, means: "Means", belief: Belief) -> None:
        """Take in the latest outputs. `belief` is the question's."""

    @abstractmethod
    def leads(self, means: "Means", pairs: Pairs, alpha: float, sharp: bool) -> Array:
        """As `Estimator.leads`."""


@dataclass
class Means(SeparateBounds):
    table: OutputTable | None = field(default=None, kw_only=True)  # every replication, where they are kept
    certificate: Certificate | None = field(default=None, kw_only=True)  # if so, it bounds the leads
    others: dict[str, "Means"] = field(default_factory=dict, kw_only=True)  # of outputs that have a limit

    @property
    def replications(self) -> OutputTable:
        assert self.table is not None
        return self.table

    @property
    def needs_guard(self) -> bool:
        """Whether nothing is known of the outputs but what they show."""
        return self.spec.output_range is None and self.known_noise is None

    def keep_replications(self) -> bool:
        """Keep every replication from now on. Returns false if some are lost already."""
        seen = self.outputs
        if self.table is None and seen.count.max() <= self.spec.first_stage:
            run, system, number = np.nonzero(np.arange(self.spec.first_stage) < seen.count[..., None])
            self.table = OutputTable.of(*seen.count.shape)
            self.table.append(run, system, seen.first[run, system, number])
        return self.table is not None

    def add(self, run: Array, system: Array, value: Array) -> None:
        """Take in N outputs, each the next replication of its system. With a table, NaN leaves one out."""
        if self.table is not None:
            self.table.append(run, system, value)
            if (gaps := np.isnan(value)).any():
                run, system, value = run[~gaps], system[~gaps], value[~gaps]
        self.outputs.add(run, system, value)

    def follow_output(self, name: str, tolerance: float) -> None:
        """Keep every replication of this other output too. Call it before the first."""
        spec = Spec(systems=self.spec.systems, first_stage=self.spec.first_stage)
        self.others[name] = Means.fresh(
            spec, tolerance, self.runs, table=OutputTable.of(self.runs, spec.systems)
        )

    def put(self, rows: Any, other: Self) -> None:
        if self.certificate is not None and other.certificate is None:  # an episode that begins again
            (other := replace(other)).keep_replications()
            other.certificate = self.certificate.anew(other)
        super().put(rows, other)

    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        if self.certificate is None:
            return self.leads_from_statistics(pairs, alpha)
        return self.certificate.leads(self, pairs, alpha, sharp)

    def leads_from_statistics(self, pairs: Pairs, alpha: float) -> Array:
        return super().leads(pairs, alpha)

    def belief(self, base: Array | None = None) -> Belief:
        seen, prior = self.outputs, self.spec.prior
        if self.known_noise is None:
            dof = np.maximum(seen.count - 1.0, 1.0)
            noise = np.maximum(self._cautious_squares() / dof, _TINY)
        else:
            dof, noise = np.full(seen.count.shape, np.inf), self.known_noise
        if prior is None:
            mean, variance = seen.mean.copy(), noise / np.maximum(seen.count, 1)
            if not self.spec.first_stage:
                _leave_open(seen.count == 0, mean, variance)
        else:
            mean, variance = _shrink(seen.mean, seen.count, noise, float(prior.mean), float(prior.variance))
        return self.belief_from(mean, variance, dof, noise, seen.count.copy())

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        mean = self.outputs.mean
        return self.clipped(mean - self.radius(lower_level), mean + self.radius(upper_level))

    def _cautious_squares(self) -> Array:
        seen = self.outputs
        return seen.squares + UNSEEN_JUMPS * self.unseen_jump() if seen.repeats.any() else seen.squares

    def radius(self, level: float) -> Array:
        """(B, K) of an anytime-valid bound on one side."""
        count = self.outputs.count
        if self.spec.output_range is not None:
            low, high = self.spec.output_range
            return bounded_radius(count, self.outputs.squares, high - low, level)
        if self.known_noise is not None:
            return normal_radius(count, self.known_noise, level)
        return student_radius(count, self._cautious_squares(), level)


def _leave_open(unsampled: Array, mean: Array, variance: Array) -> None:
    """Without a prior, a system that has no sample is as likely to be above the leader as below it."""
    highest = np.where(unsampled, -np.inf, mean).max(axis=1, keepdims=True)
    np.copyto(mean, np.nextafter(highest, -np.inf), where=unsampled & np.isfinite(highest))
    variance[unsampled] *= _VAGUE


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
