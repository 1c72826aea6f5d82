"""Showing that a system's mean is beyond a fixed number: by a wager or by its own bound, under the guard."""

from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.estimates.betting import HandMade, PairHistory
from rsenv.estimates.means import Means
from rsenv.estimates.moments import Moments
from rsenv.estimates.own_bounds import OwnBounds
from rsenv.estimates.wagers import LARGEST_MOVE, Deposits, peak_wealth

# Most systems are far from a limit, so these bets trust the mean so far more than those on pairs do.
_BETTING = HandMade(boldness=1.0, trust=0.8, doubt=2.0)
_USUAL_LEVEL = 0.05  # that the guard's constants were tuned for


class Threshold(NamedTuple):
    """The claim that `side` × (mean − `value`) is positive."""

    side: int
    value: float
    least_room: float  # that it has whenever it is the claim to prove; bets are sized for this
    vouches: bool  # if so, it could be wrongly proved of many systems


def shown_positive(
    means: Means,
    claim: Threshold,
    among: Array,
    deposits: Deposits,
    bounds: OwnBounds,
    wager_level: float,
    own_level: float,
) -> Array:
    """(B, K) those `among` the systems for which the claim is shown. Each bets what `deposits` paid it."""
    seen, tail = means.outputs, bounds.tails(means)[int(claim.side < 0)]
    # Outputs that have all been 0 or 1 are taken to stay so. Capped bets are then exact, and need no guard.
    is_binary: Array = np.asarray(_are_binary(seen).all(axis=1, keepdims=True))
    tail = tail * ~is_binary
    # Every system that breaks the claim has its own chance of hiding a tail.
    rarity = np.log((means.spec.systems if claim.vouches else 1) / wager_level)
    caution = bounds.guard.margin(tail, seen.count) * max(rarity / -np.log(_USUAL_LEVEL), 1.0)
    caution = np.maximum(caution, rarity * np.sqrt(means.unseen_jump()) / seen.count)
    hopeful = among & (claim.side * (seen.mean - claim.value) > caution)
    shown = (
        hopeful & ~is_binary & (bounds.upper(means, -claim.side, own_level, tail) < -claim.side * claim.value)
    )
    if len((cells := np.nonzero(hopeful & ~shown))[0]):
        cell, replication, output = means.replications.read(cells)
        gain, sums = claim.side * (output - claim.value), Moments.empty(len(cells[0]), 1)
        count, mean, squares, low, _ = sums.add(cell, np.zeros_like(cell), gain, with_history=True)
        variance, room = squares / np.maximum(count - 1, 1), claim.least_room
        history = PairHistory(count, mean - room, variance, np.where(count > 0, low, 0.0) - room, cell)
        bets = np.nan_to_num(_BETTING.bets(history, room), posinf=0.0).clip(0)
        bets = np.where(
            is_binary[cells[0][cell], 0],
            bets.clip(max=LARGEST_MOVE / max(abs(claim.value), abs(1 - claim.value))),
            bets,
        )
        shown[cells] = peak_wealth(deposits, cells, cell, replication, gain, bets) * wager_level >= 1
    return shown


def _are_binary(seen: Moments) -> Array:
    """(B, K) only zeros and ones vary as much as their mean allows."""
    most = seen.count * seen.mean * (1 - seen.mean)
    return (seen.low >= 0) & (seen.high <= 1) & np.isclose(seen.squares, most, rtol=1e-9, atol=1e-12)
