"""The self-tuning optimiser for a simulator that returns outputs only."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.inner.cells import Cells, Scatter, spread_out
from rsenv.inner.chords import Chords
from rsenv.inner.search import (
    TINY,
    Ask,
    Estimate,
    Search,
    Terms,
    best_move,
    expected_gain,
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
# A parabola misses the top of a lopsided kink by about this share of the fall to the probes, and that of a
# smooth function by nothing. The optimum is taken half way; the shortfall, which ends a run, in full.
_LOPSIDED = 0.36
_CYCLES_TO_CONTRADICT = 8
_NOISE_MEMORY = 8.0  # the most degrees of freedom that earlier stencils lend to the noise


class Fit(NamedTuple):
    """A parabola along each axis; the first five are (M, D). fall: how far it bends away at the probes.

    noise, dof: of one output. rise_noise: of what a probe adds to it. The rest is what this stencil alone
    says; `gap` is from the centre's value to the optimum.
    """

    slope: Array
    slope_error: Array
    curvature: Array
    curvature_error: Array
    fall: Array
    noise: Array
    rise_noise: Array
    dof: Array
    optimum: Array
    variance: Array
    gap: Array
    shortfall: Array


@dataclass
class Past(Cells):
    """What a system's earlier stencils left: how many, their calls, and their pooled estimates.

    bias: the part of the optimum's standard error that more stencils do not average away.
    low, high, ceiling: what they proved of where and how high the optimum is, in one dimension.
    """

    stencils: Array
    calls: Array
    optimum: Array
    variance: Array
    bias: Array
    shortfall: Array
    noise: Array
    rise_noise: Array
    low: Array
    high: Array
    ceiling: Array

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Past":
        firsts = (0, 0, 0.0, np.inf, 0.0, np.inf, 0.0, 0.0, 0.0, 1.0, np.inf)
        return cls(*(np.full(shape, first) for first in firsts))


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
        geometry = (np.full(used.shape, first) for first in (0.5, _FIRST_REACH, 0.0))
        seen = Scatter.empty((*shape, 1 + 2 * used.shape[-1]), 2)
        progress = np.zeros(shape, dtype=np.int64), 8 * used.sum(axis=-1), np.zeros(shape), np.ones(shape)
        return cls(*cls.fresh(terms, used), crn, *geometry, seen, Past.none(shape), *progress)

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
        fit = self._fit()
        estimate, bias = self._pool(fit)
        if (looking := (self.filled >= self.size) & (self.filled % 2 == 0)).any():
            self._look(looking, fit, estimate, bias)
        return estimate

    def _fit(self) -> Fit:
        count, mean, squares = np.maximum(self.seen.count, 1), self.seen.mean, self.seen.squares
        lent = np.minimum(self.past.calls / (2 * self._cycle), _NOISE_MEMORY)
        # Under common random numbers a probe's output repeats its partner's noise.
        points = slice(1) if self.crn else slice(None)
        dof = np.maximum((count[:, points] - 1).sum(axis=1) + lent, 1)
        noise = (squares[:, points, 0].sum(axis=1) + lent * self.past.noise) / dof
        if self.crn:
            rises, shared = mean[:, 1:, 1], 0.0
            rise_dof = np.maximum((count[:, 1:] - 1).sum(axis=1) + lent / 2, 0.5)
            rise_noise = (squares[:, 1:, 1].sum(axis=1) + lent / 2 * self.past.rise_noise) / rise_dof
        else:
            rises, shared, rise_noise = mean[:, 1:, 0] - mean[:, :1, 0], (noise / count[:, 0])[:, None], noise
        offsets = self._offsets()
        rises = rises.reshape(offsets.shape) * self.used[..., None]
        variances = (rise_noise[:, None] / count[:, 1:]).reshape(offsets.shape)
        others = offsets[..., ::-1]
        weights = np.stack([others, np.full(offsets.shape, 2.0)]) / (offsets * (others - offsets))
        slope, curvature = (weights * rises).sum(axis=-1)
        errors = np.sqrt((weights**2 * variances).sum(axis=-1) + weights.sum(axis=-1) ** 2 * shared) + TINY
        slope_error, curvature_error = errors[0] * self.used, errors[1]
        fall = np.maximum(curvature, 0.0) * np.abs(offsets.prod(axis=-1)) / 2
        gain = expected_gain(slope, slope_error / 2, np.maximum(curvature, curvature_error), self.centre)
        missed = _LOPSIDED * np.sqrt((fall**2).sum(axis=1))
        gap = gain + missed / 2
        variance = noise / count[:, 0] + gap**2 + TINY
        parabolas = slope, slope_error, curvature, curvature_error, fall
        return Fit(*parabolas, noise, rise_noise, dof, mean[:, 0, 0] + gap, variance, gap, gain + missed)

    def _pool(self, fit: Fit) -> tuple[Estimate, Array]:
        """This stencil's estimate with the earlier ones', which count for less the more they disagree."""
        past, ready = self.past, (self.filled >= self._cycle) | (self.past.stencils == 0)
        doubt = np.maximum(past.variance, (fit.optimum - past.optimum) ** 2 / 4 - fit.variance)
        kept = np.where(ready, fit.variance / (fit.variance + doubt), 1.0)
        variance = np.where(ready, fit.variance / (1 + fit.variance / doubt), past.variance)
        biases = kept * past.bias, (1 - kept) * fit.gap
        variance += 2 * biases[0] * biases[1]
        sure_slope = np.sign(fit.slope) * np.maximum(np.abs(fit.slope) - 2 * fit.slope_error, 0.0)
        evident = expected_gain(sure_slope, 0.0, np.maximum(fit.curvature, fit.curvature_error), self.centre)
        # Two noisy estimates of one shortfall; the first stencil has only its own.
        earlier = np.where(past.stencils > 0, past.shortfall, fit.shortfall)
        weight = np.minimum(3 * self.filled / np.maximum(past.calls + self.filled, 1), 1.0)
        blend = np.minimum(earlier + weight * (fit.shortfall - earlier), 1.5 * earlier)
        shortfall = np.where(ready, np.maximum(blend, evident), earlier)
        optimum = fit.optimum + kept * (past.optimum - fit.optimum)
        return Estimate(optimum, variance, fit.dof + past.calls / 4, shortfall, self.centre.copy()), sum(
            biases
        )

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
