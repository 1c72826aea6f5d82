"""Caution about outputs that repeat themselves: ten zeros in a row do not prove a variance of zero."""

import numpy as np

from rsenv.base.batch import Array
from rsenv.estimates.moments import Moments

# A sample that repeats itself is read as if it had also held this many jumps: n trials without an event
# leave room for about 4 events in n, at 98% confidence.
UNSEEN_JUMPS = 4.0
# The least and the most that such a jump is taken to be, in tolerances. The first keeps constant outputs
# from ending a study at once, and the second lets it end.
LEAST_JUMP, _LARGEST_JUMP = 30.0, 10_000.0


def unseen_jump(
    seen: Moments, output_range: tuple[float, float] | None, tolerance: float, reach: Array | float = 0.0
) -> Array:
    """(B, K) the squared size of a jump that a repetitive sample may not have shown yet.

    It is 0 for continuous outputs, which never repeat. `reach` (B, K) is a jump known to be possible.
    """
    if not seen.repeats.any():
        return np.zeros(seen.mean.shape)
    ranges = np.maximum(seen.ranges, reach)
    of_constants = np.ptp(output_range) if output_range else _guess(seen.mean, ranges, tolerance)
    jump = np.where(seen.ranges > 0, seen.ranges, of_constants)
    return (jump * seen.repeats / np.maximum(seen.count - 1, 1)) ** 2


def _guess(mean: Array, ranges: Array, tolerance: float) -> Array:
    widest = ranges.max(axis=1, keepdims=True)
    # Outputs that are all 0 or 1 (negated when minimising) are most likely indicators of a rare event.
    indicators = np.isin(np.abs(mean), (0.0, 1.0)).all(axis=1, keepdims=True)
    jump = np.where(widest > 0, widest, indicators)
    if tolerance:
        return jump.clip(LEAST_JUMP * tolerance, _LARGEST_JUMP * tolerance)
    between = np.ptp(mean, axis=1, keepdims=True)
    return np.where(jump > 0, jump, np.where(between > 0, between, 1.0))
