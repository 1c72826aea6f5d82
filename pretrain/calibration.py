"""Setting an agent's strictness by simulation, so that it meets a confidence on average."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from rsenv.base import VERSION
from rsenv.base.formats import Format
from rsenv.core import Allocator, Evidence, Goal, Spec
from rsenv.errors import UsageError
from rsenv.problems.base import Instances, Problem
from rsenv.problems.scoring import Generators, Outcomes, Purpose, opened, run_batch


class Effort(NamedTuple):
    """The last stage of a search simulates about so many samples, within these numbers of runs."""

    samples: float
    fewest: int
    most: int


_CACHED = Format("calibration", 1)
_EFFORT = Effort(2.5e6, 1_000, 30_000)
_FEWEST_RUNS = 200
# The target is exceeded by this many standard errors of the calibration.
_MARGIN = 0.5
_MOST_SEARCH_STEPS = 14
_CANDIDATES = 16  # instances that are drawn for each run
_MOST_CANDIDATE_SYSTEMS = 4e6
_GUESS_SYSTEMS = 50_000  # in all the first stages that a first guess is made from
_NEAR = 0.2  # in log error: from this close, a straight line leads to the target


def calibrate(allocator: Allocator, problem: Problem, goal: Goal) -> float:
    """The strictness at which `allocator.on_average` just meets the goal's confidence on this problem."""
    path = _cache_path(allocator, problem, goal)
    if path is not None:
        with suppress(UsageError), _CACHED.read_json(path) as entry:  # a damaged one is worked out again
            if np.isfinite(entry["strictness"]):
                return float(entry["strictness"])

    def measure(strictness: float, runs: int, stage: int) -> Outcomes:
        generators = Generators.of(0, Purpose.CALIBRATION, stage)
        drawn = _Stratified(problem, goal.tolerance)
        return run_batch(allocator.on_average(strictness), drawn, goal, runs, generators, smooth=True)

    start, slope = allocator.first_guess(partial(_first_stages, problem, goal))
    strictness = search(measure, goal, start, slope, _EFFORT)
    if path is not None:
        with suppress(OSError):  # a read-only home only costs time
            path.parent.mkdir(parents=True, exist_ok=True)
            _CACHED.write_json(path, {"strictness": strictness})
    return strictness


def _first_stages(problem: Problem, goal: Goal) -> Evidence:
    runs = int(np.clip(_GUESS_SYSTEMS // problem.spec.systems, 1, min(problem.batch_size, 2000)))
    return opened(problem, goal, runs, Generators.of(0, Purpose.CALIBRATION, 4))[1]


@dataclass(frozen=True)
class _Stratified(Problem):
    """Draws instances at even quantiles of how close the nearest bad system is, and in that order.

    Each is still a fair draw, and their mean error has about half the variance.
    """

    problem: Problem
    allowed: float

    @property
    def spec(self) -> Spec:
        return self.problem.spec

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        each = int(np.clip(_MOST_CANDIDATE_SYSTEMS / (runs * self.spec.systems), 1, _CANDIDATES))
        candidates = self.problem.draw(runs * each, rng)
        gaps = (optima := candidates.optima()).max(axis=1, keepdims=True) - optima
        order = np.where(gaps > self.allowed, gaps, np.inf).min(axis=1).argsort(kind="stable")
        return candidates.take(order[each * np.arange(runs) + rng.integers(each, size=runs)])


def _cache_path(allocator: Allocator, problem: Problem, goal: Goal) -> Path | None:
    """Only our own classes are cached: a user's may change while its name stays."""
    ours = all(type(part).__module__.startswith("rsenv.") for part in (allocator, problem, goal.question))
    if not (ours and problem.defined_by_settings) or getattr(allocator, "weights", None) is not None:
        return None
    key = repr((VERSION, allocator, getattr(allocator, "fingerprint", None), problem, goal))
    folder = os.environ.get("RSENV_CACHE") or platformdirs.user_cache_dir("rsenv")
    return Path(folder) / f"calibration-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


class _Attempt(NamedTuple):
    strictness: float
    excess: float  # the log of the error over the error allowed
    doubt: float  # its standard error
    outcomes: Outcomes


def search(
    measure: Callable[[float, int, int], Outcomes],
    goal: Goal,
    start: float,
    usual_slope: float,
    effort: Effort,
) -> float:
    """The strictness that just meets the goal, or a UsageError. It closes in with few runs, then uses many.

    `measure(strictness, runs, stage)` plays runs whose seeds depend on the stage. Log error is about linear
    in strictness, and falls at about `usual_slope`.
    """

    def attempt(strictness: float, runs: int, stage: int) -> _Attempt:
        outcomes = measure(strictness, max(runs, _FEWEST_RUNS), stage)
        error = (1 - outcomes.chance_good) / goal.alpha
        mean = max(error.mean(), 0.05)
        # From neighbours' differences, which is right for runs in order of difficulty and for any others.
        doubt = float(np.sqrt(np.mean(np.diff(error) ** 2) / 2 / len(error)) / mean)
        return _Attempt(strictness, float(np.log(mean)), doubt, outcomes)

    def slope_between(one: _Attempt, other: _Attempt) -> float:
        rise = (one.excess - other.excess) / (other.strictness - one.strictness)
        return float(np.clip(rise, usual_slope / 2, usual_slope * 5))

    def runs_like(trial: _Attempt) -> int:
        return int(np.clip(effort.samples / trial.outcomes.samples.mean(), effort.fewest, effort.most))

    slope, latest = usual_slope, attempt(start, 0, 0)
    for _ in range(_MOST_SEARCH_STEPS):
        if latest.excess < 0 and np.ptp(latest.outcomes.samples) == 0 and latest.outcomes.reached.any():
            return latest.strictness  # the first stage alone is enough
        if abs(latest.excess) < _NEAR:
            break
        step = float(np.clip(latest.excess / slope, -1 / usual_slope, 1 / usual_slope))
        earlier, latest = latest, attempt(latest.strictness + step, runs_like(latest) // 32, 1)
        slope = slope_between(earlier, latest)
        if latest.excess > _NEAR and not latest.outcomes.reached.any():
            break
    if latest.excess > _NEAR + 3 * latest.doubt:
        within = "" if goal.budget is None else f" within a budget of {goal.budget:g}"
        raise UsageError(f"a confidence of {goal.confidence} cannot be met on average{within}")
    runs, centre = runs_like(latest), latest.strictness + latest.excess / slope
    looser, stricter = (attempt(centre + side * 0.3 / slope, runs // 8, 2) for side in (-1, 1))
    slope = slope_between(looser, stricter)
    final = attempt(centre + (looser.excess + stricter.excess) / 2 / slope, runs, 3)
    return final.strictness + (final.excess + _MARGIN * final.doubt) / slope
