"""The curve of a system whose decisions an agent chooses: a Bayesian regression on a fixed basis.

A call adds to a matrix of sums, so neither time nor memory grows with the calls. The basis is a quadratic
plus bumps, and the likelihood says how large the bumps are.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy.special import ndtr

from rsenv.base.batch import Array, filled, pick
from rsenv.base.compiling import compiled
from rsenv.record.curves.base import TINY, Curve, Optimum
from rsenv.record.curves.cloud import spread_points
from rsenv.spec.decisions import Decisions, snapped

# A system offers the decisions that are highest with so many standard errors added. The first is its own.
OPTIMISM = np.array([-0.5, 2.0, 6.0])
_ROUGHNESS = np.array([1e-4, 0.02, 1.0])  # the bumps' prior variance, over the square of the amplitude
_NOISE_DOF = 6.0  # the weight of the noise that all systems showed in the opening
_CLOSING_IN = (0.4, 0.15, 0.05)  # the search's reach, in one more pass for each further coordinate
_MOST_COUPLED = 4  # coordinates; beyond that the quadratic has no cross terms


@dataclass
class Regression(Curve):
    """Its arrays begin (B, K). Outputs are kept less their `level`, over their `unit`."""

    products: Array  # (..., M + 1, M + 1) the lower triangle of the sums over the basis and the output
    level: Array
    unit: Array  # the deviation of one output; 0 until the opening is in
    amplitude: Array  # of the curve, in units
    residual: Array  # the deviation of outputs around it, in units
    roughness: Array  # which of the bumps' sizes fits best
    latest: Array  # (..., D) the position that was tried last
    is_stale: Array  # it has had calls since it was read
    offers: Array  # (..., OPTIMISM, D)
    gains: Array  # (..., OPTIMISM, 2) the mean and deviation of each offer's value less the first's

    @classmethod
    def begin(cls, tolerance: float, runs: int, space: Decisions) -> Self:
        used = np.tile(space.used, (runs, 1, 1))
        cells, size = used.shape[:2], _basis(np.zeros((0, space.size))).shape[1] + 1
        return cls.fresh(
            tolerance,
            used,
            products=np.zeros((*cells, size, size)),
            latest=np.full(used.shape, 0.5),
            offers=np.full((*cells, len(OPTIMISM), space.size), 0.5),
            gains=np.zeros((*cells, len(OPTIMISM), 2)),
            **filled(cells, level=0.0, unit=0.0, amplitude=1.0, residual=1.0, roughness=0, is_stale=False),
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
        _add(self.products, self.level, self.unit, run, system, _basis(position), sizes, values)
        self.latest[run, system], self.is_stale[run, system] = position, True

    def read(self, cells: tuple[Array, ...], step: Array) -> Optimum:
        """Bring these cells' offers up to date. `step` (M, D) is as in `Decisions`."""
        products, used, size = self.products[cells], self.used[cells][:, None], step.shape[1]
        undo, weights, scale, dof, rough = _posterior(products, self.amplitude[cells], len(_shape(size)[1]))
        self.residual[cells], self.roughness[cells] = scale[:, 0], rough
        far = _shape(size)[3]
        points = np.hstack([self.latest[cells][:, None], np.broadcast_to(far, (len(used), *far.shape))])
        for reach in (*_CLOSING_IN[: size - 1], None):
            points = np.where(used, snapped(points.clip(0, 1), step[:, None]), 0.5)
            roots = _basis(points.reshape(-1, size)).reshape(*points.shape[:2], -1) @ undo
            means = (roots @ weights)[..., 0]
            if reach:
                points = np.hstack(
                    [points, pick(points, means.argmax(axis=1))[:, None] + reach * (far - 0.5)]
                )
        errors = scale * np.sqrt(np.einsum("mpb,mpb->mp", roots, roots))
        rows, offered = (
            np.arange(len(used))[:, None],
            (means + OPTIMISM[:, None, None] * errors).argmax(axis=2).T,
        )
        roots -= roots[rows, offered[:, :1]]
        unit, own = self.unit[cells][:, None], means[rows, offered[:, :1]]
        gain, doubt = unit * (means - own), unit * scale * np.sqrt(np.einsum("mpb,mpb->mp", roots, roots))
        self.offers[cells], self.is_stale[cells] = points[rows, offered], False
        self.gains[cells] = np.dstack([gain, doubt])[rows, offered]
        shortfall = 2 * expected_excess(gain, doubt).max(axis=1)  # a better decision may lie on either side
        variance = pick(unit * errors, offered[:, 0]) ** 2 + shortfall**2
        value = self.level[cells] + (unit * own)[:, 0]
        return Optimum(value, variance, dof, shortfall, pick(points, offered[:, 0]))


def expected_excess(mean: Array, deviation: Array) -> Array:
    """The mean of the positive part of a normal number."""
    z = (mean / (deviation + TINY)).clip(-30, 30)
    return mean * ndtr(z) + deviation * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


def _posterior(products: Array, amplitude: Array, bumps: int) -> tuple[Array, ...]:
    """What whitens the basis (M, b, b), the mean there (M, b, 1), the noise (M, 1), its dof and roughness."""
    size, dof = products.shape[1] - 1, products[:, 0, 0] - 1 + _NOISE_DOF
    shares = np.where(np.arange(size) < size - bumps, 4.0, _ROUGHNESS[:, None])
    precision = np.pad(1 / (shares[:, None] * amplitude[:, None] ** 2), ((0, 0), (0, 0), (0, 1)))
    precision[..., -1] = _NOISE_DOF + 1e-9 * products[:, -1, -1]
    roots = np.linalg.cholesky(products + precision[..., None] * np.eye(size + 1))
    logs = np.log(roots.diagonal(axis1=2, axis2=3))
    likelihood = (np.log(precision) / 2 - logs)[..., :-1].sum(axis=2) - dof * logs[..., -1]
    root = pick(roots.swapaxes(0, 1), rough := likelihood.argmax(axis=0))
    undo = np.linalg.inv(root[:, :-1, :-1]).swapaxes(1, 2)
    return undo, root[:, -1, :-1, None], root[:, -1, -1:] / np.sqrt(dof)[:, None], dof, rough


@cache
def _shape(size: int) -> tuple[Array, Array, float, Array]:
    """For so many coordinates: the quadratic's pairs, the bumps' centres and width, and points to search."""
    pairs = np.transpose(np.triu_indices(size) if size <= _MOST_COUPLED else np.diag_indices(size)).copy()
    if size == 1:
        return pairs, np.linspace(0, 1, 12)[:, None], 1 / 12, np.linspace(0, 1, 41)[:, None]
    return pairs, spread_points(size, 24), 24 ** (-1 / size), spread_points(size, 64)


def _basis(points: Array) -> Array:
    return _evaluate(np.ascontiguousarray(points), *_shape(points.shape[1])[:3])


@compiled
def _evaluate(points: Array, pairs: Array, centres: Array, width: float) -> Array:
    size = points.shape[1]
    found = np.ones((len(points), 1 + size + len(pairs) + len(centres)))
    for at in range(len(points)):
        for axis in range(size):
            found[at, 1 + axis] = 2 * points[at, axis] - 1
        for pair in range(len(pairs)):
            found[at, 1 + size + pair] = found[at, 1 + pairs[pair, 0]] * found[at, 1 + pairs[pair, 1]]
        for bump in range(len(centres)):
            apart = 0.0
            for axis in range(size):
                apart += (points[at, axis] - centres[bump, axis]) ** 2
            # Nearly a normal density, and several times quicker.
            found[at, bump - len(centres)] = max(1 - apart / (16 * width**2), 0.0) ** 8
    return found


@compiled
def _add(
    products: Array,
    level: Array,
    unit: Array,
    runs: Array,
    systems: Array,
    basis: Array,
    sizes: Array,
    values: Array,
) -> None:
    call, last = 0, basis.shape[1]
    for at in range(len(runs)):
        run, system, total = runs[at], systems[at], 0.0
        for _ in range(sizes[at]):
            output = (values[call] - level[run, system]) / unit[run, system]
            products[run, system, last, last] += output**2
            total, call = total + output, call + 1
        for one in range(last):
            weight = sizes[at] * basis[at, one]
            if weight != 0:
                products[run, system, last, one] += total * basis[at, one]
                for other in range(one + 1):
                    products[run, system, one, other] += weight * basis[at, other]
