"""One system's calls, pooled by decision, and the noise that they show.

Calls come in *blocks*: a few decisions, each on the same few streams. A *site* is one decision of a block.
"""

import zlib
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from rsenv.base.batch import Array

_LEAST_SPAN = 1e-9
_WIDER = 2.0
_PRIOR_DOF = 4.0  # with this weight, the noise on shared streams is taken to be smooth


class Sites(NamedTuple):
    """n sites in the unit cube, with O outputs: the objective, and then those that have a limit."""

    points: Array  # (n, D)
    block: Array  # (n,)
    span: Array  # (n,) how far its block's points typically are from the first; 0 if it is alone
    calls: Array  # (n,)
    sums: Array  # (n, O)
    dof: Array  # (n, 3) of the squares
    # (n, 3, O) of a call's own noise; of what a stream adds to a whole block; and of the part of the first
    # that is alike at neighbouring points
    squares: Array

    @classmethod
    def of(cls, points: Array, outputs: Array, is_shared: bool) -> Self:
        """One block: `outputs` (streams, m, O) at `points` (m, D)."""
        (rows, size, _), deviations = outputs.shape, outputs - outputs.mean(axis=0)
        stream = deviations.mean(axis=1, keepdims=True) * is_shared
        own = ((deviations - stream) ** 2).sum(axis=0) * size / max(size - is_shared, 1)
        shared = ((stream**2).sum(axis=0) - own.mean(axis=0) / size).clip(0) / size + 0 * own
        smooth, apart = np.zeros(own.shape), points - points.mean(axis=0)
        if is_shared and size > 2 and (free := size - 1 - np.linalg.matrix_rank(apart)) > 0:
            residuals = np.moveaxis(deviations - stream, 1, 0).reshape(size, -1)
            off_line = (residuals - apart @ np.linalg.lstsq(apart, residuals)[0]).reshape(size, rows, -1)
            smooth = own * (1 - (off_line**2).sum(axis=(0, 1)) / free / (own.mean(axis=0) + 1e-300))
        dof = np.full((size, 3), rows - 1.0) * (size > is_shared, 1 / size if is_shared else 1, smooth.any())
        span = np.sqrt(((points - points[0]) ** 2).sum() / max(size - 1, 1))
        marks = (np.full(size, each) for each in (zlib.crc32(points.tobytes()), span, rows))
        return cls(points, *marks, outputs.sum(axis=0), dof, np.stack([own, shared, smooth], axis=1))  # type: ignore[call-arg]

    @classmethod
    def alone(cls, point: Array, is_shared: bool, count: float, mean: float, squares: float) -> Self:
        """A block of one site, from its statistics."""
        dof, parts = np.array([[not is_shared, 1, 0]]) * (count - 1), np.eye(3)[[int(is_shared)], :, None]
        return cls(
            point[None],
            np.array([-1]),
            np.zeros(1),
            np.array([count]),
            np.array([[count * mean]]),
            dof,
            parts * squares,
        )

    @property
    def means(self) -> Array:
        return self.sums / self.calls[:, None]

    def joined(self, new: "Sites", most: int) -> "Sites":
        """With one more block. Beyond `most` sites, those with few calls and near neighbours are dropped."""
        if (same := self.block == new.block[0]).sum() == len(new.block):
            sums = [each.copy() for each in self[3:]]
            for total, more in zip(sums, new[3:], strict=True):
                total[same] += more
            return Sites(*self[:3], *sums)
        both = Sites(*map(np.concatenate, zip(self, new, strict=True)))
        if len(both.calls) <= most:
            return both
        apart = np.where(both.calls[:, None] < both.calls, cdist(both.points, both.points), 1.0).min(axis=1)
        return Sites(*(each[np.sort(np.argsort(-both.calls * apart)[:most])] for each in both))

    def noise(self) -> tuple[Array, Array]:
        """(n, 3, O) the variances of the parts of one call's noise, and (n,) their degrees of freedom.

        A site has those of its neighbours, never its own alone: one that met a rare event would count less.
        On shared streams close decisions differ less, so there only blocks of a like span are pooled.
        """
        span = np.where(self.span > 0, self.span, self.span[self.span > 0].min(initial=1.0)).clip(_LEAST_SPAN)
        is_shared = self.squares[:, 1:].any()
        near = np.exp(-cdist(self.points, self.points, "sqeuclidean") / (2 * span[:, None] ** 2)) + 1e-30
        alike = np.exp(-2 * np.log(span[:, None] / span) ** 2 * is_shared) + 1e-30
        weights = np.stack([near * alike, near, near * alike])
        dof = np.einsum("pkl,lp->kp", weights, self.dof) + 1e-300
        variances = np.einsum("pkl,lpo->kpo", weights, self.squares) / dof[..., None]
        own, shared, smooth = np.moveaxis(variances * (1 + 2 / dof.clip(2))[..., None], 1, 0)
        if is_shared:  # a few streams may well agree by chance
            shared = shared + own / (1 + dof[:, 1:2]) ** 2
            own = own + shared / (2 + dof[:, :1]) ** 2
            # A wide block has at least the noise of narrow ones, grown as that of rare jumps would grow.
            wider = near * (span[:, None] > _WIDER * span) * self.dof[:, 0]
            ratio = wider * span[:, None] / span
            grown = np.minimum(ratio @ own, wider @ (own + shared)) / (
                wider.sum(axis=1)[:, None] + _PRIOR_DOF
            )
            added, own = (grown - own).clip(0), np.maximum(own, grown)
            smooth = added + (smooth * dof[:, 2:] + _PRIOR_DOF * own).clip(0) / (dof[:, 2:] + _PRIOR_DOF)
        return np.stack([own, shared, smooth], axis=1), dof[:, 1]

    def covariance(self, variances: Array) -> Array:
        """(n, n) of one output's means, given its `variances` (n, 3)."""
        (own, shared, smooth), block = variances.T, self.block[:, None] == self.block
        alike = np.exp(-cdist(self.points, self.points, "sqeuclidean") / (2 * self.span**2 + _LEAST_SPAN**2))
        together = np.sqrt(np.outer(shared, shared)) + np.sqrt(np.outer(smooth, smooth)) * alike
        return np.diag(own / self.calls) + block * together / np.maximum.outer(self.calls, self.calls)
