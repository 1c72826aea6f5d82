"""The strongest hand-made rule we know for the average promise."""

from dataclasses import dataclass, replace

import numpy as np

from rsenv.core import Agent, Allocator, Array, Belief, Ruled, pick
from rsenv.errors import finite_number
from rsenv.rules.average import FallingThreshold


@dataclass(frozen=True)
class Boundary(Allocator):
    """Samples the rival that is deepest inside a falling threshold, or the leader if that tells more."""

    default_guarantee = "average"

    height: float = 2.5  # of the threshold; calibration sets it under the average promise

    def __post_init__(self) -> None:
        finite_number("height", self.height)

    @property
    def threshold(self) -> FallingThreshold:
        return FallingThreshold(self.height)

    def scores(self, belief: Belief, rng: np.random.Generator) -> Array:
        belief = belief.race
        depths = self.threshold.depths(belief)
        gain = np.sqrt(belief.variance / belief.effort)  # squared, the variance that a unit of cost removes
        leader_next = pick(gain, belief.leader) * depths.pull > pick(gain, depths.rival)
        return np.where(belief.is_leader, np.where(leader_next, np.inf, -np.inf)[:, None], depths.depth)

    def on_average(self, strictness: float) -> Agent:
        return Ruled(calibrated := replace(self, height=strictness), calibrated.threshold)
