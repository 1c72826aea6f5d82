"""`sweep`: a comparison at every combination of some settings."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from rsenv.base.formats import Format, TensorFormat, Tensors
from rsenv.errors import UsageError, known_name
from rsenv.problems.base import Problem
from rsenv.workbench.assembly import rule_for
from rsenv.workbench.compare.comparison import compare
from rsenv.workbench.compare.entering import Entered, load_agents
from rsenv.workbench.compare.identities import content_of, digest, own_code
from rsenv.workbench.executors.jobs import reason, run_jobs
from rsenv.workbench.reports.fields import Score, SweepPoint
from rsenv.workbench.reports.sweeps import Sweep
from rsenv.workbench.reports.terminal import progress_function
from rsenv.workbench.seeding.contents import Contents

_MOST_POINTS = 100_000


def _checksum(tensors: Tensors) -> str:
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()


_POINT = TensorFormat(
    Format("point of a sweep", 1, "Move it away to measure it again"), "rsenv-sweep", _checksum
)


@dataclass(frozen=True)
class _Job:
    """One agent at one combination. `options` are all the arguments of its comparison."""

    point: SweepPoint
    agent: Entered
    options: dict[str, Any]

    def __call__(self) -> SweepPoint:
        try:
            found = compare(agents=[self.agent.given], **self.options)
        except Exception as error:
            return replace(self.point, reason=reason(error))
        score, runs = (
            replace(found.results[0], agent=self.point.agent),
            [it.runs for it in found.kept.values()],
        )
        figures = {"confidence": found.settings["confidence"], "bound": found.bound}
        return replace(self.point, score=score, runs=runs[0] if runs else {}, **figures)

    def path_in(self, folder: Path) -> Path:
        """Its name covers our code, and all that the agent, the rule and the problem hold or call."""
        rule, method, file = (
            self.agent.guarantee or self.options.get("guarantee"),
            self.agent.named.method,
            Path(self.agent.owner),
        )
        rule = rule_for(rule) if isinstance(rule, str) and ".py:" in rule else rule
        held = [content_of(file).hex() if file.is_file() else method, rule, self.options]
        return folder / f"{digest(own_code(), Contents().parts(held))}.safetensors"


def sweep(
    problem: str | Problem,
    agents: Sequence[Any],
    over: Mapping[str, Iterable[Any]],
    *,
    out: str | PathLike[str] | None = None,
    workers: int | Executor = 1,
    progress: Any = False,
    **options: Any,
) -> Sweep:
    """Run `compare` for each agent at every combination of the values in `over`.

    A combination that fails, or that an agent does not fit, is recorded with its reason.

    Args:
        over: lists of values, by the name of an argument of `compare`, such as `confidence` or `problem`,
            or of a setting of the problem or of an agent.
        out: a folder for `sweep.csv`, `sweep.tex`, `sweep.pdf` and `sweep.svg`, and for the finished
            combinations, from which the same call resumes.
        workers: a number of local processes, or an executor. The results do not depend on it.
        progress: true for a bar, or a function of (what, done, total).
        options: further arguments of `compare`, the same for all. `keep="runs"` is among them.

    Example:
        >>> swept = rsenv.sweep("slippage", ["kn", "biz"], over={"systems": [2, 5]}, runs=50)
        >>> swept.to_frame()[["systems", "agent"]].values.tolist()
        [[2, 'kn'], [2, 'biz'], [5, 'kn'], [5, 'biz']]
    """
    jobs = list(_jobs(agents, _checked(over, options), {"problem": problem} | options))
    folder = None if out is None else Path(out, "points")
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    paths = [job.path_in(folder) if folder else None for job in jobs]
    points = [_stored(path, job.point) for job, path in zip(jobs, paths, strict=True)]
    waiting = [at for at, point in enumerate(points) if point.score is None]
    with ExitStack() as stack:
        report = progress_function(progress, stack)
        answers = stack.enter_context(closing(run_jobs((jobs[at] for at in waiting), workers)))
        for done, at in enumerate(waiting, start=len(jobs) - len(waiting)):
            report(points[at].agent, done, len(jobs))
            points[at] = point = next(answers)
            if (path := paths[at]) and point.score:
                _POINT.write(
                    path, point.runs, {name: vars(point)[name] for name in ("score", "confidence", "bound")}
                )
    if not any(each.score for each in points):
        raise UsageError(f"every point of the sweep failed; the first, because: {points[0].reason}")
    found = Sweep(tuple(points))
    if out is not None:
        found.save(out)
    return found


def _checked(over: Any, options: dict[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping) or not over:
        raise UsageError(
            f"over gives lists of values by name, as in {{'systems': [2, 10]}}, not {over!r:.80}"
        )
    for name in {"frontier", "agents", "workers", "progress"} & {*over, *options} | {"keep"} & {*over}:
        raise UsageError(f"{name} cannot be an argument of a sweep's comparisons")
    known_name("keep of a sweep", options.get("keep") or "runs", ["runs"])
    listed = {}
    for name, values in over.items():
        listed[str(name)] = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed[str(name)] or name in options:
            raise UsageError(f"over[{name!r}] must be a list of values, and the only place that sets it")
    if (size := prod(map(len, listed.values()))) > _MOST_POINTS:
        raise UsageError(f"a sweep has at most {_MOST_POINTS:,} combinations, not {size:,}")
    return listed


def _jobs(agents: Any, over: dict[str, list[Any]], options: dict[str, Any]) -> Iterable[_Job]:
    """An agent or a setting of one that cannot be loaded is an error, where a misfit is a result."""
    entered = load_agents(agents, {})
    for key in (key for key in (*over, *options) if "." in key):
        known_name("agent in a setting", key.rpartition(".")[0], [each.owner for each in entered])
    for values in product(*over.values()):
        setting = dict(zip(over, values, strict=True))
        for each in entered:
            own = {
                key: it
                for key, it in (options | setting).items()
                if key.rpartition(".")[0] in ("", each.owner)
            }
            yield _Job(SweepPoint(setting, each.named.name), each, own)


def _stored(path: Path | None, blank: SweepPoint) -> SweepPoint:
    if path is None or not path.exists():
        return blank
    with _POINT.read(path) as (runs, found):
        score = Score(**found["score"] | {"agent": blank.agent})
        return replace(blank, score=score, confidence=found["confidence"], bound=found["bound"], runs=runs)
