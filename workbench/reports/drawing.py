"""The style that all plots share. It uses no pyplot state, so it needs no screen and leaves none open."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rsenv.workbench.reports.curves import resolved
from rsenv.workbench.reports.fields import Score
from rsenv.workbench.reports.naming import short_labels
from rsenv.workbench.reports.text import label, percent

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
MARKERS = "osD^vP"
INK, _GRID = "#52606d", "#e9ecef"
_LEGEND_CHARACTERS = 48
_SHARE_TICKS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999)
THOUSANDS = "{x:,.10g}"


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a figure made without pyplot does not."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def count_ticks(axis: Axis) -> None:
    """A few round numbers on a logarithmic axis, whatever it spans."""
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if high < 100 * low else (1, 3) if high < 1000 * low else (1,)
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]) if high < 5 * low else LogLocator(subs=steps))
    axis.set_major_formatter(THOUSANDS)
    axis.set_minor_locator(NullLocator())


class Plot(NamedTuple):
    """One that is not `on_page` shows nothing, or nothing new. One that `is_main` comes before the tables."""

    name: str
    title: str
    caption: str
    figure: Figure
    on_page: bool = True
    is_main: bool = True

    @classmethod
    def of(cls, name: str, title: str, caption: str, axes: Axes, **marks: bool) -> "Plot":
        assert isinstance(axes.figure, Figure)
        return cls(name, title, caption.strip(), axes.figure, **marks)


def new_axes(xlabel: str, ylabel: str = "", height: float = 4.4) -> Axes:
    """Empty axes in the reports' style, on a figure of their own."""
    (axes,) = new_panels(1, 1, height)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return axes


def new_panels(count: int, columns: int, height: float = 2.3) -> list[Axes]:
    """So many on one figure, in rows of this `height` that share their vertical scale."""
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = _NotebookFigure(figsize=(7.6, rows * height + 0.4 * (count > 1)), layout="constrained")
    first = figure.add_subplot(rows, columns, 1)
    return list(
        map(
            _styled,
            [first, *(figure.add_subplot(rows, columns, at + 1, sharey=first) for at in range(1, count))],
        )
    )


def _styled(axes: Axes) -> Axes:
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa5b1")
    axes.tick_params(color="#9aa5b1", labelcolor="#323f4b")
    axes.grid(color=_GRID)
    return axes


def literal(name: Any, longest: int = 24) -> str:
    return label(name, longest).replace("$", r"\$")  # a pair of dollar signs would start mathtext


def named_rows(names: Sequence[Any], xlabel: str) -> Axes:
    axes, (factors, labels) = new_axes(xlabel, height=1.3 + 0.26 * len(names)), short_labels(names)
    axes.set_yticks(range(len(names)), [literal(each, 44) for each in labels])
    axes.annotate(
        literal(factors, 44), (0, 1), (-4, 2), "axes fraction", "offset points", ha="right", color=INK
    )
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return axes


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Above the axes, where it cannot be taken for data, in rows that fit a phone."""
    if names:
        columns = max(_LEGEND_CHARACTERS // (sum(map(len, names)) // len(names) + 4), 1)
        style = {"frameon": False, "columnspacing": 1.0, "handlelength": 1.3, "handletextpad": 0.4}
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns, **style)


def draw_scores(axes: Axes, points: Sequence[Score], stretched: bool, **style: Any) -> Any:
    share, error, samples = np.array([(each.pgs, each.pgs_se, each.samples) for each in points]).T
    low, share, high = share - error, share, share + error
    if stretched:
        low, share, high = (resolved(each, points[0].runs) for each in (low, share, high))
    axes.vlines(samples, low, high, color=style["color"], linewidth=1)
    return axes.plot(samples, share, markersize=6.5, markeredgecolor="white", linewidth=2, **style)[0]


def stretch(axes: Axes, confidence: float) -> None:
    """Logarithmic samples and log-odds of success, on which a frontier is close to straight."""
    axes.set(xscale="log", yscale="logit")
    axes.axhline(confidence, color=INK, linewidth=1, linestyle=(0, (4, 3)), zorder=1.5)
    axes.margins(0.07)
    low, high = axes.get_ylim()
    ticks = sorted({confidence, *(tick for tick in _SHARE_TICKS if low <= tick <= high)})
    axes.set_yticks(ticks, [percent(tick) for tick in ticks])
    place = (1, confidence), (0, 3), axes.get_yaxis_transform()
    axes.annotate("asked for", *place, "offset points", ha="right", color=INK)
    count_ticks(axes.xaxis)
    axes.yaxis.set_minor_locator(NullLocator())
