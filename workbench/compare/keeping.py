"""What `keep` asks for: every run's outcome, and where its samples went."""

import math

import numpy as np

from rsenv.core import Array, Evidence, Goal, Spec
from rsenv.errors import UsageError
from rsenv.problems.scoring import Outcomes
from rsenv.workbench.reports.fields import KeptRuns

KEEPS = ("runs", "traces")
_GROWTH = 1.2  # of a run's samples, from one point of its trace to the next
_LONGEST = 1e7  # samples, for judging the size of a run that has no cap
MOST_TRACE_ROWS = 50_000_000  # about 1 GB in a frame


def check_traces(runs: int, spec: Spec, goals: list[Goal]) -> None:
    least = max(spec.opening_cost, 1)
    points = sum(math.log(max(min(each.limit, _LONGEST) / least, 1), _GROWTH) + 3 for each in goals)
    if (rows := points * runs * spec.systems) > MOST_TRACE_ROWS:
        raise UsageError(
            f"the traces could take {rows:,.0f} rows, and at most {MOST_TRACE_ROWS:,} are kept: "
            f"ask for {int(runs * MOST_TRACE_ROWS / rows):,} runs or fewer, or for keep='runs'"
        )


class Keeper:
    """Watches one batch. A system's rank is by its true value: 0 for the best."""

    def __init__(self, runs: int, spec: Spec, traces: bool) -> None:
        self._spec, self._is_tracing = spec, traces
        self._due, self._last = np.ones(runs), np.zeros(runs, np.int64)
        self._ended: list[tuple[Array, Array, Array]] = []
        self._points: list[tuple[Array, Array, Array]] = []

    def going(self, numbers: Array, evidence: Evidence) -> None:
        if self._is_tracing:
            self._note(numbers, evidence, evidence.samples >= self._due[numbers])

    def ended(self, numbers: Array, evidence: Evidence, optima: Array) -> None:
        self._ended.append((numbers, evidence.record.effort_by_arm(), optima))
        if self._is_tracing:
            self._note(numbers, evidence, evidence.samples > self._last[numbers])

    def kept(self, scores: Outcomes, goal: Goal) -> KeptRuns:
        numbers, effort, optima = map(np.concatenate, zip(*self._ended, strict=True))
        order = (-optima).argsort(axis=1, kind="stable")
        by_rank = np.take_along_axis(self._by_system(effort), order, axis=1).sum(axis=0)
        runs = {"samples": scores.samples, "correct": scores.correct, "good": scores.good, "gap": scores.gap}
        runs["capped"] = ~scores.reached & (not goal.fixed_budget)
        if not self._is_tracing:
            return KeptRuns(runs, by_rank, {})
        run, time, effort = map(np.concatenate, zip(*self._points, strict=True))
        rows, systems = np.lexsort((time, run)), self._spec.systems
        traces = {"run": run[rows].repeat(systems), "time": time[rows].repeat(systems)}
        traces["system"] = np.tile(np.arange(systems), len(rows))
        traces["rank"] = order.argsort(axis=1)[numbers.argsort()][run[rows]].ravel()
        traces["samples"] = self._by_system(effort[rows]).ravel()
        return KeptRuns(runs, by_rank, {name: it.astype(np.int32) for name, it in traces.items()})

    def _note(self, numbers: Array, evidence: Evidence, is_due: Array) -> None:
        run, time = numbers[is_due], evidence.samples[is_due]
        self._points.append((run, time, evidence.record.effort_by_arm()[is_due]))
        self._due[run], self._last[run] = _GROWTH * time, time

    def _by_system(self, effort: Array) -> Array:
        """An observation of input data is no system's."""
        systems = self._spec.systems
        return effort[:, :systems] + (effort[:, systems:] if self._spec.argument.coordinates else 0)
