"""docs/results/stopping.md: the baselines of best-arm identification, the lower bound, and our default."""

import time
from itertools import product
from math import hypot

from harness import Rows, apart, cases, compare, pcs, peak_megabytes, run_page, samples, scaled, sized
from records import Figure

import rsenv

SEED = 3000
CLOSE, SMALL = (0.5, 0.45, 0.43, 0.4), (0.3, 0.21, 0.2, 0.19, 0.18)
# Garivier and Kaufmann (2016), at an error of 0.1: D-tracking, KL-LUCB, and the bound.
PUBLISHED = {CLOSE: (4052, 8437, 1740), SMALL: (1406, 2716, 574)}
# Those that need an indifference zone are told the true gap.
INSTANCES = {
    "coins from 0.5": ("bandit", {"means": CLOSE, "outputs": "coins", "delta": 0.05}),
    "coins from 0.3": ("bandit", {"means": SMALL, "outputs": "coins", "delta": 0.09}),
    "`slippage`": ("slippage", {"first_stage": 2}),
    "`monotone`": ("monotone", {"first_stage": 2}),
}
RIVALS = {
    "`track-and-stop`, proved": ("track-and-stop", "likelihood-ratio"),
    "`iz-free`": ("iz-free", None),
    "`track-and-stop`": ("track-and-stop", None),
    "`ttts`": ("ttts", "likelihood-ratio-unproved"),
    "`lucb`": ("lucb", None),
    "`biz`": ("biz", None),
}


def published() -> Rows:
    for means, counts in cases(PUBLISHED.items()):
        task = {"means": means, "outputs": "coins", "confidence": 0.9}
        found = compare("bandit", ["track-and-stop", "lucb"], runs=500, seed=SEED, **task)
        ours = [*map(samples, found.results), Figure(rsenv.lower_bound("bandit", **task))]
        for what, figure, theirs in zip(
            ("`track-and-stop`", "`lucb`", "the bound"), ours, counts, strict=True
        ):
            yield {
                "means": list(means),
                "what": what,
                "ours": figure,
                "published": theirs,
                "ours over theirs": Figure(figure.value / theirs),
            }


def against_ours() -> Rows:
    for (name, (problem, settings)), confidence in cases(product(INSTANCES.items(), (0.9, 0.95, 0.99))):
        task = settings | {"confidence": confidence, "runs": 150, "seed": SEED}
        found = compare(problem, ["top-two"], guarantee="certified", **task)
        (ours,), bound = found.results, Figure(found.bound)
        theirs = {
            label: compare(problem, [agent], guarantee=rule, **task).results[0]
            for label, (agent, rule) in RIVALS.items()
        }
        row = {"instance": name, "confidence": f"{confidence:.0%}", "bound": bound, "ours": samples(ours)}
        wins = [
            label
            for label, it in theirs.items()
            if ours.samples - it.samples > 2 * hypot(ours.samples_se, it.samples_se)
        ]
        yield (
            row
            | {label: samples(each) for label, each in theirs.items()}
            | {
                "our PCS": pcs(ours),
                "least PCS of the others": min(map(pcs, theirs.values())),
                "we lose to": "; ".join(wins),
            }
        )


def hardest() -> Rows:
    """`iz-free` has no zone, so its hardest case is a gap that is small beside the noise."""
    uneven, unknown = {"noise_variance": (0.1, 4.0)}, {"known_variance": False, "first_stage": 10}
    for agent, systems, gap, runs, (variances, settings) in cases(
        (*each, variances)
        for each in (
            ("biz", 2, 0.2, 4000),
            ("biz", 20, 0.2, 3000),
            ("iz-free", 2, 0.1, 1000),
            ("iz-free", 10, 0.2, 400),
        )
        for variances in {
            "known, equal": {"first_stage": 1},
            "known, unequal": uneven | {"first_stage": 1},
            "unknown, unequal": uneven | unknown,
        }.items()
    ):
        task = {"systems": systems, "delta": gap, "confidence": 0.9, "budget": sized(1e7, 100)}
        (score,) = compare("slippage", [agent], runs=runs, seed=SEED, **task, **settings).results
        yield {
            "agent": f"`{agent}`",
            "systems": systems,
            "gap": gap,
            "variances": variances,
            "samples": samples(score),
            "PCS": pcs(score),
        }


def _kept(keep: str | None, runs: int) -> tuple[float, float]:
    rsenv.compare("slippage", ["biz"], systems=3, runs=2, keep=keep).to_frame()
    started = time.process_time()
    found = rsenv.compare("slippage", ["biz"], systems=3, runs=runs, keep=keep)
    if keep and len(found.runs_frame()) != runs:
        raise AssertionError("some runs were not kept")
    return time.process_time() - started, peak_megabytes()


def keeping() -> Rows:
    """A quick agent on a small problem, where keeping weighs most. The quickest of three tries."""
    runs = scaled(1_000_000)
    tries = [[apart(_kept, keep, runs) for keep in (None, "runs")] for _ in range(sized(3, 1))]
    plain, kept = (min(each) for each in zip(*tries, strict=True))
    for what, (seconds, megabytes) in {"nothing": plain, "`runs`, and their frame": kept}.items():
        yield {
            "kept": what,
            "runs": runs,
            "time": Figure(seconds, unit="s"),
            "peak memory": Figure(megabytes, unit="MB"),
        }


if __name__ == "__main__":
    run_page(__doc__, published, against_ours, hardest, keeping)
