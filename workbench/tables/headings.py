"""Finding where a sheet's values begin and end, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.tables.cells import is_missing, is_number, is_text, to_number
from rsenv.workbench.tables.sheets import Sheet, check_cells

_COUNTER = r"rep|repl|replication|replicate|run|trial|iter|iteration|sample|obs|observation|seed|row|index"
_NUMBER = r"no|nr|num|number|id|idx|#"
_WORDS = {
    "counter": rf"(sim|simulation|random|rng)? ?({_COUNTER})s? ?({_NUMBER})?|{_NUMBER}|unnamed: 0",
    "numbered": rf"({_COUNTER}|r|day|week|sim)? ?#? ?[0-9]+",
    "system": r"(system|scenario|design|alternative|plan|policy|option|config|configuration|variant|strategy)"
    rf" ?({_NUMBER}|name)?|name",
    "step": r"(time ?)?steps?|ticks?|epoch|period|(sim ?)?time|clock|t",
    "value": r"value|output|result|response|y",
    "summary": r"(grand |sub)?total|sum|mean|average|avg|median"
    r"|std? ?dev|std|sd|standard (deviation|error)|variance",
    "extreme": r"min|max|minimum|maximum|count|n|[0-9]+%",
    "remark": r"notes?|comments?|remarks?|date|timestamp",
}
_SAMPLED_ROWS = 200
BEYOND_CHANCE = 6  # so many outputs do not count upwards by luck


def reads_as(kind: str, name: str) -> bool:
    """Whether a heading or a row's label is one of the usual words of this kind."""
    return re.fullmatch(_WORDS[kind], re.sub(r"[\s_.-]+", " ", name.lower()).strip(" :[]")) is not None


@dataclass(eq=False)
class Column:
    """`heading` is empty if there is none. `place` counts from 1, as in the file."""

    heading: str
    place: int
    cells: list[str]

    def __str__(self) -> str:
        return f"column {self.heading!r:.60}" if self.heading else f"column {self.place}"

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_missing(cell)]

    @cached_property
    def holds_text(self) -> bool:
        sample = self.filled[:: len(self.filled) // _SAMPLED_ROWS + 1]
        return 2 * sum(map(is_text, sample)) > len(sample)

    @cached_property
    def repeats(self) -> bool:
        return 1 < len(set(self.filled)) < len(self.filled)

    @cached_property
    def rises(self) -> bool:
        """Whether its numbers go up by equal steps, but for fresh starts."""
        steps = np.diff(_roughly([[cell] for cell in self.filled], [0]).ravel()).round(9)
        usual = steps == steps.max(initial=0.0)
        return (
            len(steps) >= BEYOND_CHANCE - 1
            and usual.mean() > 0.7
            and all(usual | (steps < 0))
            and steps.max() > 0
        )

    @cached_property
    def whole(self) -> Array | None:
        """The filled cells, if all are whole numbers."""
        if not self.filled or not all(
            re.fullmatch(r"-?[0-9]{1,18}([.,]0{1,2}|\.0{4,})?", each) for each in self.filled
        ):
            return None
        return np.array([int(re.split("[.,]", cell)[0]) for cell in self.filled])


@dataclass
class Body:
    """The columns that have a heading or a value. `rows` numbers their cells as the file does."""

    columns: list[Column]
    rows: list[int]
    notes: list[str]

    def column(self, name: str) -> Column:
        """By its heading, or else by its number."""
        by_name = {column.heading or str(column.place): column for column in self.columns}
        if name not in by_name and name.isdigit():
            by_name = {str(column.place): column for column in self.columns}
        if sum(column.heading == name for column in self.columns) > 1:
            raise UsageError(f"several columns are named {name!r}: give its number instead")
        return by_name[known_name("column", name, by_name)]

    def only(self, kept: Array, *notes: str, without: Column | None = None) -> "Body":
        """The rows that are marked."""
        columns = [
            replace(it, cells=list(compress(it.cells, kept))) for it in self.columns if it is not without
        ]
        return Body(
            [it for it in columns if it.heading or it.filled],
            list(compress(self.rows, kept)),
            [*self.notes, *notes],
        )


def groups(*columns: Column) -> int:
    """How many different rows these columns have; 1 for no column."""
    return len(set(zip(*(each.cells for each in columns), strict=True))) or 1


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
    numeric = [row for row in rows[:_SAMPLED_ROWS] if any(map(is_number, row))]
    if not numeric:
        raise UsageError(
            "no numbers were found in it: it needs a column for each system, or system and value columns"
        )
    later = numeric[len(numeric) // 3 :]
    columns = enumerate(zip(*later, strict=True))
    of_values = [at for at, cells in columns if sum(map(is_text, cells)) <= sum(map(is_number, cells))]
    for at, row in enumerate(rows):
        cells = [row[column] for column in of_values]
        if any(map(is_number, cells)) and not any(map(is_text, cells)) and not _is_comment(row):
            return at, of_values
    text = next(cell for cell in later[0] if is_text(cell))
    raise UsageError(f"no row holds numbers alone in its columns of values: {text!r:.60} is not a number")


def _is_spoilt_values(rows: list[list[str]], at: int, of_values: list[int]) -> bool:
    """Whether a row under the headings is one of values with a bad cell, which must be reported."""
    row, below = rows[at], rows[at + 1 : at + _SAMPLED_ROWS]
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


def _roughly(rows: list[list[str]], columns: list[int]) -> Array:
    """Values good enough to judge a row by, before the decimal mark is known."""

    def value(cell: str) -> float:
        number = to_number(cell, ".")
        number = to_number(cell, ",") if number is None else number
        return np.nan if number is None else number

    return np.array([[value(row[at]) for at in columns] for row in rows[:30]]).clip(-1e100, 1e100)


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
    values = _roughly([top, *below[:30]], columns)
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
    values = _roughly(rows, columns)
    if len(set(values[0])) < len(columns):
        return False
    chance, steps = _chance_of_whole(values), np.diff(values, axis=1)
    even = np.array([len(columns) > 2 and np.allclose(row, row[0]) for row in steps])
    if chance < 1e-3:
        return True
    if chance < 0.02 or (even[0] and even.mean() < 0.5) or _stands_out(values):
        raise _unclear_first_row(rows[0])
    return False
