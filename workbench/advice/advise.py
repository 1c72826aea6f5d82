"""`advise`: what a table of replications shows, and what to run next."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rsenv.core import Array, Evidence, Goal, blank_evidence
from rsenv.errors import UsageError, probability, true_or_false
from rsenv.goal import USUAL_RAREST
from rsenv.questions.asking import read_limits
from rsenv.questions.limits import Limit
from rsenv.workbench.advice.assessment import Assessment, assess, enter
from rsenv.workbench.advice.journals import as_table
from rsenv.workbench.advice.surface import (
    assess_surface,
    factors_of,
    has_few_runs,
    shares_streams,
    with_untried,
)
from rsenv.workbench.reports.text import listed
from rsenv.workbench.results import Advice
from rsenv.workbench.study.arguments import Arguments, make_adapter, pose
from rsenv.workbench.study.journal import is_journal
from rsenv.workbench.study.reuse import read_history
from rsenv.workbench.study.standings import Standings, answer_fields, estimates
from rsenv.workbench.study.surfaces import with_surfaces
from rsenv.workbench.tables.table import TableOutputs, read_table

_PAIRED_CORRELATION = 0.5
_RIVALS_CHECKED = 20


def advise(
    table: Any,
    *,
    tolerance: float | str = 0.0,
    output: str | None = None,
    subject_to: Iterable[Limit] | None = None,
    baseline: Any = None,
    top: int | None = None,
    confidence: float = 0.95,
    maximize: bool | None = None,
    paired: bool | None = None,
    surface: bool | None = None,
    output_range: tuple[float, float] | None = None,
    rarest: float | None = USUAL_RAREST,
    system_column: Any = None,
    value_columns: Any = None,
    replication_column: Any = None,
    systems_in: str | None = None,
    average: bool | None = None,
    where: Mapping[Any, Any] | None = None,
    header: bool | None = None,
    header_row: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Advice:
    """Name the leader and its contenders, say whether one can stop, and plan the next replications.

    Without a surface the promise is `certified`, and it holds however often the table is extended.

    Args:
        table: the path of a CSV, TSV or xlsx file or of a study's journal, a data frame, a (replications,
            systems) array, or a mapping from each system to its outputs or to a data frame of them.
        tolerance: as in `select`. So are `output`, `subject_to`, `baseline`, `top`, `confidence`,
            `maximize`, `output_range` and `rarest`. A journal supplies `output`, `maximize` and `paired`.
        paired: whether the outputs of one replication number had the same random numbers.
        surface: whether to judge by one model over the columns that name the systems, whose promise is
            `posterior`. By default it does for 20 or more systems of several factors, with few runs each.
        system_column: the column, or columns, that name each row's system.
        value_columns: the column of outputs; without a system column, one for each system.
        replication_column: the column, or columns, that number the replications; or "none".
        systems_in: "rows" or "columns", if each of those is one system.
        average: True if a run has several rows, whose mean is its output.
        where: keep only the rows that hold these values, as in `{"step": "last"}`.
        header: whether a first row of numbers holds names.
        header_row: the number of the row that holds the headings.
        decimal: the decimal mark, "." or ",".
        encoding: the file's code page.
        sheet: the name of a workbook's sheet.

    Example:
        >>> advice = rsenv.advise({"old": [10.2, 9.7, 10.9], "new": [11.4, 12.0]}, tolerance=0.5)
        >>> advice.best, advice.reached, advice.next
        ('new', False, {'old': 57, 'new': 58})
    """
    confidence = probability("confidence", confidence)
    reading: dict[str, Any] = {"header": header, "header_row": header_row, "decimal": decimal, "where": where}
    reading |= {"encoding": encoding, "sheet": sheet, "systems_in": systems_in, "average": average}
    reading |= {"system_column": system_column, "value_columns": value_columns}
    reading |= {"replication_column": replication_column}
    limits = read_limits(subject_to)
    limited, study = [each.output for each in limits], dict[str, Any]()
    if is_journal(table):
        for name in (name for name, value in reading.items() if value is not None):
            raise UsageError(f"{name} says how to read a table, and {table} is a journal")
        history = read_history(table)
        found, study = as_table(history, output, limited), history.header["settings"]
    else:
        # A mapping leaves no doubt of how it is to be read, so it is described even if it earns no promise.
        found = read_table(
            table, output=output, limited=limited, bears_doubt=isinstance(table, Mapping), **reading
        )
    maximize = study.get("maximize", True) if maximize is None else maximize
    paired = true_or_false("paired", study.get("crn", False) if paired is None else paired)
    if surface is None:
        surface = has_few_runs(found) and bool((factors := factors_of(found)) and not factors.beyond_limits())
    if true_or_false("surface", surface):
        found = with_untried(found)
        paired = paired and shares_streams(found)
    adapter = make_adapter(
        Arguments(found.names, maximize=maximize, output_range=output_range, surface=False)
    )
    if surface:
        adapter.spec = replace(adapter.spec, factors=factors_of(found), surface=True)
    allowed, question = pose(adapter, output or found.output, tolerance, limits, baseline, top)
    if output_range is not None:
        found.check_range(*output_range)
    evidence = blank_evidence(
        adapter.spec_with(paired), Goal(allowed, confidence, question=question, rarest=rarest), 1
    )
    guarantee = "posterior" if surface else "certified"
    with np.errstate(all="ignore"):  # systems with no output yet
        if surface:
            assessment = assess_surface(found, adapter.sign, evidence)
        else:
            enter(found, adapter.sign, evidence.record, paired)
            assessment = assess(evidence, paired, found.is_sorted(limited, paired))
        values = evidence.posterior().mean[0] if surface else evidence.outputs.mean[0]
        reached = not (assessment.blocking.any() or found.doubt)
        shown = Standings(adapter, evidence, values, assessment.leader, guarantee, reached)
        notes = [*found.notes, *_remarks(found, evidence, assessment, paired), *shown.shape_notes()]
        contending = (
            (shown.contending | (assessment.blocking & (not surface)))
            & ~assessment.outdone
            & ~shown.is_member
        )
        others = estimates(found.system, found.others, len(values), 1 - confidence)
        systems = shown.summaries(contending, with_surfaces(others, evidence))
    if found.output == "seconds" and maximize:
        notes.append("The outputs are times, and the longest was sought: for the quickest, give --minimize.")
    order = np.argsort(-values, kind="stable")
    return Advice(
        samples=len(found.value),
        paired=paired,
        contenders=tuple(found.names[at] for at in (*shown.selected, *order[contending[order]])),
        next=dict(zip(found.names, assessment.next.tolist(), strict=True)),
        systems=systems,
        notes=tuple(notes),
        reading=found.reading,
        guarantee=guarantee,
        reached=shown.reached,
        tolerance=shown.tolerance,
        assumes=shown.assumes,
        **answer_fields(adapter, evidence.goal, shown.selected),
    )


def _remarks(found: TableOutputs, evidence: Evidence, assessment: Assessment, paired: bool) -> Iterator[str]:
    seen, leader = evidence.outputs, assessment.leader
    if found.doubt:
        yield f"No promise is made: {found.doubt}."
    if evidence.spec.surface:
        yield from [
            "A system's next replications take the seeds after its last; an untried one's, the first."
        ] * paired
        return
    if unrun := [found.names[at] for at in np.flatnonzero(seen.count[0] == 0)]:
        yield f"No outputs yet for {listed(unrun)}."
    same = np.ones(len(found.names), dtype=bool)
    for figure in (seen.count, seen.mean, seen.squares, seen.last):
        same &= figure[0] == figure[0, leader]
    twins = [found.names[at] for at in np.flatnonzero(same) if at != leader]
    is_plain = not evidence.goal.is_compound
    if twins and is_plain:
        yield f"Tied with the leader in mean and spread: {listed(twins)}. Keep one copy of each design."
    if paired and np.ptp(seen.count[0]):
        yield "The systems have different rows, so each mean is adjusted by its difference on shared rows."
    if assessment.is_sorted:
        yield (
            "The outputs look sorted, so they are judged by wider bounds that ignore their order. "
            "Give them in the order in which they were run, and fewer will do. If they are running totals, "
            "they are no replications, and this answer is void."
        )
    if not assessment.blocking.any():
        return
    if not (evidence.goal.tolerance or evidence.goal.terms.relative):
        yield "With no tolerance, a tie never ends: give one, the smallest difference that matters."
    if paired:
        yield "Run each system's next replications with the seeds of the rows that follow its last output."
    elif (correlation := _correlation(found, assessment, same)) > _PAIRED_CORRELATION:
        yield (
            f"Outputs in the same row move together (correlation {correlation:.2f}). "
            "If they share their random numbers, --paired (paired=True) judges the leader more sharply."
        )
    if assessment.settles:
        yield "If the means and spreads hold, this round will settle it."


def _correlation(found: TableOutputs, assessment: Assessment, tied: Array) -> float:
    """The leader's median correlation with a few rivals, counting those beyond three standard errors."""

    def outputs(system: int) -> tuple[Array, Array]:
        own = found.system == system
        return found.pairing[own], found.value[own]

    (rows, values), correlations = outputs(assessment.leader), []
    for rival in np.flatnonzero(assessment.blocking & ~tied)[:_RIVALS_CHECKED]:
        its_rows, its_values = outputs(rival)
        shared, mine, its = np.intersect1d(rows, its_rows, return_indices=True)
        correlation = np.corrcoef(values[mine], its_values[its])[0, 1] if len(shared) > 5 else 0.0
        correlations.append(correlation if np.arctanh(correlation) ** 2 * (len(shared) - 3) > 9 else 0.0)
    return float(np.median(correlations)) if correlations else 0.0
