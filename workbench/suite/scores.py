"""From runs to a score: whether the promise was kept on a task, and the geometric mean where it was."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from scipy.stats import binom

from rsenv.envs.tracks import CONFIDENCE, SuiteTask
from rsenv.workbench.reports.fields import Score

FALSE_ALARM = 0.01  # the most chance that an agent which keeps the promise on a task is said to break it
_LEAST_LOSS = 0.01  # of the reference: a few runs may lose nothing, which would make any mean of ratios 0


def too_many(missed: int, runs: int) -> bool:
    return bool(binom.sf(missed - 1, runs, 1 - CONFIDENCE) < FALSE_ALARM)


@dataclass(frozen=True)
class TaskResult:
    """One agent on one task.

    Attributes:
        status: "kept" or "broken", of the promise; "capped" if the cap alone stood in its way; "not played"
            if the agent does not fit; or "failed".
        reason: why there are no figures.
        ratio, ratio_se: the mean samples over the task's reference; on the budget track, the mean loss.
        figures: those of `compare`, except that a run which the cap stopped is never good.
        separate_streams: it could not use the common random numbers that the task has, and ran without.
    """

    task: str
    status: str
    reason: str | None = None
    ratio: float | None = None
    ratio_se: float | None = None
    figures: Score | None = None
    separate_streams: bool = False

    @classmethod
    def of(cls, task: SuiteTask, figures: Score) -> "TaskResult":
        if task.track == "budget":  # there is no promise to break
            ratio = max(figures.gap / task.reference, _LEAST_LOSS)
            return cls(task.name, "kept", None, ratio, figures.gap_se / task.reference, figures)
        missed, capped = (round(share * figures.runs) for share in (1 - figures.pgs, figures.capped))
        status = "kept"
        if too_many(missed, figures.runs):
            status = "broken" if too_many(missed - capped, figures.runs) else "capped"
        ratio, error = figures.samples / task.reference, figures.samples_se / task.reference
        return cls(task.name, status, None, ratio, error, figures)


@dataclass(frozen=True)
class AgentResult:
    """`score` is over the `kept` tasks, and None if there is none. Less is better."""

    agent: str
    score: float | None
    score_se: float | None
    kept: int
    tasks: tuple[TaskResult, ...]

    @classmethod
    def of(cls, agent: str, tasks: Sequence[TaskResult]) -> "AgentResult":
        kept = [(each.ratio, each.ratio_se or 0.0) for each in tasks if each.status == "kept" and each.ratio]
        if not kept:
            return cls(agent, None, None, 0, tuple(tasks))
        score = geometric_mean(ratio for ratio, _ in kept)
        relative_error = math.hypot(*(error / ratio for ratio, error in kept)) / len(kept)
        return cls(agent, score, score * relative_error, len(kept), tuple(tasks))


@dataclass(frozen=True)
class Ranking:
    """The fields of a `Leaderboard`."""

    quick: bool
    seed: int
    tasks: tuple[SuiteTask, ...]
    results: tuple[AgentResult, ...]
    track: str

    def __getitem__(self, agent: str) -> AgentResult:
        return {each.agent: each for each in self.results}[agent]

    @property
    def measure(self) -> str:
        return "loss" if self.track == "budget" else "samples"


def ranked(by_agent: Mapping[str, Sequence[TaskResult]]) -> tuple[AgentResult, ...]:
    """More tasks kept comes first, so that no agent gains by leaving out those that it finds hard."""
    results = (AgentResult.of(agent, tasks) for agent, tasks in by_agent.items())
    return tuple(sorted(results, key=lambda each: (-each.kept, each.score or 0.0)))
