"""Inner decisions through `select`: whole numbers, a user's solver, and the hardest cases."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from harness import cases, run_sections, sized, verdict
from scipy.stats import norm

import rsenv

SEED, BUDGET = 41_000, sized(400_000, 300)


def measure(
    name: str, simulate: Callable, value: Callable, best: float, systems: Sequence, runs: int, **options: Any
) -> None:
    """`value(system, x)` is the true mean, and `best` its highest, or its lowest when minimising."""
    runs = sized(runs, 1)
    results = [
        rsenv.select(simulate, systems, seed=SEED + run, budget=BUDGET, **options) for run in range(runs)
    ]
    bad = np.mean(
        [each.reached and abs(best - value(each.best, each.x)) > each.tolerance for each in results]
    )
    reached, calls = np.mean([each.reached for each in results]), [each.samples for each in results]
    met = verdict(bad <= 0.05 and reached == 1) if results[0].guarantee == "certified" else ""
    print(
        f"{name}, {results[0].guarantee}: {bad:.1%} bad and {reached:.0%} reached in {runs} runs, "
        f"{np.mean(calls):,.0f} ± {np.std(calls) / runs**0.5:,.0f} calls {met}",
        flush=True,
    )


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


def whole() -> None:
    """Whole numbers, at 95%: servers in a loss system, and a hill whose axes are tilted."""
    rates = (6.0, 6.5, 8.0)
    best = min(staffing_cost(*each) for each in product(rates, range(1, 41)))
    options = {"bounds": (1, 40), "integer": True, "maximize": False, "tolerance": 0.5}
    measure("servers", loss_system, staffing_cost, best, rates, 40, **options)

    def hill(system: int, x: np.ndarray) -> float:
        return system / 8 - 0.3 * (x[0] - 4.3) ** 2 - 8 * (x[1] - 0.1 * x[0]) ** 2

    def noisy(system: int, x: np.ndarray, rng: np.random.Generator) -> float:
        return hill(system, x) + rng.normal(0, 0.3)

    options = {"bounds": ([1, 0], [12, 2]), "integer": [True, False], "guarantee": "posterior", "crn": False}
    measure(
        "one of two coordinates",
        noisy,
        hill,
        hill(2, np.array([4, 0.4])),
        range(3),
        100,
        tolerance=0.1,
        **options,
    )


def solver() -> None:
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
    for guarantee in ("certified", "posterior"):
        case = profit, best, (45, 50.4, 52), 40
        measure("solver", sales, *case, solver=fractile, guarantee=guarantee, **options)
        measure("values only", lambda *call: sales(*call)[0], *case, guarantee=guarantee, **options)


def hardest() -> None:
    """The best system's noise is normal or lognormal, and its rival is just outside the tolerance."""

    def mean(system: int, x: float) -> float:
        return 0.301 * system - (x - 0.6) ** 2

    def simulate(spread: float, system: int, x: float, rng: np.random.Generator) -> tuple[float, float]:
        spread, luck = spread if system else spread / 4, rng.normal()
        noise = np.expm1(spread * luck - spread**2 / 2) if spread else luck * (1 + system) / 2
        return mean(system, x) + noise, 1.2 - 2 * x + rng.normal(0, 0.1)

    for spread, gradient in ((0, True), (1, True), (1.5, True), (0, False), (1, False)):
        name = f"{f'lognormal, σ = {spread}' if spread else 'normal'}, gradient {gradient}"
        options = {"bounds": (0, 1), "tolerance": 0.3, "gradient": gradient}
        case = partial(simulate, spread), mean, 0.301, range(2), 200
        for agent in cases((None, "top-two")):
            measure(f"{name}, {agent or 'the default'}", *case, agent=agent, **options)


if __name__ == "__main__":
    run_sections(__doc__, whole, solver, hardest)
