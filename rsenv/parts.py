"""Which sampler and estimator a problem gets, and so which promises it can carry."""

import numpy as np

from rsenv.errors import UsageError, whole_number
from rsenv.estimates.base import Estimator
from rsenv.estimates.means import Means
from rsenv.evidence import Evidence
from rsenv.goal import Goal
from rsenv.sampling.base import Sampler
from rsenv.sampling.replications import PairedReplications, Replications
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions


def blank_evidence(spec: Spec, goal: Goal, runs: int) -> Evidence:
    """The evidence of runs that have seen nothing yet."""
    return Evidence(spec, goal, *_parts(spec, goal, runs), np.zeros(runs, dtype=np.int64), np.zeros(runs), {})


def _parts(spec: Spec, goal: Goal, runs: int) -> tuple[Sampler, Estimator]:
    if spec.kind == "plain":
        return Replications(), Means.fresh(spec, goal.tolerance, runs)
    whole_number("first_stage", spec.first_stage, 2)  # no variance of theirs can be known beforehand
    # The others are imported only when needed, which keeps a plain study's start quick.
    if spec.kind == "paired":
        from rsenv.estimates.paired import PairedMeans

        return PairedReplications(), PairedMeans.begin(spec, goal.tolerance, runs)
    if spec.kind == "inner":
        from rsenv.sampling.inner.sampler import InnerSampler

        terms = goal.tolerance, goal.interval_alpha, goal.workers
        return InnerSampler.begin(spec, *terms, runs, promising=not goal.fixed_budget)
    from rsenv.estimates.inputs.planes import Planes
    from rsenv.sampling.probes import ProbingSampler

    return ProbingSampler(), Planes.begin(spec, goal.tolerance, runs)


def check_promise(guarantee: str, spec: Spec, goal: Goal) -> None:
    """Raise a UsageError if the problem cannot carry the promise."""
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
