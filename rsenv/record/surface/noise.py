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
_LEAST_OWN = 0.01  # of the smooth part. With less, one system's noise is extrapolated wildly from others'
_FEWEST_FOR_TAILS = 6  # replications
_MOST_KURTOSIS = 20.0  # in excess of a normal's. Half of it is assumed, with the weight of so many outputs


class NestedRows(NamedTuple):
    """The outputs of n systems, whose counts never rise."""

    counts: Array
    blocks: list[Array]  # (systems, streams) with zeros past each one's count; each twice as wide as the last

    @classmethod
    def of(cls, outputs: Array, starts: Array, counts: Array, origin: float) -> "NestedRows":
        blocks, begun = [], 0
        while begun < counts[0]:
            width = max(begun, 4)
            within = np.minimum(counts[counts > begun] - begun, width)
            system, stream = spread_out(within)
            blocks.append(np.zeros((len(within), within[0]), order="F"))
            blocks[-1][system, stream] = outputs[starts[system] + begun + stream] - origin
            begun += width
        return cls(counts, blocks)

    def moments(self, root: Array) -> tuple[Array, Array, Array]:
        """(n,) once `root` is undone: each mean, and the sums of squares and fourth powers around it."""
        begins = np.cumsum([0, *(each.shape[1] for each in self.blocks)])
        sums, plain = np.zeros((3, len(self.counts))), []
        for block, begun in zip(self.blocks, begins, strict=False):
            size, width = block.shape
            is_seen = begun + np.arange(width) < self.counts[:size, None]
            undone = (
                blas.dtrsm(1.0, root[:size, :size], block, lower=1)
                if root.ndim > 1
                else block / root[:size, None]
            )
            sums[0, :size] += (undone * is_seen).sum(axis=1) / self.counts[:size]
            plain.append((undone, is_seen))
        for undone, is_seen in plain:
            squares = (undone - sums[0, : len(undone), None]) ** 2 * is_seen
            sums[1:, : len(undone)] += squares.sum(axis=1), (squares**2).sum(axis=1)
        return sums[0], sums[1], sums[2]


class Noise(NamedTuple):
    """A stream adds a constant, a smooth surface and an independent term, all scaled by a system's deviation.

    That deviation is `scale` at the warp's centre, and its logarithm is a parabola in the warped mean.
    """

    free: Array  # the parabola's two coefficients; then two logits of the shares, and the log of a length
    scale: float = 1.0

    @property
    def shares(self) -> Array:
        weights = np.exp([*self.free[2:4], 0.0])
        weights[2] += _LEAST_OWN * weights[1]
        return weights / weights.sum()

    @property
    def smoothness(self) -> float:
        """The smooth part's share of what does not cancel between systems."""
        return float(self.shares[1] / self.shares[1:].sum()) if len(self.free) > 2 else 0.0

    def deviations(self, level: Array) -> Array:
        level = level.clip(-3, 3)
        return self.scale * np.exp(level * (self.free[0] + self.free[1] * level / 4))

    def correlations(self, points: Array, others: Array, is_label: Array, lengths: Array) -> Array:
        """Between different systems on one stream."""
        constant, smooth, _ = self.shares
        # A factor that has yet to matter to the means may well matter to the noise, so all get one length.
        length = np.exp(np.log(lengths).mean() + self.free[4])
        return constant + smooth * correlations(points, others, is_label, np.full(len(lengths), length))

    def root(self, level: Array, where: tuple[Array, Array, Array] | None) -> Array:
        """The covariance's Cholesky factor; with separate streams, where `where` is None, its diagonal."""
        if where is None:
            return self.deviations(level)
        shared = self.correlations(where[0], *where)
        np.fill_diagonal(shared, 1.0)
        return np.asfortranarray(self.deviations(level)[:, None] * cholesky(shared))


def fitted(
    rows: NestedRows, level: Array, where: tuple[Array, Array, Array] | None, start: Noise | None
) -> Noise:
    """By the likelihood of the deviations within systems, in which the means play no part."""
    from scipy.optimize import minimize  # slow to import

    widths = np.cumsum([each.shape[1] for each in rows.blocks])
    kept = int((widths <= _MOST_STREAMS_FITTED).sum())
    rows = NestedRows(np.minimum(rows.counts, widths[kept - 1]), rows.blocks[:kept])
    dof = rows.counts - 1.0
    # Of each constant's prior. A steep parabola would feed errors in the means back into the noise.
    spread = np.array([0.25, 0.12, 3.0, 3.0, 1.0])[: 2 if where is None else 5]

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


def pooled(rows: NestedRows, root: Array, smooth: float = 0.0) -> tuple[Array, Array, Array]:
    """Unbiased estimates of the n means, and their covariance; and each variance over that of `root`.

    Independent noise averages out among neighbours, but not the `smooth` share of a stream. If that has heavy
    tails, one odd stream can mislead about all the systems that have had few, so those are trusted less.
    """
    means, squares, fourths = rows.moments(root)
    excess = (_PRIOR_DOF + squares) / (_PRIOR_DOF + rows.counts - 1)
    if root.ndim == 1:
        return root * means, np.diag(root**2 * excess / rows.counts), excess
    deep = rows.counts >= _FEWEST_FOR_TAILS
    size = rows.counts[deep].sum()
    kurtosis = (size * fourths[deep].sum() / (squares[deep].sum() ** 2 + 1e-300) - 3).clip(0, _MOST_KURTOSIS)
    caution = 1 + smooth * (size * kurtosis + _MOST_KURTOSIS**2 / 2) / (size + _MOST_KURTOSIS) / rows.counts
    return root @ means, (root * (excess * caution / rows.counts)) @ root.T, excess
