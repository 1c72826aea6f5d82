"""What the shipped problems with input data have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rsenv.core import Array, Calls, Inputs, Outputs, Sharing, Spec
from rsenv.errors import positive_number, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import own_states, states_of
from rsenv.spec.inputs import Source


@dataclass
class InputInstances(Instances):
    """values: (B, K) the true values. key: (B,) names each run's random numbers."""

    values: Array
    key: Array

    @abstractmethod
    def observe(self, source: int, state: Array) -> Array:
        """(N,) input data, on the numbers that `uniform` gives for `state`."""

    @abstractmethod
    def replicate(self, system: Array, x: Array, state: Array) -> Array:
        """(N,) outputs under the inputs `x` (N, D), on the numbers that `uniform` gives for `state`."""

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        if calls.x is None or calls.stream is None:
            return Outputs(self.observe(calls.arm[0] - self.values.shape[1], own_states(calls, rng))[:, None])
        return Outputs(self.replicate(calls.arm, calls.x, states_of(calls, self.key, rng)))

    def optima(self) -> Array:
        return self.values


class InputProblem(Problem):
    """Every replication is kept, so batches are small and the cap bounds the memory."""

    systems: int
    crn: bool
    first_stage: int
    delta: float

    def with_sources(self, *sources: Source) -> Spec:
        return Spec(
            systems=whole_number("systems", self.systems, 0),
            first_stage=whole_number("first_stage", self.first_stage, 2),
            delta=positive_number("delta", self.delta),
            sharing=Sharing.ACROSS_SYSTEMS if true_or_false("crn", self.crn) else Sharing.WITHIN_SYSTEM,
            argument=Inputs(sources),
            ideal=self.ideal_constants() is not None,
        )

    @property
    def batch_size(self) -> int:
        return 100

    @property
    def cap(self) -> float:
        return max(super().cap, 50_000.0)
