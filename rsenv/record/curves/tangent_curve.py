"""The curve of a simulator that returns gradients."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.record.curves.base import Curve, Optimum, expected_gain
from rsenv.record.curves.tangents import Region, Tangents

REGION_SHARE = 0.08  # of α, for the true best's region
_LEAST_PATIENCE, _PATIENCE_SHARE = 100, 1 / 3  # a probe is given up after so many calls, or this share of all
# The recent steps can replace the record once they are this many, and this share of all calls. If they never
# do, they begin again at the last share.
_FEWEST_IN_RECORD, _RIPE_SHARE, _STALE_SHARE = 8, 1 / 8, 0.6
# Wandering costs the outputs between half and all of what the tangents show.
_WANDERING_COST, _WANDERING_DOUBT = 0.6, 0.3
# At a kink, the mean position keeps about this share of that loss.
_WANDERING_SHORTFALL = 0.55


@dataclass
class TangentCurve(Curve):
    record: Tangents  # the steps that estimates rest on
    recent: Tangents  # the later of them, which replace the record if the earlier do more harm than good
    region: Region
    level: Array  # the chance that the region ever loses the optimum

    @classmethod
    def begin(cls, tolerance: float, used: Array, level: Array) -> Self:
        records = {name: Tangents.none(used.shape) for name in ("record", "recent")}
        return cls.fresh(tolerance, used, region=Region.whole(used), level=level, **records)

    @property
    def probes_eagerly(self) -> Array:
        """Along one coordinate a probe is sure to cut in the end, so it is worth more calls."""
        return self.used.sum(axis=-1) == 1

    def forget(self, cells: Array) -> None:
        """Drop the early steps of these `cells`, a mask, where that halves the squared error.

        A quiet spell is no reason, or every rare event would be dropped: both get the larger noise.
        """
        ripe = cells & (self.recent.count >= np.maximum(self.calls * _RIPE_SHARE, _FEWEST_IN_RECORD))
        if not ripe.any():
            return
        noise = np.maximum(self.recent.noise, self.record.noise)
        better = ripe & (2 * _squared_error(self.recent, noise) < _squared_error(self.record, noise))
        if better.any():
            self.record.put(better, self.recent.take(better))
        renewed = better | (ripe & (self.recent.count >= _STALE_SHARE * self.calls))
        self.recent.clear(renewed)

    def narrow(self) -> None:
        """Cut the region where the probes allow."""
        patience = np.maximum(self.region.calls * _PATIENCE_SHARE, _LEAST_PATIENCE)
        self.region.tighten(self.level, patience, self.record, self.probes_eagerly)

    def decision(self) -> Array:
        return np.where(self.record.count[:, None] > 0, self.record.position, 0.5)

    def optimum(self) -> Optimum:
        record, count = self.record, np.maximum(self.record.count, 1)
        wandering, shortfall = _losses(record)
        variance = record.noise / count + (_WANDERING_DOUBT * wandering) ** 2 + shortfall**2
        value = record.value + _WANDERING_COST * wandering + shortfall
        shortfall = shortfall + _WANDERING_SHORTFALL * wandering
        return Optimum(value, variance, np.maximum(count - 1, 1), shortfall, self.decision())


def _losses(record: Tangents) -> tuple[Array, Array]:
    """The wandering of these calls, and the expected shortfall of their mean position."""
    wandering, curvature = record.wandering()
    error = np.sqrt(record.slope_squares) / np.maximum(record.count - 1, 1)[:, None]
    return wandering.sum(axis=1), expected_gain(record.slope, error, curvature, record.position)


def _squared_error(record: Tangents, noise: Array) -> Array:
    return noise / np.maximum(record.count, 1) + sum(_losses(record)) ** 2
