"""Speed and scale, each figure a ratio measured in this run. Every measurement has a process of its own."""

import json
import resource
import subprocess
import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from harness import TINY, run_sections, sized, verdict


class Measured(NamedTuple):
    seconds: float
    amount: float
    megabytes: float

    @property
    def rate(self) -> float:
        return self.amount / self.seconds


def our_runs(agent: str, runs: int, workers: int = 1):
    import rsenv

    rsenv.compare("normal", [agent], runs=100)  # compiles, and calibrates once
    yield
    score = rsenv.compare("normal", [agent], runs=runs, workers=workers)[agent]
    print(replace(score, seconds=0), file=sys.stderr)
    yield runs


def peers_runs(runs: int):
    from peer import one_run

    rng = np.random.default_rng(0)
    yield
    for _ in range(runs):
        one_run(rng)
    yield runs


def vector_steps(name: str, steps: int, copies: int = 1024):
    import gymnasium as gym

    import rsenv  # noqa: F401  registers the environments

    envs = gym.make_vec(name, num_envs=copies, vectorization_mode="vector_entry_point")
    choices = int(envs.single_action_space.n)
    # Random play. Ours stops once in 80 steps, as a trained policy does.
    chances = [79 / 80 / (choices - 1)] * (choices - 1) + [1 / 80] if name.startswith("rsenv") else None
    actions = np.random.default_rng(0).choice(choices, (sized(500), copies), p=chances)
    envs.reset(seed=0)
    for action in actions:
        envs.step(action)
    yield
    for step in range(steps):
        envs.step(actions[step % len(actions)])
    yield steps * copies


def selection(systems: int):
    import rsenv

    def simulate(mean: float, rng: np.random.Generator) -> float:
        return rng.normal(mean, 1.0)

    rsenv.select(simulate, [0.0, 1.0] * 20, tolerance=0.5, seed=0)
    means = np.random.default_rng(0).normal(size=systems).tolist()
    yield
    yield rsenv.select(simulate, means, tolerance=0.1, crn=False, seed=0).samples


def measure_here(name: str, arguments: list) -> Measured:
    """A measurement is a generator: it prepares, yields, does the timed work, and yields its amount."""
    work = globals()[name](*arguments)
    next(work)
    started = time.perf_counter()
    amount = next(work)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Measured(seconds, amount, peak)


def launch(work, *arguments) -> tuple[Measured, str]:
    if TINY:  # in this process, and with no number over 2
        measured, said = (
            measure_here(work.__name__, [min(it, 2) if type(it) is int else it for it in arguments]),
            "",
        )
    else:
        command = [sys.executable, __file__, "--here", work.__name__, json.dumps(arguments)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        measured, said = Measured(*json.loads(done.stdout.splitlines()[-1])), done.stderr
    about = f"{measured.seconds:.2f} s, {measured.rate:,.0f} a second, {measured.megabytes:.0f} MB"
    print(f"  {work.__name__}{arguments}: {about}", flush=True)
    return measured, said


def measure(work, *arguments) -> Measured:
    return launch(work, *arguments)[0]


def kn() -> None:
    """KN runs a second against sim_tools.ovs. Target 50 times."""
    ratio = measure(our_runs, "kn", 100_000).rate / measure(peers_runs, 1000).rate
    print(f"{ratio:.0f} times: {verdict(ratio >= 50)}")


def vector() -> None:
    """Steps a second with 1,024 copies against Gymnasium's native CartPole. Target 0.25."""
    ours = measure(vector_steps, "rsenv/FixedPrecision-v0", 10_000)
    ratio = ours.rate / measure(vector_steps, "CartPole-v1", 30_000).rate
    print(f"{ratio:.2f}: {verdict(ratio >= 0.25)}")


def learned() -> None:
    """100,000 runs of `learned` against KN's time. Target at most 20 times."""
    ratio = measure(our_runs, "learned", 100_000).seconds / measure(our_runs, "kn", 100_000).seconds
    print(f"{ratio:.1f} times: {verdict(ratio <= 20)}")


def systems() -> None:
    """Time a sample of `select` against that on 1,000 systems. Target at most 1.5 times, under 1 GB."""
    small = measure(selection, 1000)
    for count in (10_000, 100_000):
        large = measure(selection, count)
        ratio = small.rate / large.rate
        print(f"{count:,} systems: {ratio:.2f} times: {verdict(ratio <= 1.5 and large.megabytes < 1024)}")


def runs() -> None:
    """Ten times the runs. Target at most 11 times the time, with flat memory."""
    few, many = measure(our_runs, "kn", 100_000), measure(our_runs, "kn", 1_000_000)
    ratio, growth = many.seconds / few.seconds, many.megabytes / few.megabytes
    print(f"{ratio:.1f} times the time, {growth:.2f} the memory: {verdict(ratio <= 11 and growth < 1.1)}")


def workers() -> None:
    """Two workers against one, their start included. Target 1.7 times, with the same results."""
    (one, its_score), (two, their_score) = (
        launch(our_runs, "kn", 1_000_000, count) for count in (1, sized(2, 1))
    )
    ratio, same = one.seconds / two.seconds, its_score == their_score
    print(f"{ratio:.2f} times, same results {same}: {verdict(ratio >= 1.7 and same)}")


def start() -> None:
    """Start-up against `import gymnasium`, the quickest of nine each. Target at most 2 times."""

    def seconds(*words: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - started

    commands = (("-c", "import gymnasium"), ("-c", "import rsenv"), ("-m", "rsenv", "--help"))
    base, *ours = np.min([[seconds(*words) for words in commands] for _ in range(sized(9, 1))], axis=0)
    for words, taken in zip(commands[1:], ours, strict=True):
        print(f"{' '.join(words)}: {taken:.2f} s, {taken / base:.2f} times: {verdict(taken <= 2 * base)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps(measure_here(sys.argv[2], json.loads(sys.argv[3]))))
    else:
        run_sections(__doc__, kn, vector, learned, systems, runs, workers, start)
