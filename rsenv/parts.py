"""Which record, model, proof and sampler a problem gets, and so which promises it can carry."""

import numpy as np

from rsenv.errors import UsageError, known_name, whole_number
from rsenv.evidence import Evidence
from rsenv.goal import Goal
from rsenv.models.base import IndependentMeans, Model, PairedMeans
from rsenv.proofs.base import Proof
from rsenv.proofs.betting import HandMade
from rsenv.proofs.floor import floor
from rsenv.proofs.plain import MeanBounds
from rsenv.questions.base import Best, Question
from rsenv.questions.compound import Compound
from rsenv.record.base import PairedRecord, Record
from rsenv.rules.base import Rule
from rsenv.rules.certified import Certified
from rsenv.search.base import Sampler
from rsenv.search.replications import PairedReplications, PlainReplications, SidedReplications
from rsenv.spec import Sharing, Spec
from rsenv.spec.decisions import Decisions

_MOST_PAIRS = 2_000_000  # bounds the memory
_MOST_OWN_COORDINATES = 3  # of the decisions that the network was trained on


def blank_evidence(spec: Spec, goal: Goal, runs: int) -> Evidence:
    """The evidence of runs that have seen nothing yet."""
    evidence = Evidence(spec, goal, *_parts(spec, goal, runs), np.zeros(runs, np.int64), np.zeros(runs), {})
    evidence.record.rarest = goal.rarest
    ranges = {each.output: each.output_range for each in goal.terms.limits if each.output_range}
    for limit in sorted(goal.terms.limits, key=lambda each: -each.tolerance):  # the finest has the last word
        evidence.record.follow_output(limit.output, limit.tolerance, ranges.get(limit.output))
    return evidence


def _parts(spec: Spec, goal: Goal, runs: int) -> tuple[Record, Model, Proof, Sampler]:
    if spec.surface:
        from rsenv.models.surface import Surface
        from rsenv.proofs.surface import CredibleBounds
        from rsenv.record.surface.record import SurfaceRecord
        from rsenv.search.surface import SurfaceReplications

        limits = tuple((each.output, each.limit, each.side) for each in goal.terms.limits)
        record = SurfaceRecord.begin(spec, goal.tolerance, runs, limits)
        return record, Surface(), CredibleBounds(), SurfaceReplications()
    if spec.kind == "plain":
        return Record.fresh(spec, goal.tolerance, runs), IndependentMeans(), MeanBounds(), PlainReplications()
    whole_number("first_stage", spec.first_stage, 2)  # no variance of theirs can be known beforehand
    if spec.kind == "paired":
        pacing = SidedReplications() if goal.is_compound else PairedReplications()
        return PairedRecord.begin(spec, goal.tolerance, runs), PairedMeans(), MeanBounds(), pacing
    # The others are imported only when needed, which keeps a plain study's start quick.
    if spec.kind == "inner":
        from rsenv.models.optima import BestDecisions
        from rsenv.proofs.inner import CredibleOptima
        from rsenv.search.inner.explorer import SearchTerms
        from rsenv.search.inner.sampler import InnerSampler

        alpha, asked = goal.interval_alpha, (goal.tolerance, goal.terms.relative, goal.terms.limits)
        terms = SearchTerms(
            *asked, alpha, floor(goal.rarest, alpha), goal.workers, goal.limit, not goal.fixed_budget
        )
        sampler, optima = InnerSampler.begin(spec, terms, runs)
        return optima, BestDecisions(), CredibleOptima(), sampler
    from rsenv.models.planes import InputPlanes
    from rsenv.proofs.inputs import PlaneBounds
    from rsenv.record.planes import Planes
    from rsenv.search.probes import ProbingSampler

    return Planes.begin(spec, goal.tolerance, runs), InputPlanes(), PlaneBounds(), ProbingSampler()


def leave_decisions_to_agent(evidence: Evidence) -> None:
    """Before any call, put the agent's own choices in the place of the self-tuning search."""
    from rsenv.models.optima import RegressedOptima
    from rsenv.record.curves.regression import Regression
    from rsenv.record.optima import Optima
    from rsenv.search.inner.chosen import ChosenCalls

    record = Optima.of(evidence.record)
    record.curve = Regression.begin(record.tolerance, evidence.runs, record.space)
    evidence.model, evidence.sampler = RegressedOptima(), ChosenCalls()


def suits_own_decisions(spec: Spec, goal: Goal) -> bool:
    """Whether the self-tuning search has no more to go on than an agent: no gradients or shared streams."""
    space = spec.argument
    if not isinstance(space, Decisions) or space.solver or space.own_solver or goal.question != Best():
        return False
    is_plain = space.gradient is False and spec.sharing is Sharing.NONE and space.whole is None
    return is_plain and space.size <= _MOST_OWN_COORDINATES and bool(goal.tolerance or goal.fixed_budget)


def check_own_decisions(spec: Spec, goal: Goal, promise: str | None) -> None:
    """Raise a UsageError if an agent cannot choose this problem's decisions."""
    instead = "leave out decision=, and the self-tuning search will choose them"
    if Decisions.of(spec).solver or Decisions.of(spec).own_solver:
        raise UsageError(f"this problem's decisions come from a solver: {instead}")
    if goal.question != Best():
        raise UsageError(f"an agent that chooses decisions can only seek the best system: {instead}")
    if promise is not None:
        raise UsageError(f"the {promise} promise rests on calls that its own search places: {instead}")


def check_question(spec: Spec, question: Question) -> None:
    """Raise a UsageError if the question cannot be asked of the problem."""
    if not isinstance(question, Compound):
        return
    if spec.kind == "input":
        raise UsageError("with input data, the question can only be which is best, to a tolerance in numbers")
    if (
        isinstance(space := spec.argument, Decisions)
        and question.limits
        and (space.solver or space.own_solver)
    ):
        raise UsageError("a solver knows nothing of subject_to: leave out the solver, and rsenv will search")
    if question.top >= max(spec.systems, 2):
        raise UsageError(f"top must be under the number of systems, {spec.systems:,}, not {question.top:,}")
    if question.top * spec.systems > _MOST_PAIRS:
        raise UsageError(f"top times the number of systems can be at most {_MOST_PAIRS:,}")
    if (question.baseline or 0) >= spec.systems:
        raise UsageError(
            f"the baseline is a system's number, from 0 to {spec.systems - 1}, not {question.baseline}"
        )
    for limit in question.limits:
        known_name("output in subject_to", limit.output, spec.outputs)


def check_rule(rule: Rule, spec: Spec, goal: Goal) -> None:
    """Raise a UsageError if the rule cannot stop runs of this problem."""
    if spec.kind not in rule.kinds or (spec.surface and "paired" not in rule.kinds):
        has = "a surface" if spec.surface else f"the kind {spec.kind} (paired means common random numbers)"
        raise UsageError(f"the rule is for {' or '.join(rule.kinds)} problems, and this one has {has}")
    if not rule.any_question and goal.question != Best():
        raise UsageError("the rule can only seek the best system")
    has_own_bets = isinstance(rule, Certified) and rule.betting != HandMade()
    if has_own_bets and (goal.is_compound or spec.arms > spec.systems):
        raise UsageError(
            "your own bets are played only to find the best of systems without decisions or input data"
        )
    check_promise(rule.promise, spec, goal)


def check_promise(guarantee: str, spec: Spec, goal: Goal) -> None:
    """Raise a UsageError if the problem cannot carry the promise."""
    if goal.is_compound and guarantee == "average":
        raise UsageError("the average promise does not cover this question: ask for posterior")
    if spec.surface and guarantee in ("certified", "average"):
        raise UsageError(f"a surface cannot carry the {guarantee} promise: ask for screened or posterior")
    if guarantee == "screened" and not (
        spec.surface or (spec.kind == "inner" and not Decisions.of(spec).solver)
    ):
        raise UsageError("the screened promise needs a surface or a search, which picks the finalists")
    if guarantee == "average" and spec.kind == "paired":
        raise UsageError(
            "the average promise assumes independent systems: with crn, use certified or posterior"
        )
    if not isinstance(decisions := spec.argument, Decisions):
        return
    if guarantee == "average" and not goal.tolerance:
        raise UsageError("no decision is exactly optimal, so the average promise needs a tolerance")
    # With no tolerance a study just spends its budget, and claims nothing.
    if guarantee != "certified" or not (goal.tolerance or goal.terms.relative):
        return
    instead = "ask for guarantee='screened' or guarantee='posterior'"
    if goal.terms.limits:
        raise UsageError(f"the best decision under subject_to cannot be certified: {instead}")
    if decisions.gradient is False and decisions.size > 1 and decisions.own_solver is None:
        remedy = "return (value, gradient) from the simulator, or " * (decisions.whole is None)
        raise UsageError(
            "without gradients, a decision of more than one coordinate cannot be certified: "
            f"{remedy}{instead}"
        )
