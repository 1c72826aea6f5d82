"""Systems with an inner decision: the papers' procedures against their tables, and our own methods."""

import json
import time
from importlib.resources import files

import numpy as np
from harness import cases, compare, run_sections, sized, verdict

from rsenv.agents import Pruning
from rsenv.goal import Goal
from rsenv.problems import make_problem
from rsenv.problems.queue import reference
from rsenv.workbench.papers import si_zheng, wang_kim_zhou

SEED, PROMISE_SEED = 30_001, 30_003


def one(problem: str, agent: str, runs: int, seed: int = SEED, **options):
    return compare(problem, [agent], runs=runs, seed=seed, **options).results[0]


def pcs(score) -> str:
    return f"{score.pcs:.3f} ± {score.pcs_se:.3f}"


def good(score) -> str:
    return f"{score.pgs:.3f} ± {score.pgs_se:.3f} good, {score.samples:,.0f} ± {score.samples_se:,.0f} calls"


def saved() -> None:
    """`seo` and `equal` within 0.04 of the PCS that Si and Zheng saved."""
    for (problem, systems, budget), values in cases(si_zheng.SAVED.items()):
        for agent, value in zip(("seo", "equal"), values, strict=True):
            score = one(problem, agent, 3_000, systems=systems, budget=budget)
            met = verdict(abs(score.pcs - value) <= 0.04)
            print(f"{problem}, {systems}, {budget:,}, {agent}: {pcs(score)} ({value:.3f}) {met}")


def queue() -> None:
    """The shipped table within 1% of the values from a separate program for the same queue."""
    table = json.loads(files("rsenv.problems").joinpath("queue_reference.json").read_text())["16"]
    curve, prices = reference(16), np.linspace(0, 1, 1001)
    print(f"the best plan is {curve(prices).max(axis=0).argmax() + 1} (13)")
    for plan, price, value in ((13, None, 51.0), (12, None, 50.5), (9, 0.5, 31.56), (12, 0.75, 50.28)):
        price = price or prices[curve(prices)[:, plan - 1].argmax()]
        found, error = curve(price)[plan - 1], np.interp(price, table["prices"], table["errors"][plan - 1])
        met = verdict(abs(found / value - 1) <= 0.01)
        print(f"plan {plan} at {price:.3f}: {found:.2f} ± {error:.2f} ({value}) {met}")


def steps_of_table_2(stages: int) -> float:
    """Algorithm 2's steps if the worst systems left as Table 2 says, and the last ran every stage's end."""
    problem, goal = make_problem("newsvendor"), Goal(wang_kim_zhou.TOLERANCE, wang_kim_zhou.CONFIDENCE)
    survivors = 10 - np.cumsum((0, *wang_kim_zhou.PUBLISHED[stages][2][:-1]))
    tolerances = 0.4 * goal.tolerance * 2.0 ** np.arange(stages)[::-1]
    steps, _ = Pruning(stages).fit(problem.spec, goal).descent(problem.spec, goal, tolerances, survivors)
    rank = (-problem.market.best_profit).argsort().argsort()
    return float((steps * (survivors[:, None] - rank).clip(0, 1)).sum())


def removals(figures) -> str:
    met = verdict(all(abs(each.ours - each.published) <= 0.25 for each in figures))
    return f"removed {' '.join(f'{each.ours:.2f} ({each.published})' for each in figures)} {met}"


def pruning() -> None:
    """Every run good, steps within 30% of Table 1, removals as in Table 2, all in under 20 minutes."""
    started, used = time.perf_counter(), time.process_time()
    for stages in cases(wang_kim_zhou.PUBLISHED):
        _, success, steps, evaluations, *removed = wang_kim_zhou.pruning_figures(
            stages, sized(100), SEED, sized(0.2, 5)
        )
        off = steps.ours / steps.published - 1
        print(
            f"{stages} stages: {success.ours:.2f} good {verdict(success.ours == 1)}; "
            f"steps {steps.ours:.3g} ± {steps.ours_se:.1g} ({off:+.0%}) {verdict(abs(off) <= 0.3)}, "
            f"{steps_of_table_2(stages) / steps.published - 1:+.0%} with Table 2's removals; "
            f"evaluations {evaluations.ours:.3g} ({evaluations.published:.3g}); {removals(removed)}",
            flush=True,
        )
    seconds = time.perf_counter() - started
    print(f"{seconds:.0f} s, {time.process_time() - used:.0f} s of CPU {verdict(seconds < 1200)}")


def threshold() -> None:
    """Table 2 against a tolerance of 2/15, which puts each threshold at a third of its column's heading."""
    print(removals(wang_kim_zhou.pruning_figures(6, sized(50), SEED, sized(2 / 15, 5))[4:]))


def promised(problem: str, runs: int, guarantee: str, most: float, **settings) -> None:
    score = one(problem, "learned", runs, PROMISE_SEED, confidence=0.9, guarantee=guarantee, **settings)
    met = verdict(score.pgs >= 0.9 and score.samples <= most and score.capped == 0)
    print(f"{problem} {settings}: {good(score)}, {score.capped:.1%} capped {met}", flush=True)


def certified() -> None:
    """`learned` at 90%: at least 90% good, within any limit on the calls."""
    for problem, runs, settings, most in (
        ("newsvendor", 1_000, {}, 60_000),
        ("newsvendor", 1_000, {"crn": True}, np.inf),
        ("concave", 200, {}, np.inf),
        ("concave", 200, {"spread": 0.05}, np.inf),
        ("concave", 200, {"gradient": False, "dimensions": 1, "tolerance": 0.2}, 12_000),
    ):
        promised(problem, runs, "certified", most, **settings)


def peaked() -> None:
    """`learned`, certified at 95%, on outputs that are not concave: reached, with at most 5% bad."""
    for problem in ("pricing", "peaks"):
        for gradient in cases((True, False)):
            score = one(problem, "learned", 200, PROMISE_SEED, guarantee="certified", gradient=gradient)
            met = verdict(score.pgs >= 0.95 and score.capped == 0)
            print(
                f"{problem}, gradient {gradient}: {good(score)}, {score.capped:.1%} capped {met}", flush=True
            )


def posterior() -> None:
    """`learned` at 90%: at least 90% good, within any limit on the calls."""
    promised("newsvendor", 4_000, "posterior", 10_000)
    for oracle in cases(({}, {"gradient": False, "dimensions": 1}, {"gradient": False, "dimensions": 3})):
        for shape in ("smooth", "kinked"):
            most = 10_000 if shape == "smooth" else np.inf
            promised("concave", 1_000, "posterior", most, shape=shape, **oracle)
    promised("concave", 100, "posterior", 60_000, shape="smooth", gradient=False, dimensions=10)
    promised("queue", 200, "posterior", np.inf)


def budgets() -> None:
    """`top-two` has PCS 0.90 on `dosage` with 8,000 calls, and elsewhere SEO's with half its budget."""
    score, grid = (
        one("dosage", agent, 1_000, budget=sized(8_000, 5_000)) for agent in ("top-two", "ocba-grid")
    )
    print(f"dosage, 8,000: {pcs(score)} {verdict(score.pcs >= 0.9)}; ocba-grid {pcs(grid)}")
    points = [(problem, budget, 1_000) for problem, _, budget in si_zheng.SAVED if problem == "products"]
    points += [("queue", budget, 200) for budget in (1_000, *si_zheng.BUDGETS["queue"])]
    for problem, budget, runs in cases(points):
        seo, ours = (
            one(problem, "seo", runs, budget=budget),
            one(problem, "top-two", runs, budget=budget // 2),
        )
        print(
            f"{problem}, {budget:,}: seo {pcs(seo)}, with half {pcs(ours)} {verdict(ours.pcs >= seo.pcs)}",
            flush=True,
        )


if __name__ == "__main__":
    run_sections(__doc__, saved, queue, pruning, threshold, certified, peaked, posterior, budgets)
