"""The Gaussian process of `Regression`, over a system's *sites*: rows of a position, a mean and a count."""

import math
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled

_MEAN, _CALLS = -2, -1
_TREND = 4.0  # the prior variance of the quadratic's terms, over the square of the amplitude
_ROUGHNESS = (0.003, 0.1, 2.0)  # the same of the process
_LENGTH = 0.15  # of the process, for each coordinate
_NOISE_DOF = 6.0  # the weight of the noise that all systems showed in the opening


class Fit(NamedTuple):
    """Of M systems, with up to S sites each."""

    sites: Array
    amplitude: Array
    likelihoods: Array  # (M, sizes of the process) logarithms. The rest is for the likeliest
    root: (
        Array  # (M, S + 1, S + 1) the upper Cholesky factor of the sites' covariance, then the whitened means
    )
    scale: Array  # the deviation of one output
    dof: Array


@compiled
def _used(sites: Array) -> int:
    return int((sites[:, _CALLS] > 0).sum())


@compiled
def _apart(sites: Array, one: int, other: int) -> float:
    """The square of their distance."""
    total = 0.0
    for axis in range(sites.shape[1] - 2):
        total += (sites[one, axis] - sites[other, axis]) ** 2
    return total


@compiled
def pooled(
    sites: Array, scatter: Array, runs: Array, systems: Array, positions: Array, sizes: Array, outputs: Array
) -> None:
    """Give each position's outputs a site. If that was the last one, merge the two that differ least."""
    ends = sizes.cumsum()
    for at in range(len(runs)):
        own, values = sites[runs[at], systems[at]], outputs[ends[at] - sizes[at] : ends[at]]
        new, mean, spread = _used(own), values.mean(), scatter[runs[at], systems[at]]
        own[new, :_MEAN], own[new, _MEAN], own[new, _CALLS] = positions[at], mean, sizes[at]
        spread[0] += ((values - mean) ** 2).sum()
        spread[1] += sizes[at] - 1
        is_full, least, pair = new == len(own) - 1, np.inf, (0, 0)
        for later in range(0 if is_full else new, new + 1):
            for earlier in range(later):
                cost = _apart(own, earlier, later) / (1 / own[earlier, _CALLS] + 1 / own[later, _CALLS])
                if cost < least:
                    least, pair = cost, (earlier, later)
        if is_full or least == 0:
            kept, gone = own[pair[0]], own[pair[1]]
            share = gone[_CALLS] / (kept[_CALLS] + gone[_CALLS])
            if least == 0:
                spread[0] += share * kept[_CALLS] * (gone[_MEAN] - kept[_MEAN]) ** 2
                spread[1] += 1
            kept[:_CALLS] += share * (gone[:_CALLS] - kept[:_CALLS])
            kept[_CALLS] += gone[_CALLS]
            gone[:] = own[new]
            own[new] = 0


@compiled
def _prior(apart: float, product: float, size: int) -> tuple[float, float]:
    """The covariances of the quadratic and of the process, which is nearly Matérn 3/2 and far quicker."""
    reach = math.sqrt(apart) / (_LENGTH * size)
    return _TREND * (1 + product + product**2), max(1 - reach / 16, 0.0) ** 16 * (1 + reach)


@compiled
def _covariances(sites: Array, points: Array) -> Array:
    """(2, S, N) of `_prior`, between the positions that `sites` begin with and `points` (D, N)."""
    found = np.zeros((2, len(sites), points.shape[1]))
    for site in range(len(sites)):
        apart, product = found[0, site], found[1, site]
        for axis in range(len(points)):
            here, there = sites[site, axis], points[axis]
            for at in range(len(there)):
                apart[at] += (here - there[at]) ** 2
                product[at] += (2 * here - 1) * (2 * there[at] - 1)
        for at in range(len(apart)):
            apart[at], product[at] = _prior(apart[at], product[at], len(points))
    return found


@compiled
def _subtract(target: Array, factor: float, source: Array) -> None:
    for at in range(len(target)):
        target[at] -= factor * source[at]


@compiled
def fitted(sites: Array, scatter: Array, amplitude: Array) -> Fit:
    cells, room = sites.shape[:2]
    fit = Fit(
        sites,
        amplitude,
        np.zeros((cells, len(_ROUGHNESS))),
        np.empty((cells, room, room)),
        np.ones(cells),
        np.ones(cells),
    )
    for cell in range(cells):
        size, highest = _used(sites[cell]), -np.inf
        own, root = sites[cell, :size], np.empty((size, size + 1))
        prior = amplitude[cell] ** 2 * _covariances(own, own[:, :_MEAN].T.copy())
        fit.dof[cell] = dof = _NOISE_DOF + scatter[cell, 1] + size - 1
        for rough in range(len(_ROUGHNESS)):
            likelihood, squares = 0.0, _NOISE_DOF + scatter[cell, 0]
            for row in range(size):
                for column in range(row, size):
                    root[row, column] = prior[0, row, column] + _ROUGHNESS[rough] * prior[1, row, column]
                root[row, row] += 1 / own[row, _CALLS] + 1e-12 * root[row, row]
                root[row, size] = own[row, _MEAN]
                for above in range(row):
                    _subtract(root[row, row:], root[above, row], root[above, row:])
                root[row, row:] /= math.sqrt(root[row, row])
                likelihood, squares = likelihood - math.log(root[row, row]), squares + root[row, size] ** 2
            fit.likelihoods[cell, rough] = likelihood = likelihood - dof * math.log(squares) / 2
            if likelihood > highest:
                highest, fit.scale[cell] = likelihood, math.sqrt(squares / dof)
                fit.root[cell, :size, : size + 1] = root
    return fit


@compiled
def _joined(fit: Fit, cell: int, trend: Any, process: Any) -> Any:
    return fit.amplitude[cell] ** 2 * (trend + _ROUGHNESS[fit.likelihoods[cell].argmax()] * process)


@compiled
def _between(fit: Fit, cell: int, sites: Array, points: Array) -> Array:
    """(S, N) the prior covariances with `points` (N, D)."""
    parts = _covariances(sites, points.T.copy())
    return _joined(fit, cell, parts[0], parts[1])


@compiled
def means_at(fit: Fit, points: Array) -> Array:
    """(M, N) of the posterior at `points` (M, N, D)."""
    means = np.zeros(points.shape[:2])
    for cell in range(len(points)):
        size, root = _used(fit.sites[cell]), fit.root[cell]
        joint, weights = _between(fit, cell, fit.sites[cell, :size], points[cell]), root[:size, size].copy()
        for row in range(size - 1, -1, -1):
            weights[row] /= root[row, row]
            _subtract(weights[:row], weights[row], root[:row, row])
            _subtract(means[cell], -weights[row], joint[row])
    return means


@compiled
def errors_at(fit: Fit, points: Array, means: Array, optimism: float) -> Array:
    """(2, M, N) of the `means`, and of their differences from the highest with `optimism` errors added."""
    found = np.zeros((2, *means.shape))
    for cell in range(len(points)):
        size, root, errors, doubts = _used(fit.sites[cell]), fit.root[cell], found[0, cell], found[1, cell]
        joint = _between(fit, cell, fit.sites[cell, :size], points[cell])
        for at in range(len(errors)):
            trend, process = _prior(0.0, ((2 * points[cell, at] - 1) ** 2).sum(), points.shape[2])
            errors[at] = _joined(fit, cell, trend, process)
        for row in range(size):
            for above in range(row):
                _subtract(joint[row], root[above, row], joint[above])
            joint[row] /= root[row, row]
            errors -= joint[row] ** 2
        errors[:] = np.maximum(errors, 0.0)
        best = (means[cell] + optimism * fit.scale[cell] * np.sqrt(errors)).argmax()
        doubts[:] = (
            errors + errors[best] - 2 * _between(fit, cell, points[cell, best : best + 1], points[cell])[0]
        )
        for row in range(size):
            _subtract(doubts, -2 * joint[row, best], joint[row])
        doubts[best] = 0
        for each in (errors, doubts):
            each[:] = fit.scale[cell] * np.sqrt(np.maximum(each, 0.0))
    return found


@compiled
def sharpness(fit: Fit, peaks: Array) -> Array:
    """(M,) the t-statistic of a cone at each of `peaks` (M, D), if one were added. It is high at a kink."""
    found = np.zeros(len(peaks))
    for cell in range(len(peaks)):
        size, root = _used(fit.sites[cell]), fit.root[cell]
        cone = -np.sqrt(((fit.sites[cell, :size, :_MEAN] - peaks[cell]) ** 2).sum(axis=1))
        for row in range(size):
            cone[row] /= root[row, row]
            _subtract(cone[row + 1 :], cone[row], root[row, row + 1 : size])
        found[cell] = (cone * root[:size, size]).sum() / (
            fit.scale[cell] * math.sqrt((cone**2).sum()) + 1e-300
        )
    return found
