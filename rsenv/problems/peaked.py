"""Inner decisions that are not concave: a price on generous bounds, and random hills."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, lambertw

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import UsageError, known_name, positive_number, share, true_or_false
from rsenv.problems.inner import ExactInstances, InnerProblem
from rsenv.problems.streams import own_normals

_LOGIT_SHARE = {"mixed": 0.5, "logit": 1.0, "exponential": 0.0}
_STEEPNESS = 5.0
# The best price over a market's typical one, under logit demand.
_BEST_LOGIT = (1 + float(lambertw(np.exp(_STEEPNESS - 1)).real)) / _STEEPNESS
_TIGHT = 2.0  # bounds that are tight end at this many times the best price


def _buying(relative: Array, logit: Array) -> tuple[Array, Array]:
    """The share of visitors who buy at a price relative to the typical one, and its derivative."""
    buying = np.where(logit, expit(_STEEPNESS * (1 - relative)), np.exp(-relative))
    return buying, -buying * np.where(logit, _STEEPNESS * (1 - buying), 1.0)


@dataclass
class _Markets(ExactInstances):
    typical: Array  # (B, K) price, as a share of the bounds
    scale: Array  # (B, K) the revenue if all bought at that price
    logit: Array
    noise: float
    gradient: bool

    def exact(self, run: Array, system: Array, x: Array) -> tuple[Array, Array]:
        at = run, system
        relative = x[:, 0] / self.typical[at]
        buying, slope = _buying(relative, self.logit[at])
        return self.scale[at] * relative * buying, self.scale[at] * (
            buying + relative * slope
        ) / self.typical[at]

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        revenue, slope = self.exact(calls.run, self.system_of(calls), calls.x)
        crowd = 1 + self.noise * own_normals(calls, rng)[:, 0]
        return Outputs(crowd * revenue, (crowd * slope)[:, None] if self.gradient else None)


@dataclass(frozen=True)
class Pricing(InnerProblem):
    """Price times a demand that falls along a logit or an exponential curve: one peak, and a flat tail.

    The price is a share of its bounds, which are up to `widest` times as wide as twice the best price. Best
    revenues are near 100. The crowd varies from day to day with a relative deviation of `noise`.
    """

    tolerance = 4.0
    pace = 70_000

    systems: int = 3
    demand: str = "mixed"
    widest: float = 10.0
    noise: float = 0.2
    gradient: bool = True

    @cached_property
    def spec(self) -> Spec:
        known_name("demand", self.demand, _LOGIT_SHARE)
        positive_number("noise", self.noise, or_zero=True)
        if positive_number("widest", self.widest) < 1:
            raise UsageError(f"widest must be at least 1, not {self.widest}")
        return self.on_interval(0, 1, gradient=true_or_false("gradient", self.gradient))

    def draw(self, runs: int, rng: np.random.Generator) -> ExactInstances:
        cells = runs, self.spec.systems
        best, logit = 100 * rng.lognormal(0.0, 0.1, cells), rng.random(cells) < _LOGIT_SHARE[self.demand]
        relative = np.where(logit, _BEST_LOGIT, 1.0)
        typical = 1 / (_TIGHT * self.widest ** rng.random(cells) * relative)
        scale = best / (relative * _buying(relative, logit)[0])
        return _Markets(best, typical, scale, logit, float(self.noise), bool(self.gradient))


@dataclass
class _Hills(ExactInstances):
    centre: Array  # (B, K, 2)
    width: Array
    height: Array
    noise: float
    gradient: bool

    def exact(self, run: Array, system: Array, x: Array) -> tuple[Array, Array]:
        """The higher of the two hills counts at each point, so the optimum is the higher top."""
        at, rows = (run, system), np.arange(len(run))
        distance = (x - self.centre[at]) / self.width[at]
        hills = self.height[at] * np.exp(-(distance**2) / 2)
        higher = rows, hills.argmax(axis=1)
        return hills[higher], (-hills * distance / self.width[at])[higher]

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        value, slope = self.exact(calls.run, self.system_of(calls), calls.x)
        level, tilt = self.noise * own_normals(calls, rng, size=2).T
        return Outputs(value + level, (slope + 3 * tilt)[:, None] if self.gradient else None)


@dataclass(frozen=True)
class Peaks(InnerProblem):
    """Bell-shaped hills on [0, 1], with heights from 1 to 2 and deviations from 0.04 to 0.2.

    A share `two_peaks` of the systems have a second hill, at least 0.3 from the first.
    """

    tolerance = 0.1
    pace = 90_000

    systems: int = 3
    two_peaks: float = 0.5
    noise: float = 0.2
    gradient: bool = True

    @cached_property
    def spec(self) -> Spec:
        share("two_peaks", self.two_peaks)
        positive_number("noise", self.noise, or_zero=True)
        return self.on_interval(0, 1, gradient=true_or_false("gradient", self.gradient))

    def draw(self, runs: int, rng: np.random.Generator) -> ExactInstances:
        cells = runs, self.spec.systems
        first = rng.random(cells)
        centre = np.stack([first, (first + rng.uniform(0.3, 0.7, cells)) % 1], axis=-1)
        width, height = 0.04 * 5 ** rng.random((*cells, 2)), rng.uniform(1, 2, (*cells, 2))
        height[..., 1] *= rng.random(cells) < self.two_peaks
        return _Hills(height.max(axis=-1), centre, width, height, float(self.noise), bool(self.gradient))
