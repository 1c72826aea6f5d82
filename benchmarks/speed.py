"""docs/results/speed.md. Every measurement has a process of its own; run it on a quiet machine."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from harness import ROOT, Rows, apart, cases, peak_megabytes, run_page, scaled, sized
from records import Figure, Row

import rsenv


class Measured(NamedTuple):
    seconds: float
    amount: float
    megabytes: float
    result: Any = None

    @property
    def rate(self) -> float:
        return self.amount / self.seconds


def our_runs(agent: str, runs: int, workers: int = 1):
    rsenv.compare("normal", [agent], runs=sized(100))  # compiles, and calibrates once
    yield
    score = rsenv.compare("normal", [agent], runs=runs, workers=workers)[agent]
    yield runs, replace(score, seconds=0)


def peers_runs(runs: int):
    from peer import one_run

    rng = np.random.default_rng(0)
    yield
    for _ in range(runs):
        one_run(rng)
    yield runs, None


def vector_steps(name: str, options: dict, steps: int, copies: int = 1024):
    import gymnasium as gym

    envs = gym.make_vec(name, num_envs=sized(copies), vectorization_mode="vector_entry_point", **options)
    space, rng, shape = envs.single_action_space, np.random.default_rng(0), (sized(200), envs.num_envs)
    choices = int((space["system"] if "decision" in options else space).n)
    # Random play. Ours stops once in 80 steps, as a trained policy does.
    chances = [79 / 80 / (choices - 1)] * (choices - 1) + [1 / 80] if name.startswith("rsenv") else None
    actions = list(rng.choice(choices, shape, p=chances))
    if "decision" in options:
        actions = [{"system": each, "decision": rng.uniform(-1, 1, (shape[1], 1))} for each in actions]
    envs.reset(seed=0)
    for action in actions:
        envs.step(action)
    yield
    for step in range(steps):
        envs.step(actions[step % len(actions)])
    yield steps * envs.num_envs, None


def selection(systems: int):
    def simulate(mean: float, rng: np.random.Generator) -> float:
        return rng.normal(mean, 1.0)

    rsenv.select(simulate, [0.0, 1.0] * 20, tolerance=0.5, seed=0)
    means = np.random.default_rng(0).normal(size=systems).tolist()
    yield
    yield rsenv.select(simulate, means, tolerance=0.1, crn=False, seed=0).samples, None


def timed(work, *arguments) -> Measured:
    """`work` is a generator: it prepares, yields, does the timed work, and yields its amount and result."""
    next(steps := work(*arguments))
    started = time.perf_counter()
    amount, result = next(steps)
    return Measured(time.perf_counter() - started, amount, peak_megabytes(), result)


def row(what: str, ours: Measured, rival: str, theirs: Measured, target: str) -> Row:
    return {
        "what": what,
        "a second": Figure(ours.rate),
        "peak memory": Figure(ours.megabytes, unit="MB"),
        "against": rival,
        "its rate": Figure(theirs.rate),
        "its memory": Figure(theirs.megabytes, unit="MB"),
        "ratio of rates": Figure(ours.rate / theirs.rate),
        "we aim for": target,
    }


def rates() -> Rows:
    def runs(agent: str, count: int, workers: int = 1) -> Measured:
        return apart(timed, our_runs, agent, scaled(count), workers)

    kn, many = runs("kn", 30_000), runs("kn", 300_000)
    yield row("runs of KN on `normal`", kn, "`sim_tools.ovs`", apart(timed, peers_runs, scaled(1000)), "50")
    yield row("runs of `learned`", runs("learned", 30_000), "KN", kn, "0.05")
    yield row("ten times as many runs of KN", many, "the first row", kn, "0.91")
    if (shared := runs("kn", 300_000, sized(2, 1))).result != many.result:
        raise AssertionError("workers changed the results")
    yield row("the same with `--workers 2`", shared, "one worker", many, "1.7")
    few = apart(timed, selection, sized(1000))
    for systems in cases((10_000, 100_000)):
        yield row(
            f"samples of `select` on {systems:,} systems",
            apart(timed, selection, sized(systems)),
            "1,000 systems",
            few,
            "0.67",
        )


def steps() -> Rows:
    """Each beside a measurement of CartPole of its own, since the host's speed drifts."""
    precision, own = "rsenv/FixedPrecision-v0", {"decision": "agent", "observation": "history"}
    for what, name, options, count, aim in cases(
        (
            ("`normal`", precision, {}, 5000, "0.3"),
            ("`normal`, `candidates`", precision, {"observation": "candidates"}, 1000, ""),
            ("`normal`, certified", precision, {"stop_rule": "certified", "tolerance": 0.05}, 1000, "0.08"),
            ("`newsvendor`", precision, {"problem": "newsvendor"}, 400, "0.05"),
            (
                "`dosage` with its own decisions and `history`, on a budget of 5,000",
                "rsenv/FixedBudget-v0",
                {"problem": "dosage", "budget": 5000} | own,
                4700,
                "0.15",
            ),
        )
    ):
        ours = apart(timed, vector_steps, name, options, scaled(count))
        theirs = apart(timed, vector_steps, "CartPole-v1", {}, scaled(15_000))
        yield row(what, ours, "CartPole", theirs, aim)


def waiting() -> Rows:
    """The quickest of a few tries, each with no stored calibration."""

    def seconds(*words: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            started, variables = time.perf_counter(), os.environ | {"RSENV_CACHE": folder}
            subprocess.run(
                [sys.executable, *words], cwd=folder, env=variables, check=True, capture_output=True
            )
            return time.perf_counter() - started

    study = "import rsenv; rsenv.select(lambda m, rng: rng.normal(m), [0, 0.5, 1], tolerance=0.5, crn=False)"
    calibration = "import rsenv; rsenv.compare('normal', ['learned'], systems=100, runs=2)"
    for what, tries, *words in cases(
        (
            ("`import gymnasium`, for scale", 9, "-c", "import gymnasium"),
            ("`import rsenv`", 9, "-c", "import rsenv"),
            ("`rsenv --help`", 9, "-m", "rsenv", "--help"),
            ("a `select` among three systems", 3, "-c", study),
            ("calibrating `average` for 100 systems", 1, "-c", calibration),
            ("the examples of `make demo`", 1, str(ROOT / "examples" / "demo.py")),
            ("`rsenv compare`", 1, "-m", "rsenv", "compare"),
        )
    ):
        yield {
            "from Python's start to the end of": what,
            "time": Figure(min(seconds(*words) for _ in range(sized(tries, 1))), unit="s"),
        }


if __name__ == "__main__":
    run_page(__doc__, rates, steps, waiting)
