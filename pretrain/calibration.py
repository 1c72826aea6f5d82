"""Setting an allocator's strictness by simulation, so that it meets a confidence on average."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

from rsenv import __version__
from rsenv.agent import Allocator
from rsenv.errors import UsageError
from rsenv.experiment import Purpose, Scores, Streams, run_batch
from rsenv.files import write_whole
from rsenv.problems.base import Problem
from rsenv.spec import Goal

FORMAT_VERSION = 1
# The last stage simulates about this many samples, within these numbers of runs.
_SAMPLES = 8e6
_RUNS = (2_000, 60_000)
_FEWEST_RUNS = 200
# The target is exceeded by this many standard errors of the calibration.
_MARGIN = 0.5
_MOST_SEARCH_STEPS = 14


def calibrate(allocator: Allocator, problem: Problem, goal: Goal) -> float:
    """The strictness at which `allocator.on_average` just meets the goal's confidence on this problem."""
    path = _cache_path(allocator, problem, goal)
    if path is not None:
        with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged entry is worked out again
            entry = json.loads(path.read_text())
            if entry["version"] == FORMAT_VERSION and np.isfinite(entry["strictness"]):
                return float(entry["strictness"])
    strictness = _search(allocator, problem, goal)
    if path is not None:
        with suppress(OSError):  # a read-only home only costs time
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, json.dumps({"version": FORMAT_VERSION, "strictness": strictness}).encode())
    return strictness


def _cache_path(allocator: Allocator, problem: Problem, goal: Goal) -> Path | None:
    """Only our own classes are cached: a user's may change while its name stays."""
    if not all(type(part).__module__.startswith("rsenv.") for part in (allocator, problem)):
        return None
    key = repr((__version__, allocator, getattr(allocator, "fingerprint", None), problem, goal))
    folder = os.environ.get("RSENV_CACHE") or platformdirs.user_cache_dir("rsenv")
    return Path(folder) / f"calibration-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


class _Trial(NamedTuple):
    """excess: the log of the error over the error allowed. doubt: its standard error."""

    strictness: float
    excess: float
    doubt: float
    scores: Scores


def _search(allocator: Allocator, problem: Problem, goal: Goal) -> float:
    """Close in with few runs, then correct with many. Log error is close to linear in strictness."""

    def attempt(strictness: float, runs: int, part: int) -> _Trial:
        agent, streams = allocator.on_average(strictness), Streams.of(0, Purpose.CALIBRATION, part)
        scores = run_batch(agent, problem, goal, max(runs, _FEWEST_RUNS), streams, smooth=True)
        error = (1 - scores.chance_good) / goal.alpha
        mean = max(error.mean(), 0.05)
        return _Trial(
            strictness, float(np.log(mean)), float(error.std() / np.sqrt(len(error)) / mean), scores
        )

    def slope_between(one: _Trial, other: _Trial) -> float:
        rise = (one.excess - other.excess) / (other.strictness - one.strictness)
        return float(np.clip(rise, usual_slope / 2, usual_slope * 5))

    def runs_like(trial: _Trial) -> int:
        return int(np.clip(_SAMPLES / trial.scores.samples.mean(), *_RUNS))

    assert allocator.usual_strictness is not None
    slope = usual_slope = allocator.strictness_slope
    latest = attempt(allocator.usual_strictness, 0, 0)
    for _ in range(_MOST_SEARCH_STEPS):
        if latest.excess < 0 and np.ptp(latest.scores.samples) == 0:
            return latest.strictness  # the first stage alone is enough
        if abs(latest.excess) < 0.2:
            break
        step = float(np.clip(latest.excess / slope, -1 / usual_slope, 1 / usual_slope))
        earlier, latest = latest, attempt(latest.strictness + step, runs_like(latest) // 32, 1)
        slope = slope_between(earlier, latest)
        if latest.excess > 0.2 and not latest.scores.reached.any():
            break
    if latest.excess > 0.2 + 3 * latest.doubt:
        within = "" if goal.budget is None else f" within a budget of {goal.budget:g}"
        raise UsageError(f"a confidence of {goal.confidence} cannot be met on average{within}")
    runs, centre = runs_like(latest), latest.strictness + latest.excess / slope
    looser, stricter = (attempt(centre + side * 0.3 / slope, runs // 8, 2) for side in (-1, 1))
    slope = slope_between(looser, stricter)
    final = attempt(centre + (looser.excess + stricter.excess) / 2 / slope, runs, 3)
    return final.strictness + (final.excess + _MARGIN * final.doubt) / slope
