"""The suite's plots. An agent has the same colour and mark in all of them."""

from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

from rsenv.envs.tracks import CONFIDENCE
from rsenv.workbench.reports import drawing
from rsenv.workbench.suite.scores import Ranking


def _style(place: int) -> dict[str, Any]:
    colours, markers = drawing.COLOURS, drawing.MARKERS
    return {"color": colours[place % len(colours)], "marker": markers[place % len(markers)]}


def overview(board: Ranking) -> Any:
    axes = drawing.named_rows([task.name for task in board.tasks], f"{board.measure} over the reference")
    axes.set_xscale("log")
    axes.axvline(1, color=drawing.INK, linewidth=1, linestyle=(0, (4, 3)))
    shifts, marks = np.linspace(-0.35, 0.35, len(board.results) + 2)[1:-1], []
    for place, agent in enumerate(board.results):
        marks += axes.plot([], [], linestyle="", **_style(place))
        for row, each in enumerate(agent.tasks):
            if each.ratio is not None:
                style = _style(place)
                style["markerfacecolor"] = style["color"] if each.status == "kept" else "white"
                axes.errorbar(each.ratio, row + shifts[place], xerr=each.ratio_se, markersize=5, **style)
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, 0.45), max(high, 2.2))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(drawing.THOUSANDS)
    drawing.legend(axes, marks, [drawing.literal(each.agent) for each in board.results])
    return axes.figure


def of_task(board: Ranking, task: int) -> Any:
    """None if no agent played it, or all had the same samples."""
    if board.track == "budget":
        return None
    axes, marks, names = drawing.new_axes("mean samples per run", "achieved PGS", height=3.2), [], []
    for place, agent in enumerate(board.results):
        if (figures := agent.tasks[task].figures) is not None:
            marks.append(drawing.draw_scores(axes, [figures], stretched=True, **_style(place)))
            names.append(drawing.literal(agent.agent))
    if not marks:
        return None
    marks.append(axes.axvline(board.tasks[task].reference, color=drawing.INK, linewidth=1, linestyle=":"))
    drawing.stretch(axes, CONFIDENCE)
    drawing.legend(axes, marks, [*names, "reference"])
    return axes.figure
