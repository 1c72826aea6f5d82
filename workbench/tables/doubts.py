"""Readings that would rest on a guess. Each is refused, with the options that settle it."""

import shlex
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rsenv.errors import UsageError
from rsenv.workbench.reports.text import listed
from rsenv.workbench.tables.cells import is_missing, is_text, rough_number
from rsenv.workbench.tables.columns import BEYOND_CHANCE, Body, Column, groups, reads_as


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
    """Whether its few values would split the systems further, as those of an output would not."""
    if not column.repeats or groups(column, *names) in (groups(*names), len(column.cells)):
        return False
    sizes = Counter(zip(column.cells, *(each.cells for each in names), strict=True)).values()
    is_even = len(set(sizes)) == 1 and len(column.cells) > 2 * BEYOND_CHANCE
    is_named = column.holds_text or reads_as("system", column.heading)
    return is_named or is_even or (len(values) < 2 and looks_like_labels(column, [column, *names, *values]))


def check_rows(
    names: list[Column], values: list[Column], counters: list[Column], unused: list[Column]
) -> None:
    """Each row must be one replication of the system that `names` give, or of all if there are none."""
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
            f"each run's last with {option('where', steps[:1], '=last')}, or name one step in the same way"
        )
    if not (twice or factors):
        return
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
            f"{cause}: name all the columns that set the systems apart with --system-column, or keep one "
            "kind of row with --where COLUMN=VALUE. If these are further replications, number them on"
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
    )


def _repeated(counter: Column, names: list[Column]) -> str:
    ((number, *system), _), *_ = Counter(
        zip(counter.cells, *(it.cells for it in names), strict=True)
    ).most_common(1)
    owner = f"system {', '.join(system)!r:.60}" if names else "the table"
    return f"{owner} has a replication number twice ({number:.20} in {counter})"


def check_wide(columns: list[Column], body: Body) -> None:
    """Each column is to be a system, though the user has not said so."""
    remedy = "list the systems with --value-columns"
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
                "if the first row is a title (a decimal comma between commas also does this)"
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


def _may_number_rows(column: Column, beside: Column) -> bool:
    """A count too short to be sure of, or whole numbers that dwarf the outputs."""
    if column.whole is None or len(column.whole) < 3 or not beside.filled:
        return False
    largest = max(abs(rough_number(cell) or 0) for cell in beside.filled)
    counts_up = column.whole[0] == 1 and (np.diff(column.whole) == 1).all()
    return bool(counts_up or np.ptp(column.whole) > 1e4 * max(largest, 1))
