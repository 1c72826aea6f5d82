"""Noise that is the same whichever policy asks for it, and in whatever order."""

import math

import numpy as np

from rsenv.core import Array, compiled
from rsenv.problems.streams import state_of, uniform


@compiled
def serial_numbers(made: Array, runs: Array, systems: Array) -> Array:
    """(N,) each call's number among its system's. `made` (B, K) counts them."""
    numbers = np.empty(len(runs), np.int64)
    for call in range(len(runs)):
        numbers[call] = made[runs[call], systems[call]]
        made[runs[call], systems[call]] += 1
    return numbers


@compiled
def normal(key: np.uint64, stream: int, draw: int) -> float:
    """A standard normal number (Box and Muller 1958)."""
    state = state_of(key, np.uint64(stream))
    return math.sqrt(-2 * math.log(uniform(state, 2 * draw))) * math.cos(
        2 * math.pi * uniform(state, 2 * draw + 1)
    )
