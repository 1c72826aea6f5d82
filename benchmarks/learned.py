"""docs/results/learned.md: the shipped policy against the strongest hand-made rules, of `yardsticks.py`."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import (
    ROOT,
    Rows,
    cases,
    compare,
    figures,
    for_cards,
    geometric_mean,
    kept,
    mean,
    of,
    paired_ratio,
    run_page,
    scaled,
    share,
    sized,
)
from learned_anywhere import attention, awkward, budget, free, modelled, reliability
from records import Figure, Row
from suite_plot import draw
from yardsticks import SETTINGS, TASKS, UNEVEN, hand_rule, least_samples, retuned_boundary, retuned_wagers

from rsenv.agents import Learned
from rsenv.goal import Goal
from rsenv.pretrain.calibration import calibrate
from rsenv.problems import make_problem
from rsenv.problems.scoring import Purpose, run_parts
from rsenv.workbench.assembly import Named, as_played, assemble, capped, load_method
from rsenv.workbench.cli import main
from rsenv.workbench.reports.curves import samples_at

SEED, FRONTIER_SEED = 140_001, 70_001
INNER = "newsvendor", "dosage", "queue"
# Where a fifth of the suite's runs would be too few, or more than is needed.
CERTIFIED_RUNS = {
    "many": 200,
    "flow-line": 15,
    "clinic": 1000,
    "newsvendor": 100,
    "dosage": 80,
    "queue": 100,
}


class Runs(NamedTuple):
    samples: np.ndarray
    good: np.ndarray


def outcomes(agent, problem, goal: Goal, runs: int, seed: int = SEED) -> Runs:
    """As `compare` does, but scored by the exact posterior where there is one: a third of the error."""
    goal = capped(goal, agent, problem)
    goal = sized(goal, replace(goal, budget=min(goal.limit, problem.spec.opening_cost + 30)))
    ended = run_parts(agent, problem, goal, scaled(runs), seed, Purpose.EVALUATION)
    # No decision is exactly optimal, so with no tolerance a good selection means the right system.
    exact = problem.spec.kind == "inner" and not goal.tolerance
    return Runs(ended.samples, ended.correct if exact else ended.chance_good)


def play(case: str, name: str, agent, problem, goal: Goal, runs: int) -> Runs:
    played = outcomes(agent, problem, goal, runs)
    note_in_card(case, name, len(played.good), samples=mean(played.samples), good=mean(played.good))
    return played


def note_in_card(case: str, name: str, runs: int, **figures: Figure) -> None:
    noted = for_cards["learned"][case][name] = {"runs": runs, "seed": SEED}
    for figure, (value, error, _) in figures.items():
        noted |= {figure: round(value, 5), f"{figure}_se": round(error, 5)}


def measure(case: str, agent, problem, goal: Goal, runs: int, guarantee=None) -> Runs:
    named = agent if isinstance(agent, Named) else load_method(agent)
    problem = as_played(problem, named, guarantee)
    return play(
        case, named.name, assemble(named, problem.spec, goal, guarantee, problem), problem, goal, runs
    )


def certified() -> Rows:
    """It also draws the README's plot."""
    rows = []
    for name, task in cases(TASKS.items()):
        problem, case, inner = task.make(), f"{task.title}, certified", name in INNER
        asked = problem, task.goal, CERTIFIED_RUNS.get(name, task.runs // 5)
        ours = measure(case, "learned", *asked, "certified")
        rivals = dict.fromkeys(("hand rule", "retuned"), play(case, "hand rule", hand_rule(inner), *asked))
        if numbers := retuned_wagers(name):
            rivals["retuned"] = play(case, "retuned", hand_rule(inner, **numbers), *asked)
        if not inner:
            rivals["KN"] = measure(case, "kn", *asked)
        row = {"task": f"`{name}`", "runs": len(ours.good)} | figures(ours)
        row["_longest run"] = int(ours.samples.max())
        for rival, theirs in rivals.items():
            its = {"ratio": paired_ratio(ours.samples, theirs.samples), "good": share(theirs.good)}
            row |= of(rival, its) | {f"_{rival}: samples": mean(theirs.samples)}
        rows.append(row)
        yield row
    columns = [column for column in rows[0] if column.endswith("ratio")]
    means = {column: geometric_mean([row[column] for row in rows if column in row]) for column in columns}
    yield {"task": "geometric mean"} | means
    draw(rows)


def screening() -> Rows:
    for name, task in cases(each for each in TASKS.items() if each[0] not in INNER):
        row = {"task": f"`{name}`", "runs": scaled(runs := task.runs // 5)}
        for agent in ("learned", "top-two"):
            played = measure(f"{task.title}, posterior", agent, task.make(), task.goal, runs, "posterior")
            row |= figures(played, f"`{agent}`")
        yield row


def on_average(case: str, settings: dict, confidence: float, runs: int, rival="boundary") -> Row:
    """Both agents are calibrated alike, and the rival's samples are then moved to our PCS."""
    problem, goal = make_problem("normal", **settings), Goal(0, confidence)
    ours, theirs = (measure(case, agent, problem, goal, runs) for agent in ("learned", rival))
    cost = Learned.cost_at(calibrate(Learned().fit(problem.spec, goal), problem, goal), problem.spec)
    moved = theirs.samples + (ours.good - theirs.good) / cost
    row = {"`normal`": case, "runs": len(ours.good)} | figures(ours, "`learned`", "PCS")
    return (
        row | figures(theirs, "`boundary`", "PCS") | {"ratio at equal PCS": paired_ratio(ours.samples, moved)}
    )


def normal() -> Rows:
    for case, (settings, confidence) in cases(SETTINGS.items()):
        runs = int(30_000 / settings.get("systems", 5) ** 0.85)
        yield on_average(case, settings, confidence, runs, Named("boundary, retuned", retuned_boundary(case)))


def harder() -> Rows:
    for case in cases(
        (
            ("prior variance 0.5, 95%", {"prior_variance": 0.5}, 0.95, 20_000),
            ("100 systems, uneven, 99%", {"systems": 100} | UNEVEN, 0.99, 200),
        )
    ):
        yield on_average(*case)


def optimum() -> Rows:
    ours = measure("2 systems, 97%", "learned", make_problem("normal", systems=2), Goal(0, 0.97), 100_000)
    least, cost = least_samples(sized(ours.good.mean(), 0.93))
    bound = {"the least samples for that PCS": Figure(least, mean(ours.good).error / cost)}
    yield {"runs": len(ours.good)} | figures(ours, "`learned`", "PCS") | bound


def spaced() -> Rows:
    words = "pretrain spaced --confidence 0.982 --parts average --start shipped --preset quick"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spaced.safetensors")
        main([*words.split(), "--out", str(path), *sized([], ["--rounds", "1", "--size", "0.001"])])
        trained = Named("trained on it", load_method(path).method)
        agents = {
            "trained on `spaced`": trained,
            "`learned`, as shipped": "learned",
            "`boundary`": "boundary",
        }
        for name, agent in cases(agents.items()):
            played = measure(
                "spaced, 98.2%", agent, make_problem("spaced"), Goal(0, sized(0.982, 0.6)), 200_000, "average"
            )
            yield {"agent": name, "runs": len(played.good)} | figures(played, good="PCS")


def frontier() -> Rows:
    """It also draws the page's two plots. The errors come from redrawing each point within its own."""
    agents, rng = ["learned", "boundary", "alpharank", "kn", "rinott"], np.random.default_rng(0)
    found = compare("normal", agents, frontier=True, runs=3000, systems=sized(5), seed=FRONTIER_SEED)

    def redrawn(point):
        return replace(
            point,
            pgs=rng.normal(point.pgs, point.pgs_se),
            samples=point.samples * rng.lognormal(0, point.samples_se / point.samples),
        )

    others = [replace(found, frontier=tuple(map(redrawn, found.frontier))) for _ in range(sized(200))]
    for level in sized((0.9, 0.95, 0.98), [found.frontier[0].pgs]):
        row, again = {"samples for a PCS of": f"{level:.0%}"}, [samples_at(each, level) for each in others]
        for agent, needed in samples_at(found, level).items():
            spread = [each[agent] for each in again if each[agent]]
            row[f"`{agent}`"] = Figure(needed, np.std([needed, *spread])) if needed else ""
        yield row
    for name, figure in found.figures().items():
        if name in ("frontier", "reliability"):
            figure.savefig(kept(ROOT / "docs" / f"{name}.svg"), metadata={"Date": None})


def on_budget(case: str, agents: tuple, problem, calls: int, runs: int) -> Row:
    row, goal = {"budget": calls, "runs": scaled(runs)}, Goal(0, None, calls)
    return row | {
        f"`{it}`": share(measure(f"{case}, budget {calls}", it, problem, goal, runs).good) for it in agents
    }


def budgets() -> Rows:
    for systems, runs in cases(((5, 30_000), (20, 6000), (100, 1000))):
        agents, problem = (
            ("learned", "kg", "ocba", "aoap", "top-two"),
            make_problem("normal", systems=systems),
        )
        yield {"systems": systems} | on_budget(f"{systems} systems", agents, problem, 20 * systems, runs)


def rules() -> Rows:
    def row(case: str, promise: str, agents: tuple, problem, goal: Goal, runs: int) -> Row:
        cells = {"problem": case, "promise": f"`{promise}`", "runs": scaled(runs)}
        for agent in agents:
            cells |= figures(measure(f"{case}, {promise}", agent, problem, goal, runs, promise), f"`{agent}`")
        return cells

    for systems, runs in cases(((5, 4000), (20, 1000))):
        for promise in ("posterior", "certified"):
            asked = make_problem("normal", systems=systems, **UNEVEN), Goal(0.05, 0.95), runs
            yield row(f"{systems} systems, uneven", promise, ("learned", "top-two", "ocba"), *asked)
    yield row(
        "newsvendor, 90%",
        "posterior",
        ("learned", "top-two"),
        make_problem("newsvendor"),
        Goal(0.1, 0.9),
        500,
    )


if __name__ == "__main__":
    plain = certified, screening, normal, harder, optimum, spaced, frontier, budgets, rules
    run_page(__doc__, modelled, awkward, reliability, free, budget, *plain, attention)
