"""The estimator for common random numbers, under which systems are compared in pairs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr

from rsenv.base.batch import Array, one_hot, pick
from rsenv.estimates.base import Pairs
from rsenv.estimates.belief import Belief, led_by
from rsenv.estimates.differences import Differences
from rsenv.estimates.means import Means
from rsenv.estimates.table import OutputTable
from rsenv.spec import Spec


@dataclass
class PairedMeans(Means):
    to_anchor: Differences  # from the most sampled system; they put all systems on one scale
    to_highest: Differences  # from the system that is highest on that scale

    @classmethod
    def begin(cls, spec: Spec, tolerance: float, runs: int) -> Self:
        table = OutputTable.of(runs, spec.systems)
        differences = {name: Differences.begin(spec, tolerance, runs) for name in ("to_anchor", "to_highest")}
        return cls.fresh(spec, tolerance, runs, table=table, **differences)

    def add(self, run: Array, system: Array, value: Array) -> None:
        super().add(run, system, value)
        self.anchor_at(self.outputs.count.argmax(axis=1))

    def anchor_at(self, anchor: Array) -> None:
        self._follow(self.to_anchor, anchor)
        scale = self.to_anchor.outputs
        self._follow(self.to_highest, np.where(scale.count > 0, scale.mean, -np.inf).argmax(axis=1))

    def _follow(self, differences: Differences, base: Array) -> None:
        differences.follow(base, self.replications)
        differences.own_ranges = self.outputs.ranges

    def differences(self, base: Array) -> Differences:
        """Every system's differences from the systems `base` (B,). Treat them as read-only."""
        if np.array_equal(base, self.to_highest.base):
            return self.to_highest
        other = self.to_highest.take(np.arange(self.runs))
        self._follow(other, base)
        return other

    def belief(self, base: Array | None = None) -> Belief:
        """Independent posteriors in which each system's gap to the base has its paired mean and variance.

        The base takes so small a share of that variance that an allocator looks to the others.
        """
        centre = self.to_highest.base if base is None else base
        gaps, is_centre = self.differences(centre).belief(), one_hot(centre, self.spec.systems)
        level = pick(self.outputs.mean, self.to_anchor.base) + pick(self.to_anchor.outputs.mean, centre)
        mean = level[:, None] + gaps.mean
        own = np.where(is_centre, np.inf, gaps.variance).min(axis=1, keepdims=True) / (self.spec.systems + 1)
        variance = np.where(is_centre, own, gaps.variance - own)
        mean = led_by(centre, mean) if base is None else mean
        return self.belief_from(mean, variance, gaps.dof, variance * gaps.count, gaps.count)

    def chance_within_tolerance(self, pairs: Pairs, belief: Belief) -> Array:
        """A lower bound: each gap has a Student posterior, and Bonferroni covers any dependence."""
        gaps = self.differences(pairs.base).belief()
        beyond = stdtr(gaps.dof, (pairs.sign * gaps.mean - self.tolerance) / np.sqrt(gaps.variance))
        beyond[np.arange(self.runs), pairs.base] = 0.0
        return np.maximum(1 - beyond.sum(axis=1), 0.0)

    def leads_from_statistics(self, pairs: Pairs, alpha: float) -> Array:
        return self.differences(pairs.base).paired_leads(pairs, alpha)
