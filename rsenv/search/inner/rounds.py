"""Rounds of calls for one system's surface: to open, to search, and to check what a promise assumes."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from rsenv.base.batch import Array
from rsenv.record.curves.cloud import spread_points
from rsenv.record.curves.held import Track
from rsenv.record.curves.landscape import Landscape, distinct
from rsenv.spec.decisions import snapped

SPREAD, SCANNED_ON_A_LINE = 24, 21  # the most points of an opening; and of one with the scan that follows it
_RUNGS, _MOST_AXES = 6, 6  # of a ladder: in each direction, and the coordinates that it tries
FEWEST_TO_COMPARE, _BY_CHANCE = 8, 0.003  # rows, and how often a decision may seem plainly better


@dataclass(eq=False)
class Round:
    """Some points in the unit cube, on each of some streams in turn."""

    points: Array  # (rows, m, D)
    streams: Array  # (rows,)
    columns: list[Track] = field(default_factory=list)  # in which a certificate wants the outputs
    tests_gradients: bool = False
    evaluates: bool = False  # whether it must leave the decision as it is
    compares: bool = False  # whether its first point is held against the others
    results: list[Array] = field(default_factory=list)  # (·, outputs and any gradient), call by call

    @classmethod
    def at(cls, points: Array, streams: Array, columns: list[Track] | None = None) -> "Round":
        return cls(np.broadcast_to(points, (len(streams), *points.shape)), streams, columns or [])

    @property
    def size(self) -> int:
        return self.points.shape[0] * self.points.shape[1]

    def calls(self, made: int, count: int) -> tuple[Array, Array]:
        """The positions and the streams of the next `count`."""
        row, place = np.divmod(made + np.arange(count), self.points.shape[1])
        return self.points[row, place], self.streams[row]

    def whole_rows(self) -> Array:
        """(rows, m, ·) the results."""
        results, size = np.concatenate(self.results), self.points.shape[1]
        return results[: len(results) // size * size].reshape(-1, size, results.shape[1])


def opening_points(step: Array, first_stage: int) -> Array:
    return distinct(snapped(spread_points(len(step), min(first_stage * max(len(step), 1), SPREAD)), step))


def scan_points(landscape: Landscape) -> Array:
    """Those that must be tried besides the opening's, before any promise."""
    step, tried = landscape.ground.step, landscape.opening.points
    points = (
        np.linspace(0, 1, SCANNED_ON_A_LINE)[:, None] if len(step) == 1 else spread_points(len(step), SPREAD)
    )
    points = distinct(snapped(points, step))
    return points[cdist(points, tried).min(axis=1) > 1e-9]


def ladder(landscape: Landscape, centre: Array, rng: np.random.Generator) -> Array:
    """The centre, and points at growing distances from it along the axes, out to the bounds."""
    found, size = [centre], len(centre)
    for axis in rng.permutation(size)[:_MOST_AXES]:
        nearest = max(landscape.cloud.reach[axis] / 2, landscape.ground.step[axis])
        for side, room in ((-1, centre[axis]), (1, 1 - centre[axis])):
            rungs = min(int(np.log2(max(room / nearest, 1)) * 1.5) + 1, _RUNGS) if room > nearest else 0
            distances = nearest * (room / nearest) ** ((np.arange(rungs) + rng.random(rungs)) / max(rungs, 1))
            found += list(centre + side * np.outer(distances, np.eye(size)[axis]))
    return distinct(snapped(np.array(found).clip(0, 1), landscape.ground.step))


def compared(values: Array, margin: float) -> tuple[int | None, Array]:
    """Of the decisions whose `values` (rows, m) follow the first's: any that is plainly better, and (m − 1,)
    those that are not better by half the `margin`."""
    gains, rows = values[:, 1:] - values[:, :1], len(values)
    gain, error = gains.mean(axis=0), gains.std(axis=0, ddof=1) / np.sqrt(rows)
    is_better = (
        (gain + stdtrit(rows - 1, _BY_CHANCE) * error > 0) & (gain > margin / 3) & (rows >= FEWEST_TO_COMPARE)
    )
    best = int(np.where(is_better, gain, -np.inf).argmax())
    return (1 + best if is_better.any() else None), (gain + 2 * error < margin / 2) & (
        rows >= FEWEST_TO_COMPARE
    )
