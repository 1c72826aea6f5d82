"""Tune the hand-made bets and deposits of the certified rule, one number at a time.

    python benchmarks/tune_wagers.py [NAME ...] [--start NAME=VALUE ...] [--step 1.4] [--sweeps 2]

It prints the numbers to put into `HandMade` and `Certified`. Its runs are calibration runs on random families
and textbook shapes; real simulations are kept out. None of these numbers can break the proof.
"""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from certificate_cases import OUTSIDE, Shaped, random_means
from harness import cases, parser_for, sized

import rsenv
from rsenv.agent import Ruled
from rsenv.agents.allocators.top_two import TopTwo
from rsenv.goal import Goal
from rsenv.problems import make_problem
from rsenv.problems.repeatable import Repeatable
from rsenv.problems.scoring import Generators, Purpose, run_batch
from rsenv.proofs.betting import HandMade
from rsenv.rules.certified import Certified
from rsenv.search.replications import PairedReplications


class Case(NamedTuple):
    """Its loss is `weight` × log(samples), plus `fine` × the share of bad certificates beyond `allowed`."""

    problem: rsenv.Problem
    tolerance: float
    runs: int
    weight: float = 1.0
    fine: float = 0.0
    allowed: float = 0.045


CASES = {
    "normal 2": Case(random_means(2), 0.05, 3000),
    "normal 5": Case(random_means(5), 0.05, 1000),
    "normal 20": Case(random_means(20), 0.05, 200),
    "tied 2": Case(Shaped(), 0.5, 1000, 2),
    "tied 5": Case(Shaped(5), 0.5, 300, 0.5),
    "outside 2": Case(Shaped(2, 0.2 * OUTSIDE), 0.2, 1000, 0.5),
    "coins": Case(make_problem("coins", crn=True), 0.1, 1000, 0.5),
    "penalties": Case(make_problem("penalties"), 1.0, 500, 1.5, 20),
    "normal 200": Case(random_means(200), 0.05, 10),
    "lognormal 1.5": Case(make_problem("lognormal", sigma=1.5), 0.297, 2000, 0.05, 10),
}
# A number is tried only on the cases that it moves much.
FOR_MANY = ("normal 20", "normal 200")
FOR_DEPOSITS = ("normal 5", "normal 20", "tied 5", "penalties")
FOR_BETS = ("normal 2", "normal 5", "tied 2", "outside 2", "coins", "penalties", "lognormal 1.5")
TRIED_ON = (
    dict.fromkeys(("boldness", "trust", "doubt", "restraint", "prior_rows", "stake"), FOR_BETS)
    | dict.fromkeys(("spread_power", "first_share", "focus", "later_share"), FOR_DEPOSITS)
    | dict.fromkeys(("separate_growth", "first_look", "lead_per_rival"), FOR_MANY)
)
SHARES = ("first_share", "later_share", "first_look", "separate")  # these move by their odds


@cache
def measure(case: str, numbers: tuple) -> tuple[float, float]:
    """The mean samples, and the share of bad certificates."""
    given, (problem, tolerance, runs, *_) = dict(numbers), CASES[case]
    betting = HandMade(**{field.name: given[field.name] for field in fields(HandMade)})
    rule = Certified(betting, pacing=PairedReplications(given["lead_per_rival"], given["stride"]))
    streams = Generators.of(0, Purpose.CALIBRATION)
    ends = run_batch(
        Ruled(TopTwo(), rule),
        Repeatable(problem),
        Goal(tolerance, 0.95, sized(None, 200)),
        sized(runs),
        streams,
    )
    return ends.samples.mean(), 1 - ends.good.mean()


def loss(numbers: dict, tried_on: tuple[str, ...]) -> float:
    total = 0.0
    for name in tried_on:
        case, (samples, bad) = CASES[name], measure(name, tuple(numbers.items()))
        total += case.weight * np.log(samples) + case.fine * max(bad - case.allowed, 0)
    return total


def moved(name: str, value: float, factor: float) -> float:
    return float(f"{value * factor / (1 + value * (factor - 1) * (name in SHARES)):.2g}")


def improve(numbers: dict, name: str, step: float, loss_of: Callable[[dict], float]) -> dict:
    """Move one number for as long as that gains more than chance would."""
    for factor in (step, 1 / step):
        before = numbers
        while (
            loss_of(tried := numbers | {name: moved(name, numbers[name], factor)}) < loss_of(numbers) - 0.01
        ):
            numbers = tried
        if numbers is not before:
            break
    return numbers


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*", default=cases(TRIED_ON))
    parser.add_argument("--start", nargs="*", default=[], help="in place of the shipped numbers")
    parser.add_argument("--step", type=float, default=1.4)
    parser.add_argument("--sweeps", type=int, default=sized(2, 1))
    arguments, rule = parser.parse_args(), Certified()
    numbers = asdict(rule.betting) | asdict(rule.pacing)
    numbers |= {name: float(value) for name, value in (pair.split("=") for pair in arguments.start)}
    for sweep in range(arguments.sweeps):
        for name in arguments.names:
            numbers = improve(
                numbers, name, arguments.step ** (1 / (sweep + 1)), partial(loss, tried_on=TRIED_ON[name])
            )
            figures = {case: measure(case, tuple(numbers.items())) for case in TRIED_ON[name]}
            said = "; ".join(f"{case} {n:,.0f}, {bad:.1%} bad" for case, (n, bad) in figures.items())
            print(f"{name}={numbers[name]}: {said}", flush=True)
    print(*(f"{name}={value}" for name, value in numbers.items()))


if __name__ == "__main__":
    main()
