"""The example of Wu and Zhou (2019): pick the whole number nearest to a mean that is estimated from data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from rsenv.core import Array, Spec
from rsenv.errors import finite_number, positive_number, whole_number
from rsenv.problems.inputs import InputInstances, InputProblem
from rsenv.problems.streams import draw_keys, uniform
from rsenv.spec.inputs import Source


@dataclass(frozen=True)
class _Model:
    """Also the constants that the ideal SE-IU takes as known."""

    systems: int
    theta: float
    sigma: float

    @property
    def designs(self) -> Array:
        return np.arange(self.systems) - self.systems // 2

    @property
    def data_scales(self) -> Array:
        return np.array([self.sigma])

    def within(self, reach: float) -> tuple[Array, Array]:
        steepest = 2 * (np.abs(self.designs - self.theta) + reach)
        return np.sqrt((steepest * self.sigma) ** 2 + 2 * self.sigma**4), steepest


@dataclass
class _Instances(InputInstances):
    model: _Model

    def observe(self, source: int, state: Array) -> Array:
        return self.model.theta + self.model.sigma * ndtri(uniform(state, 0))

    def replicate(self, system: Array, x: Array, state: Array) -> Array:
        return -((self.model.designs[system] - x[:, 0] - self.model.sigma * ndtri(uniform(state, 0))) ** 2)


@dataclass(frozen=True)
class QuadraticInput(InputProblem):
    """Design i, from −10 to 9, gives −(i − ξ)² with ξ ~ N(`theta`, `sigma`²). The data are draws of ξ.

    `data_cost` is that of one observation, in simulator calls. `delta` is KN's indifference zone.
    """

    pace = 800_000

    systems: int = 20
    sigma: float = 0.5
    theta: float = 0.0
    data_cost: float = 1.0
    crn: bool = True
    first_stage: int = 10
    delta: float = 1.0

    def __post_init__(self) -> None:
        _ = self.spec

    @cached_property
    def _model(self) -> _Model:
        systems = whole_number("systems", self.systems, 0)
        return _Model(systems, finite_number("theta", self.theta), positive_number("sigma", self.sigma))

    @cached_property
    def spec(self) -> Spec:
        return self.with_sources(Source(positive_number("data_cost", self.data_cost)))

    def ideal_constants(self) -> _Model:
        return self._model

    def draw(self, runs: int, rng: np.random.Generator) -> InputInstances:
        values = -((self._model.designs - self.theta) ** 2) - float(self.sigma) ** 2
        return _Instances(np.tile(values, (runs, 1)), draw_keys(runs, rng), self._model)
