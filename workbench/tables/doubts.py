"""Readings that would rest on a guess. Each is refused, with the options that settle it."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from rsenv.errors import UsageError
from rsenv.workbench.reports.text import counted, listed
from rsenv.workbench.tables.cells import is_missing, is_text, rough_number
from rsenv.workbench.tables.columns import (
    BEYOND_CHANCE,
    Body,
    Column,
    Wanted,
    groups,
    joined,
    name_outputs,
    numbered_alike,
    reads_as,
)

_REPLICATION = re.compile(r"(?i)(rep|replication|replicate|seed)[ _.]?[0-9]+")


def either(columns: Sequence[Column]) -> str:
    return " or ".join(map(str, columns[:5]))


def option(name: str, columns: Sequence[Column], after: str = "") -> str:
    return f"--{name} {shlex.quote(','.join(each.heading or str(each.place) for each in columns) + after)}"


def looks_like_labels(column: Column, columns: Sequence[Column]) -> bool:
    """Numbered systems, such as staffing levels: a few values in order, or beside one varied column."""
    cells, counts = column.filled, Counter(column.filled)
    if len(counts) < 2 or min(counts.values()) < 2 or column.holds_text or groups(*columns) == len(counts):
        return False  # in the last case whole rows repeat
    changes = sum(cell != before for before, cell in pairwise(cells))
    in_order = changes == len(counts) - 1 or cells[len(counts) :] == cells[: -len(counts)]
    even = len(set(counts.values())) == 1 or min(counts.values()) > 3
    if in_order and even and len(cells) >= BEYOND_CHANCE:
        return True
    varied = (len(set(each.filled)) > (2 if each.whole is None else 4) * len(counts) for each in columns)
    return len(columns) == 2 and any(varied)


def _is_factor(column: Column, names: Sequence[Column], values: Sequence[Column]) -> bool:
    """Whether its few values would split the systems further, as those of an output would not.

    A design shows in levels that have equal counts or come in an order, as chance would not have them.
    """
    if not column.repeats or groups(column, *names) in (groups(*names), len(column.cells)):
        return False
    if column.holds_text or reads_as("system", column.heading):
        return True
    rows = pd.DataFrame({"system": joined(names).cells if names else "", "level": column.cells})
    sizes, counts = rows.value_counts(), rows["system"].value_counts()
    lost = min(np.ptp(counts), sizes.mean() // 5)  # runs that some systems lack
    before = rows.groupby("system")["level"].shift()
    changes = (before.notna() & (before != rows["level"])).sum()
    by_chance = (counts - (sizes**2).groupby("system").sum() / counts).sum()
    if len(rows) > 2 * BEYOND_CHANCE and (np.ptp(sizes) <= lost or by_chance - changes > 3 * by_chance**0.5):
        return len(sizes) <= len(rows) / 2
    return len(values) < 2 and looks_like_labels(column, [column, *names, *values])


def _splits(column: Column, names: Sequence[Column], value: Column) -> bool:
    """Whether its few levels, each of several rows, account for most of the spread within the systems."""
    if not groups(*names) < groups(column, *names) <= len(column.cells) / 4:
        return False
    outputs = pd.Series(map(rough_number, value.cells), dtype=float).clip(-1e100, 1e100)
    cells, systems = (outputs.groupby(np.array(joined(it).cells)) for it in ([*names, column], names))
    within, total = (((outputs - each.transform("mean")) ** 2).sum() for each in (cells, systems))
    return bool(cells.size().min() > 2 and total / 1e9 < within < total / 2)  # a setting leaves some noise


def check_rows(
    names: list[Column], values: list[Column], counters: list[Column], unused: list[Column], wanted: Wanted
) -> list[str]:
    """Each row must be one replication of the system that `names` give, or of all if there are none.

    With `wanted.average` it may be one step of a replication. Returns notes.
    """
    if wanted.average:
        if not any(each.repeats for each in counters):
            raise UsageError(
                "--average needs a column that numbers the runs: name it with --replication-column"
            )
        runs = [*names, *counters]
        unused = [it for it in unused if it.holds_text or groups(it, *runs) == groups(*runs)]
        counters = []
    unused = [each for each in unused if each.heading not in wanted.limited]
    steps = [it for it in unused if reads_as("step", it.heading) and groups(it, *names) > groups(*names)]
    # Where each column is a system, seeds pair nothing and may be any label.
    twice = [
        it
        for it in counters
        if groups(it, *names) < len(it.cells) and (names or "seed" not in it.heading.lower())
    ]
    may_split = [each for each in unused if each not in steps and (twice or each not in values)]
    factors = [each for each in may_split if _is_factor(each, names, values)]
    if (
        steps
        and (twice or not counters)
        and (steps[0].rises or groups(*steps, *counters, *names, *factors) == len(steps[0].cells))
    ):
        raise UsageError(
            f"it has a row for every step in {steps[0]}, and steps are not independent replications: keep "
            f"each run's last with {option('where', steps[:1], '=last')}, name one step in the same way, or "
            "take each run's mean with --average"
        )
    splitting = [it for it in may_split if names and len(values) == 1 and _splits(it, names, values[0])]
    # A count of events, which is an output, splits the rows too, but it is often 0.
    factors = factors or [
        it for it in splitting if not wanted.systems and 0 not in map(rough_number, set(it.cells))
    ]
    if not (twice or factors):
        return [
            f"The outputs differ widely with {each}, which was taken for another output. If it is a setting, "
            f"this answer pools different systems: give {option('system-column', [*names, each])}."
            for each in splitting
        ]
    cause = _repeated(twice[0], names) if twice else f"{factors[0]} is left unused"
    for each in () if factors else unused:  # a factor of an uneven design
        if (
            each.repeats
            and 2 * groups(each) <= len(each.cells)
            and not groups(each, *names, *twice) < len(each.cells)
        ):
            factors = factors or [each]
    if not factors:
        raise UsageError(
            f"{cause}. If such rows are parts of one run, take its mean with --average. If they are of other "
            "systems, name all the columns that set those apart with --system-column. If that column does "
            "not number the replications, give --replication-column NAME, or none"
        )
    outputs = [
        it for it in (*values, *unused) if it not in factors + steps and not it.holds_text and groups(it) > 1
    ]
    named = [each.heading or str(each) for each in factors]
    one = "" if names and len(values) == 1 else f" {option('value-columns', outputs[:1])}"
    raise UsageError(
        f"{cause}, so rows of different kinds would be pooled. If they differ by {listed(named)}, give "
        f"{option('system-column', [*names, *factors])}{one}. To keep one kind of row, give "
        f"{option('where', factors[:1], f'={factors[0].filled[0]:.40}')}. Delete a column that plays no part"
        + f". If it is an output, give {option('system-column', names)}"
        * (factors[0] in splitting and not twice and not _is_factor(factors[0], names, values))
        + ". If the rows of one number are parts of one run, take its mean with --average" * bool(twice)
    )


def _repeated(counter: Column, names: list[Column]) -> str:
    ((number, *system), _), *_ = Counter(
        zip(counter.cells, *(it.cells for it in names), strict=True)
    ).most_common(1)
    owner = f"system {', '.join(system)!r:.60}" if names else "the table"
    return f"{owner} has a replication number twice ({number:.20} in {counter})"


def check_wide(columns: list[Column], body: Body, is_sure: bool) -> None:
    """Each column is to be a system, though the user has not listed them. `is_sure`: they lie in columns."""
    remedy = "list the systems with --value-columns"
    alike, headings = numbered_alike(columns), [each.heading for each in columns]
    settings = [each for each in columns if each not in alike]
    if (
        not is_sure
        and len(alike) > 2
        and settings
        and all(2 * groups(it) <= len(it.cells) for it in settings)
    ):
        if groups(*settings) == len(body.rows):
            raise _two_ways(f" {option('system-column', [it for it in settings if groups(it) > 1])}")
    elif not is_sure and len(columns) > 1 and all(_REPLICATION.fullmatch(each) for each in headings):
        raise _two_ways()
    if len(columns) > 1 and (name_outputs(headings) or "value" in map(str.lower, headings)) and not is_sure:
        raise UsageError(
            f"its columns ({listed(headings, 4)}) are named like outputs and settings, not like systems. It "
            "needs several runs of each system, and a search log has one run of each setting. Name the "
            f"columns that set systems apart with --system-column; or, if each column is a system, {remedy}"
        )
    if len(columns) > 2 and _may_number_rows(columns[0], columns[1]):
        raise UsageError(
            f"{columns[0]} may hold replication numbers or seeds: if so, head it 'replication'; "
            f"if not, {remedy}"
        )
    headed, uses = (
        any(it.heading for it in columns),
        Counter(cell for it in columns for cell in set(it.filled)),
    )
    for column in columns:
        if headed and not column.heading:
            row, cell = next(it for it in zip(body.rows, column.cells, strict=True) if not is_missing(it[1]))
            raise UsageError(
                f"row {row} has {cell!r:.40} in {column}, which has no name: name it, or give --no-header "
                "if the first row is a title (a decimal comma between commas also does this). If each row is "
                "a system, give --systems-in rows"
            )
        if column.holds_text:
            text = next(filter(is_text, column.cells))
            raise UsageError(
                f"{column} holds text such as {text!r:.40}: give --system-column if it names systems, "
                f"or {remedy}"
            )
        is_constant = len(column.filled) > 2 and len(set(column.filled)) == uses[column.filled[0]] == 1
        if (is_constant and len(uses) > len(columns)) or column.rises:
            fault = "is constant" if is_constant else "counts upwards"
            raise UsageError(f"{column} {fault}, so it may be no system: {remedy}, or give --system-column")


def _two_ways(more: str = "") -> UsageError:
    return UsageError(
        "it can be read in two ways. If each row is a system and its replications stand side by side, give "
        f"--systems-in rows{more}. If each column is a system, give --systems-in columns"
    )


def check_numbered_rows(columns: list[Column]) -> None:
    """Beside a column of labels, numbers that skip about may name systems and not replications."""
    if all(each.heading.isdecimal() for each in columns) and len(columns) > 1:
        steps = np.diff([float(each.heading) for each in columns])
        if (steps <= 0).any() or np.ptp(steps) > 0:
            raise _two_ways()


def check_not_summaries(names: list[Column], free: list[Column], values: list[Column]) -> None:
    """One row for each system, with a count or an error in it."""
    labels = names or [it for it in free[:1] if it.holds_text and not reads_as("numbered", it.filled[0])]
    if (
        len(values) > 1
        or not labels
        or groups(*labels) < len(labels[0].cells)
        or len(numbered_alike(free)) > 2
    ):
        return
    for each in (it for it in free if it.heading and it.filled and not it.holds_text):
        is_count = reads_as("tally", each.heading) and each.whole is not None and each.whole.min() > 1
        if is_count or reads_as("spread", each.heading):
            raise UsageError(
                f"its rows are summaries of many runs, as {each} shows. Export every replication instead, "
                "since a mean cannot stand for them"
            )


def failures(column: Column) -> list[bool] | None:
    """Which rows failed, if the column is a status."""
    kinds = set(column.filled)
    if (
        reads_as("fault", column.heading)
        and not column.holds_text
        and (column.whole is not None or len(kinds) < 3)
    ):
        return [bool(rough_number(cell)) for cell in column.cells]
    good = (
        {each for each in kinds if reads_as("success", each)}
        if column.holds_text and len(kinds) < 9
        else set()
    )
    if good and all(reads_as("failure", each) for each in kinds - good):
        return [cell in kinds and cell not in good for cell in column.cells]
    return None


def check_not_failed(columns: list[Column], values: list[Column], rows: list[int]) -> None:
    for column in (each for each in columns if each not in values):
        failed = failures(column) or []
        if bad := [
            at
            for at, it in enumerate(failed)
            if it and any(not is_missing(each.cells[at]) for each in values)
        ]:
            good = next((cell for cell, it in zip(column.cells, failed, strict=True) if not it), "0")
            raise UsageError(
                f"{column} says that {counted(len(bad), 'run')} failed, first in row {rows[bad[0]]}, and "
                "what a failed run gave is no output. Run those again; or leave them out with "
                f"{option('where', [column], f'={good}')}, which biases the means if failing depends on the "
                "output"
            )


def _may_number_rows(column: Column, beside: Column) -> bool:
    """A count too short to be sure of, or whole numbers that dwarf the outputs."""
    if column.whole is None or len(column.whole) < 3 or not beside.filled:
        return False
    largest = max(abs(rough_number(cell) or 0) for cell in beside.filled)
    counts_up = column.whole[0] == 1 and (np.diff(column.whole) == 1).all()
    return bool(counts_up or np.ptp(column.whole) > 1e4 * max(largest, 1))
