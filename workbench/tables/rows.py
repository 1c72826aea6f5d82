"""Which rows are replications: filters, stacked outputs, and summaries among them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsenv.base.batch import Array
from rsenv.errors import UsageError, known_name
from rsenv.workbench.reports.text import counted, listed
from rsenv.workbench.tables.cells import as_cell, is_missing, is_text, to_number
from rsenv.workbench.tables.columns import Body, Column, groups, reads_as


def without_summaries(body: Body) -> Body:
    """Rows that lack the replication number which most have, or say "mean" and the like in its place."""
    for column in (each for each in body.columns if reads_as("counter", each.heading)):
        numbered = np.array(
            [not (is_missing(it) or (is_text(it) and not it[-1].isdigit())) for it in column.cells]
        )
        if 0.5 <= numbered.mean() < 1:
            rows = listed(np.array(body.rows)[~numbered].tolist(), 4)
            note = f"Left out as summaries, for want of a number in {column}: rows {rows}."
            return body.only(numbered, note)
    return body


def filtered(body: Body, where: Mapping[Any, Any]) -> Body:
    """The rows that hold these values. "last" keeps the row at which a column ends in each run."""
    for name, wanted in sorted(where.items(), key=lambda each: each[1] == "last"):
        column, wanted = body.column(str(name)), as_cell(wanted)
        number = to_number(wanted, ".")
        if wanted == "last" and not column.holds_text:
            kept = _ends_of_runs(body, column)
        else:
            alike = {
                it
                for it in set(column.cells)
                if number is not None and number in (to_number(it, mark) for mark in ".,")
            }
            alike = alike or {
                known_name(
                    f"value in {column}",
                    wanted,
                    list(dict.fromkeys(column.cells))[:50] + [wanted] * (wanted in column.cells),
                )
            }
            kept = np.array([cell in alike for cell in column.cells])
        body = body.only(kept, without=column)
    return body


def _ends_of_runs(body: Body, steps: Column) -> Array:
    """A run ends where its steps stop rising. Rows of several runs may be mixed if runs are numbered."""
    step = pd.Series([to_number(cell.replace(",", "."), ".") for cell in steps.cells], dtype=float)
    counters = [
        it for it in body.columns if reads_as("counter", it.heading) and it.heading and it is not steps
    ]
    labels = counters + [each for each in body.columns if each.holds_text and not counters]
    if groups(steps, *labels) < len(step):  # then factors in numbers tell the runs apart too
        labels += [
            it for it in body.columns if it.repeats and groups(it, steps) == groups(it) * groups(steps)
        ]
    following = step.groupby([np.zeros(len(step)), *(np.array(each.cells) for each in labels)]).shift(-1)
    return ((following < step) | following.isna() | (following == step)).to_numpy()


def unstacked(body: Body, outputs: Sequence[str]) -> Body:
    """With a column for each output, if these `outputs` are named in rows instead."""
    if not outputs or outputs[0] in (each.heading for each in body.columns):
        return body
    kinds = [each for each in body.columns if each.holds_text and outputs[0] in each.cells]
    values = [each for each in body.columns if reads_as("value", each.heading)] or body.columns[-1:]
    if not kinds or values[0] is kinds[0]:
        return body
    if 5 * len(kinds[0].filled) < 4 * len(body.rows):
        raise UsageError(
            f"many of its rows name no output in {kinds[0]}, so a run's settings seem to have rows of their "
            "own: export one row for each run, with its settings and outputs in columns"
        )
    keys = [it for it in body.columns if it not in (kinds[0], values[0]) and it.repeats]
    keys = [each for each in keys if groups(each, kinds[0]) > groups(kinds[0])]  # not a column of units
    frame = pd.DataFrame({each.place: each.cells for each in (*keys, kinds[0], values[0])})
    places = [each.place for each in keys]
    frame[0] = frame.groupby([*places, kinds[0].place]).cumcount()
    frame["run"] = frame.groupby([*places, 0], sort=False).ngroup()
    wide = frame.pivot(index="run", columns=kinds[0].place, values=values[0].place).fillna("")
    first = Body(keys, body.rows, body.notes).only(~frame["run"].duplicated().to_numpy())
    made = [Column(name, len(body.columns) + 1 + at, wide[name].tolist()) for at, name in enumerate(wide)]
    return Body(
        first.columns + made,
        first.rows,
        [*body.notes, f"{counted(len(made), 'output')} stacked by {kinds[0]}."],
    )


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
    are_means = (row != row.round()).any() and matches(values.mean(axis=0))
    return bool(
        np.isfinite(row[spread > 0]).all() and (are_means or (beyond and matches(values.sum(axis=0))))
    )
