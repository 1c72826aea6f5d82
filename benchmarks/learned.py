"""The shipped `learned` policy against the strongest hand-made rules. `yardsticks.py` tunes those."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from equal_accuracy import Runs, measured, pilot
from harness import ROOT, cases, for_cards, kept, run_sections, sized, verdict
from suite_plot import draw
from yardsticks import (
    SETTINGS,
    TASKS,
    UNEVEN,
    hand_rule,
    least_samples,
    retuned_boundary,
    retuned_wagers,
)

from rsenv.agents import Learned
from rsenv.core import Agent
from rsenv.goal import Goal
from rsenv.pretrain.calibration import calibrate
from rsenv.problems import make_problem
from rsenv.problems.scoring import Purpose, run_parts
from rsenv.workbench.assembly import Named, as_played, assemble, capped, load_method
from rsenv.workbench.cli import main
from rsenv.workbench.suite.tasks import Task

SEED = 140_001
INNER_RUNS = {"newsvendor": 10_000, "dosage": 5000, "queue": 1500}  # in one batch of `sweep_inner`
PILOT_SAVING = 4  # batch 0, the pilot's, is so many times smaller: it need only find the step of the dial
CERTIFIED_RUNS = {"many": 4500, "clinic": 5000, "newsvendor": 2000, "dosage": 2000, "queue": 7500}
PRECISION = 0.01  # of each agent's samples at equal PGS, which keeps a ratio's error under 1.5%
# What the dial of `equal_accuracy` sets. Under `average` a hand-made rule also waits until the decision is
# settled, which a lower confidence hastens. A higher one than the promise's would keep it on the queue for
# tens of thousands of calls.
POSTERIOR_CONFIDENCES = (0.51, 0.75, 0.87, 0.935, 0.967, 0.984)
AVERAGE_CONFIDENCES = (0.51, 0.7, 0.85, 0.9, 0.93, 0.95, 0.95, 0.95, 0.95)


def outcomes(agent, problem, goal: Goal, runs: int, seed: int = SEED) -> Runs:
    """As `compare` does, but scored by the exact posterior where there is one: a third of the error."""
    goal = capped(goal, agent, problem)
    goal = sized(goal, replace(goal, budget=min(goal.limit, problem.spec.opening_cost + 30)))
    ended = run_parts(agent, problem, goal, sized(runs), seed, Purpose.EVALUATION)
    # No decision is exactly optimal, so with no tolerance a good selection means the right system.
    exact = problem.spec.kind == "inner" and not goal.tolerance
    return Runs(ended.samples, ended.correct if exact else ended.chance_good)


def play(case: str, name: str, agent, problem, goal: Goal, runs: int) -> dict:
    """The figures for the card, and under "each" the samples of every run."""
    played = outcomes(agent, problem, goal, runs)
    figures = {"runs": (runs := len(played.samples)), "seed": SEED}
    for figure, values in played._asdict().items():
        figures |= {figure: round(values.mean(), 5), f"{figure}_se": round(values.std() / runs**0.5, 5)}
    for_cards["learned"][case][name] = figures
    print(
        f"{case}, {name}: {figures['samples']:,.1f} ± {figures['samples_se']:.1f} samples, "
        f"{figures['good']:.4f} ± {figures['good_se']:.4f} good",
        flush=True,
    )
    return figures | {"each": played.samples}


def measure(case: str, agent, problem, goal: Goal, runs: int, guarantee=None) -> dict:
    named = agent if isinstance(agent, Named) else load_method(agent)
    problem = as_played(problem, named, guarantee)
    return play(
        case, named.name, assemble(named, problem.spec, goal, guarantee, problem), problem, goal, runs
    )


def ratio(ours: dict, theirs: dict) -> tuple[float, float]:
    """Of the samples. Both agents met the same instances, so the standard error pairs their runs."""
    found, effects = (
        ours["samples"] / theirs["samples"],
        [it["each"] / it["samples"] for it in (ours, theirs)],
    )
    return found, found * np.subtract(*effects).std() / ours["runs"] ** 0.5


def certified() -> None:
    """The suite's tasks under `certified`, against `top-two` with the shipped and the retuned wagers."""
    ratios = {}
    for name, task in cases(TASKS.items()):
        problem, case = task.make(), f"{task.title}, certified"
        runs, inner = max(2 * task.runs, CERTIFIED_RUNS.get(name, 0)), name in INNER_RUNS
        ours = measure(case, "learned", problem, task.goal, runs, "certified")
        shipped = play(case, "hand rule", hand_rule(inner), problem, task.goal, runs)
        retuned = shipped
        if numbers := retuned_wagers(name):
            retuned = play(case, "retuned", hand_rule(inner, **numbers), problem, task.goal, runs)
        if not inner:
            measure(case, "kn", problem, task.goal, task.runs)
        ratios[name] = ratio(ours, shipped), ratio(ours, min(shipped, retuned, key=lambda it: it["samples"]))
        print(
            "  {:.3f} ± {:.3f} of the hand rule, {:.3f} ± {:.3f} of the better".format(
                *np.ravel(ratios[name])
            )
        )
    for against, (found, error) in zip(
        ("hand rule", "better"), np.transpose([*ratios.values()], (1, 2, 0)), strict=True
    ):
        mean, worst = np.exp(np.log(found).mean()), found.max()
        spread = mean * np.linalg.norm(error / found) / len(found)
        met = verdict(mean <= 0.95 and worst <= 1.03)
        print(f"of the {against}: {mean:.3f} ± {spread:.3f}, worst {worst:.3f}: {met}")


def plot() -> None:
    """Draws those figures for the README: the ones just measured, or else those of the card."""
    card = json.loads((ROOT / "checkpoints" / "learned.json").read_text())
    draw(card.get("evaluation", {}) | for_cards["learned"])


def sweep_inner(
    promise: str, confidences: tuple, agent_at: Callable[[Task, str, float, Goal], Agent]
) -> None:
    """The samples for a PGS of 95%: ours, and those of the hand-made agent that did best in the pilots."""

    def play_at(task: Task, name: str, dial: float, batch: int) -> Runs:
        goal = replace(task.goal, confidence=float(np.interp(dial, range(len(confidences)), confidences)))
        runs = INNER_RUNS[task.name] if batch else INNER_RUNS[task.name] // PILOT_SAVING
        return outcomes(agent_at(task, name, dial, goal), task.make(), goal, runs, SEED + batch)

    for task in cases(TASKS[name] for name in INNER_RUNS):
        level, case, needs = task.goal.confidence, f"{task.title}, {promise}", []
        places = {
            name: pilot(partial(play_at, task, name), level, sized(len(confidences), 1))
            for name in ("learned", *cases(("top-two", "ocba", "boundary")))
        }
        print(
            f"{case}, pilots: { ({name: f'{it.samples:,.0f}' for name, it in places.items()}) }", flush=True
        )
        for name in ("learned", min([*places][1:], key=lambda name: places[name].samples)):
            need = measured(partial(play_at, task, name), level, places[name].dial, PRECISION, sized(60, 1))
            figures = {"samples": need.samples, "samples_se": need.samples * need.error, "good": need.good}
            for_cards["learned"][case][name] = {"runs": need.runs, "seed": SEED} | {
                figure: round(value, 5) for figure, value in figures.items()
            }
            said = "{samples:,.1f} ± {samples_se:.1f} samples for {good:.4f} good, from {runs:,} runs"
            print(f"{case}, {name}: {said.format(runs=need.runs, **figures)}", flush=True)
            needs.append(need)
        found, error = needs[0].samples / needs[1].samples, np.hypot(needs[0].error, needs[1].error)
        print(f"  {found:.3f} ± {found * error:.3f} of the hand-made one's: {verdict(found <= 0.9)}")


def inner() -> None:
    """The suite's inner tasks under `posterior`, at a PGS of 95%. The confidence asked for is swept."""

    def agent_at(task: Task, name: str, _: float, goal: Goal) -> Agent:
        problem = task.make()
        return assemble(load_method(name), problem.spec, goal, "posterior", problem)

    sweep_inner("posterior", POSTERIOR_CONFIDENCES, agent_at)


def inner_average() -> None:
    """The same under `average`, at a PGS of 95%. Strictness is swept, in place of calibration."""

    def agent_at(task: Task, name: str, dial: float, _: Goal) -> Agent:
        method = load_method(name).method.fit(task.make().spec, task.goal)
        return method.on_average((1 + dial) * (1.0 if name == "learned" else 0.5))

    sweep_inner("average", AVERAGE_CONFIDENCES, agent_at)


def on_average(case: str, settings: dict, confidence: float, runs: int, rival="boundary") -> None:
    """Both agents are calibrated alike, and the rival's samples are then moved to our PCS."""
    problem, goal = make_problem("normal", **settings), Goal(0, confidence)
    ours, theirs = (measure(case, agent, problem, goal, runs) for agent in ("learned", rival))
    cost = Learned().priced(calibrate(Learned().fit(problem.spec, goal), problem, goal), problem.spec).cost
    moved = theirs["samples"] + (ours["good"] - theirs["good"]) / cost
    error = np.hypot(ratio(ours, theirs)[1], np.hypot(ours["good_se"], theirs["good_se"]) / cost / moved)
    print(f"  {ratio(ours, theirs)[0]:.3f} of its; at equal PCS {ours['samples'] / moved:.3f} ± {error:.3f}")


def normal() -> None:
    """The average promise on `normal`, against `boundary` retuned for each setting."""
    for case, (settings, confidence) in cases(SETTINGS.items()):
        runs = int(sized(600_000) / settings.get("systems", 5) ** 0.85)
        on_average(case, settings, confidence, runs, Named("boundary, retuned", retuned_boundary(case)))


def harder() -> None:
    """Settings for which `boundary` has its shipped numbers only."""
    for case, *rest in cases(
        (
            ("prior variance 0.5, 95%", {"prior_variance": 0.5}, 0.95, 100_000),
            ("100 systems, uneven, 99%", {"systems": 100} | UNEVEN, 0.99, 2000),
        )
    ):
        on_average(case, *rest)


def optimum() -> None:
    """Two systems at 97%, against the least samples that any policy needs for the same PCS."""
    ours = measure("2 systems, 97%", "learned", make_problem("normal", systems=2), Goal(0, 0.97), 1_000_000)
    least = least_samples(sized(ours["good"], 0.93))
    print(f"  {ours['samples'] / least:.4f} of {least:.2f}: {verdict(ours['samples'] <= 1.01 * least)}")


def budgets() -> None:
    """Fixed budgets: twice the first stage on `normal`, and problems with an inner decision."""
    for systems, runs in cases(((5, 200_000), (20, 30_000), (100, 4000))):
        problem, goal = make_problem("normal", systems=systems), Goal(0, None, 20 * systems)
        for agent in ("learned", "ocba", "kg", "aoap", "top-two"):
            measure(f"{systems} systems, budget {goal.budget}", agent, problem, goal, runs)
    for name, budget, runs in cases(
        (("dosage", 4000, 3000), ("queue", 2500, 300), ("products", 125_000, 1000))
    ):
        for agent in ("learned", "top-two"):
            measure(f"{name}, budget {budget}", agent, make_problem(name), Goal(0, None, budget), runs)


def rules() -> None:
    """Under the other two promises, on `normal` with estimated variances and on `newsvendor`."""
    for guarantee in ("posterior", "certified"):
        for systems, runs in cases(((5, 20_000), (20, 5000))):
            problem = make_problem("normal", systems=systems, **UNEVEN)
            for agent in ("learned", "top-two", "ocba"):
                measure(
                    f"{systems} systems, uneven, {guarantee}",
                    agent,
                    problem,
                    Goal(0.05, 0.95),
                    runs,
                    guarantee,
                )
    for agent in ("learned", "top-two"):
        measure(
            "newsvendor, 90%, posterior", agent, make_problem("newsvendor"), Goal(0.1, 0.9), 2000, "posterior"
        )


def screening() -> None:
    """The suite's plain tasks under `posterior`."""
    for task in cases(task for name, task in TASKS.items() if name not in INNER_RUNS):
        for agent in ("learned", "top-two"):
            measure(f"{task.title}, posterior", agent, task.make(), task.goal, task.runs, "posterior")


def spaced() -> None:
    """Weights for one problem's own prior. It trains them first, for about 25 minutes of one core."""
    path, problem = kept(ROOT / "runs" / "spaced.safetensors"), make_problem("spaced")
    words = "pretrain spaced --confidence 0.982 --parts average --start shipped --preset full"
    started = time.process_time()
    main([*words.split(), "--out", str(path), *sized([], ["--rounds", "1", "--size", "0.001"])])
    print(f"  trained in {time.process_time() - started:.0f} s of CPU")
    for agent in cases((Named("trained on it", load_method(path).method), "learned", "boundary")):
        measure("spaced, 98.2%", agent, problem, Goal(0, sized(0.982, 0.6)), 200_000, "average")


def waiting() -> None:
    """Seconds from a process's start to the answer of a small study; and to calibrate for 100 systems."""
    study = "import rsenv; rsenv.select(lambda m, rng: rng.normal(m), [0, 0.5, 1], tolerance=0.5, crn=False)"
    times = []
    for _ in range(sized(6, 1)):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", study], check=True)
        times.append(time.perf_counter() - started)
    print(f"  a study: {np.median(times):.2f} s: {verdict(np.median(times) <= 4)}")
    unseen = 0.1 + 1e-9 * np.random.default_rng().random()  # so that no stored calibration fits
    problem, started = make_problem("normal", systems=sized(100), prior_variance=unseen), time.perf_counter()
    assemble(load_method("learned"), problem.spec, Goal(0, 0.95), "average", problem)
    print(f"  calibration: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    sections = (
        certified,
        plot,
        inner,
        inner_average,
        normal,
        harder,
        optimum,
        budgets,
        rules,
        screening,
        spaced,
        waiting,
    )
    run_sections(__doc__, *sections)
