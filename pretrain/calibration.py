"""Setting an allocator's strictness by simulation, so that it meets a confidence on average."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from rsenv import __version__
from rsenv.agent import Allocator
from rsenv.errors import UsageError
from rsenv.experiment import Purpose, Scores, Streams, run_batch
from rsenv.problems.base import Problem
from rsenv.spec import Goal

FORMAT_VERSION = 1
# The last stage simulates about this many samples, within these numbers of runs.
_SAMPLES = 8e6
_RUNS = (1_000, 60_000)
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
            with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
                json.dump({"version": FORMAT_VERSION, "strictness": strictness}, draft)
            os.replace(draft.name, path)
    return strictness


def _cache_path(allocator: Allocator, problem: Problem, goal: Goal) -> Path | None:
    """Only our own classes are cached: a user's may change while its name stays."""
    if not all(type(part).__module__.startswith("rsenv.") for part in (allocator, problem)):
        return None
    key = repr((__version__, allocator, getattr(allocator, "fingerprint", None), problem, goal))
    folder = os.environ.get("RSENV_CACHE") or platformdirs.user_cache_dir("rsenv")
    return Path(folder) / f"calibration-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def _search(allocator: Allocator, problem: Problem, goal: Goal) -> float:
    """Close in with few runs, then correct with many. Log error is close to linear in strictness."""

    def trial(strictness: float, runs: int, part: int) -> Scores:
        streams = Streams.of(0, Purpose.CALIBRATION, part)
        return run_batch(allocator.on_average(strictness), problem, goal, runs, streams, smooth=True)

    def excess(scores: Scores) -> float:
        return float(np.log(max(1 - scores.chance_good.mean(), goal.alpha / 20) / goal.alpha))

    assert allocator.usual_strictness is not None
    strictness, slope, step = (
        allocator.usual_strictness,
        allocator.strictness_slope,
        1 / allocator.strictness_slope,
    )
    pilot = trial(strictness, 100, 0)
    runs = int(np.clip(_SAMPLES / pilot.samples.mean(), *_RUNS))
    for _ in range(_MOST_SEARCH_STEPS):
        scores = trial(strictness, max(runs // 16, 250), 1)
        miss = excess(scores)
        if miss < 0 and scores.samples.max() == scores.samples.min():
            return strictness  # the first stage alone is enough
        if miss > 0.2 and not scores.reached.any():
            raise UsageError(
                f"a budget of {goal.budget} cannot give a confidence of {goal.confidence} on average"
            )
        strictness += float(np.clip(miss / slope, -step, step))
        if abs(miss) < 0.15:
            break
    runs = int(np.clip(_SAMPLES / scores.samples.mean(), *_RUNS))
    strictness += excess(trial(strictness, max(runs // 4, 250), 2)) / slope
    scores = trial(strictness, runs, 3)
    doubt = scores.chance_good.std() / np.sqrt(runs) / goal.alpha
    return strictness + (excess(scores) + _MARGIN * float(doubt)) / slope
