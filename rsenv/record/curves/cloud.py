"""The candidates near a system's decision, which close in as the search narrows. All are in the unit cube."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.spec.decisions import snapped

_FIRST_REACH, _REACH_RANGE = 0.2, (1e-8, 0.3)
_LEAST_WHOLE_REACH = 0.35  # of a step, so that some candidates are at the next whole number
_RESIZING = (0.4, 1.6)  # the limits on one change of reach
_STRIDES = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2.2, 3.2])[:, None]


@cache
def normal_pairs(serial: int, pairs: int, size: int) -> Array:
    """(2 × pairs, size) standard normal numbers. Each odd row is the one before, negated."""
    half = np.random.default_rng(serial).standard_normal((pairs, 1, size))
    return (half * [[1], [-1]]).reshape(2 * pairs, size)


@cache
def spread_points(dimensions: int, count: int) -> Array:
    """(count, dimensions) that fill the cube about evenly."""
    if dimensions <= 1:
        return ((np.arange(count) + 0.5) / count)[:, None][:, :dimensions]
    from scipy.stats.qmc import Halton  # slow to import

    return np.vstack([np.full(dimensions, 0.5), Halton(dimensions, seed=0).random(count - 1)])


def middle(values: Array) -> float:
    """A median, in a tenth of numpy's time."""
    return float(np.sort(values)[len(values) // 2])


class Cloud(NamedTuple):
    """A normal distribution, whose points are put back in the cube and on whole numbers."""

    centre: Array  # (D,)
    root: (
        Array  # (D, D) a move for each coordinate. Continuous ones follow a whole one's, and not the reverse
    )
    step: Array  # (D,) between whole numbers; 0 for a continuous coordinate

    @classmethod
    def of(cls, centre: Array, covariance: Array, step: Array) -> Self:
        order, root = np.ix_(*[np.argsort(-step, kind="stable")] * 2), np.empty(covariance.shape)
        root[order] = np.linalg.cholesky((covariance + 1e-10 * np.diag(covariance.diagonal()))[order])
        return cls(centre, root * np.maximum(_LEAST_WHOLE_REACH * step / root.diagonal(), 1), step)

    @classmethod
    def widest(cls, step: Array) -> Self:
        return cls.of(snapped(np.full(len(step), 0.5), step), _FIRST_REACH**2 * np.eye(len(step)), step)

    @property
    def reach(self) -> Array:
        """(D,) its standard deviations."""
        return np.sqrt((self.root**2).sum(axis=1))

    def points(self, normals: Array, mirrored: bool = False) -> Array:
        """What lies outside the cube is put on its face; or `mirrored` in that, which keeps its distance."""
        found = self.centre + normals @ self.root.T
        found = 1 - abs(1 - abs(found)) if mirrored else found
        if not self.step.any():
            return found.clip(0, 1)
        for axis in np.argsort(-self.step, kind="stable")[: np.count_nonzero(self.step)]:
            rounding = snapped(found[:, axis].clip(0, 1), self.step[axis]) - found[:, axis]
            found += np.outer(rounding / self.root[axis, axis], self.root[:, axis])
        return snapped(found.clip(0, 1), self.step)

    def climbed(self, order_of: Callable[[Array], Array], starts: Array, normals: Array) -> "Cloud":
        """Moved to the best point that can be found. `order_of` sorts points, the best first."""
        here, size = self._replace(centre=starts[order_of(starts)[0]]), len(self.step)
        better, scale = np.linspace(1, -1, len(normals)) / len(normals), 1.0
        for turn in range(min(1 + size, 10) * (size > 0)):
            tried = np.roll(normals, turn, axis=1) * scale
            order = order_of(points := here.points(tried))
            uphill = better @ tried[order]
            points = np.vstack([here.centre, points[order[0]], here.points(2 * _STRIDES * uphill)])
            best = int(order_of(points)[0])
            here, scale = here._replace(centre=points[best]), scale * (0.3 if best < 4 else 0.8)
        return here

    def reshaped(self, normals: Array, falls: Array) -> "Cloud":
        """So that a typical point's fall is 1, alike in all directions. `falls` are at the `normals`."""
        root, size = self.root, len(self.step)
        is_pinned = root.diagonal() <= 1.01 * _LEAST_WHOLE_REACH * self.step
        stays = self.points(normals, mirrored=True) == self.centre
        counted = stays[:, is_pinned].all(axis=1) & ~stays.all(axis=1)
        typical = middle(falls[counted | ~counted.any()]) + 1e-300
        weights = np.exp(-np.minimum(falls / typical, 50) * np.sqrt(size) / 2)
        weights = weights / weights.sum() - 1 / len(weights)
        change = (normals.T * weights) @ normals * min(2 * len(normals) / (size + 3) ** 2, 1.5)
        sizes, axes = np.linalg.eigh(change - np.eye(size) * np.trace(change) / max(size, 1))
        root = root @ axes * np.exp(sizes.clip(-1, 1) / 2) * np.clip(typical**-0.5, *_RESIZING)
        reach = np.linalg.norm(root, axis=1)
        least, most = _REACH_RANGE
        root *= (reach.clip(least, np.maximum(most, self.step)) / reach)[:, None]
        return Cloud.of(self.centre, root @ root.T, self.step)
