"""A table of replications, from a file, a data frame or a mapping."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsenv.errors import UsageError, known_name, true_or_false, whole_number
from rsenv.workbench.reports.text import visible
from rsenv.workbench.tables import tools
from rsenv.workbench.tables.cells import as_cell, split_names
from rsenv.workbench.tables.columns import Body, Column, Wanted
from rsenv.workbench.tables.headings import find_body
from rsenv.workbench.tables.layouts import TableLayout, find_layout
from rsenv.workbench.tables.replications import MOST_SYSTEMS, TableOutputs, check_systems, gather
from rsenv.workbench.tables.rows import filtered, unstacked, without_summaries
from rsenv.workbench.tables.sheets import check_cells, read_sheet

__all__ = ["MOST_SYSTEMS", "TableOutputs", "read_table"]

_KEY = "key"  # the column that a mapping of frames gets


def read_table(
    table: Any,
    *,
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
    output: str | None = None,
    limited: Sequence[str] = (),
    bears_doubt: bool = False,
) -> TableOutputs:
    """`limited` names the other outputs that must be there. See `Wanted` for `bears_doubt`."""
    if decimal is not None:
        known_name("decimal mark", decimal, (".", ","))
    if not isinstance(where := where or {}, Mapping):
        raise UsageError(f"where must be a mapping from column to value, not {where!r:.80}")
    if (
        systems_in is not None
        and known_name("layout", systems_in, ("rows", "columns")) == "columns"
        and system_column
    ):
        raise UsageError("systems that lie in columns have no system column: give one of the two options")
    average = average is not None and true_or_false("average", average)
    if average and systems_in == "rows":
        raise UsageError("with systems in rows a cell is one run, so there are no rows to average")
    counters = [] if replication_column in ("none", False) else _as_list(replication_column)
    named = _as_list(system_column), _as_list(value_columns), counters
    wanted = Wanted(*named, systems_in, average, where, output, limited, decimal, bears_doubt)
    if not isinstance(table, str | PathLike):
        if (header, header_row, encoding, sheet) != (None,) * 4:
            raise UsageError(
                "header, header_row, encoding and sheet are about files, and this table is not one"
            )
        return _read_memory(table, wanted)
    try:
        cells = tools.without_netlogo_preamble(
            read_sheet(Path(table).expanduser(), encoding, sheet, tools.from_hyperfine)
        )
        check_systems(max(map(len, cells.rows), default=0) - 1)
        header = None if header is None else true_or_false("header", header)
        body = find_body(cells, header, header_row and whole_number("header_row", header_row, 1))
        return _read_body(body, wanted, cells.delimiter)
    except UsageError as error:
        raise UsageError(visible(f"{table}: {error}")) from None


def _as_list(names: Any) -> list[str] | None:
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return None if names is None else [str(each) for each in (names if several else [names])]


def _read_memory(table: Any, wanted: Wanted) -> TableOutputs:
    """The columns become text, so that one reader serves all."""
    if isinstance(table, np.ndarray) and table.ndim == 2:
        by_system = table if wanted.systems_in == "rows" else table.T
        table, wanted = {str(at + 1): it for at, it in enumerate(by_system)}, replace(wanted, systems_in=None)
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise UsageError(
            "a table is a path, a data frame, a two-dimensional array, or a mapping from each system to "
            f"its outputs, not {table!r:.80}"
        )
    originals = {as_cell(name): name for name in (table if isinstance(table, Mapping) else table.columns)}
    if isinstance(table, Mapping) and any(hasattr(each, "columns") for each in table.values()):
        if not all(isinstance(each, pd.DataFrame) and _KEY not in each for each in table.values()):
            raise UsageError(f"give every system a pandas data frame with no column {_KEY!r}, or give none")
        table = pd.concat([it.assign(**{_KEY: as_cell(name)}) for name, it in table.items()])
        wanted = replace(wanted, systems=[_KEY, *(wanted.systems or ())])
    if isinstance(table, Mapping) and table and all(isinstance(it, pd.Series) for it in table.values()):
        first = next(iter(table.values())).index  # series of the same cases pair by their index
        if first.is_unique and all(
            len(it) == len(first) and first.isin(it.index).all() for it in table.values()
        ):
            table = {name: each.reindex(first) for name, each in table.items()}
    if isinstance(table, pd.DataFrame) and (
        any(it and it not in table for it in table.index.names)
        or (wanted.systems_in == "rows" and table.index.dtype.kind == "O")
    ):
        table = table.reset_index()
    items = [*table.items()] if hasattr(table, "items") else [(name, table[name]) for name in table.columns]
    check_systems(len(items))
    for name, outputs in items:
        if isinstance(outputs, str | Mapping) or not hasattr(outputs, "__len__"):
            raise UsageError(f"the outputs of {name!r:.60} must be a list, not {outputs!r:.60}")
    check_cells((length := max((len(outputs) for _, outputs in items), default=0)) * len(items))
    if not length:
        raise UsageError("the table is empty")
    columns = [
        Column(as_cell(name), at + 1, [*map(as_cell, outputs), *[""] * (length - len(outputs))])
        for at, (name, outputs) in enumerate(items)
    ]
    body, is_plain = (
        Body(columns, list(range(1, length + 1)), []),
        not any(
            (wanted.systems, wanted.values, wanted.where, wanted.counters, wanted.average, wanted.systems_in)
        ),
    )
    found = (
        gather(body, TableLayout(columns), wanted, None)
        if is_plain and isinstance(table, Mapping)
        else _read_body(body, wanted, None)
    )
    return replace(found, names=[originals.get(name, name) for name in found.names])


def _read_body(body: Body, wanted: Wanted, delimiter: str | None) -> TableOutputs:
    known, numbered = tools.recognise(body, wanted.output), wanted.counters is None
    body = filtered(without_summaries(body) if numbered else body, wanted.where)
    body = unstacked(body, [wanted.output] if wanted.output else [])
    headings = [each.heading for each in body.columns]
    systems, counters = (  # a heading may itself hold a comma
        [*(split_names(it[0]) or [""]), *it[1:]] if it and it[0] not in headings else it
        for it in (wanted.systems, wanted.counters)
    )
    systems = systems or [it for it in known.systems or () if it in headings]
    values = wanted.values or ([wanted.output] if wanted.output in headings else known.values)
    layout = find_layout(body, replace(wanted, systems=systems, values=values, counters=counters))
    if wanted.output and layout.others and not (wanted.values or values):
        body.column(wanted.output)
    return gather(replace(body, notes=[*body.notes, *known.notes]), layout, wanted, delimiter, known.tool)
