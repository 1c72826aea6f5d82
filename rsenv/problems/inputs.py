"""What the shipped problems with input data have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rsenv.core import Array, Calls, Inputs, Outputs, Sharing, Spec, compiled
from rsenv.errors import positive_number, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.spec.inputs import Source

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class InputInstances(Instances):
    """values: (B, K) the true values. key: (B,) names each run's random numbers."""

    values: Array
    key: Array

    @staticmethod
    def draw_keys(runs: int, rng: np.random.Generator) -> Array:
        return rng.integers(2**64, size=runs, dtype=np.uint64)

    @abstractmethod
    def observe(self, source: int, size: int, rng: np.random.Generator) -> Array:
        """(size,) input data."""

    @abstractmethod
    def replicate(self, system: Array, x: Array, state: Array) -> Array:
        """(N,) outputs under the inputs `x` (N, D), on the numbers that `uniform` gives for `state`."""

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        if calls.x is None or calls.stream is None:
            return Outputs(self.observe(calls.arm[0] - self.values.shape[1], len(calls.arm), rng)[:, None])
        state = _mix(self.key[calls.run] + calls.stream.astype(np.uint64) * _GOLDEN)
        return Outputs(self.replicate(calls.arm, calls.x, state))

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


@compiled
def _mix(state: Array) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def uniform(state: Array, number: int) -> Array:
    """The `number`th draw in (0, 1) of a stream. Any draw can be had again, as common random numbers need."""
    return ((_mix(state + np.uint64(number + 1) * _GOLDEN) >> np.uint64(12)) + 0.5) * math.ldexp(1.0, -52)
