"""The search with gradients.

Its constants were set by hand on the `concave` family; `benchmarks/inner_decisions.py` measures them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, Batch, filled, spread_out
from rsenv.record.curves.base import TINY
from rsenv.record.curves.tangent_curve import TangentCurve
from rsenv.search.inner.search import KINDS, Progress, Search, Turn

_STRIDE = 0.9  # the first step, in spreads of the recent iterates; later ones are a little less
_NEGLIGIBLE = 0.12  # of the standard error or the tolerance
_MEMORY = 1 / 8  # the share of the steps so far that counts as recent
_FIRST_SPREAD = 0.25

_STEPS_BEFORE_PROBES, _ROWS_PER_SWING = 40, 10.0
_PROBE_SHARES = (0.7, 0.15)  # of those rows, or of the steps: in one dimension, and in more
# A round grows as a share of the root of the calls so far, and in the end as a share of the calls.
_ROUNDS_PER_ROOT, _MOST_ROUNDS = 3, 150


@dataclass
class Walk(Batch):
    """Projected gradient ascent whose step, in each coordinate, follows the spread of the recent iterates.

    Iterates that drift spread out, so steps grow; iterates that straddle the optimum bunch, so steps shrink.
    """

    position: Array
    centre: Array  # the running mean of the iterates
    spread: Array  # their running variance
    power: Array  # the running mean of squared gradients
    pull: Array  # the sum of this round's gradients
    steps: Array

    def step(self, calls: Array, negligible: Array) -> None:
        """End a round of `calls` (M,). Steps stay long enough to change the output by `negligible`."""
        gradient, weight = self.pull / calls[:, None], 1 / (2 + _MEMORY * self.steps[:, None])
        self.power += np.maximum(weight, 1 / (1 + self.steps[:, None])) * (gradient**2 - self.power)
        size = np.sqrt(self.power) + TINY
        usual = _STRIDE * (2 * weight) ** 0.25 * np.sqrt(self.spread)
        length = np.maximum(usual, negligible[:, None] / size + 1e-12)
        self.position = (self.position + length.clip(max=_FIRST_SPREAD) * gradient / size).clip(0, 1)
        self.centre += weight * (self.position - self.centre)
        self.spread += weight * ((self.position - self.centre) ** 2 - self.spread)
        self.pull[:] = 0
        self.steps += 1


@dataclass
class Ascent(Search):
    walk: Walk
    probing: Array  # whether the current round is a probe of the region, and no step
    size: Array  # its calls planned
    made: Array  # and made

    @classmethod
    def begin(cls, position: Array, reach: Array) -> Self:
        """From a `position` (..., D), on the scale of `reach` (..., D)."""
        cells, start = position.shape[:-1], filled(position.shape, power=0.0, pull=0.0)
        walk = Walk(position.copy(), position.copy(), reach**2, steps=np.zeros(cells), **start)
        return cls(walk, **filled(cells, probing=False, size=1, made=0))

    def room(self, workers: int) -> Array:
        """A round's length never depends on how its calls are asked for, as the certificate needs."""
        return np.maximum(np.maximum(self.size, workers) - self.made, 1)

    def advance(self, curve: TangentCurve, turn: Turn) -> Progress:
        sizes, (cell, number), region = turn.sizes, spread_out(turn.sizes), curve.region
        probing = self.probing & (not turn.evaluating)
        points = (
            curve.decision()
            if turn.evaluating
            else np.where(probing[:, None], region.point, self.walk.position)
        )
        stepping = ~probing[cell] & (not turn.evaluating)
        streams = np.where(stepping, turn.step_stream[cell], turn.spare_stream[cell]) + KINDS * number
        outputs = yield from turn.ask(cell, points[cell], streams)
        assert outputs.gradient is not None
        vectors = np.column_stack([outputs.value, outputs.gradient, points[cell]])
        for tangents, which in ((curve.record, ~probing), (curve.recent, ~probing), (region.seen, probing)):
            tangents.add(np.where(which[cell], cell, -1), vectors)
        curve.calls += sizes
        if not turn.evaluating:
            turn.keep(cell[stepping], np.hstack([vectors, region.low[cell], region.high[cell]])[stepping])
            self.walk.pull += np.add.reduceat(outputs.gradient, np.cumsum(sizes) - sizes) * ~probing[:, None]
            region.calls += sizes * probing
            self.made += sizes
            if (ended := self.made >= np.maximum(self.size, turn.workers)).any():
                self._end_rounds(curve, ended)
                self._begin_rounds(curve, ended, turn.rooms)
        return curve.optimum()

    def _end_rounds(self, curve: TangentCurve, ended: Array) -> None:
        if (stepping := ended & ~self.probing).any():
            error = np.sqrt(curve.record.noise / np.maximum(curve.record.count, 1))
            negligible = _NEGLIGIBLE * np.maximum(error, curve.tolerance) / curve.used.sum(axis=1)
            walk = self.walk.take(stepping)
            walk.step(self.made[stepping], negligible[stepping])
            self.walk.put(stepping, walk)
            curve.forget(stepping)
        if (checking := ended & self.probing).any():
            (part := curve.take(checking)).narrow()
            curve.put(checking, part)

    def _begin_rounds(self, curve: TangentCurve, cells: Array, rooms: Array) -> None:
        """Probes go on while they cost less than the rows that a wide region would add to a wager."""
        region, record, steps = curve.region, curve.record, curve.calls - curve.region.calls
        swing = ((region.high - region.low) ** 2 / 4 * record.slope_squares).sum(axis=1) / record.count.clip(
            1
        )
        share = np.where(curve.probes_eagerly, *_PROBE_SHARES)
        due = region.calls < share * np.minimum(
            _ROWS_PER_SWING * swing / rooms**2, steps - _STEPS_BEFORE_PROBES
        )
        if (unplaced := cells & due & (region.seen.count == 0)).any():
            region.aim(unplaced, record, curve.probes_eagerly)
        self.probing[cells], self.made[cells] = due[cells], 0
        self.size[cells] = np.maximum(1 + np.sqrt(steps) // _ROUNDS_PER_ROOT, steps // _MOST_ROUNDS)[cells]
