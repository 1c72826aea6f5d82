"""Rounds of calls for one system's surface: to open, to search, and to check what a promise assumes."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from rsenv.base.batch import Array
from rsenv.record.curves.base import TINY, expected_gain
from rsenv.record.curves.cells import Scatter
from rsenv.record.curves.cloud import spread_points
from rsenv.record.curves.held import Column
from rsenv.record.curves.landscape import Landscape, distinct
from rsenv.spec.decisions import snapped

SPREAD, SCANNED_ON_A_LINE = 24, 21  # the most points of an opening; and of one with the scan that follows it
_RUNGS, _MOST_AXES = 6, 6  # of a ladder: in each direction, and the coordinates that it tries
FEWEST_TO_COMPARE, _BY_CHANCE = 8, 0.003  # rows, and how often a decision may seem plainly better
_WIDEST_SPAN = 0.25
_FEWEST_TO_REFUTE = 10  # rows of the test of gradients
_REFUTED, _PASSED = 3.5, 1.5  # its standard errors
_HARMLESS = 0.05  # of the tolerance: what a bias must cost to be called one


@dataclass(eq=False)
class Round:
    """Some points in the unit cube, on each of some streams in turn."""

    points: Array  # (rows, m, D)
    streams: Array  # (rows,)
    columns: list[Column] = field(default_factory=list)  # in which a certificate wants the outputs
    tests_gradients: bool = False
    compares: bool = False  # whether its first point is held against the others
    results: list[Array] = field(
        default_factory=list
    )  # (·, outputs + any gradient), in the order of the calls

    @classmethod
    def at(cls, points: Array, streams: Array, columns: list[Column] | None = None) -> "Round":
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


def gradient_round(centre: Array, spans: Array, streams: Array, rng: np.random.Generator) -> Round:
    """Each row has two points on opposite sides of the centre, and one at random between them.

    If gradients are unbiased, that one's gives on average the difference of the other two's outputs.
    """
    offsets = (
        spans * rng.choice([-1, 1], (len(streams), len(spans))) * rng.uniform(0.6, 1.4, (len(streams), 1))
    )
    start, end = (centre - offsets).clip(0, 1), (centre + offsets).clip(0, 1)
    between = start + rng.random((len(streams), 1)) * (end - start)
    return Round(np.stack([start, end, between], axis=1), streams, tests_gradients=True)


@dataclass
class GradientTest(Scatter):
    """For each coordinate, with a row's move δ: the gradients' error times δ, δ², and their fall times δ."""

    def take_in(self, points: Array, values: Array, gradients: Array) -> None:
        """For one cell, the rows (n, 3, ·) of a `gradient_round`."""
        move = points[:, 1] - points[:, 0]
        error = (gradients[:, 2] * move).sum(axis=1) - (values[:, 1] - values[:, 0])
        fall = gradients[:, 0] - gradients[:, 1]
        self.add(np.zeros(len(move), np.int64), np.hstack([error[:, None] * move, move**2, fall * move]))

    def loss(self, errors: float, slope: Array, position: Array) -> float:
        """What the bias would cost if it were so many standard errors larger than it seems."""
        (bias, weight, fall), count = self.mean.reshape(3, -1), self.count.item()
        error = np.sqrt(self.squares.reshape(3, -1)[0] / max(count * (count - 1), 1))
        bias = (abs(bias) + errors * error).clip(0) / (weight + TINY)
        return float(expected_gain(slope, bias, fall.clip(0) / (weight + TINY), position))

    def spans(self, fall: float, size: int) -> Array:
        """(D,) those at which the outputs would fall by so much. Wider ones dilute a jump."""
        (_, weight, bend), count = self.mean.reshape(3, -1), max(self.count.item(), 1)
        bend = (bend - 2 * np.sqrt(self.squares.reshape(3, -1)[2]) / count).clip(0) / (weight + TINY)
        return np.sqrt(2 * fall / (size * bend + TINY)).clip(1e-8, _WIDEST_SPAN)

    def refutes(self, margin: float, position: Array) -> bool:
        is_enough = self.count.item() >= _FEWEST_TO_REFUTE
        return is_enough and self.loss(-_REFUTED, 0 * position, position) > _HARMLESS * margin + 1e-12

    def passes(self, room: float, slope: Array, position: Array) -> bool:
        """`slope` is that of the ascent, which may press against a bound harder than any bias."""
        pressing = slope * (np.where(slope > 0, 1 - position, position) < 0.01)
        return self.loss(_PASSED, pressing, position) <= room
