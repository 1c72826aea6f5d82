"""KL-LUCB (Kaufmann and Kalyanakrishnan 2013)."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.divergence import COINS, upper_bounds
from rsenv.core import Agent, Allocation, Evidence, Goal, Spec, block_size, one_hot, pick
from rsenv.errors import true_or_false
from rsenv.rules.likelihood import likelihood_terms, usual_threshold

_FACTOR, _POWER = 405.5, 1.1  # of the paper's threshold
_GROWTH = 0.005


@dataclass(frozen=True)
class LUCB(Agent):
    """Samples the leader and the rival of highest upper bound, until that is under the leader's lower bound.

    proved: use the paper's threshold, and not the smaller one of Garivier and Kaufmann's (2016) experiments.
    """

    proved: bool = False

    @property
    def promise(self) -> str:
        return "proved" if self.proved else "unproved"

    def fit(self, spec: Spec, goal: Goal) -> "LUCB":
        super().fit(spec, goal)
        _ = goal.alpha, true_or_false("proved", self.proved)
        return self

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        (mean, noise, tolerance), count = likelihood_terms(evidence, self.proved), evidence.outputs.count
        threshold, leader = usual_threshold(evidence), mean.argmax(axis=1)
        if self.proved:
            level = np.log(
                _FACTOR * count.shape[1] * evidence.samples.clip(1) ** _POWER / evidence.goal.alpha
            )
            threshold = (level + np.log(level))[:, None]
        is_leader, top = one_hot(leader, count.shape[1]), 1.0 * (noise == COINS)
        # The leader's lower bound is the upper bound of its mirror image.
        bounds = upper_bounds(np.where(is_leader, top - mean, mean), noise, threshold / (count + 1e-300))
        rival = np.where(is_leader, -np.inf, bounds).argmax(axis=1)
        stop = pick(bounds, rival) < pick(top - bounds, leader) + tolerance
        pair = is_leader | one_hot(rival, count.shape[1])
        return Allocation(pair * block_size(pick(count, rival), _GROWTH)[:, None], stop, leader)
