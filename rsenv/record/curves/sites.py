"""One system's calls, pooled by decision, and the noise that they show.

Calls come in *blocks*: a few decisions, each on the same few streams. A *site* is one decision of a block.
"""

import zlib
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from rsenv.base.batch import Array

_LEAST_SPAN = 1e-9


class Sites(NamedTuple):
    """n sites in the unit cube, with O outputs: the objective, and then those that have a limit."""

    points: Array  # (n, D)
    block: Array  # (n,)
    span: Array  # (n,) how far its block's points typically are from the first; 0 if it is alone
    count: Array  # (n,)
    sums: Array  # (n, O)
    dof: Array  # (n, 2) of the squares
    squares: Array  # (n, 2, O) of a call's own noise, and of that which a stream gives a whole block

    @classmethod
    def of(cls, points: Array, outputs: Array, is_shared: bool) -> Self:
        """One block: `outputs` (streams, m, O) at `points` (m, D)."""
        (rows, size, _), deviations = outputs.shape, outputs - outputs.mean(axis=0)
        stream = deviations.mean(axis=1, keepdims=True) * is_shared
        own = ((deviations - stream) ** 2).sum(axis=0) * size / max(size - is_shared, 1)
        shared = ((stream**2).sum(axis=0) - own.mean(axis=0) / size).clip(0) + 0 * own
        dof = np.full((size, 2), rows - 1.0) * (size > is_shared, 1)
        span = np.sqrt(((points - points[0]) ** 2).sum() / max(size - 1, 1))
        marks = (np.full(size, each) for each in (zlib.crc32(points.tobytes()), span, rows))
        return cls(points, *marks, outputs.sum(axis=0), dof, np.stack([own, shared], axis=1))  # type: ignore[call-arg]

    @property
    def means(self) -> Array:
        return self.sums / self.count[:, None]

    def joined(self, new: "Sites", most: int) -> "Sites":
        """With one more block. Beyond `most` sites, those with few calls and near neighbours are dropped."""
        if (same := self.block == new.block[0]).sum() == len(new.block):
            sums = [each.copy() for each in self[3:]]
            for total, more in zip(sums, new[3:], strict=True):
                total[same] += more
            return Sites(*self[:3], *sums)
        both = Sites(*map(np.concatenate, zip(self, new, strict=True)))
        if len(both.count) <= most:
            return both
        apart = np.where(both.count[:, None] < both.count, cdist(both.points, both.points), 1.0).min(axis=1)
        return Sites(*(each[np.sort(np.argsort(-both.count * apart)[:most])] for each in both))

    def noise(self) -> tuple[Array, Array]:
        """(n, 2, O) the variances of both parts of one call's noise, and (n,) their degrees of freedom.

        A site has those of its neighbours, never its own alone: one that met a rare event would count less.
        On shared streams close decisions differ less, so there only blocks of a like span are pooled.
        """
        span = np.where(self.span > 0, self.span, self.span[self.span > 0].min(initial=1.0)).clip(_LEAST_SPAN)
        near = np.exp(-cdist(self.points, self.points, "sqeuclidean") / (2 * span[:, None] ** 2)) + 1e-30
        alike = np.exp(-2 * np.log(span[:, None] / span) ** 2 * self.squares[:, 1].any()) + 1e-30
        weights = np.stack([near * alike, near])
        dof = np.einsum("pkl,lp->kp", weights, self.dof) + 1e-300
        variances = np.einsum("pkl,lpo->kpo", weights, self.squares) / dof[..., None]
        return variances * (1 + 2 / dof.clip(2))[..., None], dof[:, 1]

    def covariance(self, variances: Array) -> Array:
        """(n, n) of one output's means, given its `variances` (n, 2)."""
        own, shared = variances.T
        together = (self.block[:, None] == self.block) / np.maximum.outer(self.count, self.count)
        return np.diag(own / self.count) + together * np.sqrt(np.outer(shared, shared))
