"""Results on a terminal, and as JSON."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from rsenv.workbench.results import Comparison, Result


def console(stderr: bool = False) -> Console:
    """A console on which users' names stay text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def live_progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """A bar on standard error, driven by `report(what, done, total)`; `total` is None when unknown."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    screen = console(stderr=True)
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("", total=None)
        yield lambda what, done, total: bar.update(task, description=what, completed=done, total=total)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def print_json(result: Any) -> None:
    print(json.dumps(_plain(result)))


def print_result(result: Comparison | Result) -> None:
    if isinstance(result, Comparison):
        table = Table("agent", "promise", "PCS", "good", "samples", "gap", "capped", "seconds", box=None)
        for each in result.results + result.frontier:
            table.add_row(
                each.agent,
                each.guarantee,
                f"{each.pcs:.4f} ± {each.pcs_se:.4f}",
                f"{each.pgs:.4f} ± {each.pgs_se:.4f}",
                f"{each.samples:,.1f} ± {each.samples_se:,.1f}",
                f"{each.gap:.2g}",
                f"{each.capped:.1%}",
                f"{each.seconds:.1f}",
            )
        Console(markup=False, width=130).print(table)
    else:
        console().print(result)
