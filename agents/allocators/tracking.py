"""Track-and-Stop with D-tracking (Garivier and Kaufmann 2016)."""

from dataclasses import dataclass, field, replace

import numpy as np

from rsenv.base.divergence import best_shares, on_scale
from rsenv.base.naming import NOT_A_SETTING
from rsenv.core import Allocator, Array, Belief, Goal, Spec

_HALVINGS = 10


@dataclass(frozen=True)
class TrackAndStop(Allocator):
    """Samples the system that is furthest under the share that would be best if the means seen were true.

    In `compare` it stops as the paper's experiments do, by a threshold that has no proof.
    """

    kinds = ("plain",)
    any_question = False
    default_guarantee = "likelihood-ratio-unproved"

    ends: tuple[float, float] | None = field(default=None, metadata=NOT_A_SETTING)

    def fit(self, spec: Spec, goal: Goal) -> "TrackAndStop":
        super().fit(spec, goal)
        return replace(self, ends=spec.output_range)

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        mean, noise, tolerance = on_scale(belief.mean, belief.noise, belief.tolerance, self.ends)
        shares, count = best_shares(mean, noise, belief.leader, tolerance, _HALVINGS)[0], belief.count
        total = count.sum(axis=1, keepdims=True)
        is_starved = count.min(axis=1, keepdims=True) < np.sqrt(total) - count.shape[1] / 2
        return np.where(is_starved, -count, total * shares - count)
