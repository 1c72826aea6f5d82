"""Figures of docs/results/long-studies.md, each beside its target.

    python benchmarks/long_studies.py [SECTION ...]

`utilisation` measures wall time, so run it on a quiet machine.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import cases, run_sections, sized

import rsenv
from rsenv.base.batch import Array
from rsenv.goal import Goal
from rsenv.messages import Calls, Outputs
from rsenv.problems.scoring import Generators, run_batch
from rsenv.spec import Sharing, Spec
from rsenv.workbench.assembly import assemble, load_method
from rsenv.workbench.study.simopt import from_simopt

SEED = 4100

# It notes each call's end, just before it returns.
_LOGGED_SIMULATOR = """
import time

def simulate(system, rng):
    time.sleep(0.02 * rng.random())
    output = 0.1 * system + rng.normal(size=7)[system]
    with open({log!r}, "a") as log:
        log.write(repr(output) + "\\n")
    return output
"""


def show(what: str, figure: str, target: str = "") -> None:
    print(f"{what:<62}{figure:<34}{target}", flush=True)


def with_error(values: Any, digits: int = 0) -> str:
    return f"{np.mean(values):,.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):,.{digits}f}"


def kills(times: int = sized(20, 1), workers: int = sized(2, 1)) -> None:
    with tempfile.TemporaryDirectory() as folder:
        log, journal, source = (Path(folder, name) for name in ("calls", "journal", "model.py"))
        source.write_text(_LOGGED_SIMULATOR.format(log=str(log)))
        command = [sys.executable, "-m", "rsenv", "select", f"{source}:simulate", "--systems", "1,2,3,4,5,6"]
        command += [
            "--tolerance",
            sized("0.05", "1"),
            "--seed",
            str(SEED),
            "--workers",
            str(workers),
            "--json",
        ]
        unbroken = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        log.unlink()
        command += ["--journal", str(journal)]
        rng, lost, landed, kept = np.random.default_rng(SEED), 0, 0, b""
        at_kills = []
        for _ in range(times):
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            # The moment is drawn from when the study is at work again, not from Python's start.
            while process.poll() is None and (not journal.exists() or journal.stat().st_size <= len(kept)):
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.5))
            process.kill()
            landed += process.wait() == -signal.SIGKILL
            now = journal.read_bytes()
            lost += len(set(kept.splitlines()) - set(now.splitlines()))
            kept = now[: now.rfind(b"\n") + 1]
            recorded = {repr(json.loads(line)["output"][0]) for line in kept.splitlines()[1:]}
            at_kills.append((recorded, len(log.read_text().splitlines()) if log.exists() else 0))
        resumed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        calls = log.read_text().splitlines()
    lost += sum(len(recorded.intersection(calls[made:])) for recorded, made in at_kills)
    show("kills that hit a running study", str(landed), str(times))
    show("recorded replications lost or run again", str(lost), "0")
    repeated, in_flight = len(calls) - resumed["samples"], 2 * workers * times
    show(f"calls repeated, of {resumed['samples']:,}", str(repeated), f"those in flight: ≤ {in_flight}")
    show("same JSON as the unbroken run", str(resumed == unbroken), "True")


def own_noise(system: float, rng: np.random.Generator) -> float:
    """A normal output that has nothing in common with another system's, though they share `rng`."""
    return system + rng.normal(size=201)[round(100 * system)]


def sleeper(seconds: Callable[[Any], float], log: str | None = None) -> Callable[[float, Any], float]:
    def simulate(system: float, rng: Any) -> float:
        output, started = own_noise(system, rng), time.time()
        if log is not None:
            time.sleep(seconds(rng))
            with open(log, "a") as file:
                file.write(f"{started} {time.time()}\n")
        return output

    return simulate


def utilisation(workers: int = sized(16), studies: int = sized(30)) -> None:
    systems = np.linspace(0, 2, sized(50)).tolist()
    durations = {"50 ms": lambda rng: 0.05, "exponential": lambda rng: rng.exponential(0.05)}
    instant = sleeper(durations["50 ms"])
    rsenv.select(instant, systems, tolerance=1.0, seed=0)  # loads the compiled code
    for name, kind in cases((("50 ms", "threads"), ("50 ms", "processes"), ("exponential", "processes"))):
        with tempfile.NamedTemporaryFile("r") as log, ThreadPoolExecutor(workers) as threads:
            simulate, started = sleeper(durations[name], log.name), time.time()
            rsenv.select(
                simulate,
                systems,
                tolerance=0.25,
                seed=SEED,
                workers=threads if kind == "threads" else workers,
            )
            ended, (starts, ends) = time.time(), np.loadtxt(log).T
        busy = (ends - starts).sum() / workers
        figure = f"{busy / (ended - started):.1%} ({len(starts):,} in {ended - started:.1f} s)"
        show(f"utilisation of the whole call, {name}, {kind}", figure, "≥ 80%" if name == "50 ms" else "")
        show("    from the first replication on", f"{busy / (ended - starts.min()):.1%}")
    # The course of a study does not depend on timing, so these need no sleep and no processes.
    samples = np.zeros((2, studies))
    for row, column in np.ndindex(samples.shape):
        study = rsenv.Study(systems, tolerance=0.25, seed=SEED + column, workers=(1, workers)[row])
        while not study.done:
            for trial in study.ask():
                study.tell(trial, instant(trial.system, trial.rng))
        samples[row, column] = study.result().samples
    show(f"samples with one worker, {studies} studies", with_error(samples[0]))
    extra = 100 * (samples[1] - samples[0]) / samples[0].mean()
    show(f"more samples with {workers} workers", f"{with_error(extra, 1)} %", "≤ 25%")


def overhead(studies: int = sized(20, 1)) -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings: dict[str, Callable[[int], dict[str, Any]]] = {
            "5 systems": lambda seed: {"systems": np.linspace(0, 1, 5)},
            "50 systems": lambda seed: {"systems": np.linspace(0, 2, 50)},
            "2 close systems": lambda seed: {"systems": [0.0, 0.05]},
            "10 close systems": lambda seed: {"systems": np.linspace(0, 0.45, 10)},
            "5 systems, crn=False": lambda seed: {"systems": np.linspace(0, 1, 5), "crn": False},
            "5 systems, journal": lambda seed: {
                "systems": np.linspace(0, 1, 5),
                "journal": f"{folder}/{seed}",
            },
        }
        for name, options in settings.items():
            run = partial(rsenv.select, own_noise, tolerance=sized(0.1, 1))
            run(seed=0, **options(0))
            started = np.array([time.process_time(), time.perf_counter()])
            samples = sum(run(seed=seed, **options(seed)).samples for seed in range(SEED, SEED + studies))
            cpu, wall = 1000 * (np.array([time.process_time(), time.perf_counter()]) - started) / samples
            show(f"time for each replication, {name}", f"{cpu:.3f} ms CPU, {wall:.3f} ms wall", "< 0.3 ms")


@dataclass
class CorrelatedInstances(rsenv.Instances):
    """mean: (B, K). common: (B, N) the noise that replication n of all systems shares, if they share any."""

    mean: Array
    common: Array
    correlation: float

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        own, shared = rng.standard_normal((2, len(calls.run)))
        if calls.stream is not None:
            if (short := calls.stream.max() - self.common.shape[1]) > 0:
                self.common = np.hstack([self.common, rng.standard_normal((len(self.mean), short + 200))])
            shared = self.common[calls.run, calls.stream - 1]
        noise = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own
        return Outputs(self.mean[calls.run, calls.arm] + noise)

    def optima(self) -> Array:
        return self.mean


@dataclass(frozen=True)
class Correlated(rsenv.Problem):
    means: tuple[float, ...]
    correlation: float
    crn: bool

    @property
    def spec(self) -> Spec:
        return Spec(systems=len(self.means), sharing=Sharing.ACROSS_SYSTEMS if self.crn else Sharing.NONE)

    def draw(self, runs: int, rng: np.random.Generator) -> CorrelatedInstances:
        means = rng.permuted(np.tile(self.means, (runs, 1)), axis=1)
        return CorrelatedInstances(means, np.zeros((runs, 0)), self.correlation)


def crn(runs: int = sized(1000), tolerance: float = sized(0.2, 1)) -> None:
    """Many runs at once, through the loop that `select` uses."""
    goal = Goal(tolerance, 0.95)
    outside, spaced = (1.001 * tolerance,) + (0.0,) * 9, tuple(0.11 * step for step in range(10))
    for name, means, correlation, guarantee, agent in (
        ("just outside", outside, 0.9, "certified", "learned"),
        ("spaced", spaced, 0.9, "certified", "learned"),
        ("spaced", spaced, 0.0, "certified", "learned"),
        ("just outside", outside, 0.9, "posterior", "learned"),
        ("just outside", outside, 0.9, "posterior", "top-two"),
    ):
        used = []
        for paired in (False, True):
            problem = Correlated(means, correlation, paired)
            procedure = assemble(load_method(agent), problem.spec, goal, guarantee, None)
            scores = run_batch(procedure, problem, goal, runs, Generators.of(SEED))
            used.append(scores.samples.mean())
            figure = f"{with_error(scores.samples)}, good {with_error(scores.good, 3)}"
            target = "good ≥ 0.95" if guarantee == "certified" else ""
            show(f"{name}, ρ={correlation}, {guarantee}, {agent}, crn={paired}", figure, target)
        show(
            "    share of the samples", f"{used[1] / used[0]:.3f}", "≤ 0.25" if correlation and target else ""
        )


def simopt(
    replications: int = sized(40_000), studies: int = sized(10), tolerance: float = sized(0.02, 1)
) -> None:
    """The brute-force run uses SimOpt's own streams and none of the adapter."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.cntnv import CntNV

    systems, means = [{"order_quantity": each} for each in (0.06, 0.12, 0.18, 0.24, 0.30, 0.36)], []
    for system in systems:
        model = CntNV(system)
        model.before_replicate([MRG32k3a()])
        profits = [model.replicate()[0]["profit"] for _ in range(replications)]
        means.append(np.mean(profits))
        show(f"brute force, {system}", with_error(profits, 4))
    for paired in (False, True):
        run = partial(
            rsenv.select, from_simopt("CNTNEWS", "profit"), systems, tolerance=tolerance, crn=paired
        )
        results = [run(seed=seed) for seed in range(SEED, SEED + studies)]
        agreeing = sum(result.best is systems[int(np.argmax(means))] for result in results)
        figure = f"{agreeing} of {studies}, {with_error([result.samples for result in results])} samples"
        show(f"select picks the brute-force best, crn={paired}", figure, f"{studies} of {studies}")


if __name__ == "__main__":
    run_sections(__doc__, kills, utilisation, overhead, crn, simopt)
