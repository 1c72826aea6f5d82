"""Choose an (s, S) policy for one product: the model of Koenig and Law (1985), with more policies."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import pdtr

from rsenv.core import Array, compiled
from rsenv.errors import UsageError
from rsenv.problems.simulation import Simulation
from rsenv.problems.streams import uniform

_POLICIES = np.array([(low, high) for low in range(10, 45, 5) for high in range(40, 110, 10)])
# The lowest stock at which no order is placed, and the level to order up to.
_MANY_POLICIES = np.array([(s + 1, s + gap) for s in range(1, 101) for gap in range(1, 101)])
_ALL = {len(each): each for each in (_POLICIES, _MANY_POLICIES)}
_PERIODS, _MEAN_DEMAND, _LARGEST_DEMAND = 30, 25.0, 100  # more has a chance under 1e-28
_ORDER_COST, _UNIT_COST, _HOLDING_COST, _BACKLOG_COST = 32.0, 3.0, 1.0, 5.0
_DEMAND_AT_MOST = pdtr(np.arange(_LARGEST_DEMAND + 1), _MEAN_DEMAND)


@compiled
def _period(stock: int, low: int, high: int, demand: int) -> tuple[int, float]:
    """The stock at the end of a period, and the period's cost. An order arrives at once."""
    cost = 0.0
    if stock < low:
        cost, stock = _ORDER_COST + _UNIT_COST * (high - stock), high
    stock -= demand
    return stock, cost + max(_HOLDING_COST * stock, -_BACKLOG_COST * stock)


@compiled
def _average_costs(policies: Array, states: Array) -> Array:
    costs = np.zeros(len(states))
    for call, state in enumerate(states):
        low, high = policies[call]
        stock = high
        for period in range(_PERIODS):
            stock, cost = _period(stock, low, high, np.searchsorted(_DEMAND_AT_MOST, uniform(state, period)))
            costs[call] += cost / _PERIODS
    return costs


@compiled
def expected_cost(low: int, high: int) -> float:
    """Exactly, by carrying the distribution of the stock from one period to the next."""
    lowest, total = low - _LARGEST_DEMAND, 0.0
    demands = np.diff(np.concatenate((np.zeros(1), _DEMAND_AT_MOST)))
    holding = np.zeros(high - lowest + 1)  # the expected cost of a period that begins with each stock
    for place in range(low - lowest, len(holding)):
        for demand, chance in enumerate(demands):
            holding[place] += chance * _period(lowest + place, low, high, demand)[1]
    chances = np.zeros(len(holding))
    chances[-1] = 1.0
    for _ in range(_PERIODS):
        earlier, chances = chances, np.zeros(len(chances))
        for place in range(low - lowest):
            total += earlier[place] * (_ORDER_COST + _UNIT_COST * (high - lowest - place))
            earlier[-1] += earlier[place]
        for place in range(low - lowest, len(earlier)):
            total += earlier[place] * holding[place]
            for demand in range(len(demands)):
                chances[place - demand] += earlier[place] * demands[demand]
    return total / _PERIODS


@cache
def _expected_costs(policies: int) -> Array:
    return np.array([expected_cost(low, high) for low, high in _ALL[policies]])


@dataclass(frozen=True)
class Inventory(Simulation):
    """When the stock is under s, order up to S. There are 49 policies: s from 10 to 40, and S from 40 to 100.

    A replication starts with a full stock and returns the mean cost of 30 periods, negated. Demand is Poisson
    with mean 25, and is backlogged. With `policies=10000`, an order is placed when the stock is at most s,
    and s and S − s each run from 1 to 100.
    """

    pace = 120_000

    policies: int = 49

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return 0.25 if self.policies == len(_POLICIES) else 1.0

    def designs(self) -> Array:
        if self.policies not in tuple(_ALL):
            raise UsageError(f"policies must be 49 or 10000, not {self.policies!r:.80}")
        return _ALL[self.policies]

    def factors(self) -> dict[str, Array]:
        low, high = self.designs().T
        return (
            {"s": low, "S": high}
            if self.policies == len(_POLICIES)
            else {"s": low - 1, "S − s": high - low + 1}
        )

    def outputs(self, designs: Array, states: Array) -> Array:
        return -_average_costs(designs, states)

    def true_values(self) -> Array:
        return -_expected_costs(self.policies)
