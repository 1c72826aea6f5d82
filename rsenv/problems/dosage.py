"""Choose a drug and its dose from noisy outcomes alone (Si and Zheng 2022, section 5.2)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import UsageError
from rsenv.problems.inner import InnerInstances, InnerProblem
from rsenv.problems.streams import own_normals
from rsenv.spec.decisions import Tuning

_BEND, _SLOPE, _BASE = 0.0072, 0.46, 5.0
_MOST_DRUGS = 128


def _relief(dose: Array | float) -> Array | float:
    """The fall in blood pressure under a drug of potency 1."""
    return _BASE + dose * (_SLOPE - _BEND * dose)


@dataclass
class DosageInstances(InnerInstances):
    """potency: (B, K)."""

    potency: Array

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        mean = self.potency[calls.run, self.system_of(calls)] * _relief(calls.x[:, 0])
        return Outputs(mean + own_normals(calls, rng)[:, 0])

    def value(self, system: Array, x: Array | None) -> Array:
        assert x is not None
        return self.potency[np.arange(len(system)), system] * _relief(x[:, 0])


@dataclass(frozen=True)
class Dosage(InnerProblem):
    """Drug i lowers blood pressure by (1 + uᵢ)(5 + 0.46x − 0.0072x²) + N(0, 1), at a dose x in [0, 50].

    The uᵢ are those of the published experiment.
    """

    tolerance = 0.1
    pace = 5_000

    @cached_property
    def spec(self) -> Spec:
        grid = tuple(float(dose) for dose in range(11, 41))
        spec = self.on_interval(0, 50, tuning=Tuning(start=25.0, step=1.0, difference=0.5, grid=grid))
        if spec.systems > _MOST_DRUGS:
            raise UsageError(
                f"the published instance has {_MOST_DRUGS} drugs, so systems cannot be {self.systems}"
            )
        return spec

    def draw(self, runs: int, rng: np.random.Generator) -> DosageInstances:
        luck = np.random.RandomState(1234).rand(4 * _MOST_DRUGS)[-_MOST_DRUGS:][: self.spec.systems]
        potency = np.tile(0.9 + 0.2 * luck, (runs, 1))
        return DosageInstances(potency * _relief(_SLOPE / (2 * _BEND)), potency)
