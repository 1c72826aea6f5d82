"""docs/results/inner-decisions.md: our own methods, and the papers' procedures against their tables."""

import json
from importlib.resources import files
from itertools import product

import numpy as np
from harness import Rows, cases, compare, of, outcome, pcs, percent, run_page, scaled, share_of, sized
from inner_cases import broken, hardest, own_time, policies, solver, whole
from records import Figure, Row

from rsenv.agents import Pruning
from rsenv.goal import Goal
from rsenv.problems import make_problem
from rsenv.problems.queue import reference
from rsenv.workbench.papers import si_zheng, wang_kim_zhou

SEED, PROMISE_SEED = 43_001, 43_003
# Servers at station one, a price or None for its best, and the value from the unpublished program.
QUEUE_REFERENCE = (13, None, 51.0), (12, None, 50.5), (12, 0.75, 50.28), (9, 0.5, 31.56)


def one(problem: str, agent: str, runs: int, seed: int = SEED, **options):
    return compare(problem, [agent], runs=runs, seed=seed, **options).results[0]


def promised(problem: str, runs: int, guarantee: str, confidence: float = 0.9, **settings) -> Row:
    score = one(
        problem, "top-two", runs, PROMISE_SEED, confidence=confidence, guarantee=guarantee, **settings
    )
    return (
        {"runs": score.runs}
        | outcome(score)
        | {"reached the promise": share_of(1 - score.capped, score.runs)}
    )


def certified() -> Rows:
    line = {"gradient": False, "dimensions": 1, "tolerance": 0.2}
    for case, problem, runs, settings in cases(
        (
            ("`newsvendor`", "newsvendor", 30, {}),
            ("`newsvendor`, shared streams (`crn=True`)", "newsvendor", 15, {"crn": True}),
            ("`concave`", "concave", 30, {}),
            ("`concave`, near ties (`spread=0.05`)", "concave", 15, {"spread": 0.05}),
            ("`concave`, one dimension, no gradients", "concave", 25, line),
            (
                "the suite's `dosage`, at 95%",
                "dosage",
                40,
                {"systems": 8, "tolerance": 0.3, "confidence": 0.95},
            ),
        )
    ):
        yield {"problem": case, "tolerance": settings.get("tolerance", 0.1)} | promised(
            problem, runs, "certified", **settings
        )


def peaked() -> Rows:
    for problem, gradient in cases(product(("pricing", "peaks"), (True, False))):
        case = {"problem": f"`{problem}`", "gradients": "yes" if gradient else "no"}
        yield case | promised(
            problem, 80 if problem == "pricing" and not gradient else 30, "certified", 0.95, gradient=gradient
        )


def posterior() -> Rows:
    yield {"problem": "`dosage`, at 95%"} | promised("dosage", 120, "posterior", 0.95)
    yield {"problem": "`newsvendor`"} | promised("newsvendor", 120, "posterior")
    for oracle, runs, settings in cases(
        (
            ("`concave`", 60, {}),
            ("no gradients, one dimension", 60, {"gradient": False, "dimensions": 1}),
            ("no gradients, three dimensions", 25, {"gradient": False, "dimensions": 3}),
            ("no gradients, ten dimensions", 4, {"gradient": False, "dimensions": 10}),
        )
    ):
        for shape in ("smooth", "kinked")[: 1 if settings.get("dimensions") == 10 else 2]:
            yield {"problem": f"{oracle}, {shape}"} | promised(
                "concave", runs, "posterior", shape=shape, **settings
            )
    yield {"problem": "`queue`"} | promised("queue", 40, "posterior")


def budgets() -> Rows:
    points = [(problem, budget, 300) for problem, _, budget in si_zheng.SAVED if problem == "products"]
    points += [("queue", budget, 30) for budget in (1_000, *si_zheng.BUDGETS["queue"])]
    for problem, budget, runs in cases(points):
        seo, ours = (
            one(problem, "seo", runs, budget=budget),
            one(problem, "top-two", runs, budget=budget // 2),
        )
        row = {"problem": f"`{problem}`", "budget": budget, "runs": seo.runs}
        yield row | {"`seo`": pcs(seo), "`top-two`, with half that budget": pcs(ours)}


def many_systems() -> Rows:
    for problem, systems, budget, runs in sized(
        (
            ("dosage", 16, 8_000, 25),
            ("dosage", 40, 5_000, 25),
            ("dosage", 40, 20_000, 12),
            ("dosage", 128, 10_000, 30),
            ("dosage", 128, 20_000, 8),
            ("dosage", 128, 80_000, 5),
            ("queue", 8, 2_000, 30),
            ("queue", 40, 4_000, 15),
            ("queue", 128, 8_000, 8),
        ),
        [("dosage", 2, 700, 2)],
    ):
        agents = ["top-two", "seo", "ocba-grid"]
        found = compare(problem, agents, runs=runs / 2, seed=SEED, systems=systems, budget=budget).results
        row = {"problem": f"`{problem}`", "systems": systems, "budget": budget, "runs": found[0].runs}
        row["`top-two`: good"] = percent(found[0].pgs, found[0].pgs_se)
        yield row | {f"`{score.agent}`: PCS": pcs(score) for score in found}


def saved() -> Rows:
    for (problem, systems, budget), values in cases(si_zheng.SAVED.items()):
        row = {"problem": f"`{problem}`", "systems": systems, "budget": budget, "runs": scaled(1000)}
        for agent, value in zip(("seo", "equal"), values, strict=True):
            score = one(problem, agent, 1000, systems=systems, budget=budget)
            row |= of(f"`{agent}`", {"ours": pcs(score), "theirs": f"{value:.1%}"})
        yield row


def queue() -> Rows:
    table = json.loads(files("rsenv.problems").joinpath("queue_reference.json").read_text())["16"]
    curve, prices = reference(16), np.linspace(0, 1, 1001)
    best = curve(prices).max(axis=0).argmax() + 1
    for plan, given, value in QUEUE_REFERENCE:
        price = given or prices[curve(prices)[:, plan - 1].argmax()]
        yield {
            "servers at station one": f"{plan}, the best plan" if plan == best else str(plan),
            "price": str(given or f"{price:.3f}, its best"),
            "value": Figure(
                curve(price)[plan - 1], np.interp(price, table["prices"], table["errors"][plan - 1])
            ),
            "reference": value,
        }


def steps_of_table_2(stages: int) -> float:
    """Algorithm 2's steps if the worst systems left as Table 2 says, and the last ran every stage's end."""
    problem, goal = make_problem("newsvendor"), Goal(wang_kim_zhou.TOLERANCE, wang_kim_zhou.CONFIDENCE)
    survivors = 10 - np.cumsum((0, *wang_kim_zhou.PUBLISHED[stages][2][:-1]))
    tolerances = 0.4 * goal.tolerance * 2.0 ** np.arange(stages)[::-1]
    steps, _ = Pruning(stages).fit(problem.spec, goal).descent(problem.spec, goal, tolerances, survivors)
    rank = (-problem.market.best_profit).argsort().argsort()
    return float((steps * (survivors[:, None] - rank).clip(0, 1)).sum())


def removals(figures) -> Row:
    return {
        "removed in each stage": [Figure(each.ours, each.ours_se) for each in figures],
        "in Table 2": ", ".join(f"{each.published:g}" for each in figures),
    }


def pruning() -> Rows:
    for stages in cases(wang_kim_zhou.PUBLISHED):
        _, good, steps, evaluations, *removed = wang_kim_zhou.pruning_figures(
            stages, scaled(10), SEED, sized(0.2, 5)
        )
        row = {"stages": stages, "runs": scaled(10), "good": percent(good.ours, good.ours_se)}
        for name, figure in (("steps", steps), ("evaluations", evaluations)):
            row |= {
                name: Figure(figure.ours / 1e6, figure.ours_se / 1e6),
                f"their {name}": figure.published / 1e6,
            }
        yield row | removals(removed) | {"steps with those removals": Figure(steps_of_table_2(stages) / 1e6)}


def threshold() -> Rows:
    """A tolerance of 2/15 puts each threshold at a third of its column's heading in Table 2."""
    figures = wang_kim_zhou.pruning_figures(6, scaled(10), SEED, sized(2 / 15, 5))
    yield {"stages": 6, "runs": scaled(10)} | removals(figures[4:])


if __name__ == "__main__":
    ours = (
        certified,
        peaked,
        posterior,
        policies,
        whole,
        solver,
        hardest,
        broken,
        budgets,
        many_systems,
        own_time,
    )
    run_page(__doc__, *ours, saved, queue, pruning, threshold)
