"""The layouts in which simulation and benchmarking tools write their results."""

import json
import re
from itertools import repeat
from typing import NamedTuple

import pandas as pd

from rsenv.errors import UsageError
from rsenv.workbench.reports.text import shown
from rsenv.workbench.tables.columns import Body
from rsenv.workbench.tables.sheets import Sheet

_RUN = "[run number]"
_FOLDS = "Folds share their training data, so they are not independent, and the promise is only a guide."


class ToolHeadings(NamedTuple):
    """What a tool's own headings say; None where they leave it open."""

    tool: str = ""
    systems: list[str] | None = None
    values: list[str] | None = None
    notes: tuple[str, ...] = ()


def from_hyperfine(text: str) -> Sheet:
    try:
        results = json.loads(text)["results"]
        shared = len({each["command"] for each in results}) < len(results)  # as by a parameter of --setup
        rows = [
            [
                f"{each['command']} ({shown(each.get('parameters', at + 1))})" if shared else each["command"],
                *run,
            ]
            for at, each in enumerate(results)
            for run in zip(each["times"], each.get("exit_codes") or repeat(0), strict=False)
        ]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UsageError("it is JSON, which is read only as hyperfine writes it: save it as CSV") from None
    return Sheet.of(
        [["command", "seconds", "exit code"], *([*row[:2], -1 if row[2] is None else row[2]] for row in rows)]
    )


def without_netlogo_preamble(sheet: Sheet) -> Sheet:
    """A BehaviorSpace file as a table, in the order of its runs, which parallel ones do not keep."""
    top = next((at for at, row in enumerate(sheet.rows[:20]) if row[0] == _RUN), None)
    if top is None:
        return sheet
    rows, numbers = sheet.rows[top:], sheet.numbers[top:]
    if rows[0][1:2] != ["1"]:
        order = sorted(range(len(rows)), key=lambda at: (at > 0, len(rows[at][0]), rows[at][0]))
        return Sheet([rows[at] for at in order], [numbers[at] for at in order], sheet.delimiter, sheet.notes)
    if not re.fullmatch(r"\[.*final values?\]", rows[-2][0] if len(rows) > 2 else ""):
        raise UsageError("it is a BehaviorSpace spreadsheet of every step: export the table output instead")
    # The spreadsheet has a column for each run and reporter, and gives a run's settings in its first.
    turned = (
        pd.DataFrame(rows).fillna("").iloc[:, 1:].T.set_axis([*(it[0] for it in rows[:-2]), 0, 1], axis=1)
    )
    finals = turned.groupby([_RUN, 0], sort=False)[1].first().unstack(sort=False)
    runs = turned.drop(columns=[0, 1]).groupby(_RUN, sort=False).first().join(finals).reset_index()
    return Sheet.of([runs.columns, *runs.to_numpy()], sheet.delimiter)


def recognise(body: Body, output: str | None) -> ToolHeadings:
    headings = [each.heading for each in body.columns]
    if headings[:1] == [_RUN] and (
        ends := [at for at, it in enumerate(headings) if it in ("[step]", "[steps]")]
    ):
        varied = [
            it.heading for it in body.columns[1 : ends[0]] if it.repeats and not it.heading.endswith("seed")
        ]
        reporters = headings[ends[0] + 1 :]
        return ToolHeadings(
            "a NetLogo BehaviorSpace table", varied or None, reporters if len(reporters) == 1 else None
        )
    if "params" in headings and (folds := [it for it in headings if re.fullmatch(r"split\d+_test_.+", it)]):
        scores = list(dict.fromkeys(each.split("_", 2)[2] for each in folds))
        if len(scores) > 1 and output not in scores:
            raise UsageError(f"it has the scores {', '.join(scores)}: pick one with --output")
        folds = [each for each in folds if len(scores) == 1 or each.split("_", 2)[2] == output]
        return ToolHeadings("scikit-learn's cv_results_", ["params"], folds, (_FOLDS,))
    if headings in (["command", "seconds"], ["command", "seconds", "exit code"]):
        return ToolHeadings("hyperfine's times", ["command"], ["seconds"])
    if {"RunId", "iteration", "Step"} <= set(headings):
        return ToolHeadings("Mesa's batch run")
    return ToolHeadings("JaamSim's run outputs" * (headings[:2] == ["Scenario", "Replication"]))
