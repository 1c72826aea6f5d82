"""The curve of a system whose sample-average problem is solved by the user's own solver.

The decision comes from earlier observations, and is held while *fresh* ones test it. On those, its mean
output bounds its value from below, and the solver's value bounds the optimum from above.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, filled
from rsenv.errors import SolverError
from rsenv.record.curves.base import TINY, BoundedCurve, Optimum, radius, share_of
from rsenv.record.curves.cells import Scatter
from rsenv.record.curves.cloud import spread_points
from rsenv.spec.decisions import Decisions, snapped

_NEGLIGIBLE = 1 / 8  # of the tolerance: a decision that the solver beats by less is kept
# No solver beats a decision that had as many observations by so many standard errors, so many times running.
_ABSURD, _MOST_ABSURD = 20.0, 6
_FEWEST_TO_TEST = 24  # fresh observations; fewer say too little of a decision's shortfall and its noise
PROBES, _FEWEST_TO_DISMISS, _PLAINLY = 5, 6, 3.0  # decisions, calls of each, and standard errors
_ROUNDING = 0.05  # of the tolerance: a solver may stop this far short


@dataclass
class SolvedCurve(BoundedCurve):
    space: Decisions
    system: Array  # whose each cell is
    data: Array  # of objects: its observations (n, width), or None
    fresh_outputs: Scatter
    tested: Scatter  # those when the solver last ran
    probed: Scatter  # (..., PROBES) outputs at decisions all over the box
    ceiling: Array  # its value on their observations
    decisions: Array  # before this one
    absurd: Array  # how many of its latest values have been
    widest_noise: Array
    found: Optimum

    @classmethod
    def begin(cls, tolerance: float, system: Array, space: Decisions) -> Self:
        shape, used = system.shape, space.used[system]
        arrays = filled(shape, ceiling=0.0, decisions=0, absurd=0, widest_noise=0.0)
        arrays |= {"system": system.copy(), "data": np.full(shape, None)}
        records = {name: Scatter.empty(shape, 1) for name in ("fresh_outputs", "tested")}
        records["probed"] = Scatter.empty((*shape, PROBES), 1)
        found = Optimum.none(used.shape)
        found.position = snapped(found.position, space.step[system])
        return cls.fresh(tolerance, used, space=space, found=found, **records, **arrays)

    def add(self, cell: Array, value: Array, observation: Array) -> None:
        """For M cells, N outputs at their decisions."""
        self.fresh_outputs.add(cell, value[:, None])
        for each in np.unique(cell):
            earlier = [] if self.data[each] is None else [self.data[each]]
            self.data[each] = np.vstack([*earlier, *observation[cell == each]])

    def probes(self) -> Array:
        """(M, PROBES, D) two opposite corners of the box, and points between."""
        size = self.used.shape[1]
        points = np.vstack([np.zeros(size), np.ones(size), spread_points(size, PROBES - 2)])
        return snapped(points, self.space.step[self.system, None])

    def solve(self, latest: Array | None = None) -> tuple[Array, Array]:
        """(M, D) decisions and (M,) values, on all of each cell's observations or on so many `latest`."""
        assert self.space.own_solver is not None
        x, value = np.zeros(self.used.shape), np.zeros(len(self.data))
        for cell, (system, data) in enumerate(zip(self.system.tolist(), self.data, strict=True)):
            first = 0 if latest is None else len(data) - int(latest[cell])
            x[cell, self.used[cell]], value[cell] = self.space.own_solver(system, data[first:])
        return x, value

    def review(self) -> None:
        """Run the solver, and take its decision where the old one has had its turn and falls short."""
        seen = self.tested = self.fresh_outputs.take(np.arange(len(self.data)))
        (x, value), (_, ceiling) = self.solve(), self.solve(seen.count)
        noise = seen.squares[:, 0] / np.maximum(seen.count - 1, 1)
        self.widest_noise = np.maximum(self.widest_noise, noise)
        self._check(gap := ceiling - seen.mean[:, 0])
        gap, self.ceiling = gap.clip(0), np.maximum(ceiling, seen.mean[:, 0])
        observed = self.calls - self.probed.count.sum(axis=-1)  # probes add no observation
        adopted = (2 * seen.count >= observed) & (gap > _NEGLIGIBLE * self.tolerance)
        # The gap is the decision's shortfall plus the solver's upward bias, and both fall with the data.
        earlier = (observed - seen.count).clip(1)
        bias = gap / observed / (1 / earlier + 1 / seen.count)
        shortfall = np.where(adopted, 2 * bias, gap)
        position = np.where(adopted[:, None], self.space.position(self.system, x), self.found.position)
        variance = np.maximum(noise, self.noise_elsewhere()) / observed + bias**2 + TINY
        self.found = Optimum(value - bias, variance, np.maximum(seen.count - 1, 1), shortfall, position)
        self.decisions += adopted
        for record in (self.fresh_outputs, self.tested):
            record.clear(adopted)

    def _check(self, gap: Array) -> None:
        """Wrong values would give a wrong certificate, or none ever."""
        mean, count = self.tested.mean[:, 0], self.tested.count
        error = np.sqrt(self.widest_noise * self.used.sum(axis=1) / count)
        slack = 1e-6 * np.abs(mean) + _ROUNDING * np.maximum(self.tolerance, error)
        if (gap < -slack).any():
            cause = "is worse than what the simulator returned at another x, on the same observations"
            raise SolverError(int(self.system[(gap + slack).argmin()]), f"gave a value that {cause}")
        self.absurd = (
            (self.absurd + 1) * (gap > _ABSURD * error + slack + self.tolerance / 2) * (self.decisions > 0)
        )
        if self.absurd.max() >= _MOST_ABSURD:
            cause = "far better than the simulator's outputs at its decisions"
            raise SolverError(int(self.system[self.absurd.argmax()]), f"keeps giving values that are {cause}")

    def checked(self) -> Array:
        return self.tested.count >= _FEWEST_TO_TEST

    def doubtful_probes(self) -> Array:
        """(..., PROBES) those that are not yet plainly worse than the optimum."""
        count, mean = self.probed.count, self.probed.mean[..., 0]
        error = np.sqrt(self.probed.squares[..., 0] / (count * (count - 1)).clip(1))
        return (count < _FEWEST_TO_DISMISS) | (mean + _PLAINLY * error >= self.found.value[..., None])

    def noise_elsewhere(self) -> Array:
        """The most that an output varies at any of those. The optimum may well be as noisy."""
        noise = self.probed.squares[..., 0] / (self.probed.count - 1).clip(1)
        return np.where(self.doubtful_probes(), noise, 0.0).max(axis=-1)

    def lower(self, level: float, unseen: Array) -> Array:
        squares = self.tested.squares[..., 0] + unseen
        return self.tested.mean[..., 0] - radius(self.tested.count, squares, share_of(level, self.decisions))

    def upper(self, level: float, unseen: Array) -> Array:
        squares = np.maximum(self.tested.squares[..., 0], self.noise_elsewhere() * self.tested.count) + unseen
        bound = self.ceiling + radius(self.tested.count, squares, share_of(level, self.decisions))
        return np.where(self.probed.count.min(axis=-1) >= _FEWEST_TO_DISMISS, bound, np.inf)
