"""More sections of docs/results/learned.md: surfaces, decisions, the open tracks and a user's network."""

import runpy
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import ROOT, Rows, cases, figures, geometric_mean, mean, paired_ratio, scaled, share, sized
from records import Figure
from scipy.special import logit
from surfaces import flow_line, shop

from rsenv.agents import Learned
from rsenv.base.naming import configured
from rsenv.envs.tracks import load_tasks, named_task
from rsenv.pretrain import pretrain
from rsenv.pretrain.exercises import appraised
from rsenv.pretrain.rounds import seeded
from rsenv.problems import make_problem
from rsenv.problems.mixtures import FAMILIES
from rsenv.problems.scoring import Outcomes, Purpose, run_parts
from rsenv.workbench.assembly import assemble, load_method
from rsenv.workbench.suite.entries import enter

SEED, CAP = 310_001, 100_000
# Each task's hand-made rival, and its runs.
RIVALS = {
    "free-uneven": ("boundary", 600),
    "free-spaced": ("boundary", 10_000),
    "free-surface": ("surface", 400),
    "free-wide-surface": ("surface", 200),
    "free-hills": ("top-two", 300),
    "free-bowls": ("top-two", 200),
    "budget-uneven": ("top-two", 3000),
    "budget-spaced": ("kg", 40_000),
    "budget-surface": ("surface", 1200),
    "budget-wide-surface": ("surface", 600),
    "budget-hills": ("top-two", 1500),
    "budget-bowls": ("top-two", 1000),
}


def by_posterior(
    agent: str, problem, confidence: float, runs: float, cap: float = CAP, seed: int = SEED
) -> Outcomes:
    goal = problem.goal(confidence, sized(cap, problem.spec.opening_cost + 20))
    played = assemble(load_method(agent), problem.spec, goal, "posterior", problem)
    return run_parts(played, problem, goal, scaled(runs), seed, Purpose.EVALUATION)


def at_equal_share(plays: list[tuple[Outcomes, Outcomes, Outcomes]]) -> Figure:
    """One agent's samples over another's, at the other's share of good selections over all these problems.

    Each has the first agent at two confidences, and then the other. The logarithm of the samples is taken to
    be linear in the log-odds of the share. The error comes from drawing the runs again.
    """
    rng, points = np.random.default_rng(0), []
    for played in plays:
        runs = len(played[0].good)
        again = np.vstack([np.arange(runs), rng.integers(runs, size=(1000, runs))])
        points.append(
            [(np.log(it.samples[again].mean(axis=1)), it.good[again].mean(axis=1)) for it in played]
        )
    logs, shares = np.mean(points, axis=0).swapaxes(0, 1)
    lax, strict, wanted = logit(shares.clip(0.001, 0.999))
    ratios = np.exp(logs[0] + (logs[1] - logs[0]) * (wanted - lax) / (strict - lax).clip(0.1) - logs[2])
    return Figure(ratios[0], np.ptp(np.quantile(ratios, [0.16, 0.84])) / 2)


def modelled() -> Rows:
    """The network also plays at 80%, which tells what a share of good selections costs it."""
    ratios, plays = [], []
    for name, make, runs in cases(
        (
            ("`flow-line`, 605 systems", lambda: flow_line(12), 200),
            ("`flow-line`, 3,249 systems", lambda: flow_line(20), 200),
            ("`inventory`, 49 systems", lambda: make_problem("inventory"), 200),
            ("`inventory`, 10,000 systems", lambda: make_problem("inventory", policies=10_000), 100),
            ("`clinic-shifts`", lambda: make_problem("clinic-shifts"), 100),
            ("`network`", lambda: make_problem("network"), 150),
            ("`dosage`", lambda: make_problem("dosage"), 200),
            ("`newsvendor`", lambda: make_problem("newsvendor"), 100),
            ("`queue`", lambda: make_problem("queue"), 60),
        )
    ):
        problem, hand = make(), "top-two"
        if problem.spec.factors:
            problem, hand = configured("problem", problem, {"surface": True}), "surface"
        asked = ("learned", 0.8), ("learned", 0.95), (hand, 0.95)
        _, ours, theirs = played = tuple(by_posterior(agent, problem, level, runs) for agent, level in asked)
        ratios.append(paired_ratio(ours.samples, theirs.samples))
        plays.append(played)
        yield (
            {"problem": name, "runs": len(ours.good)}
            | figures(ours, "`learned`")
            | figures(theirs, "hand-made")
            | {"ratio": ratios[-1]}
        )
    values, errors = np.moveaxis([[share(it.good)[:2] for it in each] for each in plays], 2, 0)
    lax, ours, theirs = (
        Figure(*each, "%")
        for each in zip(values.mean(axis=0), np.linalg.norm(errors, axis=0) / len(errors), strict=True)
    )
    others = geometric_mean([paired_ratio(each[0].samples, each[2].samples) for each in plays])
    for name, good, ratio in (("together", ours, geometric_mean(ratios)), ("`learned` at 80%", lax, others)):
        yield {"problem": name, "`learned`: good": good, "hand-made: good": theirs, "ratio": ratio}
    yield {"problem": "at an equal share", "ratio": at_equal_share(plays)}


def awkward() -> Rows:
    kinked = {"gradient": False, "shape": "kinked"}
    for name, make, hand, runs in cases(
        (
            (
                "a kink, one coordinate",
                lambda: make_problem("concave", dimensions=1, **kinked),
                "top-two",
                100,
            ),
            (
                "a kink, two coordinates",
                lambda: make_problem("concave", dimensions=2, **kinked),
                "top-two",
                60,
            ),
            (
                "a kink, three coordinates",
                lambda: make_problem("concave", dimensions=3, **kinked),
                "top-two",
                40,
            ),
            (
                "a rare penalty, on a surface",
                lambda: configured("problem", shop(), {"surface": True}),
                "surface",
                100,
            ),
        )
    ):
        problem, row = make(), {"problem": name, "runs": scaled(runs)}
        for whose, agent in (("`learned`", "learned"), ("hand-made", hand)):
            row |= figures(by_posterior(agent, problem, 0.95, runs), whose)
        yield row


def reliability() -> Rows:
    """Each batch is a new member of the family. Runs that the cap stopped made no prediction."""
    for family, runs in cases((("surface-family", 5), ("decision-family", 15))):
        for confidence in cases((0.8, 0.9, 0.95, 0.99)):
            rng, batches = np.random.default_rng([SEED, round(100 * confidence)]), []
            while len(batches) < scaled(60):
                problem = FAMILIES[family](rng)
                if appraised(problem, problem.goal(confidence, None)):
                    batches.append(
                        by_posterior("learned", problem, confidence, runs, 5000, SEED + len(batches))
                    )
            ended = Outcomes.joined(batches)
            stopped = ended.take(np.flatnonzero(sized(ended.reached, ended.samples)))
            misses = [(each.good - each.forecast)[each.reached].sum() for each in batches]
            error = 100 * np.std(misses) * len(batches) ** 0.5 / len(stopped.good)  # a batch's runs are alike
            yield {
                "family": f"`{family}`",
                "asked for": f"{confidence:.0%}",
                "runs": len(ended.good),
                "stopped": share(ended.reached),
                "predicted": share(stopped.forecast),
                "observed": Figure(100 * stopped.good.mean(), error, "%"),
            }


def on_task(agent, task, runs: float, guarantee: str | None = None, **asked: float) -> Outcomes:
    """As in the suite, a run that the cap stops is not good."""
    entry = enter(agent, task, sized(guarantee, "posterior" if task.track == "free" else None), SEED)
    goal = sized(entry.goal, replace(entry.goal, budget=entry.problem.spec.opening_cost + 20))
    ended = run_parts(
        entry.agent, entry.problem, replace(goal, **asked), scaled(runs), SEED, Purpose.EVALUATION
    )
    return replace(ended, good=ended.chance_good * (ended.reached | goal.fixed_budget))


def by_task(track: str) -> Rows:
    ratios = []
    for name, task in cases(load_tasks(track).items()):
        rival, runs = RIVALS[name]
        played = {"`learned`": on_task("learned", task, runs), "hand-made": on_task(rival, task, runs)}
        ratio = paired_ratio(*(each.samples if track == "free" else each.gap for each in played.values()))
        if track == "free" and rival == "surface":  # it falls short of the confidence on these
            lax = on_task("learned", task, runs, confidence=0.85)
            ratio = at_equal_share([(lax, *played.values())])
        ratios.append(ratio)
        row = {"task": f"`{name}`", "runs": scaled(runs), "against": f"`{rival}`"}
        for whose, ended in played.items():
            row |= figures(ended, whose) if track == "free" else {f"{whose}: loss": mean(ended.gap)}
        yield row | {"ratio": ratios[-1]}
    yield {"task": "geometric mean", "ratio": geometric_mean(ratios)}


def free() -> Rows:
    return by_task("free")


def budget() -> Rows:
    return by_task("budget")


def attention() -> Rows:
    """All three stop by `posterior`, so that no calibration is needed."""
    network = runpy.run_path(str(ROOT / "examples" / "attention.py"))["Attention"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "attention.safetensors")
        card = pretrain(network, sized(None, "normal"), path, **sized({}, {"rounds": 1, "size": 0.001}))
        untrained = Learned(weights=seeded(network, 0))
        agents = {"trained": str(path), "untrained": untrained, "`equal`": "equal"}
        for name in cases(load_tasks("free")):
            row = {"task": f"`{name}`", "_seconds of training": card["cpu_seconds"]}
            for whose, agent in agents.items():
                row |= figures(on_task(agent, task := named_task(name), task.runs / 10, "posterior"), whose)
            yield row
