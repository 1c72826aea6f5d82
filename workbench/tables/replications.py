"""The numbers of a table whose layout is known."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.reports.text import counted, listed
from rsenv.workbench.tables.cells import decimal_mark, is_missing, to_number
from rsenv.workbench.tables.columns import Body, Column, Wanted, groups, joined
from rsenv.workbench.tables.dependence import dependence
from rsenv.workbench.tables.layouts import TableLayout
from rsenv.workbench.tables.rows import is_summary_row
from rsenv.workbench.tables.sheets import check_cells

MOST_SYSTEMS = 100_000
_LARGEST_OUTPUT = 1e100  # far enough below overflow to square and add up
_MOST_GAPS = 0.25  # for each output; with more, rows that are not said to be paired are taken to mean nothing
_CHANCE_OF_ORDER = 1e-3  # a table counts as sorted if an order like its own is rarer than this
_SUMMARY_ROWS = 5  # how far from the end an unlabelled row of means is looked for


@dataclass(frozen=True)
class TableOutputs:
    """N outputs of the systems in `names`, in the order of the table.

    system, value: (N,). pairing: (N,) outputs with the same number come from the same replication.
    """

    names: list[Any]
    system: Array
    value: Array
    pairing: Array
    notes: list[str]
    reading: str  # how the table was read, in a sentence
    output: str | None  # the heading of the values, if they share one
    others: dict[str, Array]  # (N,) each further output, with NaN in its gaps
    doubt: str = ""  # why these are no independent replications
    levels: dict[str, list[str]] = field(default_factory=dict)  # each system's cell in each column of names

    @property
    def places(self) -> Array:
        """(N,) how many outputs of the same system come before each."""
        return pd.Series(self.system).groupby(self.system).cumcount().to_numpy()

    def laid_out(self, paired: bool, others: Sequence[str]) -> Array:
        """(rows, K, 1 + others), with NaN for gaps. If `paired` a row is a replication."""
        row = self.pairing if paired else self.places
        check_cells((int(row.max()) + 1) * len(self.names))
        outputs = np.full((row.max() + 1, len(self.names), 1 + len(others)), np.nan)
        outputs[row, self.system] = np.column_stack([self.value, *map(self.others.__getitem__, others)])
        return outputs

    def rows(self, paired: bool) -> Array:
        """(N,) each output's place among its system's replications. Gaps stay, unless they are many."""
        ends = np.zeros(len(self.names), dtype=np.int64)
        np.maximum.at(ends, self.system, self.pairing + 1)
        if paired or ends.sum() <= (1 + _MOST_GAPS) * len(self.system):
            check_cells(int(ends.sum()))
            return self.pairing
        return self.places

    def is_sorted(self, others: Sequence[str], paired: bool = False) -> bool:
        """Whether some system's outputs only rise, or only fall, for longer than chance allows."""
        order = np.lexsort((self.rows(paired), self.system))
        columns = self.value, *map(self.others.__getitem__, others)
        return any(_is_sorted(self.system[order], each[order], len(self.names)) for each in columns)

    def check_range(self, low: float, high: float) -> None:
        for at in np.flatnonzero((self.value < low) | (self.value > high))[:1]:
            raise UsageError(
                f"system {self.names[self.system[at]]!r:.60} has the output {self.value[at]:g}, "
                f"outside the stated output_range ({low:g}, {high:g})"
            )


def _is_sorted(system: Array, value: Array, systems: int) -> bool:
    system, value = system[~np.isnan(value)], value[~np.isnan(value)]
    step = np.where(np.diff(system, prepend=-1) == 0, np.diff(value, prepend=0.0), np.nan)
    monotone = (np.bincount(system, step > 0, systems) == 0) | (np.bincount(system, step < 0, systems) == 0)
    starts = np.flatnonzero(step != 0)  # of stretches of equal outputs, whose order cannot be told
    alike = np.bincount(system[starts], gammaln(np.diff(starts, append=len(value)) + 1), systems)
    orders = gammaln(np.bincount(system, minlength=systems) + 1) - alike
    return bool((orders[monotone] > np.log(2 * systems / _CHANCE_OF_ORDER)).any())


def check_systems(count: int) -> None:
    if count > MOST_SYSTEMS:
        raise UsageError(f"the table has more than {MOST_SYSTEMS:,} systems, which is the limit")


def gather(
    body: Body, layout: TableLayout, wanted: Wanted, delimiter: str | None, tool: str = ""
) -> TableOutputs:
    notes, rows = [*body.notes, *layout.notes], body.rows
    if not layout.values:
        raise UsageError(" ".join(["no column of outputs was found.", *notes]))
    cells = chain.from_iterable(zip(rows, column.cells, strict=True) for column in layout.values)
    decimal = wanted.decimal or decimal_mark(cells, delimiter)
    grid = np.stack([_values(column, rows, decimal) for column in layout.values], axis=1)
    if any(cell.endswith("%") for column in layout.values for cell in column.filled[:1]):
        notes.append("Percentages were read as fractions: 12% is 0.12, in the tolerance too.")
    if not layout.names:
        for end in range(max(len(grid) - _SUMMARY_ROWS, 0), len(grid)):
            if is_summary_row(grid[:end], grid[end]):
                notes.append(f"Row {rows[end]} sums up the rows above, so it and any below were left out.")
                grid = grid[:end]
                break
        names = _column_names(layout, not wanted.values)
        notes += _copy_notes(grid)
        pairing, system = np.indices(grid.shape)
        if wanted.average and layout.counter:
            pairing = pd.Series(layout.counter.cells).factorize()[0][pairing]
        gaps = np.isnan(grid) & (np.isfinite(grid)[::-1].cumsum(axis=0)[::-1] > 0)  # not a short column's end
        written = np.array([[cell != "" for cell in each.cells[: len(grid)]] for each in layout.values]).T
        gaps |= written & np.isnan(grid)
    else:
        names, system, pairing = _rows_by_name(layout, grid, rows)
        gaps = np.isnan(grid) & (system >= 0)
        counts = np.bincount(system[system >= 0], minlength=1)
        if counts.max() > 5 and (lone := [names[at] for at in np.flatnonzero(counts == 1)]):
            notes.append(f"Named in one row only, so perhaps misspelt: {listed(lone)}.")
        if (summaries := _closing_summaries(system[:, 0], grid[:, 0])).any():
            notes.append("Each system's last row sums up its others, so it was left out.")
            grid[summaries] = np.nan
    notes += _gap_notes(gaps, rows, layout.values) + _name_notes(names)
    check_systems(len(names))
    if len(names) < 2 or not (seen := np.isfinite(grid)).any():
        held = f"{counted(len(names), 'system')} and {counted(int(np.isfinite(grid).sum()), 'output')}"
        raise UsageError(
            " ".join([f"selection needs outputs of at least two systems; found {held}.", *notes])
        )
    heading = layout.values[0].heading if layout.names and len(layout.values) == 1 else None
    others = {name: grid[seen] for name in wanted.limited if name == (wanted.output or heading)}
    others |= {name: its[seen[:, 0]] for name, its in _other_outputs(layout, rows, decimal, wanted.limited)}
    for name in wanted.limited:
        known_name("output in subject_to", name, others)
    reading = _reading(layout, len(names), wanted.where, tool)
    found = TableOutputs(
        names, system[seen], grid[seen], pairing[seen], notes, reading, heading or None, others
    )
    if layout.names:
        firsts = np.unique(system[:, 0], return_index=True)[1][-len(names) :].tolist()
        found = replace(
            found, levels={it.heading or str(it): [it.cells[at] for at in firsts] for it in layout.names}
        )
    if wanted.average:
        found = _averaged(found)
    if found.is_sorted(wanted.limited):
        return found
    doubt, weak = dependence(found.system, found.value, found.pairing)
    if doubt and not wanted.bears_doubt:
        raise UsageError(doubt)
    return replace(found, doubt=doubt, notes=[*notes, *weak])


def _averaged(found: TableOutputs) -> TableOutputs:
    columns = pd.DataFrame(np.column_stack([found.value, *found.others.values()]))
    means = columns.groupby([found.system, found.pairing], sort=False).mean()
    system, pairing = (means.index.get_level_values(at).to_numpy() for at in (0, 1))
    value, *others = means.to_numpy().T
    reading = f"{found.reading} Each of {len(means):,} runs is the mean of its rows."
    others_by_name = dict(zip(found.others, others, strict=True))
    return replace(found, system=system, value=value, pairing=pairing, others=others_by_name, reading=reading)


def _reading(layout: TableLayout, systems: int, where: Mapping[Any, Any], tool: str) -> str:
    source = listed([each.heading or str(each.place) for each in layout.values], 4)
    parts = [f"a system from each of the columns {source}"]
    if layout.names:
        owners = " and ".join(map(str, layout.names))
        parts = [f"{systems:,} systems from {owners}, and their outputs from {source}"]
        parts += [f"with replications numbered by {layout.counter}"] if layout.counter else []
    if where:
        parts.append(f"in the rows where {listed([f'{name} is {it}' for name, it in where.items()])}")
    return f"{f'Read as {tool}:' if tool else 'Read'} {', '.join(parts)}."


def _closing_summaries(system: Array, value: Array) -> Array:
    """(N,) each system's last row, if all those hold means or sums."""
    rows = pd.DataFrame({"system": system, "value": value})[system >= 0]
    rows["back"] = rows.groupby("system").cumcount(ascending=False)
    laid_out = rows.pivot(index="back", columns="system", values="value").to_numpy()
    found = len(laid_out) > 1 and is_summary_row(laid_out[1:], laid_out[0])
    return np.isin(np.arange(len(system)), rows.index[rows["back"] == 0]) & found


def _other_outputs(
    layout: TableLayout, rows: Sequence[int], decimal: str, limited: Sequence[str]
) -> Iterator[tuple[str, Array]]:
    """The numbers that vary within a system. A bad cell is an error only in a column that has a limit."""
    for column in layout.others:
        if column.heading in limited:
            yield column.heading, _values(column, rows, decimal)
        elif column.heading and groups(column, *layout.names) > groups(*layout.names):
            with suppress(UsageError):
                yield column.heading, _values(column, rows, decimal)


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


def _column_names(layout: TableLayout, are_found: bool) -> list[str]:
    """Unnamed systems count from 1, whether or not a column of replication numbers stands before them."""
    margin = (layout.values[0].place - 1) * are_found
    names = [column.heading or str(column.place - margin) for column in layout.values]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise UsageError(f"{count} columns are named {name!r:.60}: give each system its own name")
    return names


def _rows_by_name(layout: TableLayout, grid: Array, rows: Sequence[int]) -> tuple[list[str], Array, Array]:
    """The names, and each cell's system (-1 in a row with none) and replication."""
    labels = pd.Series([name or None for name in joined(layout.names).cells])
    system, names = labels.factorize()
    for at in np.flatnonzero((system < 0) & np.isfinite(grid).any(axis=1))[:1]:
        raise UsageError(f"row {rows[at]} has a value but no system in {layout.names[0]}: fill it in")
    keys = labels.groupby(system).cumcount() if layout.counter is None else pd.Series(layout.counter.cells)
    system, pairing = np.broadcast_arrays(
        system[:, None], keys.factorize()[0][:, None] + np.arange(grid.shape[1])
    )
    return list(names), system, pairing


def _copy_notes(grid: Array) -> list[str]:
    """Rows pasted twice would pass for evidence. Only outputs of many values make copies stand out."""
    rows = np.nan_to_num(grid[np.isfinite(grid).sum(axis=1) > 1])
    distinct = np.array(list({row.tobytes(): row for row in rows}.values()))
    if len(distinct) == len(rows) or len(distinct) < 5 or len(np.unique(distinct)) < 0.9 * distinct.size:
        return []
    return [f"Found {counted(len(rows) - len(distinct), 'repeated row')}. Remove any that were pasted twice."]


def _name_notes(names: list[str]) -> list[str]:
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
