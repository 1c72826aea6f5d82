"""The self-tuning optimiser for a simulator that returns outputs only."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.inner.cells import Scatter, filled, spread_out
from rsenv.inner.chords import Chords
from rsenv.inner.parabolas import Fit, Past, fit_parabolas, pool
from rsenv.inner.search import (
    TINY,
    Ask,
    Estimate,
    Search,
    Terms,
    best_move,
    plainly,
    radius,
    share_of,
)

_LEAST_REACH, _FIRST_REACH, _MOST_REACH = 1e-7, 0.25, 0.35
# The stencil narrows when its curvature is this many standard errors. A certificate needs it sharper.
_SHARP, _SHARP_TO_CERTIFY = 4.0, 11.0
_FALL_TO_CERTIFY = (
    0.35  # in tolerances: with less, the probes would take too long to show that they are lower
)
_CLEAR_SLOPE = 2.5  # in standard errors
_CYCLES_TO_CONTRADICT = 8


@dataclass
class Stencil(Search):
    """Finite differences at a centre and two probes on each axis, held still until the data say move.

    Calls come in pairs, the centre and then a probe, which share random numbers if `crn`. A cycle is a pair
    for each probe. seen: (..., 1 + 2D) the centre, then the probes; its columns are the output, and its rise
    over `partner`, the call before. filled, size: this stencil's calls, made and before the next look.
    heading: the last move, over the gain that its slope promised. damping: the share of a move that is made.
    """

    crn: bool
    centre: Array
    reach: Array
    heading: Array
    seen: Scatter
    past: Past
    filled: Array
    size: Array
    partner: Array
    damping: Array

    @classmethod
    def begin(cls, terms: Terms, used: Array, crn: bool) -> "Stencil":
        shape = used.shape[:-1]
        geometry = filled(used.shape, centre=0.5, reach=_FIRST_REACH, heading=0.0)
        progress = filled(shape, filled=0, partner=0.0, damping=1.0) | {"size": 8 * used.sum(axis=-1)}
        seen = Scatter.empty((*shape, 1 + 2 * used.shape[-1]), 2)
        return cls.fresh(terms, used, crn=crn, seen=seen, past=Past.none(shape), **geometry, **progress)

    @property
    def _cycle(self) -> Array:
        return 4 * self.used.sum(axis=-1)

    def _offsets(self) -> Array:
        """(..., D, 2) from the centre to its probes. Against a bound, both are on the inner side."""
        down, up = -np.minimum(self.reach, self.centre), np.minimum(self.reach, 1 - self.centre)
        cramped = self.reach / 3
        return np.stack([np.where(-down < cramped, up / 3, down), np.where(up < cramped, down / 3, up)], -1)

    def room(self) -> Array:
        room = np.maximum(self.size - self.filled, self.terms.workers)
        return room + (self.filled + room) % 2

    def advance(self, sizes: Array, ask: Ask, evaluating: bool) -> Generator[Calls, Outputs, Estimate]:
        cell, number = spread_out(sizes)
        turn = self.filled[cell] + number
        probing, probe = (turn % 2 == 1) & (not evaluating), turn % self._cycle[cell] // 2
        position, rows = self.centre[cell], np.flatnonzero(probing)
        position[rows, probe[rows] // 2] += self._offsets().reshape(len(sizes), -1)[cell[rows], probe[rows]]
        # Pairs take the even streams and evaluations the odd, so an evaluation may come within a pair.
        stream = 2 * (self.calls[cell] + number) + 1 if evaluating else (self.past.calls[cell] + turn) & ~1
        value = (yield from ask(cell, position, stream)).value
        partner = np.where(number > 0, np.roll(value, 1), self.partner[cell])
        point = cell * self.seen.count.shape[1] + probing * (1 + probe)
        self.seen.add(point, np.column_stack([value, value - partner]))
        self.calls += sizes
        if not evaluating:
            self.partner = value[np.cumsum(sizes) - 1]
            self.filled += sizes
        fit = fit_parabolas(self.seen, self.centre, self._offsets(), self.used, self.past, self.crn)
        estimate, bias = pool(fit, self.past, self.centre, self.filled, self.filled >= self._cycle)
        if (looking := (self.filled >= self.size) & (self.filled % 2 == 0)).any():
            self._look(looking, fit, estimate, bias)
        return estimate

    def _look(self, cells: Array, fit: Fit, estimate: Estimate, bias: Array) -> None:
        """Give a new stencil to those of these `cells`, a mask, whose data call for one."""
        cycle, tolerance, dimensions = self._cycle, self.terms.tolerance, self.used.sum(axis=1)
        negligible = np.maximum(0.5 * np.sqrt(fit.noise / self.calls), 0.02 * tolerance)
        negligible += 1e-9 * np.abs(fit.optimum)
        bulge = -fit.curvature - 2 * (tolerance / 10 + negligible)[:, None] / self.reach**2
        convex = cells & plainly(bulge, fit.curvature_error, self.filled[:, None] / 2 - 2).any(axis=1)
        self.contradicted |= convex & (self.filled >= _CYCLES_TO_CONTRADICT * cycle)
        self.size[cells] = (self.filled + cycle * (1 + self.filled // (6 * cycle)))[cells]

        # A young stencil needs stronger evidence to overrule all that came before it.
        youth = np.maximum(1 - 4 * self.filled / (self.past.calls + 1), 0.0)[:, None]
        clear = np.abs(fit.slope) > (_CLEAR_SLOPE + 2 * youth) * fit.slope_error
        move, gains = self._move(fit)
        astray = (gains * clear).sum(axis=1) > negligible
        factor, resizing = self._resize(fit, negligible, youth)
        if not (moving := cells & (astray | resizing) & (self.contradicted | ~convex)).any():
            return
        overshoot = (fit.slope * self.heading).sum(axis=1).clip(-1, 0.3)
        damping = (self.damping / (1 - overshoot)).clip(0.5 / dimensions, 1)
        move = np.where((self.centre + move) % 1 == 0, move, damping[:, None] * move)
        shortfall = np.maximum(fit.shortfall - 0.7 * damping * gains.sum(axis=1), 0.5 * fit.shortfall)
        totals = self.past.stencils + 1, self.past.calls + self.filled
        rise_noise = fit.rise_noise * factor.mean(axis=1, where=self.used)
        pooled = estimate.optimum, estimate.variance, bias, shortfall, fit.noise, rise_noise
        self.past.put(moving, Past(*totals, *pooled, *self._proven()).at(moving))
        reach = np.maximum(self.reach * factor, 0.6 * np.abs(move)).clip(_LEAST_REACH, _MOST_REACH)
        heading = move / ((fit.slope * move).sum(axis=1, keepdims=True) + TINY)
        self.centre[moving] = (self.centre + move).clip(0, 1)[moving]
        self.reach[moving], self.heading[moving] = reach[moving], heading[moving]
        self.damping[moving], self.filled[moving], self.size[moving] = damping[moving], 0, cycle[moving]
        self.seen.clear(moving)
        estimate.position[moving], estimate.shortfall[moving] = self.centre[moving], shortfall[moving]

    def _move(self, fit: Fit) -> tuple[Array, Array]:
        """(M, D) a cautious step to the top of each parabola, and its gain.

        Probes on one side see poorly, so the centre goes onto a bound only if the slope is sure to last.
        """
        curvature = np.maximum(fit.curvature, 0.0) + fit.curvature_error / 2
        room = np.where(fit.slope > 0, 1 - self.centre, self.centre)
        lasting = np.abs(fit.slope) - 2 * fit.slope_error > (curvature + fit.curvature_error) * room
        limit = np.minimum(2 * self.reach, np.where(lasting, room, 0.6 * room))
        return best_move(fit.slope, curvature, -limit, limit)

    def _resize(self, fit: Fit, negligible: Array, youth: Array) -> tuple[Array, Array]:
        """(M, D) the factor on each reach at which curvature just shows, and (M,) whether it is time."""
        dimensions = self.used.sum(axis=1, keepdims=True)
        certifying = (dimensions == 1) & self.terms.certifying
        sharp, offsets = np.where(certifying, _SHARP_TO_CERTIFY, _SHARP), self._offsets()
        # With both probes on one side, a clear slope towards the bound shows as much as curvature does.
        outward = -np.sign(offsets).sum(axis=-1) / 2 * fit.slope / (fit.slope_error + TINY)
        sharpness = np.maximum(fit.curvature / fit.curvature_error, 2 * outward)
        fall = np.maximum(fit.curvature, 0.0) * (offsets**2).max(axis=-1) / 2
        least_fall = np.maximum(negligible[:, None], certifying * _FALL_TO_CERTIFY * self.terms.tolerance)
        narrowable = (fall > 1.5 * least_fall) & (self.reach > _LEAST_REACH)
        wide = (sharpness * narrowable).sum(axis=1, keepdims=True) > (sharp + 2 * youth) * dimensions
        mature = (self.filled >= self.past.calls + 4 * self._cycle)[:, None]
        blunt = mature & self.used & (sharpness < 1.5) & (self.reach < _MOST_REACH)
        narrowest = np.sqrt(least_fall / (fall + TINY)).clip(0.3, 1)
        factor = np.sqrt(sharp / 2 / np.maximum(sharpness, 1.0)).clip(narrowest, 1)
        return np.where(blunt, 1.5, factor), wide[:, 0] | blunt.any(axis=1)

    # Bounds. Only the centre's holds in more than one dimension.

    def _proven(self) -> tuple[Array, Array, Array]:
        """The past's `low`, `high` and `ceiling`, once this stencil is part of it."""
        # Outputs that are all alike prove nothing for good: they may hide a rare jump.
        unseen = np.where(self.seen.squares[:, :3, 1].min(axis=1) > 0, 0.0, np.inf)
        low, high = self._chords(self.terms.level / 2, unseen).narrowed(self.past.low, self.past.high)
        return low, high, self.upper(self.terms.level, unseen)

    def _chords(self, level: float, unseen: Array) -> Chords:
        count, rises, squares = (
            each[..., 1:3] for each in (self.seen.count, self.seen.mean[..., 1], self.seen.squares[..., 1])
        )
        radii = radius(count, squares + unseen[..., None], share_of(level / 4, self.past.stencils)[..., None])
        return Chords.around(self.centre[..., 0], self._offsets()[..., 0, :], rises, radii)

    def _centre_radius(self, level: float, unseen: Array) -> Array:
        squares = self.seen.squares[..., 0, 0] + unseen
        return radius(self.seen.count[..., 0], squares, share_of(level, self.past.stencils))

    def lower(self, level: float, unseen: Array) -> Array:
        return self.seen.mean[..., 0, 0] - self._centre_radius(level, unseen)

    def upper(self, level: float, unseen: Array) -> Array:
        centre = self.seen.mean[..., 0, 0] + self._centre_radius(level / 2, unseen)
        return np.minimum(centre + self.most_shortfall(level / 2, unseen), self.past.ceiling)

    def most_shortfall(self, level: float, unseen: Array) -> Array:
        gain = self._chords(level, unseen).most_gain(self.past.low, self.past.high)
        return np.where(self.used.sum(axis=-1) == 1, gain, np.inf)
