"""Running statistics of many streams of outputs."""

from dataclasses import dataclass

import numpy as np

from rsenv.batch import Array, Batch, compiled


@dataclass
class Moments(Batch):
    """Statistics of K streams in B runs; all (B, K) but `first`.

    squares: the sum of squared deviations from the mean. repeats: how many outputs equalled the one before.
    first: (B, K, kept) the earliest outputs.
    """

    count: Array
    mean: Array
    squares: Array
    low: Array
    high: Array
    last: Array
    repeats: Array
    first: Array

    @classmethod
    def empty(cls, runs: int, streams: int, kept: int = 0) -> "Moments":
        shape = (runs, streams)
        return cls(
            count=np.zeros(shape, dtype=np.int64),
            mean=np.zeros(shape),
            squares=np.zeros(shape),
            low=np.full(shape, np.inf),
            high=np.full(shape, -np.inf),
            last=np.full(shape, np.nan),
            repeats=np.zeros(shape, dtype=np.int64),
            first=np.zeros((*shape, kept)),
        )

    def add(self, run: Array, stream: Array, value: Array) -> None:
        """Take in N outputs, in order: (N,) each."""
        sums = (self.count, self.mean, self.squares)
        _add(run, stream, value, sums, (self.low, self.high, self.last, self.repeats), self.first)


@compiled
def _add(runs: Array, streams: Array, values: Array, sums: tuple, marks: tuple, first: Array) -> None:
    count, mean, squares = sums
    low, high, last, repeats = marks
    for call in range(len(values)):
        run, stream, value = runs[call], streams[call], values[call]
        if count[run, stream] < first.shape[2]:
            first[run, stream, count[run, stream]] = value
        # Welford's update, which stays accurate under a large offset.
        count[run, stream] += 1
        surprise = value - mean[run, stream]
        mean[run, stream] += surprise / count[run, stream]
        squares[run, stream] += surprise * (value - mean[run, stream])
        low[run, stream] = min(low[run, stream], value)
        high[run, stream] = max(high[run, stream], value)
        repeats[run, stream] += value == last[run, stream]
        last[run, stream] = value
