"""The test of a simulator's gradients against differences of its outputs.

A row has two points on opposite sides of the decision, and a third at random between them, all on one stream.
If gradients are unbiased, the third one's gives on average the difference of the other two's outputs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.record.curves.base import TINY, expected_gain
from rsenv.record.curves.cells import Scatter

FEWEST_ROWS = 12
_WIDEST_SPAN, _NARROWING = 0.25, 3.0  # of the box; and the factor at which a test begins again, narrower
_REFUTED, _PASSED = 3.5, 1.5  # standard errors
_HARMLESS = 0.05  # of the tolerance: what a bias must cost to be called one
_PRESSING = 0.01  # of the box: so near a bound, a slope towards it holds the decision there


@dataclass
class GradientTest(Batch):
    """Its methods are for the view of one cell."""

    # For each coordinate's move δ: the error times δ; δ²; the slope's fall times δ; and the least that
    # the last can be on a concave curve, given how far the third output arches above the other two.
    rows: Scatter
    spans: Array  # (..., D) from the decision to a row's ends
    retest: Array  # the rows that it is to have at once, after a first refutation

    @classmethod
    def begin(cls, cells: tuple[int, ...], size: int) -> Self:
        return cls(Scatter.empty(cells, 4 * size), np.full((*cells, size), _WIDEST_SPAN), np.zeros(cells))

    @property
    def count(self) -> int:
        return int(self.rows.count.item())

    def points(self, centre: Array, fall: float, rows: int, rng: np.random.Generator) -> Array:
        """(rows, 3, D), about where the outputs are `fall` under the centre's. Wider ones dilute a jump."""
        (_, weight, bend, _), size = self.rows.mean.reshape(4, -1), len(centre)
        bend = (bend - 2 * self._errors()[2]).clip(0) / (weight + TINY)
        fitting = np.sqrt(2 * fall / (size * bend + TINY)).clip(1e-8)
        if self.count >= FEWEST_ROWS // 3 and (_NARROWING * fitting < self.spans).any():
            self.spans[:] = np.minimum(fitting, self.spans)
            self.rows.clear(slice(None))
        offsets = self.spans[0, :size] * rng.choice([-1, 1], (rows, size)) * rng.uniform(0.6, 1.4, (rows, 1))
        start, end = (centre - offsets).clip(0, 1), (centre + offsets).clip(0, 1)
        return np.stack([start, end, start + rng.random((rows, 1)) * (end - start)], axis=1)

    def refutes(self, points: Array, values: Array, gradients: Array, margin: float, position: Array) -> bool:
        """Take in some rows (n, 3, ·). The test is made often, so it must fail twice, on different rows."""
        move = np.pad(points[:, 1] - points[:, 0], ((0, 0), (0, len(position) - points.shape[2])))
        error = (gradients[:, 2] * move).sum(axis=1) - (values[:, 1] - values[:, 0])
        length = (move**2).sum(axis=1) + TINY
        along = np.sqrt(((points[:, 2] - points[:, 0]) ** 2).sum(axis=1) / length)
        arch = 8 * (values[:, 2] - values[:, 0] - along * (values[:, 1] - values[:, 0])) / length
        bend = (gradients[:, 0] - gradients[:, 1]) * move
        columns = error[:, None] * move, move**2, bend, arch[:, None] * move**2
        self.rows.add(np.zeros(len(move), np.int64), np.hstack(columns))
        fails = (
            self.count >= FEWEST_ROWS
            and self._loss(-_REFUTED, 0 * position, position) > _HARMLESS * margin + 1e-12
        )
        is_second, self.retest[:] = self.retest.item() > 0, 2 * self.count * fails
        if fails:
            self.rows.clear(slice(None))
        return fails and is_second

    def passes(self, room: float, slope: Array, position: Array) -> bool:
        """Whether any bias is shown to cost less than `room`. `slope` and `position` are the ascent's."""
        pressing = slope * (np.where(slope > 0, 1 - position, position) < _PRESSING)
        return (
            self.count >= FEWEST_ROWS
            and not self.retest.item()
            and self._loss(_PASSED, pressing, position) <= room
        )

    def _errors(self) -> Array:
        return np.sqrt(self.rows.squares.reshape(4, -1) / max(self.count * (self.count - 1), 1))

    def _loss(self, errors: float, slope: Array, position: Array) -> float:
        """What the bias would cost if it were so many standard errors larger than it seems."""
        bias, weight, bend, arch = self.rows.mean.reshape(4, -1)
        bend = np.maximum(bend, arch - self._errors()[3])  # on a narrow hill, the ends lie in its flat tails
        bias = (abs(bias) + errors * self._errors()[0]).clip(0) / (weight + TINY)
        return float(expected_gain(slope, bias, bend.clip(0) / (weight + TINY), position))
