"""The fewest servers that keep the mean wait of an M/M/c queue under a limit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import poisson

from rsenv.core import Array, Calls, Outputs, Spec, compiled
from rsenv.errors import positive_number, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, sharing_of, states_of, uniform
from rsenv.questions.limits import at_most


def mean_wait(servers: Array, load: float) -> Array:
    """Erlang's formula, in mean service times. `load` is the number of arrivals in one."""
    queued = poisson.pmf(servers, load) * servers / (servers - load)
    return queued / (queued + poisson.cdf(servers - 1, load)) / (servers - load)


@compiled
def _waits(servers: Array, load: float, customers: int, warm_up: int, states: Array) -> Array:
    waits = np.zeros(len(states))
    for call, state in enumerate(states):
        free, now = np.zeros(servers[call]), 0.0
        for customer in range(warm_up + customers):
            now -= math.log(uniform(state, 2 * customer)) / load
            server = free.argmin()
            start = max(free[server], now)
            free[server] = start - math.log(uniform(state, 2 * customer + 1))
            waits[call] += (start - now) * (customer >= warm_up) / customers
    return waits


@dataclass(frozen=True)
class Servers(Problem):
    """The objective is the number of servers, negated. The output "wait" is a mean over `customers`.

    The systems begin with the fewest servers that are busy at most 90% of the time.
    """

    tolerance = 0.5
    pace = 2_500

    systems: int = 6
    load: float = 4.0
    limit: float = 0.2
    customers: int = 1000
    first_stage: int = 10
    crn: bool | None = None

    def __post_init__(self) -> None:
        positive_number("load", self.load)
        whole_number("customers", self.customers, 1)
        _ = self.spec, self.asks()

    @cached_property
    def spec(self) -> Spec:
        spec = Spec(systems=self.systems, first_stage=whole_number("first_stage", self.first_stage, 2))
        return replace(spec, sharing=sharing_of(self.crn, True), outputs=("wait",))

    @property
    def staff(self) -> Array:
        return math.ceil(self.load / 0.9) + np.arange(self.systems)

    def asks(self) -> dict[str, Any]:
        return {"subject_to": [at_most("wait", self.limit, tolerance="10%")]}

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        return _Queues(draw_keys(runs, rng), self)


@dataclass
class _Queues(Instances):
    keys: Array  # (B,)
    model: Servers

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        model, servers = self.model, self.model.staff[calls.arm]
        # Five relaxation times of the busiest system.
        warm_up = math.ceil(5 * model.load / (math.sqrt(model.staff[0]) - math.sqrt(model.load)) ** 2)
        waits = _waits(servers, float(model.load), model.customers, warm_up, states_of(calls, self.keys, rng))
        return Outputs(-servers.astype(float), others={"wait": waits})

    def optima(self) -> Array:
        return np.tile(-self.model.staff.astype(float), (len(self.keys), 1))

    def other_means(self) -> dict[str, Array]:
        return {"wait": np.tile(mean_wait(self.model.staff, self.model.load), (len(self.keys), 1))}
