"""How fast a server to buy, when the rates of arrival and of service are estimated from data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsenv.core import Array, Spec
from rsenv.errors import positive_number, whole_number
from rsenv.problems.inputs import InputInstances, InputProblem
from rsenv.problems.streams import draw_keys, uniform
from rsenv.spec.inputs import Source


def mean_time_in_system(between: float, service: float, customers: int) -> float:
    """The exact mean over the first `customers` of an M/M/1 queue that starts empty, given its mean times."""
    leaves = between / (between + service)  # the chance that a departure comes before the next arrival
    found, total = np.ones(1), 0.0  # the distribution of the number that an arrival finds
    for _ in range(customers):
        present = np.arange(1, len(found) + 1)
        total += service * float(found @ present)
        gone = present[:, None] - present
        staying = found @ np.where(gone >= 0, (1 - leaves) * leaves ** np.abs(gone), 0.0)
        found = np.r_[1 - staying.sum(), staying]
    return total / customers


@dataclass
class _Instances(InputInstances):
    queue: "MM1Input"

    def observe(self, source: int, state: Array) -> Array:
        return -np.log(uniform(state, 0)) / (self.queue.arrival_rate, self.queue.service_rate)[source]

    def replicate(self, system: Array, x: Array, state: Array) -> Array:
        speed, customers = system + 1, int(self.queue.customers)
        between, service = x[:, 0].copy(), x[:, 1] / speed
        stay, total = np.zeros(len(system)), np.zeros(len(system))
        for customer in range(customers):  # Lindley's recursion
            wait = np.maximum(stay + between * np.log(uniform(state, 2 * customer)), 0.0)
            stay = wait - service * np.log(uniform(state, 2 * customer + 1))
            total += stay
        return -total / customers - self.queue.price * speed


@dataclass(frozen=True)
class MM1Input(InputProblem):
    """Design i serves at i = 1, 2, ... times `service_rate`, and costs `price` × i plus the mean time that
    the first `customers` spend in the system. Two sources give times between arrivals, and service times at
    speed 1; their means are the inputs. `data_cost` and `delta` are as in `quadratic-input`.
    """

    pace = 55_000

    systems: int = 5
    arrival_rate: float = 1.0
    service_rate: float = 1.0
    price: float = 1.0
    customers: int = 20
    data_cost: float = 1.0
    crn: bool = True
    first_stage: int = 10
    delta: float = 0.25

    def __post_init__(self) -> None:
        positive_number("arrival_rate", self.arrival_rate)
        positive_number("service_rate", self.service_rate)
        positive_number("price", self.price, or_zero=True)
        whole_number("customers", self.customers, 1)
        _ = self.spec

    @cached_property
    def spec(self) -> Spec:
        times = Source(positive_number("data_cost", self.data_cost), low=(0.0,))
        return self.with_sources(times, times)

    @cached_property
    def _values(self) -> Array:
        speeds = np.arange(1, self.spec.systems + 1)
        times = [
            mean_time_in_system(1 / self.arrival_rate, 1 / (speed * self.service_rate), int(self.customers))
            for speed in speeds
        ]
        return -np.array(times) - self.price * speeds

    def draw(self, runs: int, rng: np.random.Generator) -> InputInstances:
        return _Instances(np.tile(self._values, (runs, 1)), draw_keys(runs, rng), self)
