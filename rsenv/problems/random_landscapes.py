"""Random problems with an inner decision: the shapes of `concave`, `peaks` and `pricing`, under new noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rsenv.core import Array, Calls, Decisions, Outputs, Sharing, Spec, compiled
from rsenv.problems.base import Instances, Problem
from rsenv.problems.concave import Concave
from rsenv.problems.inner import ExactInstances
from rsenv.problems.peaked import Peaks, Pricing
from rsenv.problems.random_outputs import one_of, random_gaps
from rsenv.problems.streams import draw_keys, log_uniform, normal, serial_numbers

# Each with about how far its systems fall from their peaks, which the tolerance is a share of.
_GROUNDS = {("smooth", 1.0): 0.35, ("mixed", 1.0): 0.25, ("peaks", 1.5): 0.25, ("pricing", 100.0): 0.15}
_SYSTEMS = {(2, 3): 0.2, (4, 10): 0.65, (11, 32): 0.15}
_DIMENSIONS, _FIRST_STAGES = {1: 0.5, 2: 0.33, 3: 0.17}, {3: 0.3, 5: 0.3, 10: 0.4}


@dataclass
class _Landscapes(ExactInstances):
    ground: ExactInstances
    deviation: Array  # (B, K)
    mix: Array  # (B, 3) how much of a stream's noise all systems share, and one's calls; the slopes' noise
    keys: Array
    made: Array
    gradient: bool

    def exact(self, run: Array, system: Array, x: Array) -> tuple[Array, Array]:
        value, slope = self.ground.exact(run, system, x)
        return value + (self.best - self.ground.best)[run, system], slope.reshape(x.shape)

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        system = self.system_of(calls)
        value, slope = self.exact(calls.run, system, calls.x)
        number = serial_numbers(self.made, calls.run, system)
        stream = number if calls.stream is None else calls.stream
        noise = _noise(self.keys, self.mix, calls.run, system, stream, number, calls.x.shape[1])
        noise *= self.deviation[calls.run, system, None]
        value += noise[:, 0] + np.einsum("nd,nd->n", noise[:, 1:], calls.x)
        return Outputs(value, slope + noise[:, 1:] if self.gradient else None)


@compiled
def _noise(
    keys: Array, mix: Array, runs: Array, systems: Array, streams: Array, numbers: Array, dimensions: int
) -> Array:
    """(N, 1 + D) of the level, and of the slopes."""
    found = np.empty((len(runs), 1 + dimensions))
    for call, column in np.ndindex(found.shape):
        key, (across, within, tilt) = keys[runs[call]], mix[runs[call]]
        draw = 3 * (systems[call] * (1 + dimensions) + column)
        noise = math.sqrt(1 - within) * normal(key, numbers[call], draw + 1)
        if within:
            noise += math.sqrt(within - across) * normal(key, streams[call], draw + 2)
            noise += math.sqrt(across) * normal(key, streams[call], 3 * column)
        found[call, column] = noise * (tilt if column else 1.0)
    return found


@dataclass(frozen=True)
class RandomLandscapes(Problem):
    ground: Problem
    allowed: float  # the tolerance
    noise: float  # in tolerances
    shared: bool

    @classmethod
    def at_random(cls, rng: np.random.Generator) -> Self:
        (name, fall), (fewest, most) = one_of(_GROUNDS, rng), one_of(_SYSTEMS, rng)
        systems, gradient = int(log_uniform(fewest, most + 1, 1, rng)[0]), rng.random() < 0.15
        both: dict[str, Any] = {"gradient": gradient, "first_stage": one_of(_FIRST_STAGES, rng)}
        ground = {"peaks": Peaks(systems, **both), "pricing": Pricing(systems, widest=4, **both)}.get(name)
        ground = ground or Concave(systems, dimensions=one_of(_DIMENSIONS, rng), shape=name, **both)
        allowed, noise = log_uniform(0.015, 0.2, 1, rng)[0] * fall, log_uniform(1.3, 9, 1, rng)[0]
        return cls(ground, float(allowed), float(noise), rng.random() < 0.1)

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return self.allowed

    @cached_property
    def spec(self) -> Spec:
        return replace(self.ground.spec, sharing=Sharing.ACROSS_SYSTEMS if self.shared else Sharing.NONE)

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        ground, cells = self.ground.draw(runs, rng), (runs, self.spec.systems)
        assert isinstance(ground, ExactInstances)
        noise = self.noise * log_uniform(0.5, 2, runs, rng)[:, None]
        best = -self.allowed * random_gaps(*cells, noise, rng)[0]
        within = self.shared * (1 - 0.02 ** rng.uniform(-0.3, 1, runs).clip(0))
        mix = np.column_stack([within * rng.random(runs), within, log_uniform(0.2, 2, runs, rng)])
        deviation = (
            self.allowed * noise * np.exp(0.25 * rng.standard_normal(cells)) / (1 - within[:, None]) ** 0.3
        )
        counters = draw_keys(runs, rng), np.zeros(cells, np.int64)
        return _Landscapes(best, ground, deviation, mix, *counters, bool(Decisions.of(self.spec).gradient))
