"""How much evidence sets two means apart, and the shares of samples that gather it fastest.

This is Garivier and Kaufmann (2016), with a tolerance. A system's outputs are normal with the variance
`noise`, or, where that is COINS, they lie in [0, 1] and are treated as coins.
"""

import math

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled

COINS = -1.0
_EDGE = 1e-12


@compiled
def divergence(mean: float, other: float, noise: float) -> float:
    """Kullback and Leibler's, of one output whose mean is `other` from one whose mean is `mean`."""
    if noise != COINS:
        return (mean - other) ** 2 / noise / 2
    mean, other = min(max(mean, _EDGE), 1 - _EDGE), min(max(other, _EDGE), 1 - _EDGE)
    return mean * math.log(mean / other) + (1 - mean) * math.log((1 - mean) / (1 - other))


@compiled
def _meeting_range(mean: float, rival: float, noise: float, tolerance: float) -> tuple[float, float]:
    """Where a system's mean may truly be, if its rival's is the tolerance above it."""
    return (
        (max(rival - tolerance, 0.0), min(mean, 1 - tolerance))
        if noise == COINS
        else (rival - tolerance, mean)
    )


@compiled
def _balance(
    mean: float, rival: float, noise: float, rivals_noise: float, tolerance: float, at: float
) -> float:
    """The rival's samples, for each of the system's, with which they most likely meet `at` that mean."""
    if noise == COINS:
        noise, rivals_noise = at * (1 - at), (at + tolerance) * (1 - at - tolerance)
    return (mean - at) / noise * rivals_noise / (at + tolerance - rival)


@compiled
def evidence_against(mean: Array, noise: Array, count: Array, leader: Array, tolerance: float) -> Array:
    """(B, K) the log likelihood ratio against each system's leading `leader` (B,) by over the tolerance."""
    found = np.full(mean.shape, np.inf)
    for run, rival in np.ndindex(mean.shape):
        own, other = (run, leader[run]), (run, rival)
        low, high = _meeting_range(mean[own], mean[other], noise[own], tolerance)
        if rival == leader[run]:
            continue
        if low >= high or count[own] == 0 or count[other] == 0:
            found[other] = np.inf if noise[own] == COINS and tolerance >= 1 else 0.0
            continue
        weight = count[own] / noise[own] / (count[own] / noise[own] + count[other] / noise[other])
        at = weight * mean[own] + (1 - weight) * (mean[other] - tolerance)
        for _ in range(30 if noise[own] == COINS and tolerance else 0):  # which has no closed form
            at = (low + high) / 2
            is_low = _balance(mean[own], mean[other], COINS, COINS, tolerance, at) * count[own] > count[other]
            low, high = (at, high) if is_low else (low, at)
        found[other] = count[own] * divergence(mean[own], at, noise[own])
        found[other] += count[other] * divergence(mean[other], at + tolerance, noise[other])
    return found


@compiled
def best_shares(
    mean: Array, noise: Array, leader: Array, tolerance: Array, halvings: int
) -> tuple[Array, Array]:
    """The shares (B, K) that show soonest that `leader` (B,) is good, and (B,) the evidence of a sample.

    At those shares every rival gathers the same evidence, which is found by halving its range.
    """
    shares, rate = np.ones(mean.shape), np.zeros(len(mean))
    for run in range(len(mean)):
        best, room, least, most = leader[run], tolerance[run], 0.0, np.inf
        top, spread = mean[run, best], noise[run, best]
        for rival in range(mean.shape[1]):
            low, high = _meeting_range(top, mean[run, rival], spread, room)
            if rival != best:
                most = min(most, divergence(top, low, spread) * (low < high))
        for _ in range(halvings if most > 0 else 0):
            aim, burden = (least + most) / 2, 0.0
            for rival in range(mean.shape[1]):
                value, its = mean[run, rival], noise[run, rival]
                (low, high), ours, theirs = _meeting_range(top, value, spread, room), 0.0, 1.0
                for _ in range(halvings * (rival != best)):
                    at = (low + high) / 2
                    shares[run, rival] = _balance(top, value, spread, its, room, at)
                    ours, theirs = divergence(top, at, spread), divergence(value, at + room, its)
                    low, high = (at, high) if ours + shares[run, rival] * theirs > aim else (low, at)
                burden += ours / theirs
            least, most = (aim, most) if burden < 1 else (least, aim)
            rate[run] = aim / shares[run].sum()
        shares[run] /= shares[run].sum()
    return shares, rate


@compiled
def upper_bounds(mean: Array, noise: Array, allowed: Array) -> Array:
    """(B, K) the highest means whose divergence from `mean` is `allowed`."""
    found = mean + np.sqrt(2 * np.abs(noise) * allowed)
    for at in np.ndindex(mean.shape):
        low, high = mean[at], 1.0
        for _ in range(24 if noise[at] == COINS else 0):
            found[at] = (low + high) / 2
            low, high = (
                (found[at], high)
                if divergence(mean[at], found[at], COINS) < allowed[at]
                else (low, found[at])
            )
    return found


def on_scale(
    mean: Array, noise: Array, tolerance: Array, ends: tuple[float, float] | None
) -> tuple[Array, ...]:
    """The same three as these functions take them: outputs within `ends` are moved to [0, 1]."""
    if ends is None:
        return mean, noise, tolerance
    width = ends[1] - ends[0]
    return ((mean - ends[0]) / width).clip(0, 1), np.full(mean.shape, COINS), tolerance / width
