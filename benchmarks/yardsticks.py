"""What the learned policy is held against: hand-made rules retuned for each setting, and an exact optimum.

`boundary` and `wagers` store their numbers beside this file, for `learned.py`. They skip settings that are
stored already, so they resume; delete a file to tune afresh. All their runs are on training seeds.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from harness import ROOT, cases, kept, parser_for, sized
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq
from scipy.special import ndtr
from tune_wagers import improve

import rsenv
from rsenv.agent import Ruled
from rsenv.agents import Boundary, TopTwo
from rsenv.envs.tracks import load_tasks
from rsenv.problems import make_problem
from rsenv.problems.repeatable import Repeatable
from rsenv.problems.scoring import Generators, Purpose, run_batch
from rsenv.proofs.betting import Gradual, HandMade
from rsenv.rules.average import FallingThreshold, tuned_shape
from rsenv.rules.certified import Certified

BOUNDARIES, WAGERS = (kept(ROOT / "benchmarks" / f"retuned_{name}.json") for name in ("boundary", "wagers"))
UNEVEN = {"known_variance": False, "noise_variance": (0.02, 0.5)}
# The settings of `normal`, and the confidence.
SETTINGS = {
    "5 systems, 95%": ({}, 0.95),
    "10 systems, 95%": ({"systems": 10}, 0.95),
    "20 systems, 95%": ({"systems": 20}, 0.95),
    "50 systems, 95%": ({"systems": 50}, 0.95),
    "100 systems, 95%": ({"systems": 100}, 0.95),
    "5 systems, 99%": ({}, 0.99),
    "5 systems, uneven, 95%": (UNEVEN, 0.95),
}
SPREADS = np.array([0.1, 0.06, 0.015, 0.2, 0.05, 0.12])  # of the changes that are tried in θ₀ to θ₅
STEPS = sized(40, 1)
TUNED = {
    False: ("boldness", "trust", "first_share", "focus", "separate", "first_look"),
    True: ("boldness", "doubt_of_plan"),
}
TASKS = {name: task for name, task in load_tasks("certified").items() if name != "input-data"}


@dataclass(frozen=True)
class Retuned(Boundary):
    shape: tuple = ()

    @property
    def threshold(self):
        return FallingThreshold(self.height, self.shape)


def stored(path: Path) -> dict:
    return json.loads(path.read_text()) if path.exists() else {}


def store(path: Path, case: str, numbers: object) -> None:
    lines = (
        f" {json.dumps(name)}: {json.dumps(it)}" for name, it in (stored(path) | {case: numbers}).items()
    )
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def retuned_boundary(case: str) -> Retuned:
    height, *shape = stored(ROOT / "benchmarks" / BOUNDARIES.name)[case]
    return Retuned(height, tuple(shape))


def hand_rule(inner: bool, **numbers: float) -> Ruled:
    """`top-two` under the certified rule, with these numbers in place of the shipped ones."""
    return Ruled(
        TopTwo(), Certified(inner_betting=Gradual(**numbers)) if inner else Certified(HandMade(**numbers))
    )


def retuned_wagers(task: str) -> dict[str, float]:
    return stored(ROOT / "benchmarks" / WAGERS.name)[task]


def exact_curve(cost: float, horizon: int = sized(1200, 40)) -> tuple[float, float]:
    """The PCS and mean samples of the best policy for two systems of `normal`, at this cost of a sample.

    The variance of the gap does not depend on the outputs, and taking turns makes it least at every count.
    So only stopping is left to choose, by backward induction on the gap's posterior mean.
    """
    problem = make_problem("normal", systems=2)
    total = 2 * problem.first_stage + np.arange(horizon + 1)
    counts = np.stack([total // 2, total - total // 2])
    variance = (1 / (1 / problem.prior_variance + counts / problem.noise_variance)).sum(axis=0)
    gap, spacing = np.linspace(-0.8, 0.8, sized(12_801, 801), retstep=True)  # no policy goes on beyond these
    error, samples = ndtr(-abs(gap) / np.sqrt(variance[-1])), np.zeros(len(gap))
    for step in range(horizon - 1, -1, -1):
        spread = np.sqrt(variance[step] - variance[step + 1]) / spacing
        error, samples = gaussian_filter1d([error, samples + 1], spread, mode="nearest", truncate=6)
        now = ndtr(-abs(gap) / np.sqrt(variance[step]))
        stops = now <= error + cost * samples
        error, samples = np.where(stops, now, error), np.where(stops, 0, samples)
    opening = 2 * problem.prior_variance - variance[0]
    weight = spacing * np.exp(-(gap**2) / (2 * opening)) / np.sqrt(2 * np.pi * opening)
    return 1 - weight @ error, total[0] + weight @ samples


def least_samples(pcs: float) -> tuple[float, float]:
    """With them, the PCS that a further sample would buy there."""
    log_cost = brentq(lambda log: exact_curve(np.exp(log))[0] - pcs, -12, -5, xtol=1e-3)
    return exact_curve(np.exp(log_cost))[1], np.exp(log_cost)


@dataclass
class _EachItsOwn(rsenv.Agent):
    """`boundary` with θ (B, 6) of its own in each run."""

    thetas: np.ndarray

    def decide(self, evidence, rng):
        height, slope, bend, margin, crowding, pull = evidence.notes.setdefault("θ", self.thetas.copy()).T
        rule = FallingThreshold(
            height[:, None], (slope[:, None], bend[:, None], margin[:, None], crowding, pull)
        )
        allocator = type("Varied", (Boundary,), {"threshold": rule})()
        return Ruled(allocator, rule).decide(evidence, rng)


def boundary() -> None:
    """Minimise error + cost × samples by evolution strategies (Salimans et al. 2017), for the confidence."""
    for case, (settings, confidence) in cases(SETTINGS.items()):
        if case in stored(BOUNDARIES):
            continue
        problem, rng = make_problem("normal", **settings), np.random.default_rng(0)
        theta = np.array(
            [
                2.4 + 0.3 * np.log(problem.systems / 5) + 30 * (confidence - 0.95),
                *tuned_shape(problem.systems),
            ]
        )
        goal, runs = (
            rsenv.Goal(0, confidence, 10 * problem.cap),
            int(sized(15_000, 20) / problem.systems**0.8),
        )
        cost, path, power = None, [], np.zeros(6)
        for step in range(STEPS):
            change = rng.standard_normal((runs, 6))
            up, down = (
                run_batch(
                    _EachItsOwn(theta + sign * SPREADS * change),
                    Repeatable(problem),
                    goal,
                    runs,
                    Generators.of(step, Purpose.TRAINING),
                    smooth=True,
                )
                for sign in (1, -1)
            )
            error, samples = (
                1 - np.mean([up.chance_good, down.chance_good]),
                np.mean([up.samples, down.samples]),
            )
            cost = (cost or goal.alpha / samples) * (goal.alpha / error) ** 0.4
            slope = (down.chance_good - up.chance_good + cost * (up.samples - down.samples)) @ change / runs
            power += (slope**2 - power) / min(step + 1, 10)
            theta = theta - SPREADS * slope / np.sqrt(power) * 0.6 * (1 - 0.8 * step / STEPS)
            theta[[2, 4]] = theta[[2, 4]].clip(0)  # or the threshold could rise again, and a crowd reassure
            path.append(theta)
        store(BOUNDARIES, case, found := np.mean(path[-STEPS // 4 :], axis=0).round(3).tolist())
        print(f"  {case}: θ = {found}; last {samples:,.0f} samples, {error:.4f} bad", flush=True)


@cache
def _log_samples(name: str, numbers: tuple) -> float:
    problem, runs = (task := TASKS[name]).make(), sized(max(task.runs // 4, 100))
    inner, streams = problem.spec.kind == "inner", Generators.of(0, Purpose.TRAINING)
    played = Repeatable(problem)
    return float(
        np.log(run_batch(hand_rule(inner, **dict(numbers)), played, task.goal, runs, streams).samples.mean())
    )


def wagers() -> None:
    """The hand-made bets and deposits, tuned for each task of the suite by itself."""
    for name, task in cases(TASKS.items()):
        if name in stored(WAGERS):
            continue
        inner = task.make().spec.kind == "inner"
        shipped = numbers = {each: getattr(Gradual() if inner else HandMade(), each) for each in TUNED[inner]}

        def loss(numbers: dict, name: str = name) -> float:
            return _log_samples(name, tuple(numbers.items()))

        for each in cases(numbers):
            numbers = improve(numbers, each, 1.25 if each == "boldness" else 2.0, loss)
        store(WAGERS, name, changed := dict(numbers.items() - shipped.items()))
        print(f"  {name}: {changed}, {np.exp(loss(numbers) - loss(shipped)):.3f} of the samples", flush=True)


if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    boundary()
    wagers()
