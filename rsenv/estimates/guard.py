"""The guard for lopsided outputs: a small sample seldom holds the far end of a long tail.

It estimates how far an output that has not been seen yet may fall, and widens a bound by what a few such
outputs would do to the mean. That can only delay a certificate, so it leaves the proof as it is. It has no
proof of its own. `benchmarks/tune_wagers.py` tunes the constants.
"""

from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, compiled, pick
from rsenv.estimates.base import Pairs
from rsenv.estimates.moments import Moments

_SHARED_BEYOND = 2.0  # outputs that vary this many times as much as their difference share their noise


class Guard(NamedTuple):
    unseen: float = 1.6  # how many far outputs a sample may have missed
    power: float = 4.0  # a tail that is a times as long as the other may be a to this power longer still
    fading: float = 10_000.0  # but no more than this over the count
    jump: float = 4.0  # a tail this many times as long as the other is a jump, which any system might make
    early: float = 10.0  # in a sample of this size, twice as many far outputs may have been missed

    def margin(self, tail: Array, count: Array) -> Array:
        """The least distance of a bound from the mean, on the side of this `tail`."""
        count = np.maximum(count, 1)
        return self.unseen * (1 + (self.early / count) ** 2) * tail / count


class Tails(NamedTuple):
    """(B, K) how far an output may fall under, and over, its system's mean."""

    low: Array
    high: Array


def tails(seen: Moments, guard: Guard) -> Tails:
    under, over = seen.mean - seen.low, seen.high - seen.mean
    return Tails(_tail(seen.count, under, over, guard), _tail(seen.count, over, under, guard))


def tail_of_pairs(seen: Moments, own: Tails, pairs: Pairs, variance: Array) -> Array:
    """(B, K) how far one replication may favour each rival, given the `variance` of its difference.

    The shape comes from the two systems' `own` outputs. Noise that they share cancels, and so shortens it.
    """
    of_base, of_rivals = own[:: pairs.sign]
    spread, left = np.sqrt(seen.squares / np.maximum(seen.count - 1, 1)), _SHARED_BEYOND * np.sqrt(variance)
    of_base, base_spread = (pick(each, pairs.base)[:, None] for each in (of_base, spread))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(of_rivals * np.fmin(left / spread, 1), of_base * np.fmin(left / base_spread, 1))


def largest_jump(seen: Moments, guard: Guard) -> Array:
    """(B, 1) in any system, on either side."""
    near, far = np.sort([seen.mean - seen.low, seen.high - seen.mean], axis=0)
    return np.where((near > 0) & (far > guard.jump * near), far, 0.0).max(axis=1, keepdims=True)


@compiled
def _tail(count: Array, far: Array, near: Array, guard: Guard) -> Array:
    found = np.zeros(count.shape)
    for run in range(len(count)):
        jump = 0.0
        for system in range(count.shape[1]):
            at = run, system
            if far[at] > 0 and near[at] > 0:
                stretch = min((far[at] / near[at]) ** guard.power, guard.fading / count[at])
                found[at] = far[at] * max(stretch, 1.0)
                jump = max(jump, far[at] * (far[at] > guard.jump * near[at]))
        for system in range(count.shape[1]):
            found[run, system] = max(found[run, system], jump)
    return found
