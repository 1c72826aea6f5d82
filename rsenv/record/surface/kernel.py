"""The prior of a surface, and its fit by marginal likelihood."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled

_LEAST_OWN = 1e-7  # of the smooth part's variance; it keeps every matrix definite


class Kernel(NamedTuple):
    """Means are a constant, plus a Matérn 5/2 surface, plus an independent term for each system."""

    lengths: Array  # (D,)
    smooth: float  # the variances of the last two
    own: float

    def between(self, points: Array, others: Array, is_label: Array) -> Array:
        """(n, m) the covariances, but for the independent term. The constant has the variance `smooth`."""
        found = correlations(points, others, is_label, self.lengths)
        found += 1.0
        found *= self.smooth
        return found


def usual_lengths(size: int) -> Array:
    """Distances grow with the number of factors, so lengths do too."""
    return np.full(size, 0.3 * math.sqrt(size))


def correlations(points: Array, others: Array, is_label: Array, lengths: Array) -> Array:
    distance = _distances(points, np.ascontiguousarray(others.T), is_label, math.sqrt(5) / lengths)
    found = np.negative(distance)
    return _times_polynomial(np.exp(found, out=found), distance)


def fitted(points: Array, is_label: Array, values: Array, noise: Array, start: Kernel | None) -> Kernel:
    """For `values` (n,) of mean 0 and a spread near 1, with the covariance `noise` (n, n)."""
    from scipy.optimize import minimize  # slow to import

    size = points.shape[1]
    gaps = abs(points.T[:, :, None] - points.T[:, None])
    gaps[is_label] = gaps[is_label] > 0
    squares = (5 * gaps**2).reshape(size, -1)
    centre = np.log(np.r_[usual_lengths(size), 0.3, 0.003])  # of the logarithms' normal prior
    spread = np.r_[np.full(size, 0.7), 1.5, 3.0]

    def loss(logs: Array) -> tuple[float, Array]:
        weights, (smooth, own) = np.exp(-2 * logs[:size]), np.exp(logs[size:])
        distance = np.sqrt(weights @ squares).reshape(noise.shape)
        decay = np.exp(-distance)
        shared = smooth * (1 + (1 + distance + distance**2 / 3) * decay)
        root = cholesky(shared + noise + (own + _LEAST_OWN * smooth) * np.eye(len(values)))
        inverse = lapack.dpotri(root, lower=1)[0]
        inverse += np.tril(inverse, -1).T
        pull = inverse @ values
        slope = (inverse - np.outer(pull, pull)) / 2  # of the loss, in each covariance
        by_length = weights * (squares @ (slope * (1 + distance) * decay).ravel()) * smooth / 3
        gradient = np.r_[by_length, (slope * shared).sum(), own * np.trace(slope)]
        away = (logs - centre) / spread
        return values @ pull / 2 + np.log(root.diagonal()).sum() + away @ away / 2, gradient + away / spread

    first = centre if start is None else np.log(np.r_[start.lengths, start.smooth, start.own])
    limits = list(zip(centre - 4 * spread, centre + 3 * spread, strict=True))
    options = {"maxfun": 25, "ftol": 1e-4}
    found = np.exp(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=limits, options=options).x)
    return Kernel(found[:size], found[size], found[size + 1] + _LEAST_OWN * found[size])


def cholesky(matrix: Array) -> Array:
    """The lower factor. Where rounding has made the matrix indefinite, its diagonal is raised."""
    root, failure = lapack.dpotrf(matrix, lower=1)
    for raised in 10.0 ** np.arange(-10, 1) if failure else ():
        root, failure = lapack.dpotrf(matrix + np.diag(raised * matrix.diagonal()), lower=1)
        if not failure:
            break
    return root


@compiled
def _distances(points: Array, others: Array, is_label: Array, scales: Array) -> Array:
    found = np.zeros((len(points), others.shape[1]))
    for at in range(len(points)):
        row = found[at]
        for factor in range(len(scales)):
            own, levels, most = points[at, factor], others[factor], 1.0 if is_label[factor] else 2.0
            for other in range(len(row)):
                row[other] += (min(abs(own - levels[other]), most) * scales[factor]) ** 2
        for other in range(len(row)):
            row[other] = math.sqrt(row[other])
    return found


@compiled
def _times_polynomial(decay: Array, distance: Array) -> Array:
    for at, other in np.ndindex(decay.shape):
        decay[at, other] *= 1 + distance[at, other] * (1 + distance[at, other] / 3)
    return decay
