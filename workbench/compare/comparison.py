"""`compare`: many runs of several agents on one problem."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rsenv.agents.procedures.screened import USUAL_FINALISTS
from rsenv.base.naming import settings_of
from rsenv.core import Agent, Best, Goal, Question, Sharing
from rsenv.errors import UsageError, known_name, true_or_false, whole_number
from rsenv.goal import USUAL_RAREST
from rsenv.problems import make_problem
from rsenv.problems.base import Problem
from rsenv.problems.lower_bound import bound_of
from rsenv.problems.repeatable import Repeatable
from rsenv.problems.scoring import Generators, run_batch
from rsenv.workbench.assembly import (
    Guarantee,
    as_played,
    assemble,
    capped,
    fitted,
    usual_entrants,
)
from rsenv.workbench.compare.entering import load_agents
from rsenv.workbench.compare.frontier import distinct, variants
from rsenv.workbench.compare.keeping import KEEPS, Keeper, check_traces
from rsenv.workbench.compare.totals import Totals
from rsenv.workbench.executors.jobs import run_jobs
from rsenv.workbench.reports.fields import KeptRuns, Score
from rsenv.workbench.reports.text import listed
from rsenv.workbench.results import Comparison


@dataclass(frozen=True)
class Entrant:
    name: str
    agent: Agent
    goal: Goal
    problem: Problem
    setting: dict[str, float] = field(default_factory=dict)
    keep: str | None = None


def compare(
    problem: str | Problem = "normal",
    agents: Sequence[Any] | None = None,
    *,
    confidence: float | None = None,
    budget: float | None = None,
    tolerance: float | str | None = None,
    subject_to: Any = None,
    baseline: Any = None,
    top: int | None = None,
    guarantee: Guarantee = None,
    finalists: int = USUAL_FINALISTS,
    rarest: float | None = USUAL_RAREST,
    runs: int | None = None,
    seed: int = 0,
    workers: int | Executor = 1,
    frontier: bool = False,
    keep: str | None = None,
    same_outputs: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    question: Question = Best(),
    **settings: Any,
) -> Comparison:
    """Run each agent on the same instances of a problem, and score its selections against the truth.

    Args:
        problem: a name from `rsenv list`, the result of `problem_from`, or a `Problem`.
        agents: names, checkpoints' paths, `"FILE.py:NAME"`, allocators, agents or Gymnasium policies. A
            pair (agent, rule) gives one its own `guarantee`. By default,
            ours and the classical procedures for this kind of problem.
        confidence: the chance of a good selection to reach; 0.95 unless a budget alone is given.
        budget: alone, the samples that each agent spends. With a confidence, a cap.
        tolerance: as in `select`; by default the problem's own. So are `subject_to`, `baseline` and `top`.
        guarantee: the stopping rule, for agents that have none of their own: a name, or a `Rule`.
        rarest: as in `select`. So is `finalists`.
        runs: for each agent. By default, as many as a shipped problem plays in about a minute.
        seed: fixes the instances and their outputs.
        workers: a number of local processes, or an executor. The results do not depend on it.
        frontier: also run each agent more and less strictly, or on smaller budgets.
        keep: "runs" keeps each run's outcome, for `runs_frame`, `difference` and more figures. "traces" also
            keeps the allocation over time.
        same_outputs: give a system's r-th call the same random numbers under every agent, whatever the
            order of sampling. That narrows paired differences.
        progress: a function of (what, done, total), which is called as the work goes on.
        settings: of the problem, as in `systems=20`; or with a dotted name, of an agent: `**{"kn.delta": 1}`.

    Example:
        >>> scores = rsenv.compare("slippage", ["kn", "rinott"], runs=200)
        >>> scores["kn"].pcs > 0.9, scores["kn"].samples < scores["rinott"].samples
        (True, True)
    """
    made = make_problem(problem, **{key: value for key, value in settings.items() if "." not in key})
    runs, seed = (
        whole_number("runs", made.usual_runs if runs is None else runs, 2),
        whole_number("seed", seed, 0),
    )
    if confidence is None and budget is None:
        confidence = 0.95
    asked = {"tolerance": tolerance, "subject_to": subject_to, "baseline": baseline, "top": top}
    goal = made.goal(confidence, budget, question, rarest, **asked)
    keep, same_outputs = keep and known_name("keep", keep, KEEPS), true_or_false("same_outputs", same_outputs)
    entered = load_agents(usual_entrants(made.spec, goal, guarantee) if agents is None else agents, settings)
    methods, rules = [each.named for each in entered], [each.guarantee or guarantee for each in entered]
    if goal.fixed_budget and any(rules):
        raise UsageError("a guarantee needs a confidence: a fixed budget promises nothing")
    versions = [as_played(made, named, rule) for named, rule in zip(methods, rules, strict=True)]
    # Every misfit is reported before any time is spent.
    for named, its in zip(methods, versions, strict=True):
        fitted(named, its.spec, goal)
    report = progress or (lambda what, done, total: None)
    entrants, points = [], []
    for named, its, rule in zip(methods, versions, rules, strict=True):
        report(f"preparing {named.name}", 0, runs * len(methods))
        agent = assemble(named, its.spec, goal, rule, its, finalists)
        entrants.append(Entrant(named.name, agent, capped(goal, agent, its), its, keep=keep))
        for setting, variant, its_goal in variants(named, its, goal, rule) if frontier else ():
            points.append(Entrant(named.name, variant, capped(its_goal, variant, its), its, setting))
    if keep == "traces":
        check_traces(runs, made.spec, [each.goal for each in entrants])
    played = [replace(it, problem=Repeatable(it.problem)) if same_outputs else it for it in entrants + points]
    totals, kept = _measure(played, made.runs_at_once(goal), runs, seed, workers, report)
    scores = [
        total.score(each.name, each.agent.promise, each.setting)
        for each, total in zip(entrants + points, totals, strict=True)
    ]
    forecasts = [row for at, each in enumerate(entrants) for row in totals[at].forecasts(each.name)]
    used = settings_of(made) | {key: value for key, value in settings.items() if "." in key}
    used |= {"tolerance": goal.tolerance, "confidence": confidence, "budget": budget}
    used |= {} if rarest == USUAL_RAREST else {"rarest": rarest}
    used |= (
        goal.terms.arguments()
        | {"runs": runs, "seed": seed}
        | ({"same_outputs": True} if same_outputs else {})
    )
    name = problem if isinstance(problem, str) else made.display_name()
    results, frontier_points = tuple(scores[: len(entrants)]), tuple(distinct(scores[len(entrants) :]))
    notes = *made.caveats(goal.tolerance), *_what_differed(entrants, results)
    bound = None
    with suppress(UsageError):  # most problems have none
        bound = bound_of(made, goal, of_random=False) or None
    return Comparison(name, used, results, frontier_points, tuple(forecasts), notes, bound, kept)


def _what_differed(entrants: list[Entrant], scores: Sequence[Score]) -> Iterator[str]:
    apart = [each.name for each in entrants if each.problem.spec.sharing is not Sharing.ACROSS_SYSTEMS]
    if 0 < len(apart) < len(entrants):
        yield (
            f"{listed(apart)} ran on separate random numbers, being unable or untrained to use the common "
            "random numbers that the others had. crn=False gives all agents separate ones."
        )
    caps = {each.goal.budget: [it.name for it in entrants if it.goal == each.goal] for each in entrants}
    if len(caps) > 1 and any(each.capped for each in scores):
        each_cap = (
            f"{'none' if cap is None else f'{cap:,g}'} for {listed(names)}" for cap, names in caps.items()
        )
        yield f"The caps on samples differed: {'; '.join(each_cap)}. Give a budget to set one cap for all."


def _measure(
    entrants: list[Entrant],
    batch_size: int,
    runs: int,
    seed: int,
    workers: int | Executor,
    report: Callable[[str, int, int], None],
) -> tuple[list[Totals], dict[str, KeptRuns]]:
    """Each part of the runs has its own seed, so neither workers nor other agents change a result."""
    starts = range(0, runs, batch_size)
    jobs = (
        partial(_play_part, entrant, min(batch_size, runs - start), seed, part)
        for entrant in entrants
        for part, start in enumerate(starts)
    )
    totals, kept = list[Totals](), dict[str, KeptRuns]()
    with closing(run_jobs(jobs, workers)) as answers:
        for place, entrant in enumerate(entrants):
            parts = []
            for start in starts:
                report(entrant.name, place * runs + start, runs * len(entrants))
                total, own = next(answers)
                totals.append(totals.pop() + total if start else total)
                parts += [own] if own else []
            kept |= {entrant.name: KeptRuns.joined(parts)} if parts else {}
    report(entrants[-1].name, runs * len(entrants), runs * len(entrants))
    return totals, kept


def _play_part(entrant: Entrant, runs: int, seed: int, part: int) -> tuple[Totals, KeptRuns | None]:
    started, streams, goal = time.perf_counter(), Generators.of(seed, part=part), entrant.goal
    keeper = Keeper(runs, entrant.problem.spec, entrant.keep == "traces") if entrant.keep else None
    scores = run_batch(entrant.agent, entrant.problem, goal, runs, streams, watcher=keeper)
    return Totals.of(scores, goal, time.perf_counter() - started), keeper.kept(
        scores, goal
    ) if keeper else None
