"""A table of replications, from a file, a data frame or a mapping."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name, true_or_false
from rsenv.workbench.reports.text import counted, listed, visible
from rsenv.workbench.tables.cells import as_cell, decimal_mark, is_missing, to_number
from rsenv.workbench.tables.headings import Body, Column, find_body
from rsenv.workbench.tables.layouts import Layout, find_layout, is_summary_row
from rsenv.workbench.tables.sheets import check_cells, read_sheet

MOST_SYSTEMS = 100_000
_LARGEST_OUTPUT = 1e100  # far enough below overflow to square and add up
_SUMMARY_ROWS = 5  # how far from the end an unlabelled row of means is looked for


@dataclass(frozen=True)
class Replications:
    """N outputs of the systems in `names`, in the order of the table.

    system, value: (N,). pairing: (N,) outputs with the same number come from the same replication.
    """

    names: list[Any]
    system: Array
    value: Array
    pairing: Array
    notes: list[str]

    def repeated_cell(self) -> int | None:
        """A system that has a replication number twice, if any has."""
        cells, counts = np.unique(self.pairing * len(self.names) + self.system, return_counts=True)
        return int(cells[counts.argmax()] % len(self.names)) if counts.max() > 1 else None

    def laid_out(self, paired: bool) -> Array:
        """(rows, K), with NaN for gaps. If `paired` a row is a replication; else each column is packed."""
        row = self.pairing
        if paired:
            self.check_rows()
        else:
            row, order = np.empty_like(row), np.argsort(self.system, kind="stable")
            row[order] = np.arange(len(row)) - np.searchsorted(self.system[order], self.system[order])
            check_cells((int(row.max()) + 1) * len(self.names))
        outputs = np.full((row.max() + 1, len(self.names)), np.nan)
        outputs[row, self.system] = self.value
        return outputs

    def check_range(self, low: float, high: float) -> None:
        for at in np.flatnonzero((self.value < low) | (self.value > high))[:1]:
            raise UsageError(
                f"system {self.names[self.system[at]]!r:.60} has the output {self.value[at]:g}, "
                f"outside the stated output_range ({low:g}, {high:g})"
            )

    def check_rows(self) -> None:
        """Refuse a table that cannot be laid out with a row for each replication."""
        check_cells((int(self.pairing.max()) + 1) * len(self.names))
        if (system := self.repeated_cell()) is not None:
            name = self.names[system]
            raise UsageError(
                f"system {name!r:.60} has a replication number twice, so its rows cannot be paired"
            )


def read_table(
    table: Any,
    *,
    system_column: Any = None,
    value_columns: Any = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Replications:
    if decimal is not None:
        known_name("decimal mark", decimal, (".", ","))
    if value_columns is not None:
        several = isinstance(value_columns, Iterable) and not isinstance(value_columns, str)
        value_columns = [str(each) for each in (value_columns if several else [value_columns])]
    system_column = None if system_column is None else str(system_column)
    if not isinstance(table, str | PathLike):
        if (header, encoding, sheet) != (None, None, None):
            raise UsageError("header, encoding and sheet are about files, and this table is not one")
        body, originals = _from_memory(table)
        unnamed = system_column is None and value_columns is None
        if unnamed and isinstance(table, Mapping | np.ndarray):
            layout = Layout(body.columns, None, None, [])
        else:
            layout = find_layout(body, system_column, value_columns)
        return _gather(body, layout, None, decimal, originals)
    try:
        cells = read_sheet(Path(table).expanduser(), encoding, sheet)
        _check_systems(max(map(len, cells.rows), default=0) - 1)
        body = find_body(cells, None if header is None else true_or_false("header", header))
        return _gather(body, find_layout(body, system_column, value_columns), cells.delimiter, decimal, {})
    except UsageError as error:
        raise UsageError(visible(f"{table}: {error}")) from None


def _check_systems(count: int) -> None:
    if count > MOST_SYSTEMS:
        raise UsageError(f"the table has more than {MOST_SYSTEMS:,} systems, which is the limit")


def _from_memory(table: Any) -> tuple[Body, dict[str, Any]]:
    """The columns as text, so that one reader serves all, and the objects that names stand for."""
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = {str(at + 1): column for at, column in enumerate(table.T)}
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise UsageError(
            "a table is a path, a data frame, a two-dimensional array, or a mapping from each system to "
            f"its outputs, not {table!r:.80}"
        )
    items = [*table.items()] if hasattr(table, "items") else [(name, table[name]) for name in table.columns]
    _check_systems(len(items))
    for name, outputs in items:
        if isinstance(outputs, str) or not hasattr(outputs, "__len__"):
            raise UsageError(f"the outputs of {name!r:.60} must be a list, not {outputs!r:.60}")
    length = max((len(outputs) for _, outputs in items), default=0)
    check_cells(length * len(items))
    if not length:
        raise UsageError("the table is empty")
    columns = [
        Column(as_cell(name), at + 1, [*map(as_cell, outputs), *[""] * (length - len(outputs))])
        for at, (name, outputs) in enumerate(items)
    ]
    return Body(columns, list(range(1, length + 1)), []), {as_cell(name): name for name, _ in items}


def _gather(
    body: Body, layout: Layout, delimiter: str | None, decimal: str | None, originals: dict[str, Any]
) -> Replications:
    notes, rows = body.notes + layout.notes, body.rows
    if not layout.values:
        raise UsageError(" ".join(["no column of outputs was found.", *notes]))
    cells = chain.from_iterable(zip(rows, column.cells, strict=True) for column in layout.values)
    decimal = decimal or decimal_mark(cells, delimiter)
    grid = np.stack([_values(column, rows, decimal) for column in layout.values], axis=1)
    if any(cell.endswith("%") for column in layout.values for cell in column.filled[:1]):
        notes.append("Percentages were read as fractions: 12% is 0.12, in the tolerance too.")
    if layout.names is None:
        for end in range(max(len(grid) - _SUMMARY_ROWS, 0), len(grid)):
            if is_summary_row(grid[:end], grid[end]):
                notes.append(f"Row {rows[end]} sums up the rows above, so it and any below were left out.")
                grid = grid[:end]
                break
        names = _column_names(layout)
        notes += _copy_notes(grid)
        pairing, system = np.indices(grid.shape)
        gaps = np.isnan(grid) & (np.isfinite(grid)[::-1].cumsum(axis=0)[::-1] > 0)  # not a short column's end
        written = np.array([[cell != "" for cell in each.cells[: len(grid)]] for each in layout.values]).T
        gaps |= written & np.isnan(grid)
    else:
        names, system, pairing = _rows_by_name(layout, grid, rows)
        gaps = np.isnan(grid) & (system >= 0)
        counts = np.bincount(system[system >= 0], minlength=1)
        if counts.max() > 5 and (lone := [names[at] for at in np.flatnonzero(counts == 1)]):
            notes.append(f"Named in one row only, so perhaps misspelt: {listed(lone)}.")
    notes += _gap_notes(gaps, rows, layout.values) + _name_notes(names)
    _check_systems(len(names))
    if len(names) < 2 or not (seen := np.isfinite(grid)).any():
        found = f"{counted(len(names), 'system')} and {counted(int(np.isfinite(grid).sum()), 'output')}"
        raise UsageError(
            " ".join([f"selection needs outputs of at least two systems; found {found}.", *notes])
        )
    names = [originals.get(name, name) for name in names]
    return Replications(names, system[seen], grid[seen], pairing[seen], notes)


def _values(column: Column, rows: Sequence[int], decimal: str) -> Array:
    values = np.full(len(rows), np.nan)
    for at, cell in enumerate(column.cells):
        if is_missing(cell):
            continue
        number = to_number(cell, decimal)
        if number is None or not abs(number) < _LARGEST_OUTPUT:
            fault = "not a number" if number is None else f"not under {_LARGEST_OUTPUT:g} in size"
            raise UsageError(
                f"row {rows[at]}, {column} holds {cell!r:.60}, which is {fault}: correct or clear it"
            )
        values[at] = number
    return values


def _column_names(layout: Layout) -> list[str]:
    """Unnamed systems count from 1, whether or not a column of replication numbers stands before them."""
    names = [column.heading or str(column.place - layout.margin) for column in layout.values]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UsageError(f"{count} columns are named {name!r:.60}: give each system its own name")
    return names


def _rows_by_name(layout: Layout, grid: Array, rows: Sequence[int]) -> tuple[list[str], Array, Array]:
    """The names, and each cell's system (-1 in a row with none) and replication."""
    assert layout.names is not None
    index: dict[str, int] = {}
    keys: dict[Any, int] = {}
    seen: Counter[str] = Counter()
    system, pairing = np.full(len(rows), -1), np.zeros(len(rows), dtype=np.int64)
    for at, name in enumerate(layout.names.cells):
        if not name:
            if np.isfinite(grid[at]).any():
                raise UsageError(f"row {rows[at]} has a value but no system in {layout.names}: fill it in")
            continue
        system[at] = index.setdefault(name, len(index))
        key = seen[name] if layout.counter is None else layout.counter.cells[at]
        pairing[at] = keys.setdefault(key, len(keys))
        seen[name] += 1
    system, pairing = np.broadcast_arrays(system[:, None], pairing[:, None] + np.arange(grid.shape[1]))
    return list(index), system, pairing


def _copy_notes(grid: Array) -> list[str]:
    """Rows pasted twice would pass for evidence. Only outputs of many values make copies stand out."""
    rows = np.nan_to_num(grid[np.isfinite(grid).sum(axis=1) > 1])
    distinct = np.array(list({row.tobytes(): row for row in rows}.values()))
    if len(distinct) == len(rows) or len(distinct) < 5 or len(np.unique(distinct)) < 0.9 * distinct.size:
        return []
    return [f"Found {counted(len(rows) - len(distinct), 'repeated row')}. Remove any that were pasted twice."]


def _name_notes(names: list[str]) -> list[str]:
    if all(re.fullmatch(r"(rep|replication|seed)[ _]?[0-9]+", name.lower()) for name in names):
        return [
            "The systems are named like replications. If each row is a system, add a column of their names."
        ]
    spellings = {name.casefold(): name for name in names}
    twice = [(name, spellings[name.casefold()]) for name in names if spellings[name.casefold()] != name]
    return [
        f"{one!r:.60} and {other!r:.60} differ only in case, and count as two systems."
        for one, other in twice[:3]
    ]


def _gap_notes(gaps: Array, rows: Sequence[int], columns: Sequence[Column]) -> list[str]:
    places = [f"row {rows[row]}, {columns[at]}" for row, at in np.argwhere(gaps)[:3]]
    if not places:
        return []
    more = f"; and {gaps.sum() - len(places):,} more" if gaps.sum() > len(places) else ""
    return [
        f"Skipped {counted(int(gaps.sum()), 'empty cell')}: {'; '.join(places)}{more}. "
        "If runs went missing because of how they turned out, the means are biased."
    ]
