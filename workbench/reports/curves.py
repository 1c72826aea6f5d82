"""Reading a frontier: each agent's efficient points, and its samples at a given accuracy."""

from collections.abc import Iterable, Sequence

import numpy as np

from rsenv.base.batch import Array
from rsenv.workbench.reports.fields import Comparison, Score


def curves(comparison: Comparison) -> dict[str, list[Score]]:
    """Each agent's points on the frontier, cheapest first."""
    points = sorted(comparison.frontier, key=lambda point: (point.samples, -point.pgs))
    return {score.agent: [it for it in points if it.agent == score.agent] for score in comparison.results}


def efficient(points: Iterable[Score]) -> list[Score]:
    """Of points in order of cost, those that neither another nor a random mix of two others beats."""
    kept: list[Score] = []
    for point in points:
        if kept and point.pgs <= kept[-1].pgs:
            continue
        while len(kept) > 1 and _under_chord(kept[-2], kept[-1], point):
            kept.pop()
        kept.append(point)
    return kept


def _under_chord(left: Score, middle: Score, right: Score) -> bool:
    return bool(middle.pgs < np.interp(middle.samples, (left.samples, right.samples), (left.pgs, right.pgs)))


def resolved(share: Array | float, runs: int) -> Array:
    """A share kept half a run away from 0 and 1, so that it has a place on a logarithmic scale."""
    return np.clip(share, 0.5 / runs, 1 - 0.5 / runs)


def depth(share: Array | float, runs: int) -> Array:
    """Minus the log of the error. Log samples are close to a straight line in it."""
    return -np.log1p(-resolved(share, runs))


def samples_at(comparison: Comparison, level: float) -> dict[str, float | None]:
    return {agent: _interpolated(points, level) for agent, points in curves(comparison).items()}


def _interpolated(points: Sequence[Score], level: float) -> float | None:
    """It never extrapolates."""
    kept = efficient(points)
    if not kept or not kept[0].pgs <= level <= kept[-1].pgs:
        return None
    good, samples = np.transpose([(point.pgs, point.samples) for point in kept])
    depths = depth(np.r_[level, good], kept[0].runs)
    return float(np.exp(np.interp(depths[0], depths[1:], np.log(samples))))
