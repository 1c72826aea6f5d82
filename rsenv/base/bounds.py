"""Anytime-valid bounds on a mean.

Each radius function returns a radius r(n) such that, with probability at least 1 − `level`, the sample mean
never exceeds the true mean by r(n) at any sample size n; likewise for falling short. docs/promises.md has the
argument. `squares` is the sum of squared deviations from the sample mean.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled

# The mixture's prior weighs as much as this many samples. Any fixed value is valid.
_PRIOR_SAMPLES = 6.0
# A tenth of the level goes to a vague prior, which gives finite bounds on a first stage of unknown variance.
_VAGUE_PRIOR_SAMPLES, _VAGUE_SHARE = 0.25, 0.1
_BETS = 0.75 * 0.5 ** np.arange(20)
_TABLED = 4096  # counts; a study asks for the same few levels at every step


def _log_threshold(count: Array, level: float | Array, prior_samples: float) -> Array:
    # On the side being tested, the one-sided mixture is at least twice the two-sided one, less 1.
    return np.log((1 / level + 1) / 2) + 0.5 * np.log1p(count / prior_samples)


def normal_radius(count: Array, noise: Array, level: float | Array) -> Array:
    """For normal or sub-Gaussian samples of known variance `noise` (Robbins 1970)."""
    return np.sqrt(noise * _tabled(_spread, count, level))


def student_radius(count: Array, squares: Array, level: float | Array) -> Array:
    """For normal samples of unknown variance (Lai 1976). Infinite while there are too few."""
    odds = _tabled(_odds, count, level)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(odds < np.inf, np.sqrt(odds * squares / count), np.inf)


def _tabled(formula: Callable[[Array, Any], Array], count: Array, level: float | Array) -> Array:
    if isinstance(level, float) and count.dtype.kind == "i" and count.max(initial=0) < _TABLED:
        return _table(formula, level).take(count)
    return formula(count, level)


@lru_cache(maxsize=64)
def _table(formula: Callable[[Array, Any], Array], level: float) -> Array:
    return formula(np.arange(_TABLED), level)


@np.errstate(divide="ignore")
def _spread(count: Array, level: float | Array) -> Array:
    """The squared radius for a variance of 1."""
    return 2 * (count + _PRIOR_SAMPLES) * _log_threshold(count, level, _PRIOR_SAMPLES) / count / count


def _odds(count: Array, level: float | Array) -> Array:
    """The most that the sample mean's error may add to the squares, as a multiple of them."""

    def explained(part: float, prior_samples: float) -> Array:
        """The share of the squares about the true mean that the sample mean's error may account for."""
        threshold = _log_threshold(count, part * level, prior_samples)
        return -np.expm1(-2 * threshold / count) * (1 + prior_samples / count)

    with np.errstate(divide="ignore", invalid="ignore"):
        usual = explained(1 - _VAGUE_SHARE, _PRIOR_SAMPLES)
        share = np.minimum(usual, explained(_VAGUE_SHARE, _VAGUE_PRIOR_SAMPLES))
        return np.where(share < 1, share / (1 - share), np.inf)


def bounded_radius(count: Array, squares: Array, width: float, level: float) -> Array:
    """For samples of any distribution within a range of this `width`.

    A gambler who bets a fixed share of their wealth on each deviation seldom gets rich. Fan's inequality
    bounds the wealth by the mean and `squares` alone, which leaves a quadratic for each bet.
    """
    penalty = -np.log1p(-_BETS) - _BETS
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = (np.log(len(_BETS) / level) + penalty * (squares / width**2)[..., None]) / count[..., None]
        roots = 2 * needed / (_BETS + np.sqrt(_BETS**2 - 4 * penalty * needed))
    return width * np.nan_to_num(roots, nan=1.0).min(axis=-1).clip(max=1.0)


@compiled
def coin_interval(count: Array, mean: Array, level: float) -> Array:
    """(2, N) the ends of an interval for the chance of a 1 in 0/1 samples; `level` is for both together.

    The mixture of Krichevsky and Trofimov (1981) is within a factor 2√n of the largest likelihood, so by
    Ville's inequality n times the divergence from the true chance seldom exceeds log(2√n / level).
    """
    ends = np.empty((2, len(count)))
    for side, at in np.ndindex(ends.shape):
        inside, outside = float(mean[at]), float(side)
        share = min(max(inside, 1e-12), 1 - 1e-12)
        for _ in range(40):
            middle = min(max((inside + outside) / 2, 1e-15), 1 - 1e-15)
            divergence = share * np.log(share / middle) + (1 - share) * np.log((1 - share) / (1 - middle))
            if count[at] * divergence > np.log(2 * np.sqrt(max(float(count[at]), 1.0)) / level):
                outside = middle
            else:
                inside = middle
        ends[side, at] = outside
    return ends
