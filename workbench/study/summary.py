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


class Estimates(NamedTuple):
    """Of one run's systems, as the loop sees them; all (K,). The intervals hold all together."""

    counts: Array
    values: Array
    lower: Array
    upper: Array


def estimates(evidence: Evidence, values: Array) -> Estimates:
    spec, calls = evidence.spec, evidence.estimator.effort_by_arm()[0]
    owners, level = spec.system_of_arm, evidence.goal.interval_alpha / (2 * spec.systems)
    counts = np.bincount(owners[owners >= 0], calls[owners >= 0], spec.systems).astype(int)
    found = np.vstack([values, *evidence.estimator.intervals(level, level)])
    return Estimates(counts, *np.where(counts > 0, found, [[np.nan], [-np.inf], [np.inf]]))


def summaries(adapter: Adapter, found: Estimates, xs: Sequence[Any]) -> tuple[SystemSummary, ...]:
    """In the user's sign."""
    ends = np.sort(adapter.sign * np.stack([found.lower, found.upper], axis=1), axis=1).tolist()
    means = (adapter.sign * found.values + 0.0).tolist()  # adding zero turns -0.0 into 0.0
    return tuple(map(SystemSummary, adapter.systems, found.counts.tolist(), means, map(tuple, ends), xs))


def summarise(
    adapter: Adapter, evidence: Evidence, end: Finished | None, notes: Sequence[str], **about: Any
) -> Result:
    """`about` holds the Result's `agent`, `seed`, `guarantee` and `samples`."""
    goal, estimator, systems = evidence.goal, evidence.estimator, adapter.systems
    with np.errstate(all="ignore"):  # systems with no sample yet
        counts, values, lower, upper = estimates(evidence, estimator.belief().mean[0])
        standing = np.where(counts > 0, np.nan_to_num(evidence.belief().mean[0], nan=-np.inf), -np.inf)
        best = int(standing.argmax() if end is None else end.choice[0])
        contending = goal.question.contenders(estimator, np.array([best]), goal.interval_alpha)[0]
        contending |= counts == 0
        findings = adapter.findings(evidence, end is not None and bool(end.reached[0]))
    contending[best] = True
    notes = [*(findings.notes or _ending(evidence, end)), *notes, *_repeated(systems)]
    if (tied := int((values == values[best]).sum())) > 1:
        notes.append(f"{tied:,} systems tie for the best mean.")
    details = dict(findings.details or {})
    if evidence.spec.costs is not None:
        details["cost"] = float(estimator.effort_by_arm()[0] @ evidence.spec.prices)
    # A prior, or pairing, can move an estimate out of the bounds on its own outputs. Wider ones still hold.
    lower, upper = np.fmin(lower, values), np.fmax(upper, values)
    xs = [adapter.decision(evidence, at) for at in range(len(systems))]
    return Result(
        best=systems[best],
        x=xs[best],
        reached=findings.reached,
        confidence=goal.confidence,
        tolerance=goal.tolerance,
        maximize=adapter.sign > 0,
        systems=summaries(adapter, Estimates(counts, values, lower, upper), xs),
        contenders=tuple(systems[at] for at in np.flatnonzero(contending)),
        notes=tuple(notes),
        details=details,
        sought=goal.question.sought,
        **about,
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
