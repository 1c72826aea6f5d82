"""Playing the suite."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import reduce
from operator import add
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rsenv.envs.tracks import PARTS, SuiteTask, check_guarantee, load_tasks, named_task
from rsenv.errors import UsageError, true_or_false, whole_number
from rsenv.workbench.assembly import load_method
from rsenv.workbench.executors.jobs import reason, run_jobs
from rsenv.workbench.reports.page import write_outline
from rsenv.workbench.reports.terminal import outline_as_text, progress_function
from rsenv.workbench.suite.baselines import BASELINES
from rsenv.workbench.suite.entries import DEFAULT, enter
from rsenv.workbench.suite.layout import outline
from rsenv.workbench.suite.parts import Part
from rsenv.workbench.suite.scores import Ranking, TaskResult, ranked, too_many


class Leaderboard(Ranking):
    """The answer of `suite`. Index it by an agent's name; its attributes are the keys of the JSON."""

    def __str__(self) -> str:
        return outline_as_text(outline(self, drawn=False))

    def to_html(self, path: str | PathLike[str]) -> None:
        write_outline(outline(self, drawn=True), path)


def suite(
    agents: Any = DEFAULT,
    *,
    track: str | None = None,
    tasks: Sequence[str] | str | None = None,
    quick: bool = False,
    guarantee: str | None = None,
    seed: int = 0,
    workers: int | Executor = 1,
    out: str | PathLike[str] | None = None,
    progress: Any = False,
) -> Leaderboard:
    """Score agents on a track of the suite, as `rsenv suite` does.

    Args:
        agents: any that `compare` takes; "default" is what `select` would run on each task.
        track: "certified", "free" or "budget". By default, that of the `tasks`, or else the first.
        tasks: only these.
        quick: a tenth of the runs.
        guarantee: a stopping rule in place of the track's; with "none", policies stop by themselves.
        out: a folder that keeps the finished runs of agents that are named by text, to resume from.

    Example:
        >>> board = rsenv.suite(["top-two"], tasks=["budget-uneven"], quick=True)
        >>> board["top-two"].score < board["random"].score < board["constant"].score
        True
    """
    wanted = list(map(named_task, [tasks] if isinstance(tasks, str) else tasks or ()))
    track = track or (wanted[0].track if wanted else "certified")
    chosen = [each for each in load_tasks(track).values() if each in wanted or not wanted]
    for each in (each for each in wanted if each.track != track):
        raise UsageError(
            f"{each.name} is a task of the {each.track} track, and one leaderboard has one: {track}"
        )
    listed = list(agents) if isinstance(agents, list | tuple) else [agents]
    if not listed:
        raise UsageError("name at least one agent for the suite")
    listed += [each for each in BASELINES if track != "certified" and each not in listed]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()) if out is None else out)
        options = {"guarantee": guarantee, "seed": seed, "workers": workers, "folder": folder}
        quick, report = true_or_false("quick", quick), progress_function(progress, stack)
        return run_suite(listed, chosen, quick=quick, progress=report, **options)  # type: ignore[arg-type]


def _named(agents: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """A name that cannot be loaded is an error, where a misfit is a result."""
    seen = Counter[str]()
    for agent in (str(each) if isinstance(each, Path) else each for each in agents):
        is_ours = isinstance(agent, str) and agent in (DEFAULT, *BASELINES)
        seen[name := agent if is_ours else load_method(agent).name] += 1
        if seen[name] > 1 and isinstance(agent, str):
            raise UsageError(f"the agent {name!r} is named twice")
        yield name if seen[name] == 1 else f"{name} ({seen[name]})", agent


def run_suite(
    agents: Sequence[Any],
    tasks: Sequence[SuiteTask],
    *,
    quick: bool,
    guarantee: str | None,
    seed: int,
    workers: int | Executor,
    folder: Path,
    progress: Callable[[str, int, int | None], None],
) -> Leaderboard:
    """Parts that `folder` holds are not played again. The results do not depend on `workers`."""
    seed, track, named = whole_number("seed", seed, 0), tasks[0].track, dict(_named(agents))
    check_guarantee(guarantee, track)
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[tuple[str, str], TaskResult] = {}
    parts: dict[tuple[str, str], list[Part]] = {}
    for name, agent in named.items():
        for task in tasks:
            progress(f"preparing {name} for {task.name}", 0, None)
            try:
                entry = enter(agent, task, guarantee, seed, name)
            except Exception as error:
                status = "not played" if isinstance(error, UsageError) else "failed"
                results[name, task.name] = TaskResult(task.name, status, reason(error))
            else:
                parts[name, task.name] = [Part(entry, at, folder) for at in range(1 if quick else PARTS)]
    failures = _complete([its[0] for its in parts.values()], workers, progress)
    for key, its in parts.items():
        if key in failures or (track != "budget" and _is_lost(its[0])):
            del its[1:]
    failures |= _complete([part for its in parts.values() for part in its[1:]], workers, progress)
    for key, its in parts.items():
        if key in failures:
            results[key] = TaskResult(key[1], "failed", failures[key])
        else:
            totals, entry = reduce(add, filter(None, map(Part.stored, its))), its[0].entry
            found = TaskResult.of(entry.task, totals.score(entry.name, entry.agent.promise, {}))
            is_apart = entry.problem.spec.sharing != entry.task.make().spec.sharing
            results[key] = replace(found, separate_streams=is_apart)
    by_agent = {name: [results[name, task.name] for task in tasks] for name in named}
    return Leaderboard(quick, seed, tuple(tasks), ranked(by_agent), track)


def _is_lost(first: Part) -> bool:
    """Whether the first part alone missed more often than all parts may. Such runs are often the slowest."""
    totals = first.stored()
    assert totals is not None
    return too_many(round(totals.runs * (1 - totals.score("", "", {}).pgs)), first.entry.task.runs)


def _complete(
    parts: list[Part], workers: int | Executor, progress: Callable[[str, int, int], None]
) -> dict[tuple[str, str], str]:
    """Play and store the parts that are not stored yet. Returns the failures, by agent and task."""
    waiting, failures = [part for part in parts if part.stored() is None], {}
    with closing(run_jobs(waiting, workers)) as answers:
        for done, part in enumerate(waiting, start=len(parts) - len(waiting)):
            progress(f"{part.entry.name} on {part.entry.task.name}", done, len(parts))
            if isinstance(answer := next(answers), str):
                failures[part.entry.name, part.entry.task.name] = answer
            else:
                part.store(answer)
    return failures
