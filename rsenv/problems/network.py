"""Which activities of a project should be sped up? The network is that of Avramidis and Wilson (1996)."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from rsenv.core import Array, compiled
from rsenv.problems.simulation import Simulation
from rsenv.problems.streams import uniform

# An activity runs from one event to another. Each comes after all those that must precede it.
_FROM = np.array([0, 0, 1, 1, 1, 2, 3, 3, 4, 4, 5, 6, 7])
_TO = np.array([1, 2, 2, 3, 5, 5, 4, 6, 5, 7, 8, 7, 8])
_ACTIVITIES, _EVENTS = len(_FROM), 9
_MEANS = np.array(
    [
        [0.5 if each in pair else 1.0 for each in range(_ACTIVITIES)]
        for pair in combinations(range(_ACTIVITIES), 2)
    ]
)


@compiled
def _durations(means: Array, states: Array) -> Array:
    durations = np.empty(len(states))
    for call, state in enumerate(states):
        time = np.zeros(_EVENTS)
        for activity in range(_ACTIVITIES):
            end = time[_FROM[activity]] - means[call, activity] * math.log(uniform(state, activity))
            time[_TO[activity]] = max(time[_TO[activity]], end)
        durations[call] = time[-1]
    return durations


@compiled
def expected_duration(means: Array) -> float:
    """Exactly: the set of finished activities is a Markov chain (Kulkarni and Adlakha 1986)."""
    awaited = np.zeros(_EVENTS, np.int64)  # the set of activities that lead to each event, as bits
    for activity in range(_ACTIVITIES):
        awaited[_TO[activity]] |= 1 << activity
    left = np.zeros(1 << _ACTIVITIES)
    for finished in range(len(left) - 2, -1, -1):
        rate, total = 0.0, 1.0
        for activity in range(_ACTIVITIES):
            if not finished >> activity & 1 and not awaited[_FROM[activity]] & ~finished:
                rate += 1 / means[activity]
                total += left[finished | 1 << activity] / means[activity]
        left[finished] = total / rate
    return left[0]


@cache
def _expected_durations() -> Array:
    return np.array([expected_duration(means) for means in _MEANS])


@dataclass(frozen=True)
class Network(Simulation):
    """Thirteen activities take exponential times of mean 1. Each of 78 systems halves the means of two.

    A replication is the time that the whole project takes, negated.
    """

    tolerance = 0.05
    pace = 30_000
    factor_names = tuple(f"activity {at + 1}" for at in range(_ACTIVITIES))

    def designs(self) -> Array:
        return _MEANS

    def outputs(self, designs: Array, states: Array) -> Array:
        return -_durations(designs, states)

    def true_values(self) -> Array:
        return -_expected_durations()
