"""The fewest samples that any procedure can take on average, if it keeps its promise on every instance."""

from typing import Any

import numpy as np

from rsenv.base.divergence import COINS, best_shares, divergence
from rsenv.core import Best, Goal, Sharing
from rsenv.errors import UsageError
from rsenv.problems import make_problem
from rsenv.problems.base import Problem

_INSTANCES, _MOST_SYSTEMS, _HALVINGS = 400, 1000, 26
_MOST_ERROR = 0.1  # of the mean over random instances, as a share of it


def lower_bound(
    problem: str | Problem = "bandit",
    confidence: float = 0.95,
    *,
    tolerance: float | None = None,
    **settings: Any,
) -> float:
    """The bound of Garivier and Kaufmann (2016) on the mean samples, for normal outputs or coins.

    It binds procedures that make a good selection at this confidence whatever the means, from independent
    outputs. An indifference zone, a prior or common random numbers can get under it. Where instances are
    random, it is the mean over some hundreds of them, to within 10%. docs/stopping.md has the formula.

    Example:
        >>> round(rsenv.lower_bound("bandit", 0.9, means=[0.5, 0.45, 0.43, 0.4], outputs="coins"))
        1740
    """
    made = make_problem(problem, **settings)
    return bound_of(made, made.goal(confidence, None, tolerance=tolerance), of_random=True)


def bound_of(problem: Problem, goal: Goal, of_random: bool) -> float:
    spec, alpha = problem.spec, goal.alpha
    if spec.sharing is not Sharing.NONE or spec.arms > spec.systems or goal.question != Best():
        raise UsageError("a lower bound is known only for finding the best of plain systems, without crn")
    if spec.systems > _MOST_SYSTEMS:
        raise UsageError(f"a lower bound is worked out for at most {_MOST_SYSTEMS:,} systems")
    drawn = problem.draw(_INSTANCES if of_random else 2, np.random.default_rng(0))
    if (noise := drawn.likelihood()) is None:
        raise UsageError("a lower bound is known only for normal outputs and coins")
    order = np.lexsort((noise, drawn.optima()))
    both = np.stack([np.take_along_axis(each.astype(float), order, 1) for each in (drawn.optima(), noise)], 1)
    if len(both := np.unique(both, axis=0)) > 1 and not of_random:
        raise UsageError("its instances are random")
    bounds = []
    for mean, noise in both:
        good = np.flatnonzero(mean >= mean[-1] - goal.tolerance)
        terms = np.tile(mean, (len(good), 1)), np.tile(noise, (len(good), 1)), good
        if not (rate := best_shares(*terms, np.full(len(good), float(goal.tolerance)), _HALVINGS)[1].max()):
            raise UsageError("the best systems tie, so with no tolerance no number of samples is enough")
        # Some good answer is given at least this often, and at most `alpha` where it is bad.
        bounds.append(divergence(max((1 - alpha) / len(good), alpha), alpha, COINS) / rate)
    if np.std(bounds) > _MOST_ERROR * np.mean(bounds) * len(bounds) ** 0.5:
        raise UsageError(
            "near ties among its random instances make the mean bound too unsure: give a tolerance"
        )
    return float(np.mean(bounds))
