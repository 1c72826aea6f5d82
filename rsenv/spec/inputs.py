"""What is known beforehand of a problem whose inputs are estimated from data.

A *probe* repeats a replication, on the same random numbers, with one input moved a little. That gives a
slope, which says how much the error in that input matters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled
from rsenv.spec import Argument, Arms

# Replications before this one are all probed; then every second until twice this, and every fourth after.
# A slope's error is multiplied by an input's, so in time it needs fewer samples than the outputs do.
ALL_PROBED = 128


def probed_before(replications: Array) -> Array:
    """How many of the first `replications` are probed."""
    halves, quarters = (replications + ALL_PROBED + 1) // 2, (replications + 4 * ALL_PROBED + 3) // 4
    return np.minimum.reduce([replications, halves, quarters])


@compiled
def nth_probed(number: Array) -> Array:
    """The replication that is the `number`th to be probed, both counted from 0."""
    return np.maximum(number, np.maximum(2 * number - ALL_PROBED, 4 * number - 4 * ALL_PROBED))


def calls_to_reach(replications: Array, inputs: int) -> Array:
    """The simulator calls in so many replications and their probes."""
    return replications + inputs * probed_before(replications)


class Source(NamedTuple):
    """Independent observations whose mean is the estimate of one or more inputs."""

    cost: float = 1.0  # of one observation
    low: tuple[float, ...] = (-np.inf,)  # for each input, the range in which the simulator works
    high: tuple[float, ...] = (np.inf,)
    size: int | None = None  # of a data set that is already in hand, and is read whole in the first stage


@dataclass(frozen=True)
class Inputs(Argument):
    """Arm i < K makes one simulator call for system i, and arm K + s collects one observation of source s."""

    kind = "input"
    features = ("is_source", "simulation_error", "input_error", "balance")

    sources: tuple[Source, ...]

    def arms(self, prices: Array, first_stage: int) -> Arms:
        calls = calls_to_reach(np.full(len(prices), first_stage), self.size)
        return Arms(
            np.r_[prices, [source.cost for source in self.sources]],
            np.r_[np.arange(len(prices)), [-1] * len(self.sources)],
            np.r_[calls, [source.size or first_stage for source in self.sources]],
        )

    @cached_property
    def source_of_input(self) -> Array:
        """(D,) the source that each input is estimated from."""
        return np.repeat(np.arange(len(self.sources)), [len(source.low) for source in self.sources])

    @property
    def size(self) -> int:
        """D, the number of inputs."""
        return len(self.source_of_input)

    @cached_property
    def valid(self) -> Array:
        """(2, D) the low and high end of each input's range."""
        return np.concatenate([[source.low, source.high] for source in self.sources], axis=1, dtype=float)

    @cached_property
    def available(self) -> Array:
        """(S,) the size of each data set in hand, and infinity for a stream."""
        return np.array([source.size or np.inf for source in self.sources], dtype=float)

    @cached_property
    def first_inputs(self) -> Array:
        """(S,) where each source's inputs begin."""
        return np.searchsorted(self.source_of_input, np.arange(len(self.sources)))

    def by_source(self, values: Array) -> Array:
        """Sum over each source's inputs: (..., D) -> (..., S)."""
        return np.add.reduceat(values, self.first_inputs, axis=-1)
