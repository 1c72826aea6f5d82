"""Top-two Thompson sampling (Russo 2016)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from rsenv.core import Allocator, Array, Belief, block_size, one_hot, pick
from rsenv.errors import probability

_REDRAWS = 8


@dataclass(frozen=True)
class TopTwoThompson(Allocator):
    """Samples the winner of a posterior draw with chance `beta`, or else the first other winner of new draws.

    Once the posterior is sure, that would take ages. So after a few draws, the other is picked by its chance
    of beating the first, which its chance of being the best then approaches.
    """

    beta: float = 0.5

    def __post_init__(self) -> None:
        probability("beta", self.beta)

    def blocks(self, belief: Belief, chosen: Array) -> Array:
        """All of one size, or a system's share of the samples would not be its share of the draws."""
        return chosen * block_size(belief.count.mean(axis=1, keepdims=True), self.growth)

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        belief = belief.race
        mean, variance = np.where(belief.active, belief.mean, -np.inf), belief.variance
        first, *later = (mean + np.sqrt(variance) * rng.standard_normal((1 + _REDRAWS, *mean.shape))).argmax(
            2
        )
        z = (mean - pick(mean, first)[:, None]) / np.sqrt(variance + pick(variance, first)[:, None])
        keys = np.where(one_hot(first, mean.shape[1]), -np.inf, log_ndtr(z) + rng.gumbel(size=z.shape))
        other = keys.argmax(axis=1)
        for winner in later[::-1]:
            other = np.where(winner != first, winner, other)
        return 1.0 * one_hot(np.where(rng.random(len(first)) < self.beta, first, other), mean.shape[1])
