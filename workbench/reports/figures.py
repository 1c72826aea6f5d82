"""The plots of a result."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from rsenv.workbench.reports import wording
from rsenv.workbench.reports.curves import curves, efficient, resolved
from rsenv.workbench.reports.drawing import (
    COLOURS,
    INK,
    MARKERS,
    THOUSANDS,
    draw_scores,
    legend,
    literal,
    named_rows,
    new_axes,
    stretch,
)
from rsenv.workbench.reports.fields import Advice, Comparison, Result
from rsenv.workbench.reports.outline import Reportable, ranked
from rsenv.workbench.reports.responses import profile
from rsenv.workbench.reports.text import percent

_STANDINGS = {"selected": "#0072b2", "leader": "#0072b2", "contender": "#e69f00", "ruled out": "#9aa5b1"}
_MOST_NAMED, _MOST_COORDINATES = 25, 4
_MOST_DRAWN = 2_000


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def plots(result: Reportable) -> list[Plot]:
    if isinstance(result, Comparison):
        cost = [] if wording.spends_budget(result) else [_cost(result)]
        return [_accuracy(result), *cost, *([_reliability(result)] if result.reliability else [])]
    overview = [_overview(result)] if len(result.systems) > _MOST_NAMED else []
    decisions = _decisions(result) if isinstance(result, Result) else []
    return [_intervals(result), *overview, *decisions, _effort(result)]


def _plot(name: str, title: str, caption: str, axes: Axes) -> Plot:
    assert isinstance(axes.figure, Figure)
    return Plot(name, title, caption.strip(), axes.figure)


def _only_first(result: Advice | Result) -> str:
    total = len(result.systems)
    return f"The first {_MOST_NAMED} of {total:,} systems are shown." if total > _MOST_NAMED else ""


def _draw_intervals(axes: Axes, result: Advice | Result, places: Sequence[int], named: bool) -> None:
    """Named systems lie one to a row; many stand side by side. An unbounded interval runs to the edge."""
    order = ranked(result)
    values = np.array([(order[at][0].mean, *order[at][0].interval) for at in places])
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    values = values.clip(low - margin, high + margin)
    (axes.set_xlim if named else axes.set_ylim)(low - margin, high + margin)
    standings = np.array([order[at][1] for at in places])
    for layer, (standing, colour) in enumerate(_STANDINGS.items()):
        mean, lower, upper = values[standings == standing].T
        at = np.array(places)[standings == standing]
        style: dict[str, Any] = {"color": colour, "zorder": 9 - layer}
        if len(at) and named:
            axes.hlines(at, lower, upper, linewidth=2, **style)
            axes.plot(mean, at, "o", label=standing, **style)
        elif len(at):
            axes.vlines(at + 1, lower, upper, linewidth=0.8, alpha=1 if len(at) == 1 else 0.2, **style)
            axes.plot(at + 1, mean, "o", markersize=6 if len(at) == 1 else 2, label=standing, **style)
    legend(axes, *axes.get_legend_handles_labels())


def _value_label(result: Advice | Result) -> str:
    return f"mean ({'larger' if result.maximize else 'smaller'} is better)"


def _intervals(result: Advice | Result) -> Plot:
    order = ranked(result)[:_MOST_NAMED]
    axes = named_rows([each.name for each, _ in order], _value_label(result))
    _draw_intervals(axes, result, range(len(order)), named=True)
    if np.isfinite(order[0][0].mean):
        axes.axvline(order[0][0].mean, color=COLOURS[0], linewidth=0.8, linestyle=":")
    return _plot(
        "intervals", "Means and intervals", f"{wording.of_intervals(result)} {_only_first(result)}", axes
    )


def _overview(result: Advice | Result) -> Plot:
    total = len(result.systems)
    axes = new_axes("rank", _value_label(result), height=3.6)
    places = np.unique(np.linspace(0, total - 1, min(total, _MOST_DRAWN)).astype(int)).tolist()
    _draw_intervals(axes, result, places, named=False)
    axes.xaxis.set_major_formatter(THOUSANDS)
    thinned = f"{len(places):,} evenly spaced ones are drawn." if len(places) < total else ""
    caption = f"The leader, its contenders and the rest, each in order of mean. {thinned}"
    return _plot("overview", f"All {total:,} systems", caption, axes)


def _effort(result: Advice | Result) -> Plot:
    order = ranked(result)[:_MOST_NAMED]
    axes = named_rows([each.name for each, _ in order], "samples")
    counts = [each.count for each, _ in order]
    axes.barh(range(len(order)), counts, 0.66, color=[_STANDINGS[standing] for _, standing in order])
    title = "Where the samples went"
    if isinstance(result, Advice) and not result.reached:
        more = [result.next.get(each.name, 0) for each, _ in order]
        style = {"color": "white", "edgecolor": INK, "hatch": "////", "linewidth": 0.6}
        axes.barh(range(len(order)), more, 0.62, left=counts, label="run next", **style)  # type: ignore[arg-type]
        axes.use_sticky_edges = False
        axes.set_xlim(left=0)
        title += ", and where the next should go"
        legend(axes, *axes.get_legend_handles_labels())
    axes.xaxis.set_major_formatter(THOUSANDS)
    share = f"They took {sum(counts) / max(result.samples, 1):.0%} of the samples."
    return _plot("samples", title, f"{_only_first(result)} {share}" if _only_first(result) else "", axes)


def _decisions(result: Result) -> list[Plot]:
    """One plot for each of the first coordinates."""
    size, found = max((each.x.shape[1] for each in result.responses), default=0), []
    for axis in range(min(size, _MOST_COORDINATES)):
        coordinate = "x" if size == 1 else f"x[{axis}]"
        axes, lines, names = new_axes(coordinate, "output"), [], []
        for response, colour in zip(result.responses, COLOURS, strict=False):
            if axis < response.x.shape[1]:
                (dots, means), system = profile(response, axis), result.systems[response.system]
                axes.plot(*dots, ".", color=colour, alpha=0.2, markersize=3)
                lines += axes.plot(*means, color=colour, linewidth=1.5, zorder=3)
                axes.axvline(np.ravel(system.x)[axis], color=colour, linewidth=1, linestyle="--")
                names.append(literal(system.name))
        legend(axes, lines, names)
        caption = "Dots are some of the calls, solid lines their local means, and dashed lines the decisions."
        caption += " The other coordinates vary too." * (size > 1)
        name = "decisions" if size == 1 else f"decisions-{axis}"
        found.append(_plot(name, f"Outputs of the leading systems against {coordinate}", caption, axes))
    return found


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
        return _plot("budget", f"{measure} against budget", caption, axes)
    stretch(axes, comparison.settings["confidence"])
    if any(each.pgs == 1 for each in comparison.results + comparison.frontier):
        caption += " A perfect score is drawn as if half a run had failed."
    if comparison.frontier:
        caption += " Lines join each agent's efficient settings; its other settings are faint."
    return _plot("frontier", f"Achieved {measure} against samples", caption, axes)


def _ranking(comparison: Comparison) -> Plot:
    scores, measure = comparison.results, wording.measure(comparison)
    axes = named_rows([score.agent for score in scores], f"achieved {measure}")
    for row, (score, colour) in enumerate(zip(scores, cycle(COLOURS), strict=False)):
        axes.errorbar(score.pgs, row, xerr=score.pgs_se, fmt="o", color=colour, linewidth=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(round(share, 6))))
    return _plot("budget", f"{measure} at this budget", "Bars are one standard error.", axes)


def _cost(comparison: Comparison) -> Plot:
    scores = comparison.results
    axes = named_rows([score.agent for score in scores], "mean samples per run")
    bars = axes.barh(range(len(scores)), [score.samples for score in scores], 0.66, color=COLOURS)
    axes.bar_label(bars, [f"{score.samples:,.0f}" for score in scores], padding=4, color=INK)
    axes.margins(x=0.18)
    axes.xaxis.set_major_formatter(THOUSANDS)
    level = percent(comparison.settings["confidence"])
    return _plot("samples", f"Samples when asked for {level}", "", axes)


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
    return _plot("reliability", "Reliability of the forecasts", caption, axes)
