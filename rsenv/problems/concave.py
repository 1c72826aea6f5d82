"""A random family of concave systems, smooth and kinked, for training and tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsenv.core import Array, Calls, Decisions, Outputs, Spec, compiled
from rsenv.errors import UsageError, known_name, positive_number, true_or_false, whole_number
from rsenv.problems.inner import ExactInstances, InnerProblem
from rsenv.problems.streams import own_normals
from rsenv.spec.decisions import Tuning

_KINKED_SHARE = {"mixed": 0.5, "smooth": 0.0, "kinked": 1.0}
_MOST_DIMENSIONS, _CYCLED_DIMENSIONS = 10, 5
_BOUNDARY_SHARE = 0.15  # of the coordinates of an optimum


@dataclass
class ConcaveInstances(ExactInstances):
    """A system's value is `best` + `tilt`·d − Σ weight × |axis·d|^`power`, where d = x − `peak`.

    axes: (B, K, D, D), one to a row. weights: (B, K, D, 2) on either side of each. peak, tilt: (B, K, D).
    deviation: (B, K) of the noise, which is normal and linear in x, so that each sample is concave too.
    """

    peak: Array
    tilt: Array
    axes: Array
    weights: Array
    power: Array
    deviation: Array
    gradient: bool

    def exact(self, run: Array, system: Array, x: Array) -> tuple[Array, Array]:
        return _evaluate(self.best, self.peak, self.tilt, self.axes, self.weights, self.power, run, system, x)

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        system = self.system_of(calls)
        value, gradient = self.exact(calls.run, system, calls.x)
        noise = own_normals(calls, rng, size=1 + calls.x.shape[1])
        noise *= self.deviation[calls.run, system, None]
        value += noise[:, 0] + np.einsum("nd,nd->n", noise[:, 1:], calls.x)
        return Outputs(value, gradient + noise[:, 1:] if self.gradient else None)


@compiled
def _evaluate(
    best: Array,
    peak: Array,
    tilt: Array,
    axes: Array,
    weights: Array,
    power: Array,
    runs: Array,
    systems: Array,
    x: Array,
) -> tuple[Array, Array]:
    value, gradient, dimensions = np.empty(len(x)), np.empty(x.shape), x.shape[1]
    for call in range(len(x)):
        run, system = runs[call], systems[call]
        value[call] = best[run, system]
        for each in range(dimensions):
            value[call] += tilt[run, system, each] * (x[call, each] - peak[run, system, each])
            gradient[call, each] = tilt[run, system, each]
        for axis in range(dimensions):
            along = 0.0
            for each in range(dimensions):
                along += axes[run, system, axis, each] * (x[call, each] - peak[run, system, each])
            weight = weights[run, system, axis, int(along > 0)]
            pull = weight * (along if power[run, system] == 2 else np.sign(along))
            value[call] -= pull * along
            for each in range(dimensions):
                gradient[call, each] -= power[run, system] * pull * axes[run, system, axis, each]
    return value, gradient


@dataclass(frozen=True)
class Concave(InnerProblem):
    """Optima are drawn from N(0, `spread`²), and decisions lie in [−1, 1] in every coordinate.

    dimensions: of every system (up to 10), or 0 for 1 to 5 in turn. shape: "smooth", "kinked" or "mixed".
    noise: a typical standard deviation. gradient: whether calls return one. Axes are rotated at random,
    the two sides of an optimum differ, and some optima are on the boundary.
    """

    tolerance = 0.1
    pace = 25_000

    systems: int = 5
    dimensions: int = 0
    shape: str = "mixed"
    gradient: bool = True
    spread: float = 0.3
    noise: float = 0.3

    @cached_property
    def spec(self) -> Spec:
        known_name("shape", self.shape, _KINKED_SHARE)
        positive_number("spread", self.spread, or_zero=True)
        noise = positive_number("noise", self.noise, or_zero=True)
        if (size := whole_number("dimensions", self.dimensions, 0)) > _MOST_DIMENSIONS:
            raise UsageError(f"dimensions must be at most {_MOST_DIMENSIONS}, not {size}")
        systems = whole_number("systems", self.systems, 2)
        sizes = [size or 1 + each % _CYCLED_DIMENSIONS for each in range(systems)]
        # No weight is above 2, no tilt above 1, and no point further than 2√D from the peak.
        roots = np.sqrt(sizes)
        bound, deviation = tuple((9 * roots).tolist()), tuple((3 * noise * roots).tolist())
        tuning = Tuning(0.0, 0.5, 0.2, (-0.8, -0.4, 0.0, 0.4, 0.8), bound, deviation)
        boxes = tuple(((-1.0, 1.0),) * each for each in sizes)
        return self.on_boxes(boxes, gradient=true_or_false("gradient", self.gradient), tuning=tuning)

    def draw(self, runs: int, rng: np.random.Generator) -> ConcaveInstances:
        used = Decisions.of(self.spec).used
        cells, points = (runs, len(used)), (runs, *used.shape)
        best = rng.normal(0.0, self.spread, cells)
        peak, outside = rng.uniform(-0.9, 0.9, points) * used, rng.random(points) < _BOUNDARY_SHARE
        peak = np.where(outside, np.sign(peak), peak)
        tilt = outside * peak * rng.random(points)
        axes = np.zeros((*points, used.shape[1]))
        for system, size in enumerate(used.sum(axis=1)):
            axes[:, system, :size, :size] = np.linalg.qr(rng.standard_normal((runs, size, size)))[0]
        weights = np.exp(rng.uniform(np.log(0.25), np.log(2.0), (*points, 2)))
        power = np.where(rng.random(cells) < _KINKED_SHARE[self.shape], 1, 2)
        deviation = self.noise * rng.uniform(0.5, 1.5, cells)
        return ConcaveInstances(best, peak, tilt, axes, weights, power, deviation, bool(self.gradient))
