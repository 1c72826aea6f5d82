"""The parts of a checkpoint, and the recipe and episodes that train each."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from rsenv.agents.networks.planner.jobs import Job
from rsenv.core import Allocator, Goal, check_promise
from rsenv.errors import UsageError, known_name
from rsenv.pretrain.alpharank import AlphaRankRecipe
from rsenv.pretrain.families import GENERAL, Group, ProblemFamily
from rsenv.pretrain.learned import LearnedRecipe
from rsenv.pretrain.planner.curricula import ProblemCurriculum, RandomCurriculum
from rsenv.pretrain.planner.recipe import PlannerRecipe
from rsenv.pretrain.rounds import Plan, Recipe
from rsenv.problems.base import Problem
from rsenv.rules import GUARANTEES

POLICY = "policy"
# The slowest first, because a free worker takes the first of the parts that are furthest behind.
_GENERAL_JOBS = {
    job.name: job
    for job in (
        Job("certified", True),
        Job("certified", False),
        Job("average", True),
        Job("posterior", True),
        Job("posterior", False),
    )
}
# Under `posterior`, the policy network does as well as a planner of the random families, or better.
_SHIPPED_PARTS = [*(name for name, job in _GENERAL_JOBS.items() if job.promise != "posterior"), POLICY]
_CAPS_TO_CERTIFY = 10


def recipes_for(
    agent: str,
    parts: Sequence[str] | None,
    plan: Plan,
    subject: tuple[Problem, Goal] | None,
    everything: bool,
) -> list[Recipe]:
    """On one problem and goal, or on the random families. Without `parts`, the usual ones or `everything`."""
    if subject is not None and not Allocator().serves(subject[0].spec):
        raise UsageError("the value network does not choose between data and simulation: use `rsenv train`")
    if subject is not None and subject[1].is_compound:
        raise UsageError(
            "the value network learns to select the best system, and this problem asks for "
            f"{subject[1].terms.as_arguments()}: use `rsenv train`"
        )
    known = [POLICY, *(() if agent != "learned" else _GENERAL_JOBS if subject is None else GUARANTEES)]
    if parts is None:
        parts = [POLICY] if agent != "learned" else _usual_parts(subject, everything)
    parts = list(dict.fromkeys(known_name("part", each, known) for each in parts))
    if POLICY not in parts and plan.start is None:
        raise UsageError(
            f"a checkpoint needs the part {POLICY!r}: train it too, or take it with --start shipped"
        )
    return [_recipe(agent, part, plan, subject) for part in parts]


def _usual_parts(subject: tuple[Problem, Goal] | None, everything: bool) -> list[str]:
    if subject is None:
        return _SHIPPED_PARTS if everything else [POLICY]
    with suppress(UsageError):
        check_promise("average", subject[0].spec, subject[1])
        return [POLICY, "average"]
    return [POLICY]


def _recipe(agent: str, part: str, plan: Plan, subject: tuple[Problem, Goal] | None) -> Recipe:
    if part == POLICY:
        groups = (
            GENERAL
            if subject is None
            else (Group(ProblemFamily(subject[0], float(subject[1].tolerance)), 1.0),)
        )
        return (LearnedRecipe if agent == "learned" else AlphaRankRecipe)(replace(plan, groups=groups))
    if subject is None:
        return PlannerRecipe(replace(plan, groups=(RandomCurriculum(_GENERAL_JOBS[part]),)))
    (problem, goal), job = subject, Job.of(part, subject[0].spec)
    check_promise(part, problem.spec, goal)
    if job.inner and not goal.tolerance:
        raise UsageError("no decision is exactly optimal, so training for a promise needs a tolerance")
    cap = problem.cap * (_CAPS_TO_CERTIFY if job.bets and not problem.always_capped else 1)
    return PlannerRecipe(replace(plan, groups=(ProblemCurriculum(job, problem, replace(goal, budget=cap)),)))
