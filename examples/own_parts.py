"""A model and a stopping rule of your own, each plugged in from this one file."""

from dataclasses import dataclass, replace

import numpy as np

import rsenv
from rsenv.agents import TopTwo
from rsenv.core import Model, Ruled
from rsenv.models.base import IndependentMeans


class PooledNoise(Model):
    """Takes all systems to be equally noisy, and so learns the noise from all their samples."""

    def belief(self, record, reference=None):
        own, seen = IndependentMeans().belief(record), record.outputs
        dof = (seen.count - 1.0).sum(axis=1, keepdims=True) + np.zeros(seen.count.shape)
        noise = seen.squares.sum(axis=1, keepdims=True) / dof
        return replace(own, variance=noise / seen.count, dof=dof, noise=noise)


@dataclass(frozen=True)
class PooledTopTwo(TopTwo):
    belief_model = PooledNoise()


class ThreeErrors(rsenv.Rule):
    """Stops when every rival is three standard errors behind. It proves nothing, and promises nothing."""

    def stops(self, evidence, belief):
        return belief.z.min(axis=1) >= 3


by_three_errors = Ruled(TopTwo(), ThreeErrors())

if __name__ == "__main__":
    agents = ["top-two", PooledTopTwo, by_three_errors]
    print(rsenv.compare("slippage", agents, tolerance=0.4, known_variance=False, first_stage=3, runs=200))
