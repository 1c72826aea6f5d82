"""The points at which a brute-force run simulates: each system, at each decision on a grid if it has one."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from rsenv.core import Array, Decisions, Spec
from rsenv.errors import UsageError, whole_number
from rsenv.problems.streams import uniform

_USUAL_POINTS = {1: 21, 2: 9, 3: 5}  # along each coordinate, by dimension


@dataclass(frozen=True, eq=False)
class Grid:
    """`axes` holds, for each system, the values of each coordinate; none for a plain system."""

    axes: list[list[Array]]

    @classmethod
    def of(cls, spec: Spec, points: int | None) -> "Grid":
        if not spec.argument.coordinates:
            return cls([[]] * spec.systems)
        space = Decisions.of(spec)
        if points is None and space.size not in _USUAL_POINTS:
            raise UsageError(
                f"a decision of {space.size} coordinates is too large for brute force: "
                "give means, a function of (system, x), or the number of grid points along each coordinate"
            )
        line = np.linspace(
            0, 1, _USUAL_POINTS[space.size] if points is None else whole_number("grid", points, 3)
        )
        placed = [space.place(system, line[:, None]).T for system in range(spec.systems)]
        return cls(
            [list(map(np.unique, its[:size])) for its, size in zip(placed, space.dimensions, strict=True)]
        )

    @cached_property
    def starts(self) -> Array:
        """(K + 1,) where each system's points begin."""
        return np.cumsum([0, *(math.prod(map(len, its)) for its in self.axes)])

    def points(self) -> list[tuple[int, Array]]:
        """Each point's system and decision."""
        return [(system, np.array(x)) for system, its in enumerate(self.axes) for x in product(*its)]

    def shaped(self, values: Array, system: int) -> Array:
        """One system's part of (points,), with an axis for each coordinate."""
        return values[self.starts[system] : self.starts[system + 1]].reshape([*map(len, self.axes[system])])

    def best_points(self, values: Array) -> Array:
        """(K,) the point at which each system's `values` (points,) are largest."""
        return self.starts[:-1] + [self.shaped(values, system).argmax() for system in range(len(self.axes))]

    def interpolate(self, values: Array, system: Array, x: Array) -> Array:
        """(N,) linearly between the `values` (points,), for N systems at their decisions (N, D)."""
        found = np.empty(len(system))
        for each in np.unique(system).tolist():
            own, axes = self.shaped(values, each), self.axes[each]
            found[system == each] = (
                RegularGridInterpolator(axes, own)(x[system == each, : len(axes)]) if axes else own
            )
        return found

    def near(self, system: Array, x: Array | None, states: Array) -> Array:
        """(N,) a point beside each decision, drawn so that its mean output is the interpolated one."""
        if x is None:
            return system
        within = np.zeros(len(system), dtype=np.int64)
        for each in np.unique(system).tolist():
            own = system == each
            for number, axis in enumerate(self.axes[each]):
                place = np.interp(x[own, number], axis, np.arange(len(axis)))
                place += uniform(states[own], number + 1)
                within[own] = within[own] * len(axis) + np.minimum(place.astype(np.int64), len(axis) - 1)
        return self.starts[system] + within

    def miss(self, values: Array, system: int, whole: Array) -> float:
        """About how far a system's peak may rise above its grid: an eighth of each second difference there.

        `whole` (D,) marks the coordinates that take whole numbers.
        """
        own = self.shaped(values, system)
        top, total = np.unravel_index(own.argmax(), own.shape), 0.0
        for number, axis in enumerate(self.axes[system]):
            if not (whole[number] and np.diff(axis).max() == 1):
                line: tuple = (*top[:number], slice(None), *top[number + 1 :])
                bends = np.diff(own[line], 2)
                total += abs(bends[np.clip(top[number] - 1, 0, len(bends) - 1)]) / 8
        return float(total)
