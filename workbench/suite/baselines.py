"""Two policies that make no choice. Their scores show how much choices count on a track."""

from dataclasses import dataclass

import numpy as np

from rsenv.core import Allocation, Evidence
from rsenv.envs.adapters import GymPolicy

_STOPS = 1 / 80  # the random policy's chance at each step, where it may


@dataclass(frozen=True)
class Blind(GymPolicy):
    """Its `policy` is "constant", for action 0 at the middle decision, or "random"."""

    growth: float = 0.1

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        interface = self.interface(evidence.spec, evidence.goal)
        masks, is_random = interface.masks(look := interface.look(evidence)), self.policy == "random"
        keys = rng.random(masks.shape)
        keys[:, -1] = np.where(keys[:, -1] < _STOPS, 2.0, 1e-300)
        system = (keys * masks * is_random).argmax(axis=1)
        decision = rng.uniform(-1, 1, (evidence.runs, interface.layout.coordinates)) * is_random
        actions = {"system": system, "decision": decision} if interface.chooses_decisions else system
        return interface.allocation(look, actions)


BASELINES = {name: Blind(name) for name in ("constant", "random")}
