"""Which columns are systems, names, values and replication numbers."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from rsenv.errors import UsageError
from rsenv.workbench.tables import doubts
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

_DATE = re.compile(
    r"([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})([ T].*)?"
)


@dataclass(frozen=True)
class TableLayout:
    """With no `names`, each of `values` is a system. Otherwise a row's values are those of its system.

    counter: numbers that pair the rows of different systems. others: the columns that are left.
    """

    values: list[Column]
    names: Sequence[Column] = ()
    counter: Column | None = None
    others: Sequence[Column] = ()
    notes: Sequence[str] = ()


def find_layout(body: Body, wanted: Wanted) -> TableLayout:
    """Each column has the role that the user gave it, or else that which its cells and its heading show."""
    columns, said = body.columns, (wanted.systems, wanted.values, wanted.counters)
    names, chosen, keys = ([body.column(each) for each in dict.fromkeys(it or ())] for it in said)
    free = [column for column in columns if column not in names + chosen + keys]
    doubts.check_not_summaries(names, free, chosen)
    counters = [each for each in free if counts_replications(each, columns)]
    asides = [each for each in free if _is_aside(each)]
    free = [column for column in free if column not in counters + asides]
    notes = [] if chosen else [f"Left out: {each}." for each in asides]
    stacks = any(reads_as("value", each.heading) for each in columns)
    for each in names * stacks or free * (len(chosen) < 2 and not names):
        if each.holds_text and each.repeats and name_outputs(each.filled):
            raise UsageError(
                f"{each} names outputs, not systems: pick one, as with --output {shlex.quote(each.filled[0])}"
            )
    if wanted.systems_in == "rows":
        names = names or [it for it in columns[:1] if it not in chosen and it.whole is None and it.holds_text]
        names = names or [Column("row", 0, list(map(str, body.rows)))]
        if groups(*names) < len(body.rows):
            raise UsageError(f"{doubts.either(names)} repeats a name, so the rows are not one system each")
        numeric = [each for each in free if each not in names and not each.holds_text]
        alike = numbered_alike(numeric)
        return TableLayout(chosen or (alike if len(alike) > 1 else numeric), names, notes=notes)
    if not names and len(chosen) < 2 and wanted.systems_in is None:
        names = _names_column(free, free + chosen, counters + keys)
    if not names and not chosen and len(free) < 2:  # an "id" that repeats names systems after all
        names = [it for it in counters if reads_as("system", f"system {it.heading}") and it.repeats][:1]
    free, counters = ([it for it in each if it not in names] for each in (free, counters))
    by_row = bool(names) and groups(*names) < len(body.rows)
    if wanted.counters is not None:
        counters = [joined(keys)] if keys else []
    elif by_row:
        # A count, such as of a timing's iterations, follows from the system.
        counters = [
            it for it in counters if not reads_as("tally", it.heading) or groups(it, *names) > groups(*names)
        ]
        spare = [it for it in free if len(free + chosen) > 1 and it.heading not in wanted.limited]
        counters += [each for each in spare + asides if _is_key(each, names)]
    elif counters and not names:  # the rows are replications, so their labels are too
        counters += [it for it in free[:1] if not it.heading and it.holds_text and not it.repeats]
    free = [each for each in free if each not in counters]
    counters = [each for each in counters if each.filled and (groups(each) > 1 or len(counters) == 1)]
    if by_row and len(chosen) > 1:
        raise UsageError("with a system column, name one value column; constraints go in --subject-to")
    found = chosen or (_value_columns(free, names, counters, wanted) if names else free)
    others = [each for each in free if each not in found]
    notes += doubts.check_rows(names, found, counters, others if names or chosen else found, wanted)
    if not names and not chosen:
        doubts.check_wide(found, body, is_sure=wanted.systems_in is not None)
    doubts.check_not_failed(columns, found, body.rows)
    # Seeds say best which replications shared their random numbers, and a running index says nothing.
    pairing = chain(
        (it for it in counters if "seed" in it.heading.lower()),
        (it for it in counters if it.repeats or keys),
    )
    notes += [f"Not a system: {each}, which numbers the replications." for each in counters if not names]
    return TableLayout(found, names, next(pairing, None), others if by_row else [], notes)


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


def _is_key(column: Column, names: list[Column]) -> bool:
    """Whether it tells each system's rows apart by labels that the systems share."""
    if len(column.filled) < len(column.cells) or groups(column, *names) < len(column.cells):
        return False
    longest = max(Counter(joined(names).cells).values())
    if any(reads_as(kind, column.heading) for kind in ("step", "value")) or groups(column) > 1.25 * longest:
        return False
    if column.whole is None:
        return column.holds_text and longest >= BEYOND_CHANCE
    return longest >= BEYOND_CHANCE or (column.whole.min() in (0, 1) and np.ptp(column.whole) == longest - 1)


def _is_aside(column: Column) -> bool:
    if reads_as("remark", column.heading):
        return column.holds_text or not column.filled
    return (
        reads_as("summary", column.heading)
        or doubts.failures(column) is not None
        or (column.holds_text and all(map(_DATE.fullmatch, column.filled)))
    )


def _names_column(free: list[Column], in_use: list[Column], counters: list[Column]) -> list[Column]:
    """One column, or none."""
    by_row = all(map(_is_replication, free[1:])) and not any(each.heading for each in counters)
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
    if not found and free and free[0].holds_text and by_row and not free[0].heading:
        doubts.check_numbered_rows(free[1:])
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


def _value_columns(
    free: list[Column], names: list[Column], counters: list[Column], wanted: Wanted
) -> list[Column]:
    numeric, named = [each for each in free if not each.holds_text and each.filled], doubts.either(names)
    if not 1 < groups(*names) < len(names[0].cells):
        if len(numeric) > 1 and all(map(_is_replication, free)):
            return free  # a row for each system
        if len(alike := numbered_alike(numeric)) > 2 and groups(*names) > 1:
            return alike
        if len(names) > 1 and len(numeric) == 1:  # one run at each point of a design
            return numeric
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
    doubts.check_rows(names, [], counters, free, wanted)
    raise UsageError(
        f"{named} seems to name the systems, and {doubts.either(numeric)} may hold the values: pick one with "
        "--value-columns or --output"
    )
