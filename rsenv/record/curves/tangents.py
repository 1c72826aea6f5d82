"""What gradients show: the tangents along an ascent, and a box that holds the optimum."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array, Batch, filled
from rsenv.record.curves.base import TINY, radius, share_of
from rsenv.record.curves.cells import Scatter

_BOLDEST_CUT = 0.65  # of the way from a face to the iterates, near which the gradient's sign is slow to show
# An eager probe goes further, and lasts so many times as long while it is within this share of its radius.
_EAGER_CUT, _EAGER_PATIENCE, _PROMISING = 0.85, 8, 0.6


@dataclass
class Tangents(Scatter):
    """Statistics of calls with output F and gradient G at x. The columns are F, G and x."""

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Tangents":
        """For positions of this shape, (..., D)."""
        return cls.empty(shape[:-1], 1 + 2 * shape[-1])

    @property
    def _slopes(self) -> slice:
        return slice(1, 1 + self.mean.shape[-1] // 2)

    @property
    def value(self) -> Array:
        return self.mean[..., 0]

    @property
    def slope(self) -> Array:
        return self.mean[..., self._slopes]

    @property
    def position(self) -> Array:
        return self.mean[..., self._slopes.stop :]

    @property
    def noise(self) -> Array:
        return self.products[..., 0, 0] / np.maximum(self.count - 1, 1)

    @property
    def slope_squares(self) -> Array:
        return self.squares[..., self._slopes]

    def wandering(self) -> tuple[Array, Array]:
        """(..., D) how far the mean tangent is above the mean output at the mean position, and the curvature.

        The first is what moving about has cost the outputs at a kink, and twice that on a parabola.
        """
        positions = slice(self._slopes.stop, None)
        fall = np.maximum(-self.products[..., self._slopes, positions].diagonal(axis1=-2, axis2=-1), 0.0)
        return fall / np.maximum(self.count, 1)[..., None], fall / (self.squares[..., positions] + TINY)


@dataclass
class Region(Batch):
    """A box [low, high] proven to hold the optimum, and the probe that is trying to push one face in."""

    low: Array
    high: Array
    point: Array  # (..., D) where the probe is
    seen: Tangents  # its calls
    serial: Array  # the probes before it
    calls: Array  # of all probes
    face: Array  # which of the 2D faces, the low ones first
    failures: Array  # (..., 2D) of each face since it last moved

    @classmethod
    def whole(cls, used: Array) -> "Region":
        box = np.where(used, 0.0, 0.5), np.where(used, 1.0, 0.5)
        counters = filled(used.shape[:-1], serial=0, calls=0, face=0)
        failures = np.zeros((*used.shape[:-1], 2 * used.shape[-1]))
        return cls(*box, np.full(used.shape, 0.5), Tangents.none(used.shape), failures=failures, **counters)

    def aim(self, cells: Array, around: Tangents, eager: Array) -> None:
        """Place the probes of `cells` (M,), a mask: towards the face that loosens the bound most."""
        rows, dimensions = np.flatnonzero(cells), self.low.shape[1]
        centre = around.position[rows].clip(self.low[rows], self.high[rows])
        reach = np.hstack([self.low[rows] - centre, self.high[rows] - centre])
        caution = 0.5 ** self.failures[rows]
        noise = np.tile(np.sqrt(around.slope_squares[rows]) + TINY, 2)
        face = (np.abs(reach) * noise * caution).argmax(axis=1)
        each = np.arange(len(rows))
        failures = self.failures[rows, face]
        cut = np.where(eager[rows], _EAGER_CUT, _BOLDEST_CUT) * caution[each, face] ** 0.5
        # A probe may fail for being too near the optimum, or for lying in a flat tail.
        cut = np.where(
            eager[rows] & (failures % 2 == 1), 1 - (1 - _EAGER_CUT) * caution[each, face] ** 2, cut
        )
        centre[each, face % dimensions] += reach[each, face] * (1 - cut)
        self.point[rows], self.face[rows] = centre, face

    def tighten(self, level: Array, patience: Array, around: Tangents, eager: Array) -> None:
        """Cut the box where a probe's gradient allows. A probe ends on a cut, or after `patience` calls.

        The optimum y has g·(y − point) ≥ 0, for a true gradient g that lies within the radii.
        """
        rows, dimensions = np.arange(len(self.low)), self.low.shape[1]
        levels = share_of(level / (2 * dimensions), self.serial)
        # A few discrete gradients may well be all alike, so take at least the noise `around` the optimum.
        count = self.seen.count[:, None]
        usual = around.slope_squares / np.maximum(around.count, 1)[:, None]
        squares = np.maximum(self.seen.slope_squares, count * usual)
        error = radius(count, squares, levels[:, None]).clip(max=1 / TINY)
        axis, side = self.face % dimensions, np.where(self.face < dimensions, -1.0, 1.0)
        ends = np.stack([self.low, self.high]) - self.point
        rise = (self.seen.slope * ends + error * np.abs(ends)).max(axis=0)
        rise[rows, axis] = 0.0
        fall = -side * self.seen.slope[rows, axis] - error[rows, axis]
        beyond = np.maximum(rise.sum(axis=1), 0.0) / np.maximum(fall, TINY)
        cut = (fall > 0) & (beyond < np.abs(ends[(side > 0).astype(int), rows, axis]) / 2)
        edge = self.point[rows, axis] + side * beyond
        for faces, moved in ((self.low, cut & (side < 0)), (self.high, cut & (side > 0))):
            faces[moved, axis[moved]] = edge[moved]
        promising = eager & (fall > -_PROMISING * error[rows, axis])
        ended = cut | (self.seen.count >= np.where(promising, _EAGER_PATIENCE, 1) * patience)
        self.failures[rows, self.face] = np.where(cut, 0, self.failures[rows, self.face] + ended)
        self.serial += ended
        self.seen.clear(ended)
