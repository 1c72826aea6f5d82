"""Results on a terminal."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column
from rich.table import Table as Grid

from rsenv.errors import UsageError
from rsenv.workbench.reports.export import as_json
from rsenv.workbench.reports.outline import Outline, Reportable, Table, outline
from rsenv.workbench.reports.text import visible

_WIDTH = 80  # of paragraphs, and of everything when the output is not a terminal
_GUTTER = 2
_NARROWEST_NAME = 14
_ASCII = str.maketrans({"±": "+/-", "–": "-", "∞": "inf", "…": "..."})


def console(stderr: bool = False, **options: Any) -> Console:
    """A console on which users' names stay text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, **options)


@contextmanager
def live_progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """A bar on standard error, driven by `report(what, done, total)`; `total` is None when unknown."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    if (screen := console(stderr=True)).is_jupyter:
        with _notebook_progress() as report:
            yield report
        return
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("", total=None)
        yield lambda what, done, of: bar.update(task, description=visible(what), completed=done, total=of)


@contextmanager
def _notebook_progress() -> Iterator[Callable[[str, int, int | None], None]]:
    """In plain HTML, since rich's own bar needs ipywidgets."""
    from IPython.display import HTML, display

    shown = display(HTML(""), display_id=True)

    def report(what: str, done: int, total: int | None) -> None:
        if shown is not None:
            extent = f' value="{done}" max="{total}"' if total else ""
            shown.update(HTML(f"<progress{extent}></progress> {escape(visible(what))}"))

    try:
        yield report
    finally:
        if shown is not None:
            shown.update(HTML(""))


def progress_function(progress: Any, stack: ExitStack) -> Callable[[str, int, int | None], None]:
    """For an argument `progress`: True for a bar, which lasts as long as `stack`; False; or a function."""
    if not (callable(progress) or progress in (None, True, False)):
        raise UsageError(f"progress must be true, false or a function, not {progress!r:.80}")
    if callable(progress):
        return progress
    return stack.enter_context(live_progress()) if progress else lambda what, done, total: None


def print_json(result: Any) -> None:
    print(as_json(result))


def print_result(result: Reportable) -> None:
    print_outline(outline(result))


def print_outline(parts: Outline) -> None:
    screen = console()
    text = _render(parts, screen.width if screen.is_terminal else _WIDTH, screen.is_terminal)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(_ASCII).encode(encoding, "backslashreplace").decode(encoding)
    print(text)


def as_text(result: Reportable) -> str:
    return outline_as_text(outline(result))


def outline_as_text(parts: Outline) -> str:
    return _render(parts, _WIDTH, styled=False)


def _render(parts: Outline, width: int, styled: bool) -> str:
    text = io.StringIO()
    page = console(file=text, width=width, force_terminal=styled, force_jupyter=False)

    def say(words: str, style: str | None = None) -> None:
        page.print(visible(words), style=style, width=min(width, _WIDTH))

    for words in filter(None, (parts.heading, parts.preface)):
        say(words)
    say(parts.title, "bold")
    for paragraph in parts.lead:
        say(paragraph)
    for at, section in enumerate(parts.sections):
        page.print()
        if len(parts.sections) > 1 and (at or not parts.lead):
            say(section.title, "bold")
        if section.table is not None:
            rows = section.table.rows[: section.table.foremost]
            grid, needed = _grid(Table(section.table.header, rows, section.table.optional), width)
            page.width = max(width, needed)  # a line that runs over is better than a figure cut short
            page.print(grid)
            if (cut := len(section.table.header) - len(grid.columns)) and cut > 2:
                say(f"… and {cut:,} more columns, which the report, the CSV and the JSON have.")
            if hidden := len(section.table.rows) - len(rows):
                say(f"… and {hidden:,} more, which the report, the CSV and the JSON list.")
        if section.text:
            say(section.text, "dim")
    if parts.notes:
        page.print()
    for note in parts.notes:
        say(note)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _grid(table: Table, width: int) -> tuple[Grid, int]:
    """The table and its width. To fit, optional columns go, then the widest column of text wraps."""
    cells = [[visible(str(cell)) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    numeric = table.numeric

    def excess() -> int:
        return sum(widths) + _GUTTER * (len(widths) - 1) - width

    for _ in range(table.optional):
        if excess() > 0:
            widths.pop()
    wrapping = [column for column in range(len(widths)) if not numeric[column]]
    while excess() > 0 and widths[widest := max(wrapping, key=widths.__getitem__)] > _NARROWEST_NAME:
        widths[widest] -= 1
    columns = (
        Column(name, justify="right" if right else "left", width=size, overflow="fold")
        for name, right, size in zip(cells[0], numeric, widths, strict=False)
    )
    grid = Grid(*columns, box=None, pad_edge=False, padding=(0, _GUTTER // 2))
    for row in cells[1:]:
        grid.add_row(*row[: len(widths)])
    return grid, width + excess()
