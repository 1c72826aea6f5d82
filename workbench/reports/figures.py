"""The plots of a result. They use no pyplot state, so they need no screen and are never left open."""

import io
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from rsenv.workbench.reports import wording
from rsenv.workbench.reports.curves import curves, efficient, resolved
from rsenv.workbench.reports.fields import Advice, Comparison, Result, Score
from rsenv.workbench.reports.outline import Reportable, ranked
from rsenv.workbench.reports.responses import profile
from rsenv.workbench.reports.text import label, percent

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_MARKERS = "osD^vP"
_STANDINGS = {"selected": "#0072b2", "leader": "#0072b2", "contender": "#e69f00", "ruled out": "#9aa5b1"}
_INK, _GRID = "#52606d", "#e9ecef"
_MOST_NAMED, _MOST_COORDINATES = 25, 4
_LEGEND_CHARACTERS = 48
_MOST_DRAWN = 2_000
_SHARE_TICKS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999)
_THOUSANDS = "{x:,.10g}"


class Plot(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a figure made without pyplot does not."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_axes(xlabel: str, ylabel: str = "", height: float = 4.4) -> Axes:
    """Empty axes in the reports' style, on a figure of their own."""
    axes = _NotebookFigure(figsize=(7.6, height), layout="constrained").add_subplot()
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#9aa5b1")
    axes.tick_params(color="#9aa5b1", labelcolor="#323f4b")
    axes.grid(color=_GRID)
    return axes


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


def _literal(name: Any) -> str:
    return label(name, 24).replace("$", r"\$")  # a pair of dollar signs would start mathtext


def _named_rows(names: Sequence[Any], xlabel: str) -> Axes:
    axes = new_axes(xlabel, height=1.2 + 0.26 * len(names))
    axes.set_yticks(range(len(names)), [_literal(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return axes


def _legend(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Above the axes, where it cannot be taken for data, in rows that fit a phone."""
    if names:
        columns = max(_LEGEND_CHARACTERS // (sum(map(len, names)) // len(names) + 4), 1)
        style = {"frameon": False, "columnspacing": 1.0, "handlelength": 1.3, "handletextpad": 0.4}
        axes.figure.legend(handles, names, loc="outside upper center", ncols=columns, **style)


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
    _legend(axes, *axes.get_legend_handles_labels())


def _value_label(result: Advice | Result) -> str:
    return f"mean ({'larger' if result.maximize else 'smaller'} is better)"


def _intervals(result: Advice | Result) -> Plot:
    order = ranked(result)[:_MOST_NAMED]
    axes = _named_rows([each.name for each, _ in order], _value_label(result))
    _draw_intervals(axes, result, range(len(order)), named=True)
    if np.isfinite(order[0][0].mean):
        axes.axvline(order[0][0].mean, color=_COLOURS[0], linewidth=0.8, linestyle=":")
    return _plot(
        "intervals", "Means and intervals", f"{wording.of_intervals(result)} {_only_first(result)}", axes
    )


def _overview(result: Advice | Result) -> Plot:
    total = len(result.systems)
    axes = new_axes("rank", _value_label(result), height=3.6)
    places = np.unique(np.linspace(0, total - 1, min(total, _MOST_DRAWN)).astype(int)).tolist()
    _draw_intervals(axes, result, places, named=False)
    axes.xaxis.set_major_formatter(_THOUSANDS)
    thinned = f"{len(places):,} evenly spaced ones are drawn." if len(places) < total else ""
    caption = f"The leader, its contenders and the rest, each in order of mean. {thinned}"
    return _plot("overview", f"All {total:,} systems", caption, axes)


def _effort(result: Advice | Result) -> Plot:
    order = ranked(result)[:_MOST_NAMED]
    axes = _named_rows([each.name for each, _ in order], "samples")
    counts = [each.count for each, _ in order]
    axes.barh(range(len(order)), counts, 0.66, color=[_STANDINGS[standing] for _, standing in order])
    title = "Where the samples went"
    if isinstance(result, Advice) and not result.reached:
        more = [result.next.get(each.name, 0) for each, _ in order]
        style = {"color": "white", "edgecolor": _INK, "hatch": "////", "linewidth": 0.6}
        axes.barh(range(len(order)), more, 0.62, left=counts, label="run next", **style)  # type: ignore[arg-type]
        axes.use_sticky_edges = False
        axes.set_xlim(left=0)
        title += ", and where the next should go"
        _legend(axes, *axes.get_legend_handles_labels())
    axes.xaxis.set_major_formatter(_THOUSANDS)
    share = f"They took {sum(counts) / max(result.samples, 1):.0%} of the samples."
    return _plot("samples", title, f"{_only_first(result)} {share}" if _only_first(result) else "", axes)


def _decisions(result: Result) -> list[Plot]:
    """One plot for each of the first coordinates."""
    size, found = max((each.x.shape[1] for each in result.responses), default=0), []
    for axis in range(min(size, _MOST_COORDINATES)):
        coordinate = "x" if size == 1 else f"x[{axis}]"
        axes, lines, names = new_axes(coordinate, "output"), [], []
        for response, colour in zip(result.responses, _COLOURS, strict=False):
            if axis < response.x.shape[1]:
                (dots, means), system = profile(response, axis), result.systems[response.system]
                axes.plot(*dots, ".", color=colour, alpha=0.2, markersize=3)
                lines += axes.plot(*means, color=colour, linewidth=1.5, zorder=3)
                axes.axvline(np.ravel(system.x)[axis], color=colour, linewidth=1, linestyle="--")
                names.append(_literal(system.name))
        _legend(axes, lines, names)
        caption = "Dots are some of the calls, solid lines their local means, and dashed lines the decisions."
        caption += " The other coordinates vary too." * (size > 1)
        name = "decisions" if size == 1 else f"decisions-{axis}"
        found.append(_plot(name, f"Outputs of the leading systems against {coordinate}", caption, axes))
    return found


def _draw_scores(axes: Axes, points: Sequence[Score], stretched: bool, **style: Any) -> Any:
    share, error, samples = np.array([(each.pgs, each.pgs_se, each.samples) for each in points]).T
    low, share, high = share - error, share, share + error
    if stretched:
        low, share, high = (resolved(each, points[0].runs) for each in (low, share, high))
    axes.vlines(samples, low, high, color=style["color"], linewidth=1)
    return axes.plot(samples, share, markersize=6.5, markeredgecolor="white", linewidth=2, **style)[0]


def _accuracy(comparison: Comparison) -> Plot:
    """Achieved accuracy against samples: a point for each agent, or its curve if the frontier was traced."""
    budgeted, measure = wording.spends_budget(comparison), wording.measure(comparison)
    if budgeted and not comparison.frontier:
        return _ranking(comparison)
    axes = new_axes("budget" if budgeted else "mean samples per run", f"achieved {measure}")
    by_agent, lines = curves(comparison), []
    for score, colour, marker in zip(comparison.results, cycle(_COLOURS), cycle(_MARKERS), strict=False):
        points = by_agent[score.agent] or [score]
        kept = points if budgeted else efficient(points)
        lines.append(_draw_scores(axes, kept, not budgeted, color=colour, marker=marker))
        if others := [each for each in points if each not in kept]:
            shares = resolved(np.array([each.pgs for each in others]), score.runs)
            axes.plot([it.samples for it in others], shares, marker, color=colour, markersize=3.5, alpha=0.3)
    names = [_literal(score.agent) for score in comparison.results]
    _legend(axes, lines, names)
    caption = "Up and to the left is better. Bars are one standard error."
    if budgeted:
        axes.xaxis.set_major_formatter(_THOUSANDS)
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(round(share, 6))))
        return _plot("budget", f"{measure} against budget", caption, axes)
    _stretch(axes, comparison.settings["confidence"])
    if any(each.pgs == 1 for each in comparison.results + comparison.frontier):
        caption += " A perfect score is drawn as if half a run had failed."
    if comparison.frontier:
        caption += " Lines join each agent's efficient settings; its other settings are faint."
    return _plot("frontier", f"Achieved {measure} against samples", caption, axes)


def _stretch(axes: Axes, confidence: float) -> None:
    """Logarithmic samples and log-odds of success, on which a frontier is close to straight."""
    axes.set(xscale="log", yscale="logit")
    axes.axhline(confidence, color=_INK, linewidth=1, linestyle=(0, (4, 3)), zorder=1.5)
    axes.margins(0.07)
    low, high = axes.get_ylim()
    ticks = sorted({confidence, *(tick for tick in _SHARE_TICKS if low <= tick <= high)})
    axes.set_yticks(ticks, [percent(tick) for tick in ticks])
    place = (1, confidence), (0, 3), axes.get_yaxis_transform()
    axes.annotate("asked for", *place, "offset points", ha="right", color=_INK)
    left, right = axes.get_xlim()
    if right / left < 5:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if right / left < 100 else (1, 3) if right / left < 1000 else (1,))
        )
    axes.xaxis.set_major_formatter(_THOUSANDS)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())


def _ranking(comparison: Comparison) -> Plot:
    scores, measure = comparison.results, wording.measure(comparison)
    axes = _named_rows([score.agent for score in scores], f"achieved {measure}")
    for row, (score, colour) in enumerate(zip(scores, cycle(_COLOURS), strict=False)):
        axes.errorbar(score.pgs, row, xerr=score.pgs_se, fmt="o", color=colour, linewidth=2)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(round(share, 6))))
    return _plot("budget", f"{measure} at this budget", "Bars are one standard error.", axes)


def _cost(comparison: Comparison) -> Plot:
    scores = comparison.results
    axes = _named_rows([score.agent for score in scores], "mean samples per run")
    bars = axes.barh(range(len(scores)), [score.samples for score in scores], 0.66, color=_COLOURS)
    axes.bar_label(bars, [f"{score.samples:,.0f}" for score in scores], padding=4, color=_INK)
    axes.margins(x=0.18)
    axes.xaxis.set_major_formatter(_THOUSANDS)
    level = percent(comparison.settings["confidence"])
    return _plot("samples", f"Samples when asked for {level}", "", axes)


def _reliability(comparison: Comparison) -> Plot:
    measure = wording.measure(comparison)
    axes, lines, names = new_axes(f"predicted {measure}", f"observed {measure}"), [], []
    lowest = min(min(each.predicted, each.observed) for each in comparison.reliability)
    axes.plot([lowest, 1], [lowest, 1], color=_INK, linestyle="--", linewidth=1)
    for score, colour, marker in zip(comparison.results, cycle(_COLOURS), cycle(_MARKERS), strict=False):
        own = [each for each in comparison.reliability if each.agent == score.agent]
        if own:
            said, seen, error = np.array([(it.predicted, it.observed, it.observed_se) for it in own]).T
            lines.append(axes.errorbar(said, seen, error, fmt=marker, color=colour, linewidth=1)[0])
            names.append(_literal(score.agent))
    _legend(axes, lines, names)
    caption = "Runs are grouped by the network's forecast. A truthful network lies on the dashed line."
    return _plot("reliability", "Reliability of the forecasts", caption, axes)
