"""Results as data: JSON, rows and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from rsenv.base.formats import Format
from rsenv.base.json_values import json_value
from rsenv.workbench.reports.fields import Advice, Comparison, Result
from rsenv.workbench.reports.files import check_output_path, write_text
from rsenv.workbench.reports.naming import factors_of
from rsenv.workbench.reports.outline import Reportable
from rsenv.workbench.reports.text import visible

_RESULT = Format("result", 1)
_DIFFERENCES = ("difference", "difference_low", "difference_high")
_FORMULA_STARTS = ("=", "+", "-", "@")


def as_json(result: Any) -> str:
    """A dataclass or a dict as one object that carries the format's version. What is not finite is null."""
    result = replace(result, responses=()) if isinstance(result, Result) else result
    result = replace(result, kept={}) if isinstance(result, Comparison) else result
    fields = json_value(replace(result, factors=None) if isinstance(result, Advice | Result) else result)
    for name in ("sought", "responses", "unit", "factors", "kept"):  # they are only for sentences and plots
        fields.pop(name, None)
    return _RESULT.text(fields)


def records(result: Reportable) -> list[dict[str, Any]]:
    """The rows of a data frame or a CSV file, with the same keys in each. Systems keep their given order."""
    if isinstance(result, Comparison):
        varied = dict.fromkeys(name for point in result.frontier for name in point.setting)
        return [
            {name: value for name, value in vars(score).items() if name != "setting"}
            | (
                {"over_bound": score.samples / result.bound if at < len(result.results) else None}
                if result.bound
                else {}
            )
            | ({"frontier": at >= len(result.results)} if result.frontier else {})
            | varied
            | score.setting
            for at, score in enumerate(result.results + result.frontier)
        ]
    decided = any(each.x is not None for each in result.systems)
    rows = [
        {"system": each.name}
        | ({"x": each.x} if decided else {})
        | {"count": each.count, "mean": each.mean, "low": each.interval[0], "high": each.interval[1]}
        | {"standing": each.standing}
        | ({"next": result.next.get(each.name, 0)} if isinstance(result, Advice) else {})
        | ({"predicted": not each.count} if result.factors else {})
        | dict(zip(_DIFFERENCES, (each.difference, *each.difference_interval), strict=True))
        | {
            f"{prefix}_{name}": figure
            for name, other in each.outputs.items()
            for prefix, figure in zip(("mean", "low", "high"), (other.mean, *other.interval), strict=True)
        }
        for each in result.systems
    ]
    for factor, levels in factors_of([each.name for each in result.systems]).items():
        heading = f"factor_{factor}" if factor in rows[0] else factor
        for row, level in zip(rows, levels, strict=True):
            row[heading] = level
    return rows


def _cell(value: Any) -> Any:
    value = json_value(value)
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    text = visible(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def write_csv(rows: Iterable[Mapping[str, Any]], path: str | PathLike[str]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for at, row in enumerate(rows):
        writer.writerows(map(_cell, each) for each in (row, row.values())[at > 0 :])
    # Without the byte-order mark, Excel reads names in the system's code page.
    mark = "" if text.getvalue().isascii() else "\ufeff"
    write_text(check_output_path(path, ".csv"), mark + text.getvalue())


def write_frame(frame: Any, path: str | PathLike[str]) -> None:
    write_csv((dict(zip(frame.columns, row, strict=True)) for row in frame.itertuples(index=False)), path)
