"""Choose how to staff two stations in series, and the price of service (Si and Zheng 2022, section 5.1)."""

import json
import math
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from rsenv.core import Array, Calls, Outputs, Sharing, Spec, compiled
from rsenv.problems.inner import InnerInstances, InnerProblem
from rsenv.problems.streams import own_states
from rsenv.spec.decisions import Tuning

_HORIZON, _WAITING_COST, _CORRELATION = 2000.0, 0.01, 0.5
_CUSTOMERS = _HORIZON / 6  # expected in a day, at a price of zero
_WORTH = 4  # the column of the highest price that a customer accepts
_REFERENCE_PRICES = np.r_[0:0.5:0.1, 0.5:1.001:0.05].round(2)
_ROUGH_DAYS = 400
_CONTENDING = 0.96  # of the best value, on those days


@compiled
def rewards(plans: int, first_servers: Array, prices: Array, seeds: Array) -> Array:
    """The net reward of one day for each entry. Days with one seed have the same would-be customers."""
    reward, days, start = np.empty(len(seeds)), np.argsort(seeds, kind="mergesort"), 0
    # Drawing the customers takes most of the time, so it is done once for all the days of a seed.
    for end in range(1, len(days) + 1):
        if end < len(days) and seeds[days[end]] == seeds[days[start]]:
            continue
        np.random.seed(seeds[days[start]])  # noqa: NPY002 (numba's own generator, which is cheap to seed)
        customers = _customers(plans, prices[days[start:end]].min())
        for day in days[start:end]:
            accepting = customers[customers[:, _WORTH] > prices[day]]
            served, waited = run_day(accepting, first_servers[day], plans + 1 - first_servers[day])
            reward[day] = prices[day] * served - _WAITING_COST * waited
        start = end
    return reward


@compiled
def _customers(plans: int, price: float) -> Array:
    """Those who accept the price, in order of arrival: its time, patience, two service times and `_WORTH`.

    Customers are drawn from the keenest down, so that a lower price only adds to a higher one's.
    """
    table, count = np.empty((int(2 * _CUSTOMERS), 5)), 0
    first_mean, second_mean = math.log(10 * plans), math.log(2 * plans)
    worth = 1 - np.random.exponential() / _CUSTOMERS  # noqa: NPY002
    while worth > price and count < len(table):
        first, other = np.random.standard_normal(), np.random.standard_normal()  # noqa: NPY002
        # The inverse of the distribution function of a rate proportional to t(H − t).
        table[count, 0] = _HORIZON * (0.5 + math.sin(math.asin(2 * np.random.random() - 1) / 3))  # noqa: NPY002
        table[count, 1] = np.random.standard_gamma(2 * first_mean)  # noqa: NPY002
        table[count, 2] = math.exp(first_mean + first)
        own = math.sqrt(1 - _CORRELATION**2) * other
        table[count, 3] = math.exp(second_mean + _CORRELATION * first + own)
        table[count, _WORTH] = worth
        count += 1
        worth -= np.random.exponential() / _CUSTOMERS  # noqa: NPY002
    return table[np.argsort(table[:count, 0])]


@compiled
def run_day(customers: Array, first_servers: int, second_servers: int) -> tuple[int, float]:
    """How many are served, and their total wait, given customers in order of arrival.

    Each station serves them in the order that they reach it.
    """
    free, waited, served = np.zeros(first_servers), 0.0, 0
    reaches, needs = np.empty(len(customers)), np.empty(len(customers))
    for customer in range(len(customers)):
        arrival, patience, server = customers[customer, 0], customers[customer, 1], free.argmin()
        wait = max(free[server] - arrival, 0.0)
        if wait <= patience:
            waited += wait
            free[server] = arrival + wait + customers[customer, 2]
            reaches[served], needs[served] = free[server], customers[customer, 3]
            served += 1
    free = np.zeros(second_servers)
    for customer in np.argsort(reaches[:served]):
        server = free.argmin()
        start = max(free[server], reaches[customer])
        waited += start - reaches[customer]
        free[server] = start + needs[customer]
    return served, waited


def estimate_reference(plans: int, days: int) -> dict[str, Any]:
    """The mean reward of each plan on a grid of prices, with its standard error, as JSON values.

    Only plans near the best get all the days. They see the same ones, so their differences are far more
    accurate than the errors suggest.
    """
    seeds = np.random.default_rng(plans).integers(2**32, size=days)
    means, errors = np.empty((2, plans, len(_REFERENCE_PRICES)))

    def measure(plan: int, size: int) -> None:
        for column, price in enumerate(_REFERENCE_PRICES):
            reward = rewards(plans, np.full(size, plan + 1), np.full(size, price), seeds[:size])
            means[plan, column], errors[plan, column] = reward.mean(), reward.std(ddof=1) / math.sqrt(size)

    for plan in range(plans):
        measure(plan, min(days, _ROUGH_DAYS))
    for plan in np.flatnonzero((days > _ROUGH_DAYS) & (means.max(axis=1) > _CONTENDING * means.max())):
        measure(plan, days)
    table = {"prices": _REFERENCE_PRICES, "means": means.round(4), "errors": errors.round(4)}
    return {"days": days} | {name: values.tolist() for name, values in table.items()}


@cache
def reference(plans: int) -> CubicSpline:
    """Price -> (K,) each plan's value: from a shipped table, or else from a rough one made now."""
    tables = json.loads(files("rsenv.problems").joinpath("queue_reference.json").read_text())
    table = tables.get(str(plans)) or estimate_reference(plans, _ROUGH_DAYS)
    return CubicSpline(table["prices"], np.transpose(table["means"]))


@dataclass
class QueueInstances(InnerInstances):
    """seed: (B,) where each run's common random numbers begin."""

    seed: Array

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        assert calls.x is not None
        if calls.stream is None:
            seeds = (own_states(calls, rng) % 2**32).astype(np.int64)
        else:  # an odd multiplier, so that one run's streams never meet
            seeds = (self.seed[calls.run] + calls.stream * (2 * (self.seed[calls.run] >> 2) + 1)) % 2**32
        return Outputs(rewards(self.best.shape[1], self.system_of(calls) + 1, calls.x[:, 0].copy(), seeds))

    def value(self, system: Array, x: Array | None) -> Array:
        assert x is not None
        return reference(self.best.shape[1])(x[:, 0])[np.arange(len(system)), system]


@dataclass(frozen=True)
class Queue(InnerProblem):
    """Plan i, from 1, puts i of K + 1 servers at the first station. A call simulates one day at a price.

    The reward is the price for each customer served, less 0.01 for each unit of time that they wait.
    """

    tolerance = 0.25
    pace = 800

    @cached_property
    def spec(self) -> Spec:
        grid = tuple(tenths / 10 for tenths in range(1, 11))
        tuning = Tuning(start=0.5, step=2 / _HORIZON, difference=0.03, grid=grid)
        return self.on_interval(0, 1, sharing=Sharing.WITHIN_SYSTEM, tuning=tuning)

    def draw(self, runs: int, rng: np.random.Generator) -> QueueInstances:
        best = reference(self.spec.systems)(np.linspace(0, 1, 4001)).max(axis=0)
        return QueueInstances(np.tile(best, (runs, 1)), rng.integers(2**32, size=runs))
