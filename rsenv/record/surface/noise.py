"""The noise of a surface's outputs, and the replications pooled under it.

With shared streams, a system with n replications has had the first n streams. So if systems are in order of
their counts, those that have had a stream always come first, and one Cholesky factor of the noise's
covariance makes the outputs of every stream independent. Their means are all that the data say of a surface.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from rsenv.base.batch import Array, spread_out
from rsenv.record.surface.kernel import cholesky, correlations

_PRIOR_DOF = 6.0  # with this weight, a system's variance is that of systems like it
_MOST_STREAMS_FITTED = 128


class Rows(NamedTuple):
    """The outputs of n systems, whose counts never rise."""

    counts: Array
    blocks: list[Array]  # (systems, streams) with zeros past each one's count; each twice as wide as the last

    @classmethod
    def of(cls, outputs: Array, starts: Array, counts: Array, origin: float) -> "Rows":
        blocks, begun = [], 0
        while begun < counts[0]:
            width = max(begun, 4)
            within = np.minimum(counts[counts > begun] - begun, width)
            system, stream = spread_out(within)
            blocks.append(np.zeros((len(within), within[0]), order="F"))
            blocks[-1][system, stream] = outputs[starts[system] + begun + stream] - origin
            begun += width
        return cls(counts, blocks)

    def moments(self, root: Array) -> tuple[Array, Array]:
        """(n,) the mean and the sum of squared deviations of each system's outputs, once `root` is undone."""
        sums, squares, begun = np.zeros(len(self.counts)), np.zeros(len(self.counts)), 0
        first = np.zeros(0)
        for block in self.blocks:
            size, width = block.shape
            plain = (
                blas.dtrsm(1.0, root[:size, :size], block, lower=1)
                if root.ndim > 1
                else block / root[:size, None]
            )
            first = first if begun else plain[:, 0].copy()  # so that a large mean costs no precision
            plain = (plain - first[:size, None]) * (begun + np.arange(width) < self.counts[:size, None])
            sums[:size] += plain.sum(axis=1)
            squares[:size] += (plain**2).sum(axis=1)
            begun += width
        return first + sums / self.counts, (squares - sums**2 / self.counts).clip(0)


class Noise(NamedTuple):
    """A stream adds a constant, a smooth surface and an independent term, all scaled by a system's deviation.

    That deviation is `scale` at the warp's centre, and its logarithm is a parabola in the warped mean.
    """

    free: Array  # the parabola's two coefficients; then two logits of the shares, and the log of a length
    scale: float = 1.0

    @property
    def shares(self) -> Array:
        weights = np.exp([*self.free[2:4], 0.0])
        return weights / weights.sum()

    def deviations(self, level: Array) -> Array:
        level = level.clip(-3, 3)
        return self.scale * np.exp(level * (self.free[0] + self.free[1] * level / 4))

    def correlations(self, points: Array, others: Array, is_label: Array, lengths: Array) -> Array:
        """Between different systems on one stream."""
        constant, smooth, _ = self.shares
        return constant + smooth * correlations(points, others, is_label, lengths * np.exp(self.free[4]))

    def root(self, level: Array, where: tuple[Array, Array, Array] | None) -> Array:
        """The covariance's Cholesky factor; with separate streams, where `where` is None, its diagonal."""
        if where is None:
            return self.deviations(level)
        shared = self.correlations(where[0], *where)
        np.fill_diagonal(shared, 1.0)
        return np.asfortranarray(self.deviations(level)[:, None] * cholesky(shared))


def fitted(rows: Rows, level: Array, where: tuple[Array, Array, Array] | None, start: Noise | None) -> Noise:
    """By the likelihood of the deviations within systems, in which the means play no part."""
    from scipy.optimize import minimize  # slow to import

    widths = np.cumsum([each.shape[1] for each in rows.blocks])
    kept = int((widths <= _MOST_STREAMS_FITTED).sum())
    rows = Rows(np.minimum(rows.counts, widths[kept - 1]), rows.blocks[:kept])
    dof = rows.counts - 1.0
    spread = np.array([1.0, 0.5, 3.0, 3.0, 1.0])[: 2 if where is None else 5]

    def profile(free: Array) -> tuple[float, float]:
        root = Noise(free).root(level, where)
        variance = rows.moments(root)[1].sum() / max(dof.sum(), 1) + 1e-30
        own = root.diagonal() if root.ndim > 1 else root
        return dof.sum() * np.log(variance) / 2 + dof @ np.log(own) + (
            (free / spread) ** 2
        ).sum() / 2, variance

    first, limits = np.zeros(len(spread)) if start is None else start.free, [(-it, it) for it in 4 * spread]
    options = {"maxfun": 8 * len(spread) + 8, "ftol": 1e-4, "eps": 1e-5}
    free = minimize(lambda it: profile(it)[0], first, method="L-BFGS-B", bounds=limits, options=options).x
    return Noise(free, float(np.sqrt(profile(free)[1])))


def pooled(rows: Rows, root: Array) -> tuple[Array, Array, Array]:
    """Unbiased estimates of the n means, and their covariance; and each variance over that of `root`."""
    means, squares = rows.moments(root)
    excess = (_PRIOR_DOF + squares) / (_PRIOR_DOF + rows.counts - 1)
    if root.ndim == 1:
        return root * means, np.diag(root**2 * excess / rows.counts), excess
    return root @ means, (root * (excess / rows.counts)) @ root.T, excess
