"""The self-tuning optimiser for a simulator that returns gradients."""

from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.inner.cells import Cells, filled, spread_out
from rsenv.inner.search import TINY, Ask, Estimate, Search, Terms, expected_gain, radius, share_of
from rsenv.inner.tangents import Region, Tangents

_STRIDE = 0.9  # the first step, in spreads of the recent iterates; later ones are a little less
_NEGLIGIBLE = 0.12  # of the standard error or the tolerance
_MEMORY = 1 / 8  # the share of the steps so far that counts as recent
_FIRST_SPREAD = 0.25
_FIRST_AUDITS = 10
_AUDIT_SHARE, _PROBE_SHARE = 1 / 40, 1 / 12  # of a system's calls
_LEAST_PATIENCE = 100  # calls before a probe is given up
_FEWEST_IN_RECORD = 8
# Wandering costs the outputs between half and all of what the tangents show.
_WANDERING_COST, _WANDERING_DOUBT = 0.6, 0.3
# At a kink, the mean position keeps about this share of that loss.
_WANDERING_SHORTFALL = 0.55


class Task(IntEnum):
    """What a round of calls is for. An audit, at the middle of the box, checks gradients against outputs."""

    STEP = 0
    PROBE = 1
    AUDIT = 2


@dataclass
class Walk(Cells):
    """Projected gradient ascent whose step, in each coordinate, follows the spread of the recent iterates.

    Iterates that drift spread out, so steps grow; iterates that straddle the optimum bunch, so steps shrink.
    centre, spread: their running mean and variance. power: that of squared gradients. pull: this round's sum.
    """

    position: Array
    centre: Array
    spread: Array
    power: Array
    pull: Array
    steps: Array

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "Walk":
        middle, spread = np.full(shape, 0.5), np.full(shape, _FIRST_SPREAD**2)
        return cls(middle, middle.copy(), spread, np.zeros(shape), np.zeros(shape), np.zeros(shape[:-1]))

    def step(self, calls: Array, negligible: Array) -> None:
        """End a round of `calls` (M,). Steps stay long enough to change the output by `negligible`."""
        gradient, weight = self.pull / calls[:, None], 1 / (2 + _MEMORY * self.steps[:, None])
        self.power += np.maximum(weight, 1 / (1 + self.steps[:, None])) * (gradient**2 - self.power)
        size = np.sqrt(self.power) + TINY
        length = np.maximum(
            _STRIDE * (2 * weight) ** 0.25 * np.sqrt(self.spread), negligible[:, None] / size + 1e-12
        )
        self.position = (self.position + length.clip(max=_FIRST_SPREAD) * gradient / size).clip(0, 1)
        self.centre += weight * (self.position - self.centre)
        self.spread += weight * ((self.position - self.centre) ** 2 - self.spread)
        self.pull[:] = 0
        self.steps += 1


@dataclass
class Ascent(Search):
    """record: the steps that estimates and bounds rest on. recent: the later of them, which replace the
    record if the earlier do more harm than good. record_serial, recent_serial: records begun before each.

    task, size, filled: what the current round is for, and its calls planned and made.
    """

    walk: Walk
    record: Tangents
    recent: Tangents
    audit: Tangents
    region: Region
    record_serial: Array
    recent_serial: Array
    task: Array
    size: Array
    filled: Array

    @classmethod
    def begin(cls, terms: Terms, used: Array) -> "Ascent":
        records = {name: Tangents.none(used.shape) for name in ("record", "recent", "audit")}
        counters = filled(used.shape[:-1], record_serial=0, recent_serial=0, task=Task.STEP, size=1, filled=0)
        return cls.fresh(
            terms, used, walk=Walk.start(used.shape), region=Region.whole(used), **records, **counters
        )

    def room(self) -> Array:
        return np.maximum(self.size - self.filled, self.terms.workers)

    def checked(self) -> Array:
        return self.audit.count >= _FIRST_AUDITS

    def advance(self, sizes: Array, ask: Ask, evaluating: bool) -> Generator[Calls, Outputs, Estimate]:
        cell, number = spread_out(sizes)
        if evaluating:
            task, points = np.full(len(sizes), Task.STEP), self._decision()
        else:
            task = self.task
            points = np.choose(task[:, None], [self.walk.position, self.region.point, 0.5])
        position = points[cell]
        outputs = yield from ask(cell, position, self.calls[cell] + number)
        assert outputs.gradient is not None
        vectors = Tangents.vectors(outputs.value, outputs.gradient, position)
        for purpose in np.unique(task):
            cells = np.where(task[cell] == purpose, cell, -1)
            for tangents in ((self.record, self.recent), (self.region.seen,), (self.audit,))[purpose]:
                tangents.add(cells, vectors)
        self.calls += sizes
        if not evaluating:
            pull = np.add.reduceat(outputs.gradient, np.cumsum(sizes) - sizes)
            self.walk.pull += pull * (task == Task.STEP)[:, None]
            self.region.calls += sizes * (task == Task.PROBE)
            self.filled += sizes
            self._end_rounds(self.filled >= self.size)
        return self._estimate()

    def _end_rounds(self, ended: Array) -> None:
        if (stepping := ended & (self.task == Task.STEP)).any():
            error = np.sqrt(self.record.noise / np.maximum(self.record.count, 1))
            negligible = _NEGLIGIBLE * np.maximum(error, self.terms.tolerance) / self.used.sum(axis=1)
            walk = self.walk.at(stepping)
            walk.step(self.filled[stepping], negligible[stepping])
            self.walk.put(stepping, walk)
            self._forget(stepping)
        if (checking := ended & (self.task != Task.STEP)).any():
            part = self.at(checking)
            part._check()
            self.put(checking, part)
        if ended.any():
            self._plan(ended)

    def _forget(self, cells: Array) -> None:
        ripe = cells & (self.recent.count >= np.maximum(self.calls / 8, _FEWEST_IN_RECORD))
        if not ripe.any():
            return
        better = ripe & (2 * _squared_error(self.recent) < _squared_error(self.record))
        if better.any():
            self.record.put(better, self.recent.at(better))
            self.record_serial[better] = self.recent_serial[better]
        renewed = better | (ripe & (self.recent.count >= 0.6 * self.calls))
        self.recent.clear(renewed)
        self.recent_serial += renewed

    def _check(self) -> None:
        slack = self.terms.tolerance / 10
        for other in (self.audit, self.region.seen):
            self.contradicted |= self.record.refuted_by(other, slack) | other.refuted_by(self.record, slack)
        self.region.tighten(self.terms.level, np.maximum(self.region.calls / 3, _LEAST_PATIENCE), self.record)

    def _plan(self, cells: Array) -> None:
        calls, region = self.calls, self.region
        audits = np.maximum(np.minimum(calls // 6, _FIRST_AUDITS), np.floor(calls * _AUDIT_SHARE))
        task = np.where(self.audit.count < audits, Task.AUDIT, Task.STEP)
        if self.terms.certifying:
            # Probing stops once the region adds little to the noise of the bound.
            added = ((region.high - region.low) ** 2 * self.record.slope_squares).sum(axis=1)
            due = (region.calls < (calls - 100) * _PROBE_SHARE) & (added > 0.1 * self.record.squares[:, 0])
            task[due] = Task.PROBE
            if (unplaced := cells & due & (region.seen.count == 0)).any():
                region.aim(unplaced, self.record)
        self.task[cells], self.filled[cells] = task[cells], 0
        self.size[cells] = np.maximum(1 + np.sqrt(calls[cells]) // 3, calls[cells] // 150)

    def _decision(self) -> Array:
        return np.where(self.record.count[:, None] > 0, self.record.position, 0.5)

    def _estimate(self) -> Estimate:
        record, count = self.record, np.maximum(self.record.count, 1)
        wandering, shortfall = _losses(record)
        variance = record.noise / count + (_WANDERING_DOUBT * wandering) ** 2 + shortfall**2
        optimum = record.value + _WANDERING_COST * wandering + shortfall
        shortfall = shortfall + _WANDERING_SHORTFALL * wandering
        return Estimate(optimum, variance, np.maximum(count - 1, 1), shortfall, self._decision())

    def lower(self, level: float, unseen: Array) -> Array:
        squares = self.record.squares[..., 0] + unseen
        return self.record.value - radius(self.record.count, squares, share_of(level, self.record_serial))

    def upper(self, level: float, unseen: Array) -> Array:
        return self._highest(1.0, level, unseen)

    def most_shortfall(self, level: float, unseen: Array) -> Array:
        return self._highest(0.0, level, unseen)

    def _highest(self, output: float, level: float, unseen: Array) -> Array:
        levels = share_of(level, self.record_serial)
        bound = self.record.highest(self.region.low, self.region.high, output, levels, unseen)
        return np.where(self.checked(), bound, np.inf)


def _losses(record: Tangents) -> tuple[Array, Array]:
    """The wandering of these calls, and the expected shortfall of their mean position."""
    wandering, curvature = record.wandering()
    error = np.sqrt(record.slope_squares) / np.maximum(record.count - 1, 1)[:, None]
    return wandering.sum(axis=1), expected_gain(record.slope, error, curvature, record.position)


def _squared_error(record: Tangents) -> Array:
    return record.noise / np.maximum(record.count, 1) + sum(_losses(record)) ** 2
