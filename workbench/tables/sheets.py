"""From a file, as people save it, to rows of text cells."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError, known_name
from rsenv.workbench.tables.cells import as_cell, is_number
from rsenv.workbench.tables.columns import reads_as

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 250_000_000
MOST_CELLS = 5_000_000

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "big5"]  # of East Asia
_DELIMITERS = ("\t", ";", "|", ",", " ")  # a comma or a space can also stand inside a number
_SNIFFED_LINES = 200


@dataclass
class Sheet:
    """The rows that are not blank, each with its number in the file. `delimiter` is None if it has none."""

    rows: list[list[str]]
    numbers: list[int]
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Iterable[Iterable[Any]], delimiter: str | None = None) -> "Sheet":
        sheet, seen = cls([], [], delimiter), 0
        for number, row in enumerate(rows, start=1):
            cells = [as_cell(value) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            check_cells(seen := seen + len(cells))
            if cells:
                sheet.rows.append(cells)
                sheet.numbers.append(number)
        return sheet


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise UsageError(f"the table has more than {MOST_CELLS:,} cells, which is the limit")


def read_sheet(
    path: Path, encoding: str | None, sheet: str | None, from_json: Callable[[str], Sheet]
) -> Sheet:
    if not path.exists() or path.is_dir():
        raise UsageError("it is a folder, not a table" if path.is_dir() else "there is no such file")
    with path.open("rb") as file:  # a pipe has no size, so the read is bounded too
        if path.stat().st_size > MOST_BYTES or len(raw := file.read(MOST_BYTES + 1)) > MOST_BYTES:
            raise UsageError(f"the file is larger than {MOST_BYTES // 10**6} MB, which is the limit")
    if raw.startswith(b"PK\x03\x04"):
        book = _read_workbook(raw, sheet)
        check_cells((width := max(map(len, book.rows), default=0)) * len(book.rows))
        return replace(book, rows=_headings_aligned([row + [""] * (width - len(row)) for row in book.rows]))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError("it is an old .xls workbook, or has a password: save it as .xlsx or CSV")
    if sheet is not None:
        raise UsageError("a sheet was named, but this file is text, not an .xlsx workbook")
    text, notes = _decode(raw, encoding)
    found = from_json(text) if re.match(r'\s*(\[\s*)?\{\s*"', text) else _split(text)
    if 2 * sum(len(row) == 1 and "," in row[0] and not is_number(row[0]) for row in found.rows) > len(
        found.rows
    ):
        lines = dict(zip(found.numbers, found.rows, strict=True))  # a spreadsheet saved each as one cell
        found = _split("\n".join(",".join(lines.get(at + 1, ())) for at in range(max(lines))))
    found.notes += notes
    return found


def _decode(raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    unicode, notes = json.detect_encoding(raw), []
    try:
        text = raw.decode(encoding or unicode)
    except LookupError:
        raise UsageError(f"unknown encoding {encoding!r}: try utf-8, utf-16 or cp1252") from None
    except UnicodeError as error:
        if encoding or not unicode.startswith("utf-8"):
            raise UsageError(f"it is not a text file in {encoding or unicode}: {error}") from None
        guess = _code_page(raw)
        text = raw.decode(guess, errors="replace")
        notes.append(
            f"The file is not valid UTF-8, and was read as {guess}. If names look wrong, give --encoding."
        )
    text = text.rstrip("\x1a\0")  # old programs end a file with these
    if "\0" in text:
        raise UsageError("it is not a text file or an .xlsx workbook: save it as CSV")
    return text.replace("\ufeff", ""), notes


def _code_page(raw: bytes) -> str:
    """Only names depend on the guess. Lone accents are too few for a detector, and are most often Western."""
    salvaged = raw.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", salvaged)) > 2 * salvaged.count("\ufffd"):
        return "utf-8"  # with a few stray bytes
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    starts = re.findall(rb"(?<![\x40-\xff])[\x40-\x7e]*([\x80-\xff])", raw[:100_000])
    if 2 * sum(start < b"\xa0" for start in starts) > len(starts):
        return "cp932"  # no other common code page begins its words with these bytes
    from charset_normalizer import from_bytes

    words = dict.fromkeys(word for word in re.split(rb"[\r\n\t,;]", raw[:1_000_000]) if not word.isascii())
    match = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return "cp1252" if match is None else match.encoding


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _numeric_rows(text: str, delimiter: str) -> int:
    try:
        rows = list(islice(_rows(text, delimiter), _SNIFFED_LINES))
    except csv.Error:
        return 0
    return sum(len(row) > 1 and any(is_number(as_cell(cell)) for cell in row) for row in rows)


def _split(text: str) -> Sheet:
    if hint := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text, re.IGNORECASE):  # Excel's own first line
        delimiter, text = hint[1], text[hint.end() :]
    else:
        counts = {each: _numeric_rows(text[:2_000_000], each) for each in _DELIMITERS}
        most = max(counts.values())
        # With too few rows of numbers to judge by, any delimiter that occurs will do.
        fitting = (
            it for it in _DELIMITERS if (2 * counts[it] > most if most > 1 else it in text and it != " ")
        )
        delimiter = next(fitting, ",")
    if delimiter == " ":  # neither a "#" before the headings nor a line's last spaces make a column
        text = re.sub(r"(?m)(?<! ) +\r?$", "", text)
        text = re.sub(r"(?m)^# +(?=\S)(?!.*\n#)", "", text[:10_000], count=1) + text[10_000:]
    check_cells(max(text.count(delimiter) * (delimiter != " "), text.count("\n")))
    try:
        sheet = Sheet.of(_headings_aligned(list(_rows(text, delimiter))), delimiter)
    except csv.Error as error:
        raise UsageError(
            f"it cannot be read as CSV, perhaps for a quote that is never closed: {error}"
        ) from None
    if delimiter == " " and len({len(row) for row in sheet.rows if is_number(row[-1])}) > 1:
        raise UsageError(
            "its columns are separated by spaces and its rows differ in length, so a value's column is "
            "unclear: save it with commas or tabs"
        )
    return sheet


def _headings_aligned(rows: list[list[str]]) -> list[list[str]]:
    """R gives its row names no heading, so that row is one cell short, or padded by a spreadsheet."""
    filled = [row for row in rows if any(row)]
    width = len(filled[-1]) if filled else 0
    for at, top in enumerate(filled[:_SNIFFED_LINES] if width > 2 else ()):
        if len(top) < width - 1 or not all(top[: width - 1]) or any(top[width - 1 :]):
            continue
        labels = [row[0].strip() for row in filled[at + 1 :] if len(row) == width]
        if len(set(labels)) < max(len(filled) - at - 1, 2) or not any(row[-1] for row in filled[at + 1 :]):
            continue
        numbers = [int(label) for label in labels if label.isdecimal() and len(label) < 20]
        are_names = not any(map(is_number, labels)) or (
            len(numbers) == len(labels) and numbers == sorted(numbers)
        )
        are_counted = numbers == list(range(1, len(labels) + 1)) and not reads_as("counter", top[0])
        if (are_names if len(top) < width else are_counted) and not any(
            len(it) == width and it[-1] for it in filled[:at]
        ):
            top[:] = ["", *top[: width - 1]]
            break
    return rows


def _read_workbook(raw: bytes, name: str | None) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise UsageError(
                    f"it unpacks to more than {MOST_UNPACKED_BYTES // 10**6} MB, which is the limit"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            return _pick_sheet(raw, name)
    except UsageError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise UsageError(f"it is damaged, or is not an .xlsx workbook ({error}): save it as CSV") from error


def _pick_sheet(raw: bytes, name: str | None) -> Sheet:
    from openpyxl import load_workbook

    def read(tab: Any) -> Sheet:
        tab.reset_dimensions()  # some programs record a wrong size
        # The formula of an array or a data table is an object, with the range that it fills.
        rows = tab.iter_rows(values_only=True)
        return Sheet.of(
            [f"={getattr(it, 'text', '')}" if hasattr(it, "ref") else it for it in row] for row in rows
        )

    tabs = {tab.title: tab for tab in load_workbook(io.BytesIO(raw), read_only=True).worksheets}
    if name is None:
        sheets = {title: read(tab) for title, tab in tabs.items() if tab.sheet_state == "visible"}
        filled = [title for title, sheet in sheets.items() if _holds_values(sheet)]
        if len(filled) > 1:
            raise UsageError(f"sheets {', '.join(map(repr, filled))} all hold numbers: pick one with --sheet")
        name = (filled or list(sheets))[0]
        written = sheets[name]
    else:
        written = read(tabs[known_name("sheet", name, tabs)])
    if not any(cell.startswith("=") for row in written.rows for cell in row):
        return written
    computed = read(load_workbook(io.BytesIO(raw), read_only=True, data_only=True)[name])
    _check_computed(written, computed)
    return computed


def _holds_values(sheet: Sheet) -> bool:
    return sum(any(is_number(cell) or cell.startswith("=") for cell in row) for row in sheet.rows) > 1


def _check_computed(written: Sheet, computed: Sheet) -> None:
    """A program may write formulas without their results, which would pass for blanks."""
    results = dict(zip(computed.numbers, computed.rows, strict=True))
    for number, row in zip(written.numbers, written.rows, strict=True):
        for column, cell in enumerate(row):
            may_be_blank = '""' in cell
            if (
                cell.startswith("=")
                and not may_be_blank
                and not any(results.get(number, [])[column : column + 1])
            ):
                raise UsageError(
                    f"row {number}, column {column + 1} holds a formula with no saved result: "
                    "open the workbook in a spreadsheet and save it again"
                )
