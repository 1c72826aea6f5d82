"""Random numbers that can be had again, as common random numbers need.

Each run has a key. A key and a stream's number give a state, from which any draw can be worked out.
"""

import math

import numpy as np
from scipy.special import ndtri

from rsenv.base.batch import Array
from rsenv.base.compiling import compiled
from rsenv.errors import true_or_false
from rsenv.messages import Calls
from rsenv.spec import Sharing

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def draw_keys(size: int, rng: np.random.Generator) -> Array:
    return rng.integers(2**64, size=size, dtype=np.uint64)


def orders(runs: int, systems: int, shuffle: bool, rng: np.random.Generator) -> Array:
    """(B, K) the numbers of the systems in each run: in order, or shuffled."""
    order = np.tile(np.arange(systems), (runs, 1))
    return rng.permuted(order, axis=1) if shuffle else order


def log_uniform(low: float | Array, high: float | Array, size: int, rng: np.random.Generator) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def own_states(calls: Calls, rng: np.random.Generator) -> Array:
    """(N,) of the numbers that a call shares with no other."""
    return draw_keys(len(calls.run), rng) if calls.luck is None else calls.luck


def own_normals(calls: Calls, rng: np.random.Generator, first: int = 0, size: int = 1) -> Array:
    """(N, size) standard normal numbers of each call's own: its draws from the `first` on."""
    if calls.luck is None:
        return rng.standard_normal((len(calls.run), size))
    return ndtri(uniform(state_of(calls.luck[:, None], np.arange(first, first + size, dtype=np.uint64)), 0))


def states_of(calls: Calls, keys: Array, rng: np.random.Generator) -> Array:
    """(N,) the same for calls that share a stream, given the runs' `keys` (B,); else fresh ones."""
    if calls.stream is None:
        return own_states(calls, rng)
    return state_of(keys[calls.run], calls.stream.astype(np.uint64))


def correlated_normals(
    calls: Calls, keys: Array | None, correlation: float, rng: np.random.Generator
) -> Array:
    """(N,) standard normal numbers, with this correlation between calls that share a stream."""
    own = own_normals(calls, rng)[:, 0]
    if not correlation or keys is None or calls.stream is None:
        return own
    shared = ndtri(uniform(states_of(calls, keys, rng), 0))
    return math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own


def sharing_of(crn: bool | None, helps: bool) -> Sharing:
    """For a problem's setting `crn`. None shares random numbers if that `helps`."""
    shared = helps if crn is None else true_or_false("crn", crn)
    return Sharing.ACROSS_SYSTEMS if shared else Sharing.NONE


@compiled
def _mix(state: Array) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def state_of(key: Array, stream: Array) -> Array:
    return _mix(key + stream * _GOLDEN)


@compiled
def uniform(state: Array, number: int) -> Array:
    """The `number`th draw in (0, 1) of a stream."""
    return ((_mix(state + np.uint64(number + 1) * _GOLDEN) >> np.uint64(12)) + 0.5) * math.ldexp(1.0, -52)


@compiled
def normal(key: np.uint64, stream: int, draw: int) -> float:
    """A standard normal number (Box and Muller 1958)."""
    state = state_of(key, np.uint64(stream))
    angle = 2 * math.pi * uniform(state, 2 * draw + 1)
    return math.sqrt(-2 * math.log(uniform(state, 2 * draw))) * math.cos(angle)


@compiled
def serial_numbers(made: Array, runs: Array, arms: Array) -> Array:
    """(N,) each call's number among its arm's. `made` (B, arms) counts them."""
    numbers = np.empty(len(runs), np.int64)
    for call in range(len(runs)):
        numbers[call] = made[runs[call], arms[call]]
        made[runs[call], arms[call]] += 1
    return numbers
