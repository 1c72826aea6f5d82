"""Rows that depend on their neighbours, as the steps of one run do."""

import numpy as np
import pandas as pd

from rsenv.base.batch import Array

_BEYOND_CHANCE = 3.0  # standard errors
_MOST_BORNE = 0.25  # a correlation; a weaker one adds less to a mean's variance than the bounds have to spare


def dependence(system: Array, value: Array, row: Array) -> tuple[str, list[str]]:
    """A sentence on a strong dependence, and notes on a weak one.

    A trend that cancels between systems, as that of test cases in order of size, does no harm.
    """
    anchor, own = np.full(row.max() + 1, np.nan), system == np.bincount(system).argmax()
    anchor[row[own]] = value[own]
    correlation, z = _lag_one(system, value, row)
    if z < _BEYOND_CHANCE or _lag_one(system, value - anchor[row], row)[1] < _BEYOND_CHANCE:
        return "", []
    said = f"each output is correlated with the one before it ({correlation:.2f})"
    if correlation <= _MOST_BORNE:
        return "", [
            f"Within a system, {said}. The promise assumes independent replications, and may not hold."
        ]
    return (
        f"within a system, {said}, so the rows are steps of a run, or are sorted, and not independent "
        "replications. Give one output for each independent run; or number the runs in a column, and take "
        "each one's mean with --replication-column NAME --average"
    ), []


def _lag_one(system: Array, value: Array, row: Array) -> tuple[float, float]:
    """The systems' mean correlation between neighbours' ranks, and its mean size in standard errors.

    The sizes are not pooled, since systems that share their random numbers repeat one piece of evidence.
    """
    rows = pd.DataFrame({"system": system, "value": value}).iloc[np.lexsort((row, system))].dropna()
    by = rows["system"]
    rank = rows.groupby(by)["value"].rank()
    rank -= rank.groupby(by).transform("mean")
    correlation = (rank * rank.groupby(by).shift()).groupby(by).sum() / (rank**2).groupby(by).sum()
    counts = rows.value_counts().groupby("system")
    # Where most outputs are equal, only the few others are evidence.
    size = np.minimum(counts.sum(), 2 * (counts.sum() - counts.max()))
    return float(np.nan_to_num(correlation.mean())), float(np.nan_to_num((correlation * size**0.5).mean()))
