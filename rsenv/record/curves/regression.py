"""The curve of a system whose decisions an agent chooses: a quadratic, plus a Gaussian process.

The likelihood says how large the process is. Calls are pooled into a fixed number of *sites*, so neither time
nor memory grows with them, and the sites crowd where the calls do: a kink or a narrow peak is resolved there.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr

from rsenv.base.batch import Array, filled, pick
from rsenv.record.curves.base import TINY, Curve, Optimum
from rsenv.record.curves.cloud import spread_points
from rsenv.record.curves.pooled import errors_at, fitted, means_at, pooled, sharpness
from rsenv.spec.decisions import Decisions, snapped

# A system offers the decisions that are highest with so many standard errors added. The first is its own.
OPTIMISM = np.array([-0.5, 2.0, 6.0])
_CLOSING_IN = (0.4, 0.15, 0.05)  # the reach of the search's passes; with fewer coordinates, the last only
_SITES = 64


@dataclass
class Regression(Curve):
    """Its arrays begin (B, K). Outputs are kept less their `level`, over their `unit`."""

    sites: Array  # (..., _SITES + 1, D + 2) each one's position, mean output and calls; the used ones first
    scatter: Array  # (..., 2) the squares of outputs around their sites' means, and their degrees of freedom
    level: Array
    unit: Array  # the deviation of one output; 0 until the opening is in
    amplitude: Array  # of the curve, in units
    residual: Array  # the deviation of outputs around it, in units
    roughness: Array  # the log-odds of a larger process against the smallest
    sharpness: Array  # of its peak
    latest: Array  # (..., D) the position that was tried last
    is_stale: Array  # it has had calls since it was read
    offers: Array  # (..., OPTIMISM, D)
    gains: Array  # (..., OPTIMISM, 2) the mean and deviation of each offer's value less the first's

    @classmethod
    def begin(cls, tolerance: float, runs: int, space: Decisions) -> Self:
        used = np.tile(space.used, (runs, 1, 1))
        cells = used.shape[:2]
        return cls.fresh(
            tolerance,
            used,
            sites=np.zeros((*cells, _SITES + 1, space.size + 2)),
            scatter=np.zeros((*cells, 2)),
            latest=np.full(used.shape, 0.5),
            offers=np.full((*cells, len(OPTIMISM), space.size), 0.5),
            gains=np.zeros((*cells, len(OPTIMISM), 2)),
            **filled(
                cells,
                level=0.0,
                unit=0.0,
                amplitude=1.0,
                residual=1.0,
                roughness=0.0,
                sharpness=0.0,
                is_stale=False,
            ),
        )

    def set_scales(self, system: Array, outputs: Array) -> None:
        """From the opening: `outputs` (B, P, 2), a pair at each of P points of these systems (P,)."""
        members = system == np.arange(self.level.shape[1])[:, None]
        average, means = (members / members.sum(axis=1, keepdims=True)).T, outputs.mean(axis=2)
        self.level[:] = means @ average
        spread = (means - self.level[:, system]) ** 2 @ average
        spread += spread.mean(axis=1, keepdims=True)
        noise = outputs.var(axis=2, ddof=1).mean(axis=1, keepdims=True)
        unit = np.sqrt(noise + 1e-6 * spread) + 1e-3 * self.tolerance
        self.unit[:] = np.where(unit > 0, unit, 1.0)
        self.amplitude[:] = np.sqrt(1 + spread / self.unit**2)

    def add(self, run: Array, system: Array, position: Array, sizes: Array, values: Array) -> None:
        """Take in `sizes` (N,) of the `values` at each `position` (N, D) of these cells."""
        cells = run.repeat(sizes), system.repeat(sizes)
        outputs, position = (values - self.level[cells]) / self.unit[cells], np.ascontiguousarray(position)
        pooled(self.sites, self.scatter, run, system, position, sizes, outputs)
        self.latest[run, system], self.is_stale[run, system] = position, True

    def read(self, cells: tuple[Array, ...], step: Array) -> Optimum:
        """Bring these cells' offers up to date. `step` (M, D) is as in `Decisions`."""
        fit = fitted(self.sites[cells], self.scatter[cells], self.amplitude[cells])
        used, size = self.used[cells][:, None], step.shape[1]
        far, near = _searched(size)

        def feasible(points: Array) -> Array:
            return np.where(used, snapped(points.clip(0, 1), step[:, None]), 0.5)

        points = tried = feasible(np.hstack([self.offers[cells], np.tile(far, (len(used), 1, 1))]))
        for reach in _CLOSING_IN[-size:]:
            best = pick(tried, means_at(fit, tried).argmax(axis=1))[:, None]
            tried = np.hstack([best, feasible(best + reach * near)])
            points = np.hstack([points, tried[:, 1:]])
        means = means_at(fit, points)
        errors, doubt = errors_at(fit, points, means, OPTIMISM[0])
        rows = np.arange(len(used))[:, None]
        offered = (means + OPTIMISM[:, None, None] * errors).argmax(axis=2).T
        unit, own = self.unit[cells][:, None], means[rows, offered[:, :1]]
        gain, doubt = unit * (means - own), unit * doubt
        self.offers[cells], self.is_stale[cells] = points[rows, offered], False
        self.gains[cells] = np.dstack([gain, doubt])[rows, offered]
        self.residual[cells], self.sharpness[cells] = fit.scale, sharpness(fit, pick(points, offered[:, 0]))
        self.roughness[cells] = fit.likelihoods[:, 1:].max(axis=1) - fit.likelihoods[:, 0]
        shortfall = 2 * expected_excess(gain, doubt).max(axis=1)  # a better decision may lie on either side
        variance = pick(unit * errors, offered[:, 0]) ** 2 + shortfall**2
        value = self.level[cells] + (unit * own)[:, 0]
        return Optimum(value, variance, fit.dof, shortfall, pick(points, offered[:, 0]))


def expected_excess(mean: Array, deviation: Array) -> Array:
    """The mean of the positive part of a normal number."""
    z = (mean / (deviation + TINY)).clip(-30, 30)
    return mean * ndtr(z) + deviation * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


@cache
def _searched(size: int) -> tuple[Array, Array]:
    """For so many coordinates: points all over the cube, and offsets for closing in."""
    far = np.linspace(0, 1, 33)[:, None] if size == 1 else spread_points(size, 61)
    return far, spread_points(size, 12 * min(size, 3)) - 0.5
