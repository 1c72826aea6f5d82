"""After training: setting a policy's patience, and measuring it, in the time that is left."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.envs.task import Task
from rsenv.errors import UsageError
from rsenv.pretrain.calibration import Effort, search
from rsenv.problems.scoring import Generators, Outcomes, Purpose, run_batch

_FEWEST_RUNS = 2  # these are played however late it is
# The search starts where runs are short. In training a policy may stop by chance, though never by choice.
_HASTY = -2.0
_GROWTH = 8  # from one batch to the next, while the pace is unsure


@dataclass(frozen=True)
class Checks:
    """`agent` is a TrainedPolicy. Each check wants `runs`. `deadline` is on the monotonic clock."""

    agent: Any
    task: Task
    runs: int
    seed: int
    deadline: float

    def patience(self, slope: float) -> float:
        """That which just meets the confidence, or 0 if none does. At half time, the last tried."""
        halfway, tried = replace(self, deadline=(time.monotonic() + self.deadline) / 2), [0.0]

        def measure(patience: float, size: int, stage: int) -> Outcomes:
            patient = replace(halfway, agent=replace(self.agent, patience=patience), runs=size)
            found = replace(patient, seed=4 * self.seed + stage).outcomes(Purpose.CALIBRATION)
            if len(found.good) < size / _GROWTH:
                raise TimeoutError
            tried.append(patience)
            return found

        try:
            return search(measure, self.task.goal, _HASTY / slope, slope, Effort(0, self.runs, self.runs))
        except TimeoutError:
            return tried[-1]
        except UsageError:  # a policy that no patience mends is not made to run to its cap
            return 0.0

    def figures(self) -> dict[str, float]:
        found = self.outcomes(Purpose.VALIDATION)
        runs, capped = len(found.good), ~found.reached & (not self.task.goal.fixed_budget)
        found.good &= ~(capped & self.task.cap_is_miss)
        figures = {"runs": runs, "capped": float(capped.mean())}
        for name, values in {
            "pcs": found.correct,
            "pgs": found.good,
            "samples": found.samples,
            "gap": found.gap,
        }.items():
            figures |= {name: float(values.mean()), f"{name}_se": float(values.std(ddof=1) / math.sqrt(runs))}
        return figures

    def outcomes(self, purpose: Purpose) -> Outcomes:
        """Of as many runs as there is time for. None is cut short, which would favour the quick ones."""
        parts, size, left = list[Outcomes](), _FEWEST_RUNS, self.runs
        while size > 0:
            started, streams = time.monotonic(), Generators.of(self.seed, purpose, len(parts))
            parts += self._batches(size, streams)
            left, now = left - size, time.monotonic()
            size = int(min(left, size * min(_GROWTH, (self.deadline - now) / (now - started + 1e-9))))
        return Outcomes.joined(parts)

    def _batches(self, runs: int, streams: Generators) -> Iterator[Outcomes]:
        sizes = streams.agent.multinomial(runs, self.task.weights or [1.0])
        for task, size in zip(self.task.members or [self.task], sizes.tolist(), strict=True):
            for part in np.diff(np.r_[0 : size : task.problem.runs_at_once(task.goal), size]).tolist():
                yield run_batch(self.agent, task.problem, task.goal, part, streams, smooth=True)
