"""The average promise of a network that weighs error against a cost for each sample."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsenv.agents.allocators.boundary import Boundary
from rsenv.core import Allocator, Array, Belief, Evidence, Spec

# While a hand-made stop is in more doubt than this, a network's stop is overruled: in training and in play.
LENIENCY = 0.5


class Priced(Allocator):
    """Its strictness sets the cost."""

    usual_strictness = 5.6
    strictness_slope = 0.4

    def first_guess(self, first_stages: Callable[[], Evidence]) -> tuple[float, float]:
        """Halving the error takes a cost that is several times lower, and so do ten times the systems."""
        start, slope = super().first_guess(first_stages)
        evidence = first_stages()
        return start + 2 * np.log(0.05 / evidence.goal.alpha) + 0.7 * np.log(evidence.spec.systems / 5), slope

    @staticmethod
    def cost_at(strictness: Any, spec: Spec) -> Any:
        """Of a sample, in good selections. One system's first stage costs exp(−strictness)."""
        return np.exp(-strictness) * spec.systems / spec.unit_cost


def hand_made_doubt(belief: Belief, cost: Any) -> Array:
    """(B,) `boundary` would stop at 0, with a height that suits the cost."""
    height = -0.4 * np.log(cost * np.mean(belief.first_stage) * belief.price.mean(axis=1))
    return Boundary().threshold.depths(belief).doubt + height - Boundary.height


def is_overspent(belief: Belief, cost: float) -> Array:
    """(B,) where one system has cost as much as any selection can gain. So every run ends."""
    return cost * (belief.count * belief.price).max(axis=1) > 1
