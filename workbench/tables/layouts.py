"""Which columns are systems, names, values and replication numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.tables.cells import is_missing, is_text
from rsenv.workbench.tables.headings import Body, Column, reads_as

_DATE = re.compile(
    r"([0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})([ T].*)?"
)
_BEYOND_CHANCE = 6  # so many outputs do not count upwards by luck


@dataclass(frozen=True)
class Layout:
    """With no `names` column, each of `values` is a system. Otherwise a row's values are its system's.

    counter: numbers that pair the rows of different systems. margin: the columns before the first system.
    """

    values: list[Column]
    names: Column | None
    counter: Column | None
    notes: list[str]
    margin: int = 0


def find_layout(body: Body, system: str | None, values: Sequence[str] | None) -> Layout:
    """`system` and `values` are the columns that the user named, if any."""
    columns = _with_headings_aligned(body)
    names = None if system is None else _named(columns, system)
    chosen = None if values is None else [_named(columns, each) for each in dict.fromkeys(values)]
    taken = {column.place for column in (names, *(chosen or ())) if column is not None}
    free = [column for column in columns if column.place not in taken]
    counters = [each for each in free if _counts_replications(each, columns)]
    asides = [each for each in free if _is_aside(each)]
    left_out = {column.place for column in counters + asides}
    free = [column for column in free if column.place not in left_out]
    if names is None and (chosen is None or len(chosen) == 1):
        names = _names_column(free, free + (chosen or []))
    if names is None and chosen is None and len(free) < 2:  # an "id" that repeats names systems after all
        names = next((each for each in counters if reads_as("system", f"system {each.heading}")), None)
        names = names if names is not None and _repeats(names) else None
    free = [column for column in free if column is not names]
    if names is not None:
        counters = [each for each in counters if each is not names]
        counters += [it for it in free if len(free) + len(chosen or ()) > 1 and _counts_within(it, names)]
        free = [each for each in free if not any(each is counter for counter in counters)]
    if chosen is not None:
        if names is not None and len(chosen) > 1 and _repeats(names):
            raise UsageError("with a system column, name one value column")
        return Layout(chosen, names, _pairing(counters), [])
    notes = [f"Not a system: {each}, which numbers the replications." for each in counters if names is None]
    notes += [f"Left out: {each}." for each in asides]
    if names is None:
        _check_wide(free, body)
        return Layout(free, None, None, notes, free[0].place - 1 if free else 0)
    found = _value_columns(free, names)
    if len(found) == 1:
        notes.append(f"Systems were read from {names} and values from {found[0]}.")
    return Layout(found, names, _pairing(counters), notes)


def _named(columns: list[Column], name: str) -> Column:
    by_name = {column.heading or str(column.place): column for column in columns}
    if name not in by_name and name.isdigit():
        by_name = {str(column.place): column for column in columns}
    if sum(column.heading == name for column in columns) > 1:
        raise UsageError(f"several columns are named {name!r}: give its number instead")
    return by_name[known_name("column", name, by_name)]


def _with_headings_aligned(body: Body) -> list[Column]:
    """R leaves out the heading of its row numbers, so every other heading stands one place early."""
    first, last = body.columns[0], body.columns[-1]
    if last.heading or not first.heading or not all(each.heading for each in body.columns[:-1]):
        return body.columns
    if first.cells != [str(row + 1) for row in range(len(body.rows))] or reads_as("counter", first.heading):
        return body.columns
    headings = ["", *(column.heading for column in body.columns)]
    return [replace(column, heading=heading) for column, heading in zip(body.columns, headings, strict=False)]


def _repeats(column: Column) -> bool:
    return 1 < len(set(column.filled)) < len(column.filled)


def _counts_replications(column: Column, columns: list[Column]) -> bool:
    if reads_as("counter", column.heading):
        return column.holds_text or column.whole is not None or not column.filled
    if column.holds_text:
        return not _repeats(column) and all(reads_as("numbered", cell) for cell in column.filled)
    numbers, first = column.whole, column is columns[0]
    if numbers is None or len(numbers) < 2 or reads_as("value", column.heading):
        return False
    steps, from_start = np.diff(numbers), numbers.min() in (0, 1)
    if len(numbers) >= _BEYOND_CHANCE and (np.diff(np.sort(numbers)) == 1).all():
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
    return unlike and len(numbers) >= _BEYOND_CHANCE and bool(gaps or rounds)


def _counts_within(column: Column, names: Column) -> bool:
    """Whether the column counts each system's rows."""
    if column.whole is None or len(column.filled) < len(names.cells) or not _repeats(names):
        return False
    seen: Counter[str] = Counter()
    offsets = set()
    for name, number in zip(names.cells, column.whole.tolist(), strict=True):
        offsets.add(number - seen[name])
        seen[name] += 1
    return offsets in ({0}, {1})


def _pairing(counters: list[Column]) -> Column | None:
    """Seeds say best which replications shared their random numbers, and a running index says nothing."""
    seeds = [each for each in counters if "seed" in each.heading.lower()]
    return next(chain(seeds, filter(_repeats, counters)), None)


def _is_aside(column: Column) -> bool:
    if reads_as("summary", column.heading):
        return True
    if reads_as("remark", column.heading):
        return column.holds_text or not column.filled
    return column.holds_text and all(_DATE.fullmatch(cell) for cell in column.filled)


def _names_column(free: list[Column], in_use: list[Column]) -> Column | None:
    headed = [it for it in free if reads_as("system", it.heading) and not re.search(r"\d", it.heading)]
    headed = [
        each
        for each in headed
        if each.holds_text or _repeats(each) or (each is free[0] and all(map(_is_replication, free[1:])))
    ]
    texts = [each for each in free if each.holds_text and _repeats(each)]
    for each in free:
        if not each.filled and not texts and each.heading.lower() in ("system", "scenario"):
            raise UsageError(f"{each} is empty: fill in each row's system")
    if len(headed) == 1 and all(_goes_with(each, headed[0]) for each in texts):
        return headed[0]
    if len(found := list({each.place: each for each in headed + texts}.values())) > 1:
        raise UsageError(f"{_either(found)} may name the systems: pick one with --system-column")
    if found:
        return found[0]
    if free and free[0].holds_text and all(_is_replication(each) for each in free[1:]):
        return free[0]
    for column in free[:3] if len(in_use) <= 4 else free[:1]:
        if _looks_like_labels(column, in_use):
            raise UsageError(
                f"{column} repeats a few values, so it may name systems or be one: give --system-column "
                f"{column.heading or column.place}, or list the systems with --value-columns"
            )
    return None


def _goes_with(column: Column, names: Column) -> bool:
    """Whether each system has one value in this column, so that it splits none of them further."""
    return len(set(zip(names.cells, column.cells, strict=True))) == len(set(names.cells))


def _is_replication(column: Column) -> bool:
    return not column.heading or reads_as("numbered", column.heading)


def _looks_like_labels(column: Column, columns: list[Column]) -> bool:
    """Numbered systems, such as staffing levels: a few values in order, or beside one varied column."""
    cells, counts = column.filled, Counter(column.filled)
    if len(counts) < 2 or min(counts.values()) < 2 or column.holds_text:
        return False
    changes = sum(cell != before for before, cell in pairwise(cells))
    in_order = changes == len(counts) - 1 or cells[len(counts) :] == cells[: -len(counts)]
    if len(set(zip(*(each.cells for each in columns), strict=True))) == len(counts):
        return False  # whole rows repeat
    even = len(set(counts.values())) == 1 or min(counts.values()) > 3
    if in_order and even and len(cells) >= _BEYOND_CHANCE:
        return True
    return len(columns) == 2 and any(
        len(set(each.filled)) > (2 if each.whole is None else 4) * len(counts) for each in columns
    )


def _either(columns: list[Column]) -> str:
    return " or ".join(map(str, columns[:5]))


def _value_columns(free: list[Column], names: Column) -> list[Column]:
    numeric = [each for each in free if not each.holds_text and each.filled]
    if not _repeats(names):
        if len(numeric) > 1 and all(_is_replication(each) for each in free):
            return free  # a row for each system
        raise UsageError(
            f"{names} gives each system one row, or names only one: the table needs every replication "
            "of two or more systems, not their summaries"
        )
    headed = [each for each in numeric if reads_as("value", each.heading)]
    if len(headed) == 1 or len(numeric) == 1:
        return headed or numeric
    if not numeric:
        raise UsageError(f"there is no column of values beside {names}: name it with --value-columns")
    raise UsageError(
        f"{names} seems to name the systems, and {_either(numeric)} may hold the values: pick one with "
        "--value-columns (or list several, if each is a system)"
    )


def _check_wide(columns: list[Column], body: Body) -> None:
    headed = any(column.heading for column in columns)
    if len(columns) > 2 and _may_number_rows(columns[0], columns[1]):
        raise UsageError(
            f"{columns[0]} may hold replication numbers or seeds: if so, head it 'replication'; "
            "if not, list the systems with --value-columns"
        )
    for column in columns:
        if headed and not column.heading:
            row, cell = next(it for it in zip(body.rows, column.cells, strict=True) if not is_missing(it[1]))
            raise UsageError(
                f"row {row} has {cell!r:.40} in {column}, which has no name: name it, or give --no-header "
                "if the first row is a title (a decimal comma between commas also does this)"
            )
        if column.holds_text:
            raise UsageError(
                f"{column} holds text such as {next(filter(is_text, column.cells))!r:.40}: "
                "give --system-column if it names systems, or list the systems with --value-columns"
            )


def _may_number_rows(column: Column, beside: Column) -> bool:
    """A count too short to be sure of, or whole numbers that dwarf the outputs."""
    if column.whole is None or len(column.whole) < 3 or not beside.filled:
        return False
    digits = max(len(re.split("[.,]", cell)[0]) for cell in beside.filled)
    counts_up = column.whole[0] == 1 and (np.diff(column.whole) == 1).all()
    return bool(counts_up or np.ptp(column.whole) > 10.0 ** min(digits + 3, 30))


def is_summary_row(above: Array, row: Array) -> bool:
    """Whether `row` (K,) holds the means or the sums of `above` (N, K), which has NaN in its gaps."""
    values = np.ma.masked_invalid(above)
    spread = values.std(axis=0).filled(0.0)
    if len(above) < 5 or (spread > 0).sum() < 2:
        return False

    def matches(summary: np.ma.MaskedArray) -> bool:
        return bool((abs(row - summary) <= 1e-3 * spread + 1e-12 * abs(row)).filled(True).all())

    # Whole-number outputs can hit their own mean, or a small sum, by luck.
    beyond = (abs(row) > abs(values).max(axis=0)).filled(False).sum() >= 2
    fractional = (row != row.round()).any()
    complete = np.isfinite(row[spread > 0]).all()
    return bool(
        complete
        and ((fractional and matches(values.mean(axis=0))) or (beyond and matches(values.sum(axis=0))))
    )
