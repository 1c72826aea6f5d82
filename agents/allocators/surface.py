"""The allocator for a surface."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from rsenv.core import Allocator, Array, Belief, Goal, Method, Spec
from rsenv.errors import UsageError
from rsenv.search.surface import round_size
from rsenv.spec.factors import OPENING_REPLICATIONS, check_surface

_MOST_GREED = 50  # times the first


@dataclass(frozen=True)
class SurfaceSearch(Allocator):
    """Draws rivals by their chances of beating the leader, and gives each enough to sharpen its posterior.

    Attributes:
        sharpening: the share by which a rival's precision is to grow, if a third of a round allows it.
        greed: the power of the chances. It rises as a fixed budget runs out, when a find could no longer
            be followed up.
    """

    kinds = ("plain", "paired")
    usual_strictness = None

    sharpening: float = 3.0
    greed: float = 2.0

    def fit(self, spec: Spec, goal: Goal) -> Method:
        check_surface(spec.factors)
        if not spec.surface:
            raise UsageError("it needs surface=True")
        return super().fit(spec, goal)

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        size, race = round_size(belief.count), belief.race
        spent = (belief.count * belief.price).sum(axis=1, keepdims=True)
        greed = self.greed * (1 + spent / (belief.remaining[:, None] + spent / _MOST_GREED))
        keys = greed * log_ndtr(-race.z.clip(None, 1e3)) - np.log(belief.price)
        order = np.argsort(np.where(belief.is_rival, -keys - rng.gumbel(size=keys.shape), np.inf), axis=1)
        most = np.maximum(size // 3, OPENING_REPLICATIONS)
        blocks = np.clip(self.sharpening * belief.noise / belief.variance, OPENING_REPLICATIONS, most)
        asked = np.take_along_axis(blocks.astype(np.int64) * belief.is_rival, order, axis=1)
        counts = np.zeros_like(asked)
        np.put_along_axis(counts, order, asked * (asked.cumsum(axis=1) <= size), axis=1)
        # The leader keeps up with its rivals anyway, but it may have a call of its own, as on a constraint.
        is_own_call = race.of_leader(race.variance) >= (race.variance * belief.active).max(
            axis=1, keepdims=True
        )
        return counts + most * (belief.is_leader & is_own_call)
