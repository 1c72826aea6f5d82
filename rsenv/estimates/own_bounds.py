"""Each system's own bound in a certificate: one look at the first stage, an anytime bound, and the guard."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array, Batch
from rsenv.estimates.guard import Guard
from rsenv.estimates.means import Means


@dataclass
class OwnBounds(Batch):
    guard: Guard
    first_look: float  # as in `Betting`
    first_mean: Array  # (B, K) of the first stage
    first_error: Array  # (B, K) its standard error; NaN where the first stage is not known to be whole

    @classmethod
    def begin(cls, means: Means, guard: Guard, first_look: float) -> Self:
        first, whole = means.outputs.first, means.outputs.count >= means.spec.first_stage
        if means.spec.first_stage < 2:  # the noise is known, and the first stage has no look of its own
            first = np.full((*whole.shape, 2), np.nan)
        error = np.where(whole, first.std(axis=2, ddof=1) / np.sqrt(first.shape[2]), np.nan)
        return cls(guard, first_look, first.mean(axis=2), error)

    def tails(self, means: Means) -> Array:
        """As `Guard.tails`, or zeros where no guard is needed."""
        return self.guard.tails(means.outputs) if means.needs_guard else np.zeros((2, *self.first_mean.shape))

    def upper(self, means: Means, side: int, level: float, tail: Array) -> Array:
        """(B, K) an upper bound on `side` times each mean. `tail` is on that side."""
        seen = means.outputs
        if not means.needs_guard:
            return side * seen.mean + means.radius(level)
        early = self.first_look * level
        look = side * self.first_mean + _quantile(means.spec.first_stage - 1, early) * self.first_error
        proven = np.fmin(look, side * seen.mean + means.radius(level - early))
        if seen.repeats.any():
            tail = np.maximum(tail, np.sqrt(means.unseen_jump()))
        return np.maximum(proven, side * seen.mean + self.guard.margin(tail, seen.count))


@cache
def _quantile(dof: int, level: float) -> float:
    return -float(stdtrit(dof, level))
