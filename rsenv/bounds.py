"""Anytime-valid bounds on a mean.

Each function returns a radius r(n) such that, with probability at least 1 − `level`, the sample mean never
exceeds the true mean by r(n) at any sample size n; likewise for falling short. docs/promises.md has the
argument. `squares` is the sum of squared deviations from the sample mean.
"""

import numpy as np

from rsenv.batch import Array

# The mixture's prior weighs as much as this many samples. Any fixed value is valid.
_PRIOR_SAMPLES = 6.0
_BETS = 0.75 * 0.5 ** np.arange(20)


def _log_threshold(count: Array, level: float | Array) -> Array:
    # On the side being tested, the one-sided mixture is at least twice the two-sided one, less 1.
    return np.log((1 / level + 1) / 2) + 0.5 * np.log1p(count / _PRIOR_SAMPLES)


def normal_radius(count: Array, noise: Array, level: float | Array) -> Array:
    """For normal or sub-Gaussian samples of known variance `noise` (Robbins 1970)."""
    with np.errstate(divide="ignore"):
        return np.sqrt(2 * noise * (count + _PRIOR_SAMPLES) * _log_threshold(count, level)) / count


def student_radius(count: Array, squares: Array, level: float | Array) -> Array:
    """For normal samples of unknown variance (Lai 1976). Infinite while there are too few."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = -np.expm1(-2 * _log_threshold(count, level) / count) * (1 + _PRIOR_SAMPLES / count)
        return np.where(share < 1, np.sqrt(share / (1 - share) * squares / count), np.inf)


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
