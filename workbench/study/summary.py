"""A study's evidence as a Result."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rsenv.core import Array, Evidence
from rsenv.loop import Finished
from rsenv.workbench.reports.fields import SystemSummary
from rsenv.workbench.results import Result
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.assumptions import assumes, skew_note, skewed_systems
from rsenv.workbench.study.log import OutputLog

_MOST_DRAWN = 6
_UNGUARDED = (
    "The promise is withheld: release 0.1 began this journal, and its certificate is not safe on skewed "
    "outputs or on such data as these. Begin a new journal to use today's."
)


class Standings(NamedTuple):
    systems: tuple[SystemSummary, ...]
    contending: Array  # (K,)
    assumes: str
    skewed: list[Any]  # the systems whose outputs cast doubt on that


def standings(
    adapter: Adapter, evidence: Evidence, values: Array, chosen: int, guarantee: str, reached: bool
) -> Standings:
    """How each system stands against the `chosen` one, in the user's sign; `values` (K,) have the loop's."""
    spec, goal, estimator, base = evidence.spec, evidence.goal, evidence.estimator, np.array([chosen])
    owners, level = spec.system_of_arm, goal.interval_alpha / (2 * spec.systems)
    counts = np.bincount(owners[owners >= 0], estimator.effort_by_arm()[0][owners >= 0], spec.systems).astype(
        int
    )
    sampled, side = counts > 0, goal.question.pairs(base, spec.systems).sign
    means = _within(values, *estimator.intervals(level, level), sampled)
    centred = estimator.belief(base).mean[0]
    least, most = goal.question.lead_intervals(estimator, base, goal.interval_alpha)
    most = np.minimum(most, goal.tolerance) if reached and guarantee != "none" else most
    leads = _within(side * (centred - centred[chosen]), least, most, sampled & sampled[chosen])
    leads[:, chosen] = 0.0
    xs = [adapter.decision(evidence, at) for at in range(spec.systems)]
    columns = (
        adapter.systems,
        counts.tolist(),
        *_signed(adapter.sign, means),
        xs,
        *_signed(side * adapter.sign, leads),
    )
    exact = guarantee == "certified" and adapter.exact_within_range and spec.output_range is not None
    skewed = [] if exact or not adapter.repeats_calls else skewed_systems(evidence, chosen)
    assumed = assumes(adapter, evidence, guarantee, counts, chosen)
    return Standings(
        tuple(map(SystemSummary, *columns)), ~(leads[2] < 0), assumed, [adapter.systems[at] for at in skewed]
    )


def _within(estimate: Array, lower: Array, upper: Array, known: Array) -> Array:
    """(3, K). A prior, or pairing, can move an estimate out of its bounds, and wider ones still hold."""
    found = np.vstack([estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)])
    return np.where(known, found, [[np.nan], [-np.inf], [np.inf]])


def _signed(sign: float, found: Array) -> tuple[list[float], list[tuple[float, ...]]]:
    signed = sign * found + 0.0  # adding zero turns -0.0 into 0.0
    return signed[0].tolist(), list(map(tuple, np.sort(signed[1:], axis=0).T.tolist()))


def summarise(
    adapter: Adapter,
    evidence: Evidence,
    end: Finished | None,
    notes: Sequence[str],
    log: OutputLog,
    **about: Any,
) -> Result:
    """`about` holds the Result's `agent`, `seed` and `guarantee`."""
    goal, estimator, systems = evidence.goal, evidence.estimator, adapter.systems
    with np.errstate(all="ignore"):  # systems with no sample yet
        sampled = estimator.effort_by_arm()[0, : len(systems)] > 0
        values = np.where(sampled, estimator.belief().mean[0], np.nan)
        standing = np.where(sampled, np.nan_to_num(evidence.belief().mean[0], nan=-np.inf), -np.inf)
        best = int(standing.argmax() if end is None else end.choice[0])
        findings = adapter.findings(evidence, end is not None and bool(end.reached[0]))
        if (
            findings.reached
            and about["guarantee"] == "certified"
            and _fails_the_guards(adapter, evidence, best)
        ):
            findings = findings._replace(reached=False, notes=(_UNGUARDED,))
        found = standings(adapter, evidence, values, best, about["guarantee"], findings.reached)
    notes = [*(findings.notes or _ending(evidence, end)), *notes, *_repeated(systems)]
    if found.skewed:
        notes.append(skew_note(found.skewed, adapter.exact_within_range))
    if (tied := int((values == values[best]).sum())) > 1:
        notes.append(f"{tied:,} systems tie for the best mean.")
    details = dict(findings.details or {})
    if evidence.spec.costs is not None:
        details["cost"] = float(estimator.effort_by_arm()[0] @ evidence.spec.prices)
    # The answer and the runner-up are drawn in any case.
    order = sorted(np.argsort(-standing)[:_MOST_DRAWN].tolist(), key=lambda at: at != best)
    drawn = [at for rank, at in enumerate(order) if rank < 2 or found.contending[at]]
    return Result(
        samples=log.samples,
        responses=adapter.responses(log, drawn),
        best=systems[best],
        x=found.systems[best].x,
        reached=findings.reached,
        confidence=goal.confidence,
        tolerance=goal.tolerance,
        maximize=adapter.sign > 0,
        systems=found.systems,
        contenders=tuple(systems[at] for at in np.flatnonzero(found.contending)),
        notes=tuple(notes),
        details=details,
        assumes=found.assumes,
        sought=goal.question.sought,
        **about,
    )


def _fails_the_guards(adapter: Adapter, evidence: Evidence, best: int) -> bool:
    """Whether a study that release 0.1 began has met the outputs or data on which its certificate fails."""
    if evidence.spec.guarded:
        return False
    exact = adapter.exact_within_range and evidence.spec.output_range is not None
    return adapter.has_doubtful_data(evidence) or (
        adapter.repeats_calls and not exact and best in skewed_systems(evidence, best)
    )


def _ending(evidence: Evidence, end: Finished | None) -> list[str]:
    if end is None:
        return ["The study is not finished: this is the leader so far."]
    if end.reached[0] or evidence.goal.fixed_budget:
        return []
    if evidence.goal.budget is None:
        return ["The agent asked for no more samples before the promise was reached."]
    return ["The budget ran out before the promise was reached."]


def _repeated(systems: Sequence[Any]) -> list[str]:
    names = Counter(system for system in systems if isinstance(system, str | int | float))
    return [
        f"System {name!r:.80} is listed {times} times; each entry was sampled as a system of its own."
        for name, times in names.most_common(1)
        if times > 1
    ]
