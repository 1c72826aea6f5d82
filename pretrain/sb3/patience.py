"""Setting how readily a trained policy stops, so that it just meets a confidence."""

from dataclasses import replace

import numpy as np

from rsenv.agents.trained import TrainedPolicy
from rsenv.experiment import Purpose, Scores, Streams, run_batch
from rsenv.problems.base import Problem
from rsenv.spec import Goal

_MOST_DOUBLINGS = 8
_HALVINGS = 3
_MOST_SHIFTS = 2
_MARGIN = 0.5  # the target is exceeded by this many standard errors of the calibration


def play_runs(
    agent: TrainedPolicy, problem: Problem, goal: Goal, runs: int, seed: int, purpose: Purpose
) -> Scores:
    sizes = np.diff(np.r_[0 : runs : problem.batch_size, runs]).tolist()
    parts = [
        run_batch(agent, problem, goal, size, Streams.of(seed, purpose, part), smooth=True)
        for part, size in enumerate(sizes)
    ]
    return Scores(
        *(np.concatenate(columns) for columns in zip(*(vars(p).values() for p in parts), strict=True))
    )


def calibrated(
    agent: TrainedPolicy, problem: Problem, goal: Goal, runs: int, seed: int, unit: float
) -> TrainedPolicy:
    """Bracket the patience with a few runs, in steps of `unit`, then interpolate with `runs` at either end.

    If no patience meets the confidence, the policy is left as it is, not made to run to its cap.
    """

    def surplus(patience: float, size: int) -> float:
        trial = replace(agent, patience=patience)
        good = play_runs(trial, problem, goal, size, seed, Purpose.CALIBRATION).chance_good
        return float(good.mean() - _MARGIN * good.std() / np.sqrt(runs)) - (1 - goal.alpha)

    few = max(runs // 8, 50)
    direction = 1.0 if surplus(0.0, few) < 0 else -1.0
    near, far = 0.0, direction * unit
    for _ in range(_MOST_DOUBLINGS):
        if direction * surplus(far, few) >= 0:
            break
        near, far = far, 2 * far
    else:
        return replace(agent, patience=min(near, 0.0))
    low, high = sorted((near, far))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle, few) < 0 else (low, middle)
    # The few runs may have missed, so the bracket is widened, and moved on if it still misses.
    low, high = low - 2 * (high - low), high + 2 * (high - low)
    under, over = surplus(low, runs), surplus(high, runs)
    for _ in range(_MOST_SHIFTS):
        if under > 0:
            low, high, over = low - 2 * (high - low), low, under
            under = surplus(low, runs)
        elif over < 0:
            low, high, under = high, high + 2 * (high - low), over
            over = surplus(high, runs)
    share = float(np.clip(under / (under - over), 0.0, 1.0)) if over > under else 0.5
    return replace(agent, patience=low + share * (high - low))
