"""docs/results/long-studies.md. `utilisation` and `overhead` are timed, so run them on a quiet machine."""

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
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from harness import Rows, cases, compare, mean, outcome, ratio, run_page, samples, scaled, share, sized
from records import Figure

import rsenv
from rsenv.base.batch import Array
from rsenv.messages import Calls, Outputs
from rsenv.spec import Sharing, Spec
from rsenv.workbench.study.simopt import from_simopt

SEED = 4100
WORKERS, SYSTEMS = sized(16), np.linspace(0, 2, sized(50)).tolist()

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


def kills(times: int = sized(20, 1), workers: int = sized(2, 1)) -> Rows:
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
    yield {
        "kills that hit a running study": int(landed),
        "samples": resumed["samples"],
        "recorded replications lost or run again": lost,
        "calls repeated because they were in flight": len(calls) - resumed["samples"],
        "final JSON equals an unbroken run's": "yes" if resumed == unbroken else "no",
    }


def own_noise(system: float, rng: np.random.Generator) -> float:
    """A normal output that has nothing in common with another system's, though they share `rng`."""
    return system + rng.normal(size=201)[round(100 * system)]


def sleeper(seconds: Callable[[Any], float], log: str) -> Callable[[float, Any], float]:
    def simulate(system: float, rng: Any) -> float:
        output, started = own_noise(system, rng), time.time()
        time.sleep(seconds(rng))
        with open(log, "a") as file:
            file.write(f"{started} {time.time()}\n")
        return output

    return simulate


def utilisation() -> Rows:
    durations = {
        "50 ms": lambda rng: 0.05,
        "an exponential time, 50 ms on average": lambda rng: rng.exponential(0.05),
    }
    rsenv.select(own_noise, SYSTEMS, tolerance=1.0, seed=0)  # loads the compiled code
    for name, kind in cases([("50 ms", "threads"), *((name, "processes") for name in durations)]):
        with tempfile.NamedTemporaryFile("r") as log, ThreadPoolExecutor(WORKERS) as threads:
            simulate, started = sleeper(durations[name], log.name), time.time()
            rsenv.select(
                simulate,
                SYSTEMS,
                tolerance=0.25,
                seed=SEED,
                workers=threads if kind == "threads" else WORKERS,
            )
            ended, (starts, ends) = time.time(), np.loadtxt(log).T
        busy = 100 * (ends - starts).sum() / WORKERS
        yield {
            "a replication sleeps": name,
            "workers": kind,
            "wall time": Figure(ended - started, unit="s"),
            "whole call": Figure(busy / (ended - started), unit="%"),
            "from the first replication on": Figure(busy / (ended - starts.min()), unit="%"),
        }


def extra_samples() -> Rows:
    """The course of a study does not depend on timing, so these need no sleep and no processes."""
    spent, good = np.zeros((2, 2, scaled(20, 1)))
    for row, column in np.ndindex(spent.shape):
        study = rsenv.Study(SYSTEMS, tolerance=0.25, seed=SEED + column, workers=(1, WORKERS)[row])
        while not study.done:
            for trial in study.ask():
                study.tell(trial, own_noise(trial.system, trial.rng))
        spent[row, column], good[row, column] = (
            study.result().samples,
            study.result().best >= SYSTEMS[-1] - 0.25,
        )
    more = {"more than with one": share((spent[1] - spent[0]) / spent[0].mean())}
    for row, workers in enumerate((1, WORKERS)):
        yield {
            "workers": workers,
            "studies": len(good[row]),
            "samples": mean(spent[row]),
            "good": share(good[row]),
        } | (more if row else {})


def overhead() -> Rows:
    five = np.linspace(0, 1, 5)
    for name, systems, crn in cases(
        (
            ("5 systems", five, True),
            ("50 systems", np.linspace(0, 2, 50), True),
            ("2 close systems", [0.0, 0.05], True),
            ("10 close systems", np.linspace(0, 0.45, 10), True),
            ("5 systems, `crn=False`", five, False),
            ("5 systems, with a journal", five, True),
        )
    ):
        run = partial(
            rsenv.select, own_noise, systems, tolerance=sized(0.1, 1), **({} if crn else {"crn": False})
        )
        run(seed=0)
        with tempfile.TemporaryDirectory() as folder:
            seeds, started = (
                range(SEED, SEED + scaled(20, 1)),
                np.array([time.process_time(), time.perf_counter()]),
            )
            spent = sum(
                run(seed=seed, journal=f"{folder}/{seed}" if "journal" in name else None).samples
                for seed in seeds
            )
            cpu, wall = 1000 * (np.array([time.process_time(), time.perf_counter()]) - started) / spent
        yield {
            "study": name,
            "studies": len(seeds),
            "CPU": Figure(cpu, unit="ms"),
            "wall": Figure(wall, unit="ms"),
        }


def nth_noise(system: tuple[int, float], rng: np.random.Generator) -> float:
    place, level = system
    return level + rng.normal(size=12)[place]


def reuse() -> Rows:
    layouts = {
        "random": lambda rng: rng.normal(0, 0.5, 12),
        "just outside": lambda rng: rng.permutation([1.001 * 0.25] + [0.0] * 11),
    }
    changes = {"two systems are added": (10, 0.25), "the tolerance is halved": (12, 0.5)}
    for (layout, draw), (change, (first, loose)) in cases(product(layouts.items(), changes.items())):
        found = []
        for seed in range(SEED, SEED + scaled(100)):
            systems = list(enumerate(means := draw(np.random.default_rng(seed))))
            run = partial(rsenv.select, nth_noise, seed=seed, tolerance=sized(0.25, 2))
            earlier = rsenv.Study(systems[:first], seed=seed, tolerance=sized(loose, 2))
            while not earlier.done:
                for trial in earlier.ask():
                    earlier.tell(trial, nth_noise(trial.system, trial.rng))
            direct, later = run(systems), run(systems, reuse=earlier)
            found.append((direct.samples, later.samples, later.best[1] >= means.max() - 0.25))
        direct, later, good = np.transpose(found)
        yield {
            "means": layout,
            "afterwards": change,
            "studies": len(found),
            "asked at the start: calls": mean(direct),
            "with `reuse`: calls": mean(later),
            "ratio": mean(1 + (later - direct) / direct.mean()),
            "good": share(good),
        }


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


def crn() -> Rows:
    layouts = {
        "just outside": (1.001 * 0.2,) + (0.0,) * 9,
        "spaced": tuple(0.11 * step for step in range(10)),
    }
    for name, correlation, guarantee, agent in cases(
        (
            ("just outside", 0.9, "certified", "top-two"),
            ("spaced", 0.9, "certified", "top-two"),
            ("spaced", 0, "certified", "top-two"),
            ("just outside", 0.9, "posterior", "top-two"),
            ("just outside", 0.9, "posterior", "learned"),
        )
    ):
        asked = {"runs": 500, "tolerance": 0.2, "guarantee": guarantee, "seed": SEED}
        apart, shared = (
            compare(Correlated(layouts[name], correlation, crn), [agent], **asked)[agent]
            for crn in (False, True)
        )
        row = {
            "means": name,
            "correlation": correlation,
            "promise": f"`{guarantee}`",
            "agent": f"`{agent}`",
            "runs": apart.runs,
        }
        yield (
            row
            | outcome(apart, "independent")
            | outcome(shared, "shared")
            | {"ratio": ratio(samples(shared), samples(apart))}
        )


def simopt() -> Rows:
    """The brute-force run uses SimOpt's own streams and none of the adapter."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.cntnv import CntNV

    systems, profits = [{"order_quantity": each} for each in (0.06, 0.12, 0.18, 0.24, 0.30, 0.36)], []
    for system in systems:
        model = CntNV(system)
        model.before_replicate([MRG32k3a()])
        profits.append([model.replicate()[0]["profit"] for _ in range(scaled(10_000))])
    *_, runner_up, best = np.argsort(np.mean(profits, axis=1))
    for crn in cases((True, False)):
        run = partial(
            rsenv.select, from_simopt("CNTNEWS", "profit"), systems, tolerance=sized(0.02, 1), crn=crn
        )
        results = [run(seed=seed) for seed in range(SEED, SEED + scaled(10))]
        yield {
            "`crn`": f"`{crn}`",
            "studies": len(results),
            "samples": mean([result.samples for result in results]),
            "agree with brute force": share([result.best is systems[best] for result in results]),
            "its best order": systems[best]["order_quantity"],
            "its lead": mean(np.subtract(profits[best], profits[runner_up])),
        }


if __name__ == "__main__":
    run_page(__doc__, kills, utilisation, extra_samples, overhead, reuse, crn, simopt)
