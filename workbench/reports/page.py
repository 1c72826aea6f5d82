"""Self-contained HTML pages: no script, and nothing fetched."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from rsenv.base import VERSION
from rsenv.workbench.reports.fields import Comparison
from rsenv.workbench.reports.files import check_output_path, write_text
from rsenv.workbench.reports.outline import Outline, Reportable, Section, Table, outline
from rsenv.workbench.reports.text import visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Section", "Table", "check_report_path", "notebook_html", "write_page", "write_report"]

_MOST_ROWS = 10_000
_PHONE_INCHES = 4.2


def check_report_path(path: str | PathLike[str]) -> Path:
    """Raise a UsageError unless a page can be written there. Call it before the work starts."""
    return check_output_path(path, ".html", ".htm")


def write_report(result: Reportable, path: str | PathLike[str], title: str = "") -> None:
    from rsenv.workbench.reports.figures import plots

    parts, drawn = outline(result), [each for each in plots(result) if each.on_page]
    main, rest = (
        [Section(each.title, each.caption, figure=each.figure) for each in drawn if each.is_main == wanted]
        for wanted in (True, False)
    )
    before = 1 if isinstance(result, Comparison) else 0  # a comparison's table is its answer
    sections = [*parts.sections[:before], *main, *parts.sections[before:], *rest]
    write_outline(replace(parts, sections=sections, heading=title), path)


def write_page(title: str, lead: str, sections: Sequence[Section], path: str | PathLike[str]) -> None:
    """A page of titled tables and figures. All text is plain, and is escaped here."""
    write_outline(Outline(title, [lead], sections), path)


def notebook_html(result: Reportable) -> str:
    """The answer and its tables, to be styled by the notebook."""
    return _render("answer.html", outline(result), level=3, most_rows=200)


def write_outline(parts: Outline, path: str | PathLike[str]) -> None:
    write_text(check_report_path(path), _render("page.html", parts, level=1, most_rows=_MOST_ROWS))


def _render(template: str, parts: Outline, **values: Any) -> str:
    folder = files("rsenv.workbench.reports")
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text(encoding="utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"text": lambda words: visible(str(words)), "image": _image}
    values |= {"version": VERSION, "phone_inches": _PHONE_INCHES}
    return templates.get_template(template).render(parts=parts, **values)


def _image(figure: "Figure", inches: float | None = None) -> str:
    """The figure as an SVG data address, laid out again if `inches` gives another width."""
    import matplotlib

    svg, (width, height) = io.BytesIO(), figure.get_size_inches()
    # The browser sets the text, so it can show scripts that matplotlib's own font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rsenv"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if inches and len(figure.axes) == 1 and figure.get_layout_engine() is not None:
            figure.set_size_inches(inches, height)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    figure.set_size_inches(width, height)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
