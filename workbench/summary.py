"""A study's evidence as a Result."""

from typing import Any

import numpy as np

from rsenv.evidence import Evidence
from rsenv.loop import Finished
from rsenv.workbench.results import Result, SystemSummary
from rsenv.workbench.setups.base import Setup

_INTERVAL_CONFIDENCE = 0.95  # when the study has no confidence of its own


def summarise(setup: Setup, evidence: Evidence, end: Finished | None, **about: Any) -> Result:
    """`about` holds the Result's `agent`, `seed`, `guarantee` and `samples`."""
    goal, systems = evidence.goal, setup.systems
    level = (1 - (goal.confidence or _INTERVAL_CONFIDENCE)) / (2 * len(systems))
    owners = evidence.spec.system_of_arm
    calls = evidence.effort_by_arm()[0] * evidence.spec.calls_per_unit
    counts = np.bincount(owners[owners >= 0], calls[owners >= 0], len(systems)).astype(int)
    with np.errstate(all="ignore"):  # systems with no sample yet
        belief = evidence.belief()
        lower, upper = (bound[0] for bound in evidence.intervals(level, level))
    sampled = counts > 0
    means = np.where(sampled, setup.sign * belief.mean[0], np.nan)
    lower, upper = np.where(sampled, lower, -np.inf), np.where(sampled, upper, np.inf)
    ends = np.sort(setup.sign * np.stack([lower, upper], axis=1), axis=1).tolist()
    best = int(belief.leader[0] if end is None else end.choice[0])
    findings = setup.findings(evidence, end is not None and bool(end.reached[0]))
    spent = end is not None and not end.reached[0] and not goal.fixed_budget and not findings.notes
    notes = ("The budget ran out before the promise was reached.",) if spent else findings.notes
    return Result(
        best=systems[best],
        x=setup.decision(evidence, best),
        reached=findings.reached,
        confidence=goal.confidence,
        tolerance=goal.tolerance,
        maximize=setup.sign > 0,
        systems=tuple(
            SystemSummary(
                name, int(counts[at]), float(means[at]), tuple(ends[at]), setup.decision(evidence, at)
            )
            for at, name in enumerate(systems)
        ),
        contenders=tuple(name for at, name in enumerate(systems) if at == best or upper[at] >= lower.max()),
        notes=notes,
        details=findings.details or {},
        **about,
    )
