"""The second wager: what a gambler could have shown who knew from the start how far an output can fall.

It reads later rows, so it proves nothing. But it can only delay a certificate, and so leaves the proofs as
they are. docs/proofs/plain.md derives the formula.
"""

import math
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.base.compiling import compiled
from rsenv.proofs.wagers import LARGEST_MOVE
from rsenv.record.base import Record
from rsenv.record.differences import Differences, Pairs
from rsenv.record.series import Moments, Series

_STRETCH = 2.0  # a fall may be this many times the worst so far, and longer still where rows are lopsided
_SEEN_ENOUGH = 150.0  # but no more than this over the number of the rarest events that the rows should hold


class Tail(NamedTuple):
    """Of some series of rows, on the side where a surprise would hurt; all of one shape."""

    rows: Array
    squares: Array
    far: Array  # how far a row has been from the mean on that side
    near: Array  # and on the other

    @classmethod
    def of(cls, seen: Moments, side: int) -> "Tail":
        """The upper one if `side` is 1, and the lower one if it is −1."""
        return cls(seen.count, seen.squares, *(seen.high - seen.mean, seen.mean - seen.low)[::side])

    def of_pairs(self, own: Moments, pairs: Pairs) -> "Tail":
        """Differences can hide a long tail for longer than the two systems' `own` outputs do."""
        return self._replace(
            near=_near_in_pairs(self.far, self.near, Tail.of(own, pairs.sign), pairs.reference)
        )

    def margin(self, rarest: float | None, level: float) -> Array:
        """The least room with which the second wager on these rows is won. Without `rarest` there is none."""
        return np.zeros(self.far.shape) if rarest is None else _margin(self, rarest, -math.log(level))


def own_margin(series: Series, side: int, level: float) -> Array:
    """(B, K) for each system's own mean."""
    return Tail.of(series.outputs, side).margin(series.allowed_for, level)


def pair_margin(record: Record, gaps: Differences, pairs: Pairs, level: float) -> Array:
    """(B, K) for each rival's lead."""
    if record.allowed_for is None:
        return np.zeros(gaps.read.shape)
    return Tail.of(gaps.outputs, pairs.sign).of_pairs(record.outputs, pairs).margin(record.allowed_for, level)


def leads_in_hindsight(record: Record, pairs: Pairs, level: float) -> Array:
    """(B, K) each rival's lead with its margin, for a rule that keeps no wagers."""
    if record.spec.in_pairs:
        gaps = record.differences(pairs.reference)
        return pairs.sign * gaps.outputs.mean + pair_margin(record, gaps, pairs, level)
    mean, own = record.outputs.mean, pick(own_margin(record, -pairs.sign, level), pairs.reference)[:, None]
    leads = pairs.sign * (mean - pick(mean, pairs.reference)[:, None])
    leads += np.hypot(own, own_margin(record, pairs.sign, level))
    leads[np.arange(record.runs), pairs.reference] = 0.0
    return leads


@compiled
def _near_in_pairs(far: Array, near: Array, own: Tail, reference: Array) -> Array:
    near = near.copy()
    for run, rival in np.ndindex(near.shape):
        leader = run, reference[run]
        for share in (own.near[run, rival] / own.far[run, rival], own.far[leader] / own.near[leader]):
            if 0 < share * far[run, rival] < near[run, rival]:
                near[run, rival] = share * far[run, rival]
    return near


@compiled
def _margin(tail: Tail, rarest: float, needed: float) -> Array:
    """A constant bet gains about bet × rows × room − bet² × squares / 2, which must reach `needed`."""
    found = np.zeros(tail.far.shape)
    for at in np.ndindex(found.shape):
        rows, squares, far = tail.rows[at], tail.squares[at], tail.far[at]
        if squares > 0 and far > 0:
            stretch = max(min(_STRETCH * far / abs(tail.near[at]), _SEEN_ENOUGH / (rarest * rows)), _STRETCH)
            bet = min(math.sqrt(2 * needed / squares), LARGEST_MOVE / (stretch * far))
            found[at] = (needed / bet + bet * squares / 2) / rows
    return found
