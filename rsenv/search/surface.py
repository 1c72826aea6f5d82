"""Replications for a surface."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.messages import Allocation, Work, calls_for
from rsenv.models.belief import Belief
from rsenv.record.base import Record
from rsenv.record.surface.record import SurfaceRecord
from rsenv.search.replications import PlainReplications
from rsenv.spec import Spec

_GROWTH, _FEWEST = 1 / 8, 8  # the calls of a round: a share of those so far, or at least so many


class FreshRows(NamedTuple):
    """An `Allocation.detail`: systems go on from these rows (B, K), and leave out any before."""

    first: Array


def round_size(had: Array) -> Array:
    """(B, 1)."""
    return np.maximum(_GROWTH * had.sum(axis=1, keepdims=True), _FEWEST).astype(np.int64)


class SurfaceReplications(PlainReplications):
    def allocation(self, spec: Spec, counts: Array, had: Array, belief: Callable[[], Belief]) -> Allocation:
        """The answer's systems keep up with their rivals. Too large a round keeps only the nearest rivals."""
        view, size = belief(), round_size(had)
        order = np.argsort(np.where(view.is_leader, -np.inf, view.z), axis=1, kind="stable")
        asked = np.take_along_axis(counts, order, axis=1)
        counts = np.zeros_like(counts)
        np.put_along_axis(counts, order, asked * (asked.cumsum(axis=1) - asked < size), axis=1)
        behind = ((had + counts) * (counts > 0)).max(axis=1, keepdims=True) - had
        return Allocation(
            np.maximum(
                counts,
                np.minimum(behind, size // view.chosen.sum(axis=1, keepdims=True).clip(1) + 1) * view.chosen,
            )
        )

    def carry_out(self, paid: Allocation, record: SurfaceRecord) -> Work:  # type: ignore[override]
        if isinstance(paid.detail, FreshRows):
            record.is_frozen |= paid.detail.first.any(axis=1)
            for gap in calls_for((paid.detail.first - record.rows.length).clip(0)):
                for series in (record, *record.others.values()):
                    series.add(gap.run, gap.arm, np.full(len(gap.run), np.nan))
        yield from super().carry_out(paid, record)
        record.refit(np.flatnonzero(paid.counts.any(axis=1)))

    def _had(self, record: Record) -> Array:
        return record.rows.length
