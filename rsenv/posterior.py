"""The posterior probability that a selection is good, for independent normal or Student means."""

import math

import numpy as np

from rsenv.batch import Array, compiled

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_REACH = 5.5  # normal scores beyond this carry under 2e-8


@compiled
def normal_cdf(score: float) -> float:
    return 0.5 * math.erfc(-score / math.sqrt(2.0))


@compiled
def _wallace_factor(dof: float) -> float:
    return (8 * dof + 1) / (8 * dof + 3)


@compiled
def normal_score(t: float, dof: float) -> float:
    """The normal quantile at the probability of Student's `t` (Wallace 1959)."""
    if dof == np.inf:
        return t
    return math.copysign(_wallace_factor(dof) * math.sqrt(dof * math.log1p(t * t / dof)), t)


@compiled
def _student_score(score: float, dof: float) -> float:
    """The inverse of `normal_score`."""
    if dof == np.inf:
        return score
    return math.copysign(math.sqrt(dof * math.expm1((score / _wallace_factor(dof)) ** 2 / dof)), score)


@compiled
def chance_good(
    mean: Array, variance: Array, dof: Array, active: Array, choice: Array, tolerance: Array
) -> Array:
    """P(no active system beats `choice` by more than `tolerance`): (B, K) x 4, (B,) x 2 -> (B,)."""
    chance = np.empty(len(mean))
    rivals = np.empty((mean.shape[1], 3))
    for run in range(len(mean)):
        own = choice[run]
        scale, own_dof = math.sqrt(variance[run, own]), dof[run, own]
        lowest, found = _student_score(-_REACH, own_dof), 0
        for system in range(mean.shape[1]):
            # In units where the chosen system's posterior is standard.
            centre = (mean[run, system] - mean[run, own] - tolerance[run]) / scale
            spread = math.sqrt(variance[run, system]) / scale
            if system == own or not active[run, system]:
                continue
            if normal_score((lowest - centre) / spread, dof[run, system]) < _REACH:
                rivals[found, 0], rivals[found, 1], rivals[found, 2] = centre, spread, dof[run, system]
                found += 1
        chance[run] = _beats_all(rivals[:found], own_dof)
    return chance


@compiled
def _beats_all(rivals: Array, dof: float) -> float:
    """Integrate the distribution function of the rivals' maximum over a standard posterior.

    That function is zero below `start`. A rival of small spread puts a step in it, but only within a few
    such spreads of `start`, so panels that begin that narrow and then widen resolve every step.
    """
    start, end, narrowest = -np.inf, -np.inf, 1.0
    for rival in range(len(rivals)):
        centre, spread = rivals[rival, 0], rivals[rival, 1]
        reach = _student_score(_REACH, rivals[rival, 2]) * spread
        start, end = max(start, centre - reach), max(end, centre + reach)
    for rival in range(len(rivals)):
        if normal_score((start - rivals[rival, 0]) / rivals[rival, 1], rivals[rival, 2]) < _REACH:
            narrowest = min(narrowest, rivals[rival, 1])
    if end == -np.inf:
        return 1.0
    origin = normal_score(start, dof)
    left, end = max(origin, -_REACH), min(normal_score(end, dof), _REACH)
    total = normal_cdf(-end)
    while left < end:
        width = min(max(2.0 * narrowest, 0.25 * (left - origin), 1e-9), 2.0, end - left)
        for node in range(len(_NODES)):
            score = left + 0.5 * width * (1 + _NODES[node])
            height = math.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)
            value = _student_score(score, dof)
            for rival in range(len(rivals)):
                lead = normal_score((value - rivals[rival, 0]) / rivals[rival, 1], rivals[rival, 2])
                if lead < _REACH:
                    height *= normal_cdf(lead)
            total += 0.5 * width * _WEIGHTS[node] * height
        left = max(left + width, np.nextafter(left, np.inf))
    return min(total, 1.0)
