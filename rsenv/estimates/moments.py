"""Running statistics of many series of outputs."""

from dataclasses import dataclass

import numpy as np

from rsenv.base.batch import Array, Batch, filled
from rsenv.base.compiling import compiled


@dataclass
class Moments(Batch):
    """Statistics of K series of outputs in B runs; all (B, K) but `first`."""

    count: Array
    mean: Array
    squares: Array  # the sum of squared deviations from the mean
    low: Array
    high: Array
    last: Array
    repeats: Array  # how many outputs equalled the one before
    first: Array  # (B, K, kept) the earliest outputs

    @classmethod
    def empty(cls, runs: int, columns: int, kept: int = 0) -> "Moments":
        firsts = filled((runs, columns), count=0, mean=0.0, squares=0.0, repeats=0)
        firsts |= filled((runs, columns), low=np.inf, high=-np.inf, last=np.nan)
        return cls(first=np.zeros((runs, columns, kept)), **firsts)

    @property
    def variance(self) -> Array:
        """The sample variance; 0 until there are two outputs."""
        return self.squares / np.maximum(self.count - 1, 1)

    @property
    def ranges(self) -> Array:
        return np.maximum(self.high - self.low, 0.0)

    def add(self, run: Array, column: Array, value: Array, with_history: bool = False) -> Array:
        """Take in N outputs in order, (N,) each. A history is (5, N) the first five fields before each."""
        sums, before = (self.count, self.mean, self.squares), np.empty((5, len(run) * with_history))
        _add(run, column, value, sums, (self.low, self.high, self.last, self.repeats), self.first, before)
        return before


@compiled
def _add(
    runs: Array, columns: Array, values: Array, sums: tuple, marks: tuple, first: Array, before: Array
) -> None:
    count, mean, squares = sums
    low, high, last, repeats = marks
    for call in range(len(values)):
        run, column, value = runs[call], columns[call], values[call]
        if before.shape[1]:
            before[0, call] = count[run, column]
            for row, figure in enumerate((mean, squares, low, high)):
                before[row + 1, call] = figure[run, column]
        if count[run, column] < first.shape[2]:
            first[run, column, count[run, column]] = value
        # Welford's update, which stays accurate under a large offset.
        count[run, column] += 1
        surprise = value - mean[run, column]
        mean[run, column] += surprise / count[run, column]
        squares[run, column] += surprise * (value - mean[run, column])
        low[run, column] = min(low[run, column], value)
        high[run, column] = max(high[run, column], value)
        repeats[run, column] += value == last[run, column]
        last[run, column] = value
