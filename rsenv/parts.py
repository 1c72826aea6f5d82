"""Which sampler and estimator a problem gets, and so which promises it can carry."""

import numpy as np

from rsenv.errors import UsageError, known_name, whole_number
from rsenv.estimates.base import Estimator
from rsenv.estimates.means import Means
from rsenv.evidence import Evidence
from rsenv.goal import Goal
from rsenv.questions.base import Question
from rsenv.questions.compound import Compound
from rsenv.sampling.base import Sampler
from rsenv.sampling.replications import PairedReplications, Replications, SidedReplications
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions

_MOST_PAIRS = 2_000_000  # bounds the memory


def blank_evidence(spec: Spec, goal: Goal, runs: int) -> Evidence:
    """The evidence of runs that have seen nothing yet."""
    sampler, estimator = _parts(spec, goal, runs)
    for limit in sorted(goal.terms.limits, key=lambda each: -each.tolerance):  # the finest has the last word
        Means.of(estimator).follow_output(limit.output, limit.tolerance)
    return Evidence(spec, goal, sampler, estimator, np.zeros(runs, dtype=np.int64), np.zeros(runs), {})


def _parts(spec: Spec, goal: Goal, runs: int) -> tuple[Sampler, Estimator]:
    if spec.kind == "plain":
        return Replications(), Means.fresh(spec, goal.tolerance, runs)
    whole_number("first_stage", spec.first_stage, 2)  # no variance of theirs can be known beforehand
    # The others are imported only when needed, which keeps a plain study's start quick.
    if spec.kind == "paired":
        from rsenv.estimates.paired import PairedMeans

        sampler = SidedReplications() if goal.is_compound else PairedReplications()
        return sampler, PairedMeans.begin(spec, goal.tolerance, runs)
    if spec.kind == "inner":
        from rsenv.sampling.inner.sampler import InnerSampler

        terms = goal.tolerance, goal.interval_alpha, goal.workers
        return InnerSampler.begin(spec, *terms, runs, promising=not goal.fixed_budget)
    from rsenv.estimates.inputs.planes import Planes
    from rsenv.sampling.probes import ProbingSampler

    return ProbingSampler(), Planes.begin(spec, goal.tolerance, runs)


def check_question(spec: Spec, question: Question) -> None:
    """Raise a UsageError if the question cannot be asked of the problem."""
    if not isinstance(question, Compound):
        return
    if spec.kind == "input":
        raise UsageError("with input data, the question can only be which is best, to a tolerance in numbers")
    if spec.kind == "inner" and (question.limits or question.relative):
        raise UsageError(
            "the search for a decision cannot follow subject_to or a relative tolerance: list a few "
            "decisions as systems of their own, as rsenv.grid does"
        )
    if question.top >= spec.systems:
        raise UsageError(f"top must be under the number of systems, {spec.systems:,}, not {question.top:,}")
    if question.top * spec.systems > _MOST_PAIRS:
        raise UsageError(f"top times the number of systems can be at most {_MOST_PAIRS:,}")
    if (question.baseline or 0) >= spec.systems:
        raise UsageError(
            f"the baseline is a system's number, from 0 to {spec.systems - 1}, not {question.baseline}"
        )
    for limit in question.limits:
        known_name("output in subject_to", limit.output, spec.outputs)


def check_promise(guarantee: str, spec: Spec, goal: Goal) -> None:
    """Raise a UsageError if the problem cannot carry the promise."""
    if goal.is_compound and (guarantee == "average" or (guarantee == "posterior" and spec.kind == "inner")):
        raise UsageError(f"the {guarantee} promise does not cover this question here: ask for certified")
    if guarantee == "average" and spec.kind == "paired":
        raise UsageError(
            "the average promise assumes independent systems: with crn, use certified or posterior"
        )
    if not isinstance(decisions := spec.argument, Decisions):
        return
    if guarantee == "average" and not goal.tolerance:
        raise UsageError("no decision is exactly optimal, so the average promise needs a tolerance")
    # With no tolerance a study just spends its budget, and claims nothing.
    unbounded = decisions.gradient is False and decisions.size > 1 and decisions.own_solver is None
    if guarantee == "certified" and goal.tolerance and unbounded:
        remedy = (
            "return (value, gradient) from the simulator"
            if decisions.whole is None
            else "list the choices as systems"
        )
        raise UsageError(
            "without gradients, a decision of more than one coordinate cannot be certified: "
            f"{remedy}, or ask for guarantee='posterior'"
        )
