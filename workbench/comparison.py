"""`compare`: many runs of several agents on one problem."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rsenv.agent import Agent
from rsenv.batch import Array
from rsenv.errors import UsageError, whole_number
from rsenv.experiment import Streams, run_batch
from rsenv.naming import known_name, settings_of
from rsenv.problems import make_problem
from rsenv.problems.base import Problem
from rsenv.spec import Goal
from rsenv.workbench.assembly import Named, assemble, capped, fitted, load_method
from rsenv.workbench.execution.mapping import run_jobs
from rsenv.workbench.frontier import sweep
from rsenv.workbench.results import Comparison, Score

_MEASURES = ("pcs", "pgs", "samples", "gap", "capped")
_USUAL_AGENTS = {  # by kind of problem: for a confidence, and for a fixed budget
    "plain": (("learned", "alpharank", "kn", "rinott"), ("learned", "alpharank", "ocba", "equal")),
    "inner": (("learned", "top-two"), ("learned", "top-two", "seo", "equal")),
    "input": (("se-iu-pairwise", "se-iu"), ("se-iu-pairwise",)),
}


@dataclass(frozen=True)
class Entrant:
    name: str
    agent: Agent
    goal: Goal
    setting: dict[str, float] = field(default_factory=dict)


def compare(
    problem: str | Problem = "normal",
    agents: Sequence[Any] | None = None,
    *,
    confidence: float | None = None,
    budget: float | None = None,
    tolerance: float | None = None,
    guarantee: str | None = None,
    runs: int = 10_000,
    seed: int = 0,
    workers: int | Executor = 1,
    frontier: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    **settings: Any,
) -> Comparison:
    """Run each agent on the same `runs` instances of a problem, and score it against the truth.

    With a `budget` alone, agents spend it all. Otherwise they work to `confidence` (0.95), and a budget is
    a cap. `guarantee` picks the stopping rule for agents that have none of their own. `settings` change
    the problem (`systems=20`) or, with a dotted name, an agent (`**{"kn.delta": 0.1}`). `frontier` also
    sweeps each agent's strictness, or the budget. `progress(what, done, total)` is called as work goes on.
    The results do not depend on `workers`.
    """
    runs, seed = whole_number("runs", runs, 2), whole_number("seed", seed, 0)
    made = make_problem(problem, **{key: value for key, value in settings.items() if "." not in key})
    if confidence is None and budget is None:
        confidence = 0.95
    goal = Goal(made.tolerance if tolerance is None else tolerance, confidence, budget)
    if guarantee is not None and goal.fixed_budget:
        raise UsageError("a guarantee needs a confidence: a fixed budget promises nothing")
    methods = _load_agents(
        _USUAL_AGENTS[made.spec.kind][goal.fixed_budget] if agents is None else agents, settings
    )
    for named in methods:  # every misfit is reported before any time is spent
        fitted(named, made.spec, goal)
    report = progress or (lambda what, done, total: None)
    entrants, points = [], []
    for named in methods:
        report(f"preparing {named.name}", 0, runs * len(methods))
        agent = assemble(named, made.spec, goal, guarantee, made)
        entrants.append(Entrant(named.name, agent, capped(goal, agent, made)))
        for setting, variant, its_goal in sweep(named, made, goal, guarantee) if frontier else ():
            points.append(Entrant(named.name, variant, capped(its_goal, variant, made), setting))
    scores = _measure(entrants + points, made, runs, seed, workers, report)
    used = settings_of(made) | {key: value for key, value in settings.items() if "." in key}
    used |= {
        "tolerance": goal.tolerance,
        "confidence": confidence,
        "budget": budget,
        "runs": runs,
        "seed": seed,
    }
    name = problem if isinstance(problem, str) else type(problem).__name__
    return Comparison(name, used, tuple(scores[: len(entrants)]), tuple(scores[len(entrants) :]))


def _load_agents(agents: Sequence[Any], settings: dict[str, Any]) -> list[Named]:
    agents = list(agents) if isinstance(agents, list | tuple) else [agents]
    if not agents:
        raise UsageError("name at least one agent to compare")
    names = [load_method(agent).name for agent in agents]
    by_agent: dict[str, dict[str, Any]] = {name: {} for name in names}
    for key in (key for key in settings if "." in key):
        owner, _, option = key.rpartition(".")
        by_agent[known_name("agent in a setting", owner, by_agent)][option] = settings[key]
    methods, seen = [], Counter[str]()
    for agent, name in zip(agents, names, strict=True):
        seen[name] += 1
        label = name if seen[name] == 1 else f"{name} ({seen[name]})"
        methods.append(Named(label, load_method(agent, by_agent[name]).method))
    return methods


def _measure(
    entrants: list[Entrant],
    problem: Problem,
    runs: int,
    seed: int,
    workers: int | Executor,
    report: Callable[[str, int, int], None],
) -> list[Score]:
    """Each part of the runs has its own seed, so neither workers nor other agents change a result."""
    sizes = np.diff(np.r_[0 : runs : problem.batch_size, runs]).tolist()
    parts = [(entrant, part, size) for entrant in entrants for part, size in enumerate(sizes)]
    answers = run_jobs(
        [partial(_play_part, each, problem, size, seed, part) for each, part, size in parts], workers
    )
    scores, tallies, done = [], [], 0
    report(entrants[0].name, done, runs * len(entrants))
    for (entrant, _, size), tally in zip(parts, answers, strict=True):
        tallies.append(tally)
        done += size
        if len(tallies) == len(sizes):
            scores.append(_summarise(entrant, np.array(sizes), tallies))
            tallies = []
        report(entrants[min(len(scores), len(entrants) - 1)].name, done, runs * len(entrants))
    return scores


def _play_part(
    entrant: Entrant, problem: Problem, runs: int, seed: int, part: int
) -> tuple[Array, Array, float]:
    """The mean and variance of each measure, and the seconds taken."""
    started = time.perf_counter()
    scores = run_batch(entrant.agent, problem, entrant.goal, runs, Streams.of(seed, part=part))
    cut_short = ~scores.reached & (not entrant.goal.fixed_budget)
    values = np.stack([scores.correct, scores.good, scores.samples, scores.gap, cut_short]).astype(float)
    return values.mean(axis=1), values.var(axis=1), time.perf_counter() - started


def _summarise(entrant: Entrant, sizes: Array, tallies: list[tuple[Array, Array, float]]) -> Score:
    means, variances, seconds = (np.array(column) for column in zip(*tallies, strict=True))
    runs = int(sizes.sum())
    mean = sizes @ means / runs
    error = np.sqrt(sizes @ (variances + (means - mean) ** 2) / runs / (runs - 1))
    figures: dict[str, Any] = dict(zip(_MEASURES, mean.tolist(), strict=True))
    figures |= {f"{name}_se": value for name, value in zip(_MEASURES[:-1], error[:-1].tolist(), strict=True)}
    promise = "none" if entrant.goal.fixed_budget else entrant.agent.promise
    return Score(
        entrant.name, promise, runs, seconds=float(seconds.sum()), setting=entrant.setting, **figures
    )
