"""Finding where a sheet's values begin and end, and what its columns are called."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError
from rsenv.workbench.tables.cells import is_number, is_text
from rsenv.workbench.tables.columns import SAMPLED_ROWS, Body, Column, reads_as, roughly
from rsenv.workbench.tables.sheets import Sheet, check_cells

_LONGEST_PREAMBLE = 30  # rows


def find_body(sheet: Sheet, header: bool | None, header_row: int | None) -> Body:
    if header_row is not None:
        if header_row not in sheet.numbers[:-1]:
            raise UsageError(f"row {header_row} is blank or has no row below it, so it holds no headings")
        top_place = sheet.numbers.index(header_row)
        sheet = replace(sheet, rows=sheet.rows[top_place:], numbers=sheet.numbers[top_place:])
    width = max(map(len, sheet.rows), default=0)
    check_cells(width * len(sheet.rows))
    rows = [row + [""] * (width - len(row)) for row in sheet.rows]
    start, of_values = _first_values(rows)
    while start > 1 and _is_spoilt_values(rows, start - 1, of_values):
        start -= 1
    top = None if header is False else _heading_row(rows[:start])
    if header_row is not None:
        top, start = 0, max(start, 1)
    elif top is not None and header is None:
        _check_not_values(rows[top], rows[start:], of_values)
    elif top is None and (header or (header is None and _numbered_headings(rows[start:], of_values))):
        top, start = start, start + 1
    elif header is False and start and sum(map(is_number, rows[start - 1])) > 1:
        start -= 1  # values with a bad cell among them, which is reported later
    # numpy's savetxt puts "# " before the headings.
    headings = [""] * width if top is None else [rows[top][0].removeprefix("# "), *rows[top][1:]]
    kept = _rows_of_values(rows, start)
    if not kept:
        raise UsageError("it has no rows of values, only headings or summaries")
    skipped = sorted(set(range(len(rows))) - {top, *kept})
    notes = [*sheet.notes]
    if top is not None and header_row is None and all(is_number(cell) for cell in headings if cell):
        notes.append(
            f"Row {sheet.numbers[top]} was taken for the names. If it holds values, give --no-header."
        )
    if skipped:
        named = "; ".join(
            f"row {sheet.numbers[at]} ({next(filter(None, rows[at]))!r:.40})" for at in skipped[:4]
        )
        more = f"; and {len(skipped) - 4:,} more" if len(skipped) > 4 else ""
        notes.append(f"Left out as a title, comment or summary: {named}{more}.")
    columns = [Column(headings[at], at + 1, [rows[row][at] for row in kept]) for at in range(width)]
    columns = [column for column in columns if column.heading or column.filled]
    return Body(columns, [sheet.numbers[at] for at in kept], notes)


def _first_values(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The first row of values, and the columns that hold numbers."""
    numeric = [row for row in rows[:SAMPLED_ROWS] if any(map(is_number, row))]
    if not numeric:
        raise UsageError(
            "no numbers were found in it: it needs a column for each system, or system and value columns"
        )
    later = numeric[len(numeric) // 3 :]
    columns = enumerate(zip(*later, strict=True))
    of_values = [at for at, cells in columns if sum(map(is_text, cells)) <= sum(map(is_number, cells))]
    # Numbers above a row of text that is far wider than they are belong to a preamble.
    widths = [sum(map(bool, row)) for row in rows[:_LONGEST_PREAMBLE]]
    top = widths.index(max(widths))
    top *= 2 * max(widths[:top], default=0) <= widths[top] and not any(map(is_number, rows[top]))
    for at, row in enumerate(rows[top:], top):
        cells = [row[column] for column in of_values]
        if any(map(is_number, cells)) and not any(map(is_text, cells)) and not _is_comment(row):
            return at, of_values
    text = next(cell for cell in later[0] if is_text(cell))
    raise UsageError(f"no row holds numbers alone in its columns of values: {text!r:.60} is not a number")


def _is_spoilt_values(rows: list[list[str]], at: int, of_values: list[int]) -> bool:
    """Whether a row under the headings is one of values with a bad cell, which must be reported."""
    row, below = rows[at], rows[at + 1 : at + SAMPLED_ROWS]
    if not any(
        all(is_text(above[column]) for column in of_values if row[column]) and sum(map(bool, above)) > 1
        for above in rows[:at]
    ):
        return False
    if row in below or _is_comment(row):
        return False
    names = (column for column, cell in enumerate(row) if cell and column not in of_values)
    if any(row[column] == each[column] for column in names for each in below):
        return True
    numbers = sum(is_number(row[column]) for column in of_values)
    return 2 * numbers >= len(of_values) and not any(reads_as("counter", cell) for cell in row)


def _is_comment(row: list[str]) -> bool:
    return re.match(r"#(\s|$)|//|```", row[0]) is not None


def _rows_of_values(rows: list[list[str]], start: int) -> list[int]:
    """The rows from `start`, less comments, labelled summaries, a footer, and headings that come again."""
    labels = [next((at, cell) for at, cell in enumerate(row) if cell) for row in rows]
    uses, above = Counter(labels), {tuple(row) for row in rows[:start]}
    last = next((at for at in range(len(rows) - 1, start, -1) if any(map(is_number, rows[at]))), start)

    def is_aside(at: int) -> bool:
        column, label = labels[at]
        if not is_text(label):
            return False
        if _is_comment(rows[at]) or tuple(rows[at]) in above:
            return True
        among_names = is_text(rows[start][column]) and not reads_as("numbered", rows[start][column])
        if reads_as("summary", label.split()[-1]) and uses[labels[at]] == 1 and max(uses.values()) > 2:
            return True  # a spreadsheet's subtotal, such as "base Average"
        stem, word = re.split(r"[ _/](?=[^ _/]*$)", label) if re.search("[ _/]", label) else ("", "")
        if uses[labels[at]] == 1 < uses[column, stem] and (
            word == "cv" or any(reads_as(it, word) for it in ("summary", "extreme"))
        ):
            return True  # one of another system's figures, such as "sort_mean"
        if reads_as("summary", label) or (reads_as("extreme", label) and not among_names):
            is_rare = uses[labels[at]] < max(min(len(uses), max(uses.values())), 2)
            return not among_names or is_rare  # a system may be called "mean"
        return at > last and " " in label and not label[0].isdigit() and not any(rows[at][column + 1 :])

    return [at for at in range(start, len(rows)) if not is_aside(at)]


def _heading_row(above: list[list[str]]) -> int | None:
    """The last row of several cells above the values, or the one before it if that is a row of units."""
    filled = [[cell for cell in row if cell] for row in above]
    rows = [at for at, cells in enumerate(filled) if len(cells) > 1 and not cells[0].endswith(":")]
    if not rows:
        return None
    last = rows[-1]
    repeats = len(set(filled[last])) < len(filled[last]) or all(cell[0] in "([" for cell in filled[last])
    return last - 1 if repeats and last - 1 in rows and len(filled[last - 1]) >= len(filled[last]) else last


def _stands_out(values: Array) -> bool:
    """Whether the first row lies far from the others in most columns."""
    rest = np.ma.masked_invalid(values[1:])
    low, high = rest.min(axis=0), rest.max(axis=0)
    ranges_away = (np.maximum(low - values[0], values[0] - high) / (high - low)).filled(0.0)
    in_order = abs(np.sign(np.diff(values[0])).sum()) == values.shape[1] - 1  # as settings usually are
    if len(rest) >= 8 and in_order and (ranges_away > 1).all():
        return True
    return len(rest) >= 4 and bool(2 * (ranges_away > 4).sum() >= values.shape[1])


def _unclear_first_row(row: list[str]) -> UsageError:
    cells = ", ".join(filter(None, row[:5]))
    return UsageError(f"its first row ({cells:.80}) may hold names or values: give --header or --no-header")


def _check_not_values(top: list[str], below: list[list[str]], of_values: list[int]) -> None:
    """A first row of values with one bad cell must not pass for the names."""
    columns = [at for at in of_values if is_number(top[at])]
    if not columns or 2 * len(columns) < sum(bool(top[at]) for at in of_values):
        return
    if any(reads_as(kind, cell) for cell in top for kind in ("counter", "system")):
        return
    values = roughly([top, *below[:30]], columns)
    if not _stands_out(values) and _chance_of_whole(values) > 0.05:
        raise _unclear_first_row(top)


def _chance_of_whole(values: Array) -> float:
    """How likely a row like the others is to hold whole numbers alone, if the first does; otherwise 1."""
    if (values[0] != values[0].round()).any():
        return 1.0
    rest = values[1:][np.isfinite(values[1:])]
    return float(((rest == rest.round()).sum() + 0.5) / (rest.size + 1)) ** values.shape[1]


def _numbered_headings(rows: list[list[str]], of_values: list[int]) -> bool:
    """Whether a first row of numbers names the systems, as with 1, 2, 3 or with staffing levels."""
    columns = [at for at in of_values if is_number(rows[0][at])]
    if len(rows) < 3 or len(columns) < 2:
        return False
    if any(is_text(cell) for cell in rows[0]):  # beside a column of labels, only its heading can tell
        first = rows[0][0]
        return reads_as("counter", first) or (reads_as("system", first) and first != rows[1][0])
    corner = columns[0] - 1
    if corner >= 0 and not rows[0][corner] and all(is_text(row[corner]) for row in rows[1:3]):
        return True
    if corner >= 0 and not rows[0][corner] and [row[corner] for row in rows[1:3]] in (["0", "1"], ["1", "2"]):
        return True
    values = roughly(rows, columns)
    if len(set(values[0])) < len(columns):
        return False
    chance, steps = _chance_of_whole(values), np.diff(values, axis=1)
    even = np.array([len(columns) > 2 and np.allclose(row, row[0]) for row in steps])
    if chance < 1e-3:
        return True
    if chance < 0.02 or (even[0] and even.mean() < 0.5) or _stands_out(values):
        raise _unclear_first_row(rows[0])
    return False
