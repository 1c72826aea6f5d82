"""Three servers in series: share out their speed and buffers (Ni, Ciocan, Henderson and Hunter 2017)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from rsenv.core import Array, compiled
from rsenv.errors import UsageError, whole_number
from rsenv.problems.simulation import Simulation
from rsenv.problems.streams import uniform

_WARM_UP, _TIMED = 2000, 50  # jobs
_LARGEST_SIZE = 128  # a million systems


@cache
def designs(size: int) -> Array:
    """(K, 5) the three rates, then the places at the second and third stations, the server's included."""
    first, second, places = np.mgrid[1:size, 1:size, 1:size].reshape(3, -1)
    table = np.column_stack([first, second, size - first - second, places, size - places])
    return table[table[:, 2] > 0]


@compiled
def replicate(design: Array, state: Array) -> float:
    """The rate at which jobs leave after the warm-up, on the random numbers of `state`."""
    jobs = _WARM_UP + _TIMED
    second, third, first = np.zeros(jobs + 1), np.zeros(jobs + 1), 0.0  # when jobs leave each station
    for job in range(1, jobs + 1):
        done = first - math.log(uniform(state, 3 * job)) / design[0]
        first = max(done, second[max(job - design[3], 0)])  # it waits, and blocks its server, for a place
        done = max(first, second[job - 1]) - math.log(uniform(state, 3 * job + 1)) / design[1]
        second[job] = max(done, third[max(job - design[4], 0)])
        third[job] = max(second[job], third[job - 1]) - math.log(uniform(state, 3 * job + 2)) / design[2]
    return _TIMED / (third[jobs] - third[_WARM_UP])


@compiled
def _replicate_all(table: Array, states: Array) -> Array:
    return np.array([replicate(table[call], states[call]) for call in range(len(states))])


@compiled
def _throughput(r1: int, r2: int, r3: int, b2: int, b3: int) -> float:
    """From the Markov chain of the jobs that are done at station 1 but not at 2, and at 2 but not at 3.

    States are removed one by one (Grassmann, Taksar and Heyman 1985). `rates[state, band + step]` is the
    rate to `state + step`, since no transition goes further than `band`.
    """
    band = b3 + 2
    states = (b2 + 2) * band - 1  # the last pair cannot occur: a job that blocks server 2 takes a place
    rates = np.zeros((states, 2 * band + 1))
    for state in range(states):
        before, after = divmod(state, band)
        rates[state, 2 * band] = r1 * (before + (after > b3) <= b2)
        rates[state, 1] = r2 * (before > 0 and after <= b3)
        rates[state, band - 1] = r3 * (after > 0)
    down = np.empty(states)
    for state in range(states - 1, 0, -1):
        down[state] = rates[state, :band].sum()
        for back in range(1, min(band, state) + 1):
            inflow = rates[state - back, band + back] / down[state]
            if inflow > 0:
                for column in range(band):
                    rates[state - back, column + back] += inflow * rates[state, column]
    weight, busy = np.ones(states), 0.0
    for state in range(1, states):
        weight[state] = 0.0
        for back in range(1, min(band, state) + 1):
            weight[state] += weight[state - back] * rates[state - back, band + back] / down[state]
        busy += weight[state] * (state % band > 0)
    return r3 * busy / weight.sum()


@cache
def throughputs(size: int) -> Array:
    """(K,) in the long run. A line and its mirror image have the same, and the narrower band is quicker."""
    of_line = cache(_throughput)
    return np.array(
        [
            of_line(*min((r1, r2, r3, b2, b3), (r3, r2, r1, b3, b2), key=_band))
            for r1, r2, r3, b2, b3 in designs(size).tolist()
        ]
    )


def _band(design: tuple[int, ...]) -> tuple[int, ...]:
    return design[::-1]


@dataclass(frozen=True)
class FlowLine(Simulation):
    """The rates add up to `size`, and so do the places. The first station always has work.

    A replication starts empty, lets 2,000 jobs leave, and returns 50 over the time that the next 50 take.
    Its mean is 1.5 to 2% above the throughput, by which a selection is scored.
    """

    tolerance = 0.1
    pace = 10_000
    factor_names = ("r1", "r2", "r3", "b2", "b3")

    size: int = 20

    def designs(self) -> Array:
        if (size := whole_number("size", self.size, 3)) > _LARGEST_SIZE:
            raise UsageError(f"size must be at most {_LARGEST_SIZE}, not {size}")
        return designs(size)

    def outputs(self, designs: Array, states: Array) -> Array:
        return _replicate_all(designs, states)

    def true_values(self) -> Array:
        return throughputs(int(self.size))
