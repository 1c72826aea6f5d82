"""Inner decisions through `select`: whole numbers, a solver, hard and broken cases, and stock policies."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from harness import Rows, cases, mean, scaled, share, sized
from numba import njit
from records import Row
from scipy.optimize import differential_evolution
from scipy.stats import norm

import rsenv

SEED, BUDGET = 42_000, sized(400_000, 300)


def measure(
    simulate: Callable, value: Callable, best: float, systems: Sequence, runs: int, **options: Any
) -> Row:
    """`value(system, x)` is the true mean, and `best` its highest, or its lowest when minimising."""
    results = [
        rsenv.select(simulate, systems, seed=SEED + run, budget=BUDGET, **options)
        for run in range(scaled(runs, 1))
    ]
    return {
        "promise": f"`{results[0].guarantee}`",
        "runs": len(results),
        "samples": mean([each.samples for each in results]),
        "good": share([abs(best - value(each.best, each.x)) <= each.tolerance for each in results]),
        "reached the promise": share([each.reached for each in results]),
    }


def staffing_cost(rate: float, servers: int) -> float:
    """Wages, and 10 for each arrival that finds all servers busy (Erlang's loss formula)."""
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = rate * blocked / (count + rate * blocked)
    return servers + 10 * rate * blocked


def loss_system(rate: float, servers: int, rng: np.random.Generator) -> float:
    """That cost for each unit of time, over 200 arrivals that follow 100 others."""
    arrivals, free, lost = rng.exponential(1 / rate, 300).cumsum(), [0.0] * servers, 0
    for number, (now, service) in enumerate(
        zip(arrivals.tolist(), rng.exponential(1, 300).tolist(), strict=True)
    ):
        if (first := min(free)) <= now:
            free[free.index(first)] = now + service
        else:
            lost += number >= 100
    return servers + 10 * rate * lost / 200


def whole() -> Rows:
    """Whole numbers, at 95%: servers in a loss system, and a hill whose axes are tilted."""
    rates = (6.0, 6.5, 8.0)
    best = min(staffing_cost(*each) for each in product(rates, range(1, 41)))
    options = {"bounds": (1, 40), "integer": True, "maximize": False, "tolerance": 0.5}
    yield {"case": "1 to 40 servers in a simulated loss system"} | measure(
        loss_system, staffing_cost, best, rates, 8, **options
    )

    def hill(system: int, x: np.ndarray) -> float:
        return system / 8 - 0.3 * (x[0] - 4.3) ** 2 - 8 * (x[1] - 0.1 * x[0]) ** 2

    def noisy(system: int, x: np.ndarray, rng: np.random.Generator) -> float:
        return hill(system, x) + rng.normal(0, 0.3)

    options = {"bounds": ([1, 0], [12, 2]), "integer": [True, False], "guarantee": "posterior", "crn": False}
    found = measure(noisy, hill, hill(2, np.array([4, 0.4])), range(3), 15, tolerance=0.1, **options)
    yield {"case": "one whole and one continuous coordinate, coupled"} | found


def solver() -> Rows:
    """A newsvendor with normal demand, at 95%: with the critical fractile as its solver, and without."""

    def sales(mean: float, order: float, rng: np.random.Generator) -> tuple[float, float]:
        demand = rng.normal(mean, 10)
        return 3 * min(order, demand) - order, demand

    def fractile(mean: float, demands: np.ndarray) -> tuple[float, float]:
        order = float(np.quantile(demands, 2 / 3, method="inverted_cdf").clip(0, 200))
        return order, 3 * np.minimum(order, demands).mean() - order

    def profit(mean: float, order: float) -> float:
        z = (order - mean) / 10
        return 3 * (mean - 10 * (norm.pdf(z) - z * norm.sf(z))) - order

    best, options = profit(52, 52 + 10 * norm.ppf(2 / 3)), {"bounds": (0, 200), "tolerance": 3, "crn": False}
    for guarantee in cases(("certified", "posterior")):
        case, options["guarantee"] = (profit, best, (45, 50.4, 52)), guarantee
        runs, fewer = (5, 2) if guarantee == "certified" else (100, 8)
        yield {"solver": "yes"} | measure(sales, *case, runs, solver=fractile, **options)
        yield {"solver": "no"} | measure(lambda *call: sales(*call)[0], *case, fewer, **options)


def hardest() -> Rows:
    """The best system's noise is normal or lognormal, and its rival is just outside the tolerance."""

    def value(system: int, x: float) -> float:
        return 0.301 * system - (x - 0.6) ** 2

    def simulate(spread: float, system: int, x: float, rng: np.random.Generator) -> tuple[float, float]:
        spread, luck = spread if system else spread / 4, rng.normal()
        noise = np.expm1(spread * luck - spread**2 / 2) if spread else luck * (1 + system) / 2
        return value(system, x) + noise, 1.2 - 2 * x + rng.normal(0, 0.1)

    for spread, gradient in cases(((0, True), (0, False), (1, True), (1, False), (1.5, True))):
        row = {
            "noise": f"lognormal, σ = {spread}" if spread else "normal",
            "gradients": "yes" if gradient else "no",
        }
        options = {"bounds": (0, 1), "tolerance": 0.3, "gradient": gradient}
        found = measure(partial(simulate, spread), value, 0.301, range(2), 25, **options)
        yield row | {each: found[each] for each in ("runs", "samples", "good")}


def stock_out(mean: float, order: float, rng: np.random.Generator) -> tuple[float, float]:
    """A pathwise gradient, which misses the fixed charge for running out."""
    demand = rng.normal(mean, 20)
    return 5 * min(demand, order) - 3 * order - 100 * (demand > order), 5.0 * (demand > order) - 3


def stock_out_mean(mean: float, order: Any) -> Any:
    z = (order - mean) / 20
    return 5 * (mean - 20 * (norm.pdf(z) - z * norm.sf(z))) - 3 * order - 100 * norm.sf(z)


def by_the_truck(size: float, order: Any) -> Any:
    """A smooth profit, less 12 for each truck of 25 that is begun: a tooth for each truck."""
    return size + 0.48 * order - 0.004 * (order - 110) ** 2 - 12 * np.ceil(order / 25)


def rippled(size: float, x: Any) -> Any:
    """Teeth without jumps, so that a gradient can be true."""
    return size - 0.004 * (x - 110) ** 2 + 0.6 * abs(x % 25 - 12.5)


def broken() -> Rows:
    """Simulators that break what a certificate assumes, at 95%. A bad certificate is reached and not good."""

    def noisy(mean: Callable, size: float, x: float, rng: np.random.Generator) -> float:
        return mean(size, x) * rng.normal(1, 0.03) + rng.normal(0, 0.02) * x

    def sloped(size: float, x: float, rng: np.random.Generator) -> tuple[float, float]:
        slope = -0.008 * (x - 110) + 0.6 * np.sign(x % 25 - 12.5)
        return noisy(rippled, size, x, rng), slope + rng.normal(0, 0.05)

    def trade(margin: float, amount: float, rng: np.random.Generator) -> tuple[float, float]:
        seen = rng.normal(margin, 10)
        return amount * seen, seen

    def all_or_nothing(margin: float, seen: np.ndarray) -> tuple[float, float]:
        return (100.0, 100 * seen.mean()) if seen.mean() > 0 else (0.0, 0.0)

    solved = {"tolerance": 10, "solver": all_or_nothing, "bounds": (0, 100)}
    listed = (
        ("a gradient that misses a fixed charge", stock_out, stock_out_mean, [100, 90], {"tolerance": 5}),
        ("saw-teeth with jumps", partial(noisy, by_the_truck), by_the_truck, [100, 95], {"tolerance": 1}),
        ("saw-teeth with true gradients", sloped, rippled, [100, 95], {"tolerance": 1}),
        ("a solver that may buy nothing", trade, np.multiply, [0.2, -2.0], solved),
    )
    for case, simulate, value, systems, given in cases(listed):
        options = {"bounds": (0, 200), "budget": sized(12_000, 100)} | given
        best = value(systems[0], np.linspace(*options["bounds"], 8001)).max()
        with warnings.catch_warnings(action="ignore"):
            results = [
                rsenv.select(simulate, systems, seed=SEED + run, **options) for run in range(scaled(20, 1))
            ]
        reached = np.array([each.reached for each in results])
        good = np.array([best - value(each.best, each.x) <= each.tolerance for each in results])
        yield {"case": case, "runs": len(results), "samples": mean([each.samples for each in results])} | {
            "certified": share(reached),
            "good": share(good),
            "bad certificates": share(reached & ~good),
        }


POLICIES = {
    "today": None,
    "base stock": {"level": (10, 90)},
    "two levels": {"s": (5, 60), "gap": (5, 80), "rush": (0, 20)},
}


@njit
def season(reorder: float, gap: float, rush: float, demands: np.ndarray) -> np.ndarray:
    """The daily cost and the share of demand served in each row of `demands`. Orders take two days.

    Under `reorder` the stock is raised by `gap` beyond it. Under `rush`, ten dear units come at once.
    """
    found = np.zeros(2)
    for days in demands:
        stock, due, later, cost, short = 30.0, 0.0, 0.0, 0.0, 0.0
        for demand in days:
            stock, due, later = stock + due, later, 0.0
            if stock < rush:
                stock, cost = stock + 10, cost + 45
            if stock + due <= reorder:
                later, cost = reorder + gap - stock - due, cost + 30
            short, stock = short + max(demand - stock, 0.0), max(stock - demand, 0.0)
            cost += stock
        found += np.array([cost / len(days), 1 - short / days.sum()]) / len(demands)
    return found


def stock_outputs(policy: str, x: Any, demands: np.ndarray) -> dict[str, float]:
    levels = (40.0, 40.0, 0.0) if x is None else (x.level, 0.0, 0.0) if "level" in x else (x.s, x.gap, x.rush)
    return dict(zip(("cost", "served"), season(*levels, demands).tolist(), strict=True))


def policies() -> Rows:
    """Three stock policies of 0, 1 and 3 parameters, which must serve 95% of the demand."""
    seasons, limit = (
        np.random.default_rng(0).gamma(4, 2.5, (sized(1500, 5), 60)),
        rsenv.at_least("served", 0.95, tolerance=0.01),
    )

    def simulate(policy: str, x: Any, rng: np.random.Generator) -> dict[str, float]:
        return stock_outputs(policy, x, rng.gamma(4, 2.5, (1, 60)))

    def penalised(levels: np.ndarray) -> float:
        cost, served = season(*levels, seasons)
        return cost + 1000 * max(limit.limit - served, 0)

    # A gap of 0 is the base stock, and today's policy is one of these too.
    best = differential_evolution(
        penalised, [(5, 90), (0, 80), (0, 20)], seed=0, tol=1e-4, maxiter=sized(100, 1), polish=False
    ).fun
    options = {"bounds": POLICIES, "output": "cost", "maximize": False, "subject_to": [limit], "tolerance": 1}
    for guarantee in cases(("screened", "posterior")):
        results = [
            rsenv.select(
                simulate,
                list(POLICIES),
                guarantee=guarantee,
                seed=SEED + run,
                budget=sized(50_000, 150),
                **options,
            )
            for run in range(scaled(35, 1))
        ]
        truths = [
            stock_outputs(each.best, each.x, seasons) if each.best else {"served": 0} for each in results
        ]
        yield {
            "promise": f"`{guarantee}`",
            "runs": len(results),
            "samples": mean([each.samples for each in results]),
            "good": share(
                [it["served"] >= limit.limit - limit.tolerance and it["cost"] <= best + 1 for it in truths]
            ),
            "reached the promise": share([each.reached for each in results]),
        }


def own_time() -> Rows:
    """`select` with simulators that take next to no time."""

    def dose(potency: float, x: float, rng: np.random.Generator) -> float:
        return potency * (5 + 0.46 * x - 0.0072 * x**2) + rng.normal()

    def bowl(level: float, x: np.ndarray, rng: np.random.Generator) -> tuple[float, np.ndarray]:
        return level - x @ x + rng.normal(0, 0.5), rng.normal(-2 * x, 0.5)

    drugs, box = np.linspace(0.9, 1.1, 16).tolist(), (np.full(10, -1), 2)
    listed = (
        ("16 doses, `posterior`", dose, drugs, {"bounds": (0, 50), "guarantee": "posterior"}),
        ("16 doses, `certified`", dose, drugs, {"bounds": (0, 50), "tolerance": 0.3}),
        (
            "10 coordinates, `posterior`",
            bowl,
            [0, 0.2, 0.4],
            {"bounds": box, "guarantee": "posterior", "gradient": False},
        ),
        (
            "10 coordinates with gradients, `certified`",
            bowl,
            [0, 0.2, 0.4],
            {"bounds": box, "tolerance": 0.3},
        ),
    )
    for case, simulate, systems, given in cases(listed):
        options, calls, times = (
            {"tolerance": 0.1, "crn": False, "budget": sized(100_000, 700)} | given,
            [],
            [],
        )
        for run in range(1 + scaled(3, 1)):
            began = time.process_time()
            calls.append(rsenv.select(simulate, systems, seed=SEED + run, **options).samples)
            times.append(1000 * (time.process_time() - began) / calls[-1])
        yield {
            "case": case,
            "samples": mean(calls[1:]),
            "our time for a call": mean(times[1:], "ms"),
        }  # the first compiles
