"""Indifference-zone-free selection of the best (Fan, Hong and Nelson 2016)."""

import math
from dataclasses import dataclass

import numpy as np

from rsenv.core import Agent, Allocation, Array, Evidence, Goal, Spec, compiled
from rsenv.models.base import student_posterior


@dataclass(frozen=True)
class IZFree(Agent):
    """Samples every survivor once a round, and drops one that trails by more than a widening boundary.

    With a tolerance it also stops, as the paper allows, once every pair's boundary is within it.
    """

    @property
    def promise(self) -> str:
        return "iz-free"

    def fit(self, spec: Spec, goal: Goal) -> "IZFree":
        super().fit(spec, goal)
        _ = goal.alpha
        return self

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        (mean, variance, _, _), goal = student_posterior(evidence.record), evidence.goal
        out = evidence.note("out", evidence.spec.systems, dtype=bool)
        level = -2 * math.log(2 * goal.alpha / (evidence.spec.systems - 1))
        variance = np.where(evidence.outputs.count > 0, variance, np.inf)
        stop = _screen(mean, variance, out, max(level, 0.0), float(goal.tolerance))
        return Allocation(~out, stop, np.where(out, -np.inf, mean).argmax(axis=1))


@compiled
def _screen(mean: Array, variance: Array, out: Array, level: float, tolerance: float) -> Array:
    """Mark in `out` those that leave. Returns who stops. `variance` is that of each mean."""
    stop = np.ones(len(mean), np.bool_)
    for run in range(len(mean)):
        alive, widest = np.flatnonzero(~out[run]), 0.0
        for place, one in enumerate(alive):
            for other in alive[:place]:
                time = 1 / (variance[run, one] + variance[run, other])  # of the pair's Brownian motion
                room = math.sqrt((level + math.log1p(time)) / time * (1 + 1 / time))
                lead = mean[run, one] - mean[run, other]
                if abs(lead) >= room:
                    out[run, other if lead > 0 else one] = True
                widest = max(widest, room) if time else np.inf
        stop[run] = widest <= tolerance or np.count_nonzero(~out[run]) == 1
    return stop
