"""`advise`: what a table of replications shows, and what to run next."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsenv.core import Array, Evidence, Goal, blank_evidence
from rsenv.errors import probability, true_or_false
from rsenv.workbench.advice.standing import Standing, standing_of
from rsenv.workbench.reports.text import listed
from rsenv.workbench.results import Advice
from rsenv.workbench.study.arguments import make_adapter
from rsenv.workbench.study.assumptions import skew_note
from rsenv.workbench.study.summary import standings
from rsenv.workbench.tables.table import Replications, read_table

_PAIRED_CORRELATION = 0.5
_RIVALS_CHECKED = 20


def advise(
    table: Any,
    *,
    tolerance: float = 0.0,
    confidence: float = 0.95,
    maximize: bool = True,
    paired: bool = False,
    output_range: tuple[float, float] | None = None,
    system_column: Any = None,
    value_columns: Any = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Advice:
    """Name the leader and its contenders, say whether one can stop, and plan the next replications.

    `table` is the path of a CSV, TSV or xlsx file, a data frame, a (replications, systems) array, or a
    mapping from each system to its outputs. `paired` says that a row's outputs share their random numbers.
    The promise is `certified`, and it holds however often the table is extended and advice asked again.
    The arguments from `system_column` on settle what a table leaves ambiguous: see docs/advise.md.
    """
    goal, paired = Goal(tolerance, probability("confidence", confidence)), true_or_false("paired", paired)
    reading: dict[str, Any] = {"header": header, "decimal": decimal, "encoding": encoding, "sheet": sheet}
    found = read_table(table, system_column=system_column, value_columns=value_columns, **reading)
    adapter = make_adapter(found.names, maximize=maximize, output_range=output_range)
    if output_range is not None:
        found.check_range(*output_range)
    evidence = blank_evidence(adapter.spec_with(paired), goal, 1)
    with np.errstate(all="ignore"):  # systems with no output yet
        standing = standing_of(found, adapter.sign, evidence, paired)
        reached = not standing.blocking.any()
        shown = standings(adapter, evidence, evidence.outputs.mean[0], standing.leader, "certified", reached)
        notes = [*found.notes, *_remarks(found, evidence, standing, paired)]
    if shown.skewed:
        notes.append(skew_note(shown.skewed, range_helps=True))
    contending = (shown.contending | standing.blocking) & ~standing.outdone
    contending[standing.leader] = False
    order = np.argsort(-evidence.outputs.mean[0], kind="stable")
    return Advice(
        best=found.names[standing.leader],
        reached=reached,
        samples=len(found.value),
        confidence=confidence,
        tolerance=tolerance,
        maximize=adapter.sign > 0,
        paired=paired,
        contenders=tuple(found.names[at] for at in (standing.leader, *order[contending[order]])),
        next=dict(zip(found.names, standing.next.tolist(), strict=True)),
        systems=shown.systems,
        notes=tuple(notes),
        assumes=shown.assumes,
    )


def _remarks(found: Replications, evidence: Evidence, standing: Standing, paired: bool) -> Iterator[str]:
    seen, leader = evidence.outputs, standing.leader
    if unrun := [found.names[at] for at in np.flatnonzero(seen.count[0] == 0)]:
        yield f"No outputs yet for {listed(unrun)}."
    same = np.ones(len(found.names), dtype=bool)
    for figure in (seen.count, seen.mean, seen.squares, seen.last):
        same &= figure[0] == figure[0, leader]
    twins = [found.names[at] for at in np.flatnonzero(same) if at != leader]
    if twins:
        yield f"Tied with the leader in mean and spread: {listed(twins)}. Keep one copy of each design."
    if paired and seen.mean[0, leader] < seen.mean[0, seen.count[0] > 0].max():
        yield "Another system has a better mean over other rows; the leader comes from paired differences."
    if standing.is_sorted:
        yield (
            "The outputs look sorted, so they are judged by wider bounds that ignore their order. "
            "Give them in the order in which they were run, and fewer will do."
        )
    if not standing.blocking.any():
        return
    if not evidence.goal.tolerance:
        yield "With no tolerance, a tie never ends: give one, the smallest difference that matters."
    if paired:
        yield "Run each system's next replications with the seeds of the rows that follow its last output."
    elif (correlation := _correlation(found, standing, same)) > _PAIRED_CORRELATION:
        yield (
            f"Outputs in the same row move together (correlation {correlation:.2f}). "
            "If they share their random numbers, --paired (paired=True) judges the leader more sharply."
        )
    if standing.settles:
        yield "If the means and spreads hold, this round will settle it."


def _correlation(found: Replications, standing: Standing, tied: Array) -> float:
    """The leader's median correlation with a few rivals, counting those beyond three standard errors."""

    def outputs(system: int) -> tuple[Array, Array]:
        own = found.system == system
        return found.pairing[own], found.value[own]

    (rows, values), correlations = outputs(standing.leader), []
    for rival in np.flatnonzero(standing.blocking & ~tied)[:_RIVALS_CHECKED]:
        its_rows, its_values = outputs(rival)
        shared, mine, its = np.intersect1d(rows, its_rows, return_indices=True)
        correlation = np.corrcoef(values[mine], its_values[its])[0, 1] if len(shared) > 5 else 0.0
        correlations.append(correlation if np.arctanh(correlation) ** 2 * (len(shared) - 3) > 9 else 0.0)
    return float(np.median(correlations)) if correlations else 0.0
