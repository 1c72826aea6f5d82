"""The optimiser for raw data: solve the sample-average problem on all the data so far."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.inner.cells import Cells
from rsenv.inner.search import Ask, Estimate, Search, Terms, radius
from rsenv.inner.spec import InnerSpec, Solution


@dataclass(kw_only=True)
class Tallies(Calls):
    """Requests for `size` (N,) raw data each. The answer's `value` (N, outcomes) counts each datum."""

    size: Array


@dataclass
class _Solved(Cells):
    value: Array
    squares: Array
    widest: Array


@dataclass
class SampleAverage(Search):
    """system: whose each cell is. tallies: (..., outcomes) its data."""

    spec: InnerSpec
    system: Array
    tallies: Array
    solved: _Solved

    @classmethod
    def begin(cls, terms: Terms, used: Array, spec: InnerSpec) -> "SampleAverage":
        assert spec.solver is not None
        shape = used.shape[:-1]
        system = np.broadcast_to(np.arange(spec.systems), shape).copy()
        tallies = np.zeros((*shape, spec.solver.outcomes))
        solved = _Solved(*np.zeros((3, *shape)))
        return cls.fresh(terms, used, spec=spec, system=system, tallies=tallies, solved=solved)

    def room(self) -> Array:
        return np.full(self.calls.shape, np.iinfo(np.int64).max)

    def advance(self, sizes: Array, ask: Ask, evaluating: bool) -> Generator[Calls, Outputs, Estimate]:
        """A datum serves every decision alike, so to evaluate is to optimise."""
        assert self.spec.solver is not None
        self.tallies += (yield from ask(sizes)).value
        self.calls += sizes
        solution = self.spec.solver.solve(self.system, self.tallies)
        self.solved = _Solved(solution.value, solution.squares, solution.widest)
        return self._estimate(solution)

    def _estimate(self, solution: Solution) -> Estimate:
        # A solution flatters itself on its own data by as much as it falls short on new data.
        dof = np.maximum(self.calls - 1.0, 1.0)
        variance = solution.squares / dof / self.calls + solution.shortfall**2
        position = (solution.x - self.spec.low[self.system]) / self.spec.width[self.system]
        return Estimate(solution.value - solution.shortfall, variance, dof, solution.shortfall, position)

    def lower(self, level: float, unseen: Array) -> Array:
        # The data chose the decision, so the bound must hold at every one that they could choose.
        return self.solved.value - radius(self.calls, self.solved.squares, level / self.tallies.shape[-1])

    def upper(self, level: float, unseen: Array) -> Array:
        return self.solved.value + radius(self.calls, self.solved.widest, level)

    def most_shortfall(self, level: float, unseen: Array) -> Array:
        return self.upper(level / 2, unseen) - self.lower(level / 2, unseen)
