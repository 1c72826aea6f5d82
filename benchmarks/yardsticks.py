"""What the learned policy is held against under the average promise.

    python benchmarks/yardsticks.py [SECTION ...]

`retune` writes retuned_boundary.json, which `learned.py` reads.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import run_sections
from repeatable import Repeatable
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq
from scipy.special import ndtr

import rsenv
from rsenv.agent import Ruled
from rsenv.agents import Boundary
from rsenv.problems import make_problem
from rsenv.problems.scoring import Generators, Purpose, run_batch
from rsenv.rules.average import FallingThreshold, tuned_shape

RETUNED = Path(__file__).with_name("retuned_boundary.json")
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
STEPS = 40


@dataclass(frozen=True)
class Retuned(Boundary):
    shape: tuple = ()

    @property
    def threshold(self):
        return FallingThreshold(self.height, self.shape)


def retuned(case: str) -> Retuned:
    height, *shape = json.loads(RETUNED.read_text())[case]
    return Retuned(height, tuple(shape))


def exact_curve(cost: float, horizon: int = 1200) -> tuple[float, float]:
    """The PCS and mean samples of the best policy for two systems of `normal`, at this cost of a sample.

    The variance of the gap does not depend on the outputs, and taking turns makes it least at every count.
    So only stopping is left to choose, by backward induction on the gap's posterior mean.
    """
    problem = make_problem("normal", systems=2)
    total = 2 * problem.first_stage + np.arange(horizon + 1)
    counts = np.stack([total // 2, total - total // 2])
    variance = (1 / (1 / problem.prior_variance + counts / problem.noise_variance)).sum(axis=0)
    gap, spacing = np.linspace(-0.8, 0.8, 12_801, retstep=True)  # no policy goes on beyond these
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


def least_samples(pcs: float) -> float:
    return exact_curve(np.exp(brentq(lambda log: exact_curve(np.exp(log))[0] - pcs, -8.5, -6, xtol=1e-3)))[1]


def optimum() -> None:
    """The least mean samples with which two systems reach a PCS of 97%, one sample at a time."""
    print(f"  {least_samples(0.97):.2f}")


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


def retune() -> None:
    """Minimise error + cost × samples by evolution strategies, steering the cost towards the confidence."""
    for case, (settings, confidence) in SETTINGS.items():
        found = json.loads(RETUNED.read_text()) if RETUNED.exists() else {}
        if case in found:
            continue
        problem, rng = make_problem("normal", **settings), np.random.default_rng(0)
        theta = np.array(
            [
                2.4 + 0.3 * np.log(problem.systems / 5) + 30 * (confidence - 0.95),
                *tuned_shape(problem.systems),
            ]
        )
        goal, runs = rsenv.Goal(0, confidence, 10 * problem.cap), int(15_000 / problem.systems**0.8)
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
        found[case] = np.mean(path[-STEPS // 4 :], axis=0).round(3).tolist()
        RETUNED.write_text(json.dumps(found, indent=1) + "\n")
        print(f"  {case}: θ = {found[case]}; last {samples:,.0f} samples, {error:.4f} bad", flush=True)


if __name__ == "__main__":
    run_sections(__doc__, optimum, retune)
