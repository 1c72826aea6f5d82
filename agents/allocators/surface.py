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

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        """In order of these, the rivals are a draw by their chances."""
        spent = (belief.count * belief.price).sum(axis=1, keepdims=True)
        greed = self.greed * (1 + spent / (belief.remaining[:, None] + spent / _MOST_GREED))
        keys = greed * log_ndtr(-belief.race.z.clip(None, 1e3)) - np.log(belief.price)
        return np.where(belief.is_rival, keys + rng.gumbel(size=keys.shape), -np.inf)

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        order, chosen = np.argsort(-self.scores(belief, rng), axis=1), np.zeros(belief.active.shape, bool)
        asked = np.take_along_axis(self.blocks(belief, belief.is_rival) * belief.is_rival, order, axis=1)
        np.put_along_axis(chosen, order, asked.cumsum(axis=1) <= round_size(belief.count), axis=1)
        return self.blocks(belief, chosen & belief.is_rival)

    def blocks(self, belief: Belief, chosen: Array) -> Array:
        race, most = belief.race, np.maximum(round_size(belief.count) // 3, OPENING_REPLICATIONS)
        blocks = np.clip(self.sharpening * belief.noise / belief.variance, OPENING_REPLICATIONS, most)
        # The leader keeps up with its rivals anyway, but it may have a call of its own, as on a constraint.
        is_own_call = race.of_leader(race.variance) >= (race.variance * belief.active).max(1, keepdims=True)
        return np.where(belief.is_leader & is_own_call, most, blocks.astype(np.int64) * chosen)
