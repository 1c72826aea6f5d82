"""The plots of a result, and those of a comparison in particular."""

from itertools import cycle

import numpy as np
from matplotlib.ticker import FuncFormatter

from rsenv.workbench.reports import wording
from rsenv.workbench.reports.curves import curves, efficient, resolved
from rsenv.workbench.reports.drawing import (
    COLOURS,
    INK,
    MARKERS,
    THOUSANDS,
    Plot,
    draw_scores,
    legend,
    literal,
    named_rows,
    new_axes,
    stretch,
)
from rsenv.workbench.reports.fields import Comparison
from rsenv.workbench.reports.outline import Reportable
from rsenv.workbench.reports.run_plots import run_plots
from rsenv.workbench.reports.selection_plots import selection_plots
from rsenv.workbench.reports.text import percent


def plots(result: Reportable) -> list[Plot]:
    if isinstance(result, Comparison):
        cost = [] if wording.spends_budget(result) else [_cost(result)]
        return [
            _accuracy(result),
            *cost,
            *([_reliability(result)] if result.reliability else []),
            *run_plots(result),
        ]
    return selection_plots(result)


def _accuracy(comparison: Comparison) -> Plot:
    """Achieved accuracy against samples: a point for each agent, or its curve if the frontier was traced."""
    budgeted, measure = wording.spends_budget(comparison), wording.measure(comparison)
    if budgeted and not comparison.frontier:
        return _ranking(comparison)
    axes = new_axes("budget" if budgeted else "mean samples per run", f"achieved {measure}")
    by_agent, lines = curves(comparison), []
    for score, colour, marker in zip(comparison.results, cycle(COLOURS), cycle(MARKERS), strict=False):
        points = by_agent[score.agent] or [score]
        kept = points if budgeted else efficient(points)
        lines.append(draw_scores(axes, kept, not budgeted, color=colour, marker=marker))
        if others := [each for each in points if each not in kept]:
            shares = resolved(np.array([each.pgs for each in others]), score.runs)
            axes.plot([it.samples for it in others], shares, marker, color=colour, markersize=3.5, alpha=0.3)
    names = [literal(score.agent) for score in comparison.results]
    legend(axes, lines, names)
    caption = "Up and to the left is better. Bars are one standard error."
    if budgeted:
        axes.xaxis.set_major_formatter(THOUSANDS)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(round(share, 6))))
        return Plot.of("budget", f"{measure} against budget", caption, axes)
    stretch(axes, comparison.settings["confidence"])
    if any(each.pgs == 1 for each in comparison.results + comparison.frontier):
        caption += " A perfect score is drawn as if half a run had failed."
    if comparison.frontier:
        caption += " Lines join each agent's efficient settings; its other settings are faint."
    return Plot.of("frontier", f"Achieved {measure} against samples", caption, axes)


def _ranking(comparison: Comparison) -> Plot:
    scores, measure = comparison.results, wording.measure(comparison)
    axes = named_rows([score.agent for score in scores], f"achieved {measure}")
    for row, (score, colour) in enumerate(zip(scores, cycle(COLOURS), strict=False)):
        axes.errorbar(score.pgs, row, xerr=score.pgs_se, fmt="o", color=colour, linewidth=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(round(share, 6))))
    return Plot.of("budget", f"{measure} at this budget", "Bars are one standard error.", axes)


def _cost(comparison: Comparison) -> Plot:
    scores = comparison.results
    axes = named_rows([score.agent for score in scores], "mean samples per run")
    bars = axes.barh(range(len(scores)), [score.samples for score in scores], 0.66, color=COLOURS)
    axes.bar_label(bars, [f"{score.samples:,.0f}" for score in scores], padding=4, color=INK)
    axes.margins(x=0.18)
    axes.xaxis.set_major_formatter(THOUSANDS)
    level = percent(comparison.settings["confidence"])
    return Plot.of("samples", f"Samples when asked for {level}", "", axes)


def _reliability(comparison: Comparison) -> Plot:
    measure = wording.measure(comparison)
    axes, lines, names = new_axes(f"predicted {measure}", f"observed {measure}"), [], []
    lowest = min(min(each.predicted, each.observed) for each in comparison.reliability)
    axes.plot([lowest, 1], [lowest, 1], color=INK, linestyle="--", linewidth=1)
    for score, colour, marker in zip(comparison.results, cycle(COLOURS), cycle(MARKERS), strict=False):
        own = [each for each in comparison.reliability if each.agent == score.agent]
        if own:
            said, seen, error = np.array([(it.predicted, it.observed, it.observed_se) for it in own]).T
            lines.append(axes.errorbar(said, seen, error, fmt=marker, color=colour, linewidth=1)[0])
            names.append(literal(score.agent))
    legend(axes, lines, names)
    caption = "Runs are grouped by the network's forecast. A truthful network lies on the dashed line."
    return Plot.of("reliability", "Reliability of the forecasts", caption, axes)
