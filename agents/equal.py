"""Equal allocation."""

from dataclasses import dataclass

import numpy as np

from rsenv.agent import Allocator
from rsenv.batch import Array
from rsenv.belief import Belief


@dataclass(frozen=True)
class Equal(Allocator):
    """Samples the contender that has had least."""

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        return -belief.count.astype(float)
