"""Which columns are systems, names, values and replication numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from rsenv.errors import UsageError
from rsenv.workbench.tables import doubts
from rsenv.workbench.tables.cells import is_missing
from rsenv.workbench.tables.columns import BEYOND_CHANCE, Body, Column, groups, reads_as

_DATE = re.compile(
    r"([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})([ T].*)?"
)


@dataclass(frozen=True)
class Layout:
    """With no `names`, each of `values` is a system. Otherwise a row's values are those of its system.

    counter: numbers that pair the rows of different systems. others: the columns that are left.
    """

    values: list[Column]
    names: Sequence[Column] = ()
    counter: Column | None = None
    others: Sequence[Column] = ()
    notes: Sequence[str] = ()


def find_layout(body: Body, systems: Sequence[str] | None, values: Sequence[str] | None) -> Layout:
    """`systems` and `values` are the columns that the user named, if any."""
    columns = body.columns
    names, chosen = ([body.column(each) for each in dict.fromkeys(it or ())] for it in (systems, values))
    free = [column for column in columns if column not in names + chosen]
    counters = [each for each in free if counts_replications(each, columns)]
    asides = [each for each in free if _is_aside(each)]
    free = [column for column in free if column not in counters + asides]
    if not names and len(chosen) < 2:
        names = _names_column(free, free + chosen, counters)
    if not names and not chosen and len(free) < 2:  # an "id" that repeats names systems after all
        names = [it for it in counters if reads_as("system", f"system {it.heading}") and it.repeats][:1]
    free, counters = ([it for it in each if it not in names] for each in (free, counters))
    counters += [it for it in free if names and len(free + chosen) > 1 and _counts_within(it, names)]
    free = [each for each in free if each not in counters]
    counters = [each for each in counters if each.filled and (groups(each) > 1 or len(counters) == 1)]
    notes = [] if chosen else [f"Left out: {each}." for each in asides]
    by_row = bool(names) and groups(*names) < len(body.rows)
    if by_row and len(chosen) > 1:
        raise UsageError("with a system column, name one value column; constraints go in --subject-to")
    found = chosen or (_value_columns(free, names, counters) if names else free)
    others = [each for each in free if each not in found]
    doubts.check_rows(names, found, counters, others if names or chosen else found)
    if not names and not chosen:
        doubts.check_wide(found, body)
    # Seeds say best which replications shared their random numbers, and a running index says nothing.
    pairing = chain(
        (it for it in counters if "seed" in it.heading.lower()), (it for it in counters if it.repeats)
    )
    notes += [f"Not a system: {each}, which numbers the replications." for each in counters if not names]
    return Layout(found, names, next(pairing, None), others if by_row else [], notes)


def with_headings_aligned(body: Body) -> Body:
    """R leaves out the heading of its row numbers, so every other heading stands one place early."""
    first, last = body.columns[0], body.columns[-1]
    if last.heading or not first.heading or not all(each.heading for each in body.columns[:-1]):
        return body
    if first.cells != [str(row + 1) for row in range(len(body.rows))] or reads_as("counter", first.heading):
        return body
    headings = ["", *(column.heading for column in body.columns)]
    return replace(
        body, columns=[replace(it, heading=to) for it, to in zip(body.columns, headings, strict=False)]
    )


def counts_replications(column: Column, columns: list[Column]) -> bool:
    if reads_as("counter", column.heading):
        return column.holds_text or column.whole is not None or not column.filled
    if column.holds_text:
        return not column.repeats and all(reads_as("numbered", cell) for cell in column.filled)
    numbers, first = column.whole, column is columns[0]
    if numbers is None or len(numbers) < 2 or any(reads_as(it, column.heading) for it in ("value", "step")):
        return False
    steps, from_start = np.diff(numbers), numbers.min() in (0, 1)
    if len(numbers) >= BEYOND_CHANCE and (np.diff(np.sort(numbers)) == 1).all():
        return True
    if not first or len(columns) < 2 or reads_as("system", column.heading):
        return False
    # A short or broken count is one only where the column is nameless, or unlike the outputs beside it.
    unlike = not column.heading or any(each.whole is None and each.filled for each in columns[1:])
    if (steps == 1).all():
        return unlike and (from_start or len(numbers) > 3)
    restarts = (numbers[1:] == numbers[0]) & from_start
    gaps = (steps > 0).all() and (from_start or columns[1].whole is None)
    rounds = ((steps == 1) | restarts).all() and restarts.mean() < 0.25 and len(columns) > 3
    return unlike and len(numbers) >= BEYOND_CHANCE and bool(gaps or rounds)


def _counts_within(column: Column, names: list[Column]) -> bool:
    """Whether the column counts each system's rows."""
    if column.whole is None or any(map(is_missing, column.cells)) or reads_as("step", column.heading):
        return False
    earlier = pd.Series(column.whole).groupby([np.array(each.cells) for each in names]).cumcount()
    return bool(earlier.any()) and set(column.whole - earlier) in ({0}, {1})


def _is_aside(column: Column) -> bool:
    if reads_as("remark", column.heading):
        return column.holds_text or not column.filled
    return reads_as("summary", column.heading) or (
        column.holds_text and all(map(_DATE.fullmatch, column.filled))
    )


def _names_column(free: list[Column], in_use: list[Column], counters: list[Column]) -> list[Column]:
    """One column, or none."""
    by_row = all(map(_is_replication, free[1:]))
    headed = [it for it in free if reads_as("system", it.heading) and not re.search(r"\d", it.heading)]
    headed = [each for each in headed if each.holds_text or each.repeats or (each is free[0] and by_row)]
    texts = [each for each in free if each.holds_text and each.repeats]
    for each in free:
        if not each.filled and not texts and each.heading.lower() in ("system", "scenario"):
            raise UsageError(f"{each} is empty: fill in each row's system")
    if len(headed) == 1 and all(groups(each, *headed) == groups(*headed) for each in texts):
        return headed
    if len(found := list(dict.fromkeys(headed + texts))) > 1:
        raise UsageError(
            f"{doubts.either(found)} may name the systems: give {doubts.option('system-column', found)} if "
            "they do so together, or pick one, and keep one kind of row with --where COLUMN=VALUE"
        )
    if found or (free and free[0].holds_text and by_row):
        return found or free[:1]
    for column in (free[:3] if len(in_use) <= 4 else free[:1]) * (not any(it.repeats for it in counters)):
        if doubts.looks_like_labels(column, in_use):
            raise UsageError(
                f"{column} repeats a few values, so it may name systems or be one: give "
                f"{doubts.option('system-column', [column])}, or list the systems with --value-columns"
            )
    return []


def _is_replication(column: Column) -> bool:
    return not column.heading or reads_as("numbered", column.heading)


def _value_columns(free: list[Column], names: list[Column], counters: list[Column]) -> list[Column]:
    numeric, named = [each for each in free if not each.holds_text and each.filled], doubts.either(names)
    if not 1 < groups(*names) < len(names[0].cells):
        if len(numeric) > 1 and all(map(_is_replication, free)):
            return free  # a row for each system
        raise UsageError(
            f"{named} gives each system one row, or names only one: the table needs every replication "
            "of two or more systems, not their summaries"
        )
    # A column that follows from the system is one of its settings.
    numeric = [each for each in numeric if groups(each, *names) > groups(*names)] or numeric
    if len(headed := [each for each in numeric if reads_as("value", each.heading)]) == 1 or len(numeric) == 1:
        return headed or numeric
    if not numeric:
        raise UsageError(f"there is no column of values beside {named}: name it with --value-columns")
    doubts.check_rows(names, [], counters, free)
    raise UsageError(
        f"{named} seems to name the systems, and {doubts.either(numeric)} may hold the values: pick one with "
        "--value-columns or --output"
    )
