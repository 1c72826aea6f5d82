"""Choose a product and its order, given profits and their gradients (Wang, Kim and Zhou 2024)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import poisson

from rsenv.core import Array, Calls, Outputs, Spec, compiled
from rsenv.errors import UsageError, whole_number
from rsenv.problems.inner import InnerInstances, InnerProblem
from rsenv.problems.streams import draw_keys, sharing_of, states_of, uniform
from rsenv.search.inner.chains import Chains, ascend
from rsenv.spec.decisions import Tuning

_LARGEST_ORDER = 10


@dataclass(frozen=True, eq=False)
class Market:
    """price, cost, rate: (K,) of each product; demand is Poisson, and no order is above `largest`."""

    price: Array
    cost: Array
    rate: Array
    largest: int

    @cached_property
    def sells(self) -> Array:
        """(K, largest + 1) the chance that demand exceeds each whole number."""
        return poisson.sf(np.arange(self.largest + 1), self.rate[:, None])

    def expected_profit(self, product: Array, order: Array) -> Array:
        units = (order[:, None] - np.arange(self.largest + 1)).clip(0, 1)
        return self.price[product] * (units * self.sells[product]).sum(axis=1) - self.cost[product] * order

    @cached_property
    def best_profit(self) -> Array:
        """(K,) stock every unit that earns more than it costs."""
        return np.maximum(self.price[:, None] * self.sells[:, :-1] - self.cost[:, None], 0.0).sum(axis=1)


@dataclass
class MarketInstances(InnerInstances):
    market: Market

    def value(self, system: Array, x: Array | None) -> Array:
        assert x is not None
        return self.market.expected_profit(system, x[:, 0])


@dataclass
class NewsvendorInstances(MarketInstances):
    keys: Array  # (B,) of each run's streams

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        market, product = self.market, self.system_of(calls)
        terms = market.price, market.cost, market.sells
        if isinstance(calls, Chains):
            means = _chains(terms, product, calls.x[:, 0].copy(), calls.gain, calls.steps, rng)
            return Outputs(means[:, None])
        is_free = calls.stream is None and calls.luck is None  # so it draws as the compiled chains do
        luck = rng.random(len(product)) if is_free else uniform(states_of(calls, self.keys, rng), 0)
        profit, gradient = _days(terms, product, calls.x[:, 0].copy(), luck)
        return Outputs(profit, gradient[:, None])


@compiled
def _margin(price: float, cost: float, chance_to_sell: float, luck: float) -> float:
    """The profit's gradient: the next unit sells if `luck`, a uniform number, is under its chance."""
    return price * (luck < chance_to_sell) - cost


@compiled
def _days(terms: tuple, products: Array, orders: Array, luck: Array) -> tuple[Array, Array]:
    price, cost, sells = terms
    profit, gradient = np.empty(len(luck)), np.empty(len(luck))
    for day in range(len(luck)):
        product, order, demand = products[day], orders[day], 0
        for unit in range(sells.shape[1]):
            demand += luck[day] < sells[product, unit]
        profit[day] = price[product] * min(demand, order) - cost[product] * order
        gradient[day] = _margin(price[product], cost[product], sells[product, int(order)], luck[day])
    return profit, gradient


@compiled
def _chains(
    terms: tuple, products: Array, x: Array, gain: Array, steps: Array, rng: np.random.Generator
) -> Array:
    """Chains advance side by side, which lets the processor overlap them and draws as `climb` does."""
    price, cost, sells = terms
    total, done = np.zeros(len(x)), 0
    for end in np.unique(steps):
        going = np.flatnonzero(steps >= end)
        for _ in range(done, end):
            for chain in going:
                product = products[chain]
                gradient = _margin(price[product], cost[product], sells[product, int(x[chain])], rng.random())
                x[chain] = ascend(x[chain], gain[chain], gradient, 0.0, float(_LARGEST_ORDER))
                total[chain] += x[chain]
        done = end
    return np.where(steps > 0, total / steps, x)


@dataclass(frozen=True)
class Newsvendor(InnerProblem):
    """Product i, from 1, sells at 1.2 + 0.8i, costs 0.8 + 0.2i, and has Poisson demand of rate 6 − 0.5i.

    With `crn`, the products' demands on a day come from one uniform number. The paper's are independent.
    """

    tolerance = 0.1
    pace = 2_000

    systems: int = 10
    crn: bool = False

    @cached_property
    def market(self) -> Market:
        number = np.arange(1, whole_number("systems", self.systems, 2) + 1)
        if len(number) > 11:
            raise UsageError(
                f"newsvendor has no demand past 11 products, so systems cannot be {self.systems}"
            )
        return Market(1.2 + 0.8 * number, 0.8 + 0.2 * number, 6 - 0.5 * number, _LARGEST_ORDER)

    @cached_property
    def spec(self) -> Spec:
        price, cost = self.market.price, self.market.cost
        bound, noise = tuple((price - cost).tolist()), tuple((price / 4).tolist())
        step = tuple((_LARGEST_ORDER / np.sqrt(2) / np.hypot(bound, noise)).tolist())
        grid = tuple(float(order) for order in range(1, _LARGEST_ORDER + 1))
        tuning = Tuning(start=0.0, step=step, grid=grid, gradient_bound=bound, gradient_noise=noise)
        oracle = {"gradient": True, "chains": not self.crn, "sharing": sharing_of(self.crn, helps=False)}
        return self.on_interval(0, _LARGEST_ORDER, tuning=tuning, **oracle)

    def draw(self, runs: int, rng: np.random.Generator) -> NewsvendorInstances:
        return NewsvendorInstances(
            np.tile(self.market.best_profit, (runs, 1)), self.market, draw_keys(runs, rng)
        )
