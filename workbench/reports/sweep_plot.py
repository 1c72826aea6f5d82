"""The figure of a sweep."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from rsenv.workbench.reports.drawing import COLOURS, INK, MARKERS, count_ticks, legend, literal, new_panels
from rsenv.workbench.reports.fields import SweepPoint
from rsenv.workbench.reports.text import shown

_MOST_PANELS, _MOST_TICKS = 12, 8


def sweep_figure(points: Sequence[SweepPoint]) -> Any:
    """A panel for each combination of the other settings. A flawed point is hollow."""
    settings = [each.shown_setting for each in points]
    levels = {name: list(dict.fromkeys(each[name] for each in settings)) for name in settings[0]}
    across = max(levels, key=lambda name: len(levels[name]))
    places, agents = _places(across, levels[across]), list(dict.fromkeys(each.agent for each in points))
    titles = [shown({name: it for name, it in each.items() if name != across}) for each in settings]
    panels = list(dict.fromkeys(titles))[:_MOST_PANELS]
    spends, marks = not any(each.confidence for each in points), {}
    for title, axes in zip(panels, new_panels(len(panels), 3, 3.2 if len(panels) <= 3 else 2.5), strict=True):
        here = [each for each, its in zip(points, titles, strict=True) if its == title and each.score]
        here.sort(key=lambda each: places[each.shown_setting[across]])
        for agent, colour, marker in zip(agents, cycle(COLOURS), cycle(MARKERS), strict=False):
            own = [
                (places[it.shown_setting[across]], it.score, it.is_flawed)
                for it in here
                if it.agent == agent and it.score
            ]
            rows = [
                (x, *((it.pgs, it.pgs_se) if spends else (it.samples, it.samples_se)), flaw)
                for x, it, flaw in own
            ]
            x, y, error, is_flawed = np.reshape(rows, (-1, 4)).T
            marks[literal(agent)] = axes.errorbar(x, y, error, color=colour, marker=marker, markersize=5)[0]
            axes.plot(
                x[is_flawed > 0],
                y[is_flawed > 0],
                marker,
                color=colour,
                markersize=5,
                markerfacecolor="white",
                zorder=3,
            )
        if bounds := {places[each.shown_setting[across]]: each.bound for each in here if each.bound}:
            (marks["lower bound"],) = axes.plot(list(bounds), list(bounds.values()), "_:", color=INK)
        ticks = levels[across][:: -(-len(places) // _MOST_TICKS)]
        axes.set_xticks([places[each] for each in ticks], [literal(shown(each), 18) for each in ticks])
        axes.set_xlabel(literal(across))
        axes.set_title(literal(title, 44), fontsize="medium")
    if not spends:
        axes.set_yscale("log")
        count_ticks(axes.yaxis)
    axes.figure.supylabel("share of good selections" if spends else "mean samples", fontsize="medium")
    legend(axes, list(marks.values()), list(marks))
    return axes.figure


def _places(name: str, levels: list[Any]) -> dict[Any, float]:
    """A confidence lies by the log of its error, and numbers that span a wide range by their logs."""
    if not all(isinstance(each, int | float) and np.isfinite(each) for each in levels):
        return {each: float(at) for at, each in enumerate(levels)}
    values = np.array(levels, float)
    if name == "confidence" and values.max() < 1:
        values = -np.log1p(-values)
    elif values.min() > 0 and values.max() >= 8 * values.min():
        values = np.log(values)
    return dict(zip(levels, values.tolist(), strict=True))
