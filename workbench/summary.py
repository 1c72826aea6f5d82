"""A study's evidence as a Result."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsenv.evidence import Evidence
from rsenv.loop import Finished
from rsenv.workbench.results import Result, SystemSummary
from rsenv.workbench.setups.base import Setup, interval_alpha


def summarise(
    setup: Setup, evidence: Evidence, end: Finished | None, notes: Sequence[str], **about: Any
) -> Result:
    """`about` holds the Result's `agent`, `seed`, `guarantee` and `samples`."""
    goal, systems = evidence.goal, setup.systems
    level = interval_alpha(goal) / (2 * len(systems))
    owners = evidence.spec.system_of_arm
    calls = evidence.effort_by_arm()[0] * evidence.spec.calls_per_unit
    counts = np.bincount(owners[owners >= 0], calls[owners >= 0], len(systems)).astype(int)
    sampled = counts > 0
    with np.errstate(all="ignore"):  # systems with no sample yet
        values = np.where(sampled, evidence.belief().mean[0], np.nan)
        lower, upper = (bound[0] for bound in evidence.intervals(level, level))
        lower, upper = np.where(sampled, lower, -np.inf), np.where(sampled, upper, np.inf)
        best = int(np.nan_to_num(values, nan=-np.inf).argmax() if end is None else end.choice[0])
        contending = setup.contenders(evidence, best, lower, upper) | ~sampled
        findings = setup.findings(evidence, end is not None and bool(end.reached[0]))
    contending[best] = True
    notes = [*(findings.notes or _ending(evidence, end)), *notes, *_repeated(systems)]
    if (tied := int((values == values[best]).sum())) > 1:
        notes.append(f"{tied:,} systems tie for the best mean.")
    details = dict(findings.details or {})
    if evidence.spec.costs is not None:
        details["cost"] = float(evidence.effort_by_arm()[0] @ evidence.spec.prices)
    # A prior, or pairing, can move an estimate out of the bounds on its own outputs. Wider ones still hold.
    lower, upper = np.fmin(lower, values), np.fmax(upper, values)
    ends = np.sort(setup.sign * np.stack([lower, upper], axis=1), axis=1).tolist()
    means = (setup.sign * values + 0.0).tolist()  # adding zero turns -0.0 into 0.0
    return Result(
        best=systems[best],
        x=setup.decision(evidence, best),
        reached=findings.reached,
        confidence=goal.confidence,
        tolerance=goal.tolerance,
        maximize=setup.sign > 0,
        systems=tuple(
            SystemSummary(name, int(counts[at]), means[at], tuple(ends[at]), setup.decision(evidence, at))
            for at, name in enumerate(systems)
        ),
        contenders=tuple(systems[at] for at in np.flatnonzero(contending)),
        notes=tuple(notes),
        details=details,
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
