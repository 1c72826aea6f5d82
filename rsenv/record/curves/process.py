"""The posterior of one output's mean over one system's decisions: a surface whose factors are coordinates."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from rsenv.base.batch import Array
from rsenv.record.surface.fit import Warp
from rsenv.record.surface.kernel import cholesky, correlations

_WIDTH, _WIDTH_IN_NOISE = 2.0, 10.0  # of a warp
_AMPLITUDES = 10.0 ** np.arange(-5, 2.1, 1 / 3)  # over that which would just explain the sites' spread
_FIRST_LENGTHS, _LATER_LENGTHS = 2.0 ** np.arange(-2, 4), np.array([0.6, 1, 1.6])
_LENGTH_RANGE = (1.0, 60.0)  # in reaches of the search, unless the sites lie further apart
_CAUTION = 0.7  # the power of the amplitude in its prior, so that a curve is as rough as the data allow


class Process(NamedTuple):
    """A level, plus any `common` curve that other systems have, plus a Matérn 5/2 curve of its own."""

    points: Array  # (n, D)
    lengths: Array  # (D,)
    warp: Warp
    common: "CommonCurve | None"
    amplitude: float
    level: float
    pull: Array  # (n,) the weights of the correlations in the mean
    basis: Array  # (n, n) its square is the inverse of the sites' covariance

    def levels(self, points: Array) -> Array:
        """(m,) the posterior means, on the scale of the warp."""
        found = self.level + _correlations(points, self.points, self.lengths) @ self.pull
        return found if self.common is None else found + self.warp.of(self.common.at(points))

    def means(self, points: Array) -> Array:
        return self.warp.undone(self.levels(points))

    def draws(self, points: Array, normals: Array) -> Array:
        """(m, S) joint draws of the means, from standard `normals` (m or more, S)."""
        explained = self.amplitude * _correlations(points, self.points, self.lengths) @ self.basis.T
        unit = self.basis.sum(axis=1)
        by_level = (1 - explained @ unit) / np.sqrt(unit @ unit)
        covariance = self.amplitude * _correlations(points, points, self.lengths)
        covariance += np.outer(by_level, by_level) - explained @ explained.T
        root, order, rank, _ = lapack.dpstrf(covariance, lower=1, tol=1e-14 * self.amplitude)
        errors, levels = np.empty((len(points), normals.shape[1])), self.levels(points)[:, None]
        errors[order - 1] = np.tril(root)[:, :rank] @ normals[:rank]
        # The warp was chosen for what lies under its centre, and would blow up a doubt on the other side.
        return self.warp.undone(np.minimum(levels + errors, levels.clip(0) + 1))


class CommonCurve(NamedTuple):
    """The curve that some other systems have on average, moved to one system's level."""

    process: Process
    shift: float

    def at(self, points: Array) -> Array:
        return self.process.means(points) + self.shift


def warp_for(centre: float, distance: float, deviation: float) -> Warp:
    """Given the sites' typical `distance` from the centre, and the noise of one call."""
    return Warp(centre, max(_WIDTH * distance, _WIDTH_IN_NOISE * deviation) or 1.0)


def process_of(
    points: Array,
    values: Array,
    noise: Array,
    warp: Warp,
    reach: Array,
    last: Process | None = None,
    common: CommonCurve | None = None,
) -> Process:
    """The most likely for `values` (n,) whose errors have the covariance `noise`.

    The likelihood also decides whether to use the `common` curve. Lengths are in proportion to `reach` (D,).
    """
    slope = 1 / np.hypot(warp.width, values - warp.centre)
    undo = solve_triangular(cholesky(noise * np.outer(slope, slope)), np.eye(len(values)), lower=True)
    levels, scale = warp.of(values), float(np.linalg.norm(reach)) or 1.0
    targets = np.array([levels, *([] if common is None else [levels - warp.of(common.at(points))])])
    spread, extent = (
        levels.var() + (noise.diagonal() * slope**2).mean(),
        np.sqrt((points / reach).var(0).sum()),
    )
    # In reaches along each coordinate, as is the sites' `extent`.
    tried = _FIRST_LENGTHS * extent if last is None else _LATER_LENGTHS * np.linalg.norm(last.lengths) / scale
    least, most = np.sqrt(max(len(reach), 1)) * np.array(_LENGTH_RANGE)
    longest = max(most, _FIRST_LENGTHS[-1] * extent)
    best, found = -np.inf, None
    for length in np.unique(tried.clip(least, longest)):
        alike = _correlations(points, points, length * reach)
        sizes, axes = np.linalg.eigh(undo @ alike @ undo.T)
        turned, amplitudes = axes.T @ undo, _AMPLITUDES * spread / (1 - alike.mean() + 1e-6)
        kept = 1 / (1 + np.outer(amplitudes, sizes.clip(1e-15 * sizes[-1])))  # (amplitudes, n)
        unit, seen = turned.sum(axis=1), targets @ turned.T
        level = (seen * unit) @ kept.T / (weight := kept @ unit**2)  # (targets, amplitudes)
        misses = seen[:, None] - level[..., None] * unit
        scores = (np.log(kept) - kept * misses**2).sum(axis=2) - np.log(weight)
        scores += 2 * _CAUTION * np.log(np.minimum(_AMPLITUDES, 1))
        if found is None or scores.max() > best:
            best, (target, at) = scores.max(), np.unravel_index(scores.argmax(), scores.shape)
            pull = amplitudes[at] * (kept[at] * misses[target, at]) @ turned
            figures = amplitudes[at], level[target, at], pull, np.sqrt(kept[at])[:, None] * turned
            found = Process(points, length * reach, warp, common if target else None, *figures)
    assert found is not None
    return found


def _correlations(points: Array, others: Array, lengths: Array) -> Array:
    return correlations(points, others, np.zeros(len(lengths), bool), lengths)
