"""The curve of a system that gives raw data: the sample-average problem, solved on all the data so far."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, filled
from rsenv.record.curves.base import BoundedCurve, Optimum, radius
from rsenv.spec.decisions import Decisions


@dataclass
class SampleAverage(BoundedCurve):
    """`value`, `squares` and `widest` are those of the last Solution."""

    space: Decisions
    system: Array  # whose each cell is
    histogram: Array  # (..., outcomes) its data
    value: Array
    squares: Array
    widest: Array

    @classmethod
    def begin(cls, tolerance: float, used: Array, space: Decisions) -> Self:
        assert space.solver is not None
        shape = used.shape[:-1]
        arrays = filled(shape, value=0.0, squares=0.0, widest=0.0)
        arrays |= {"system": np.indices(shape)[1], "histogram": np.zeros((*shape, space.solver.outcomes))}
        return cls.fresh(tolerance, used, space=space, **arrays)

    def solve(self) -> Optimum:
        assert self.space.solver is not None
        solution = self.space.solver.solve(self.system, self.histogram)
        x, self.value, self.squares, self.widest, shortfall = solution
        dof = np.maximum(self.calls - 1.0, 1.0)
        position = self.space.position(self.system, x)
        # A solution does better on its own data by as much as it falls short on new data.
        variance = self.squares / dof / self.calls + shortfall**2
        return Optimum(self.value - shortfall, variance, dof, shortfall, position)

    def lower(self, level: float, unseen: Array) -> Array:
        # The data chose the decision, so the bound must hold at every one that they could choose.
        return self.value - radius(self.calls, self.squares, level / self.histogram.shape[-1])

    def upper(self, level: float, unseen: Array) -> Array:
        return self.value + radius(self.calls, self.widest, level)
