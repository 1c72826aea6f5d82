"""The plots of a study or of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rsenv.core import Array
from rsenv.workbench.reports import answers
from rsenv.workbench.reports.answers import foremost, ranked
from rsenv.workbench.reports.drawing import (
    COLOURS,
    INK,
    THOUSANDS,
    Plot,
    legend,
    literal,
    named_rows,
    new_axes,
)
from rsenv.workbench.reports.factor_plots import factor_plot
from rsenv.workbench.reports.fields import Advice, Result, SystemSummary
from rsenv.workbench.reports.naming import short_labels
from rsenv.workbench.reports.responses import profile
from rsenv.workbench.reports.text import label

_STANDINGS = {"selected": "#0072b2", "leader": "#0072b2", "contender": "#e69f00", "ruled out": "#9aa5b1"}
_STANDINGS |= {"infeasible": "#cc79a7"}
_MOST_COORDINATES = 4
_MOST_DRAWN = 2_000
_BAND: dict[str, Any] = {"color": "#009e73", "alpha": 0.15, "linewidth": 0}


def selection_plots(result: Advice | Result) -> list[Plot]:
    main = _differences(result)
    overview = [_overview(result)] if _only_first(result) else []
    decisions = _decisions(result) if isinstance(result, Result) else []
    limits = [_limited(result, name) for name in dict.fromkeys(each.output for each in result.subject_to)]
    by_factor = [factor_plot(result)] if result.factors else []
    return [*main, _intervals(result, not main), *by_factor, *limits, *overview, *decisions, _effort(result)]


def _only_first(result: Advice | Result) -> str:
    total, few = len(result.systems), len(foremost(result))
    return f"The {few} foremost of {total:,} systems are shown." if total > few else ""


def _draw_intervals(
    axes: Axes,
    systems: Sequence[SystemSummary],
    values: Array,
    places: Array | None = None,
    marks: Sequence[float] = (),
) -> None:
    """`values` (N, 3) are estimates and bounds. Systems lie one to a row, or stand at their `places`.

    An unbounded interval runs to the edge, and the axis also takes in the `marks`.
    """
    finite = np.r_[values[np.isfinite(values)], marks]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    values = values.clip(low - margin, high + margin)
    (axes.set_xlim if places is None else axes.set_ylim)(low - margin, high + margin)
    standings = np.array([each.standing for each in systems])
    for layer, (standing, colour) in enumerate(_STANDINGS.items()):
        mean, lower, upper = values[at := np.flatnonzero(standings == standing)].T
        style: dict[str, Any] = {"color": colour, "zorder": 9 - layer}
        if len(at) and places is None:
            axes.hlines(at, lower, upper, linewidth=2, **style)
            axes.plot(mean, at, "o", label=standing, **style)
        elif len(at) and places is not None:
            axes.vlines(places[at], lower, upper, linewidth=0.8, alpha=1 if len(at) == 1 else 0.2, **style)
            axes.plot(places[at], mean, "o", markersize=6 if len(at) == 1 else 2, label=standing, **style)
    legend(axes, *axes.get_legend_handles_labels())


def _value_label(result: Advice | Result, opening: str = "") -> str:
    words = f"{opening}{answers.quantity(result)}\n{'larger' if result.maximize else 'smaller'} is better"
    return words.replace("$", r"\$")


def _means(systems: Sequence[SystemSummary]) -> Array:
    return np.array([(each.mean, *each.interval) for each in systems])


def _differences(result: Advice | Result) -> list[Plot]:
    order, against = foremost(result), answers.reference(result)
    values = np.array([(each.difference, *each.difference_interval) for each in order])
    if against is None or np.isfinite(values[:, 0]).sum() < 2:
        return []
    axes = named_rows([each.name for each in order], _value_label(result, "difference in "))
    allowed = result.tolerance if result.maximize else -result.tolerance
    if allowed:
        axes.axvspan(0, allowed, label="tolerance", **_BAND)
    _draw_intervals(axes, order, values, marks=[allowed])
    axes.axvline(0, color=INK, linewidth=0.8)
    caption = "Dots are estimates, and lines their intervals."
    caption += " A lead within the green band is too small to matter." * bool(allowed)
    title = f"Difference from {answers.reference_in_words(result)}, {label(against.name, 60)}"
    return [Plot.of("differences", title, f"{caption} {_only_first(result)}", axes)]


def _intervals(result: Advice | Result, is_wanted: bool) -> Plot:
    order = foremost(result)
    axes = named_rows([each.name for each in order], _value_label(result))
    _draw_intervals(axes, order, means := _means(order))
    if np.isfinite(order[0].mean):
        axes.axvline(order[0].mean, color=COLOURS[0], linewidth=0.8, linestyle=":")
    caption = f"{answers.of_intervals(result)} {_only_first(result)}"
    on_page = is_wanted and bool(result.selected) and np.isfinite(means[:, 0]).sum() > 1
    return Plot.of("intervals", "Means and intervals", caption, axes, on_page=on_page)


def _limited(result: Advice | Result, name: str) -> Plot:
    order, limits = foremost(result), [each for each in result.subject_to if each.output == name]
    axes = named_rows([each.name for each in order], f"mean {literal(name)}")
    values = np.array([(each.outputs[name].mean, *each.outputs[name].interval) for each in order])
    ends = [(each.limit, each.limit + each.side * each.tolerance) for each in limits]
    for at, (limit, furthest) in enumerate(ends):
        axes.axvline(limit, color=INK, linewidth=1, linestyle="--", label=None if at else "limit")
        axes.axvspan(limit, furthest, **_BAND)
    _draw_intervals(axes, order, values, marks=np.ravel(ends).tolist())
    title = f"Constraint: {label(name, 40)} {' and '.join(each.in_words for each in limits)}"
    caption = f"The green band is the constraint's tolerance. {_only_first(result)}"
    return Plot.of(f"constraint-{name}", title, caption, axes, on_page=bool(np.isfinite(values).any()))


def _overview(result: Advice | Result) -> Plot:
    total, order = len(result.systems), ranked(result)
    axes = new_axes("rank", _value_label(result), height=3.6)
    places = np.unique(np.linspace(0, total - 1, min(total, _MOST_DRAWN)).astype(int))
    _draw_intervals(axes, drawn := [order[at] for at in places], _means(drawn), places + 1)
    axes.xaxis.set_major_formatter(THOUSANDS)
    thinned = f"{len(places):,} evenly spaced ones are drawn." if len(places) < total else ""
    caption = f"The leader, its contenders and the rest, each in order of mean. {thinned}"
    return Plot.of("overview", f"All {total:,} systems", caption, axes, on_page=result.samples > 0)


def _effort(result: Advice | Result) -> Plot:
    order = foremost(result)
    axes = named_rows([each.name for each in order], "samples")
    counts = [each.count for each in order]
    axes.barh(range(len(order)), counts, 0.66, color=[_STANDINGS[each.standing] for each in order])
    title, more = "Where the samples went", []
    if isinstance(result, Advice) and not result.reached:
        more = [result.next.get(each.name, 0) for each in order]
        style = {"color": "white", "edgecolor": INK, "hatch": "////", "linewidth": 0.6}
        axes.barh(range(len(order)), more, 0.62, left=counts, label="run next", **style)  # type: ignore[arg-type]
        axes.use_sticky_edges = False
        axes.set_xlim(left=0)
        title += ", and where the next should go"
        legend(axes, *axes.get_legend_handles_labels())
    axes.xaxis.set_major_formatter(THOUSANDS)
    share = f"They took {sum(counts) / max(result.samples, 1):.0%} of the samples."
    caption = f"{_only_first(result)} {share}" if _only_first(result) else ""
    on_page = len(set(counts)) > 1 or len(set(more)) > 1
    return Plot.of("samples", title, caption, axes, on_page=on_page, is_main=False)


def _decisions(result: Result) -> list[Plot]:
    """One plot for each of the first coordinates, or named parameters."""
    size, found = max((each.x.shape[1] for each in result.responses), default=0), []
    unnamed = ["x"] if size == 1 else [f"x[{axis}]" for axis in range(size)]
    own = [list(each.names or unnamed[: each.x.shape[1]]) for each in result.responses]
    coordinates = list(dict.fromkeys(name for each in own for name in each))
    for number, coordinate in enumerate(coordinates[:_MOST_COORDINATES]):
        axes, lines, names = new_axes(literal(coordinate), literal(result.output or "output")), [], []
        for response, its, colour in zip(result.responses, own, COLOURS, strict=False):
            if coordinate in its:
                axis, system = its.index(coordinate), result.systems[response.system]
                dots, means = profile(response, axis)
                axes.plot(*dots, ".", color=colour, alpha=0.2, markersize=3)
                lines += axes.plot(*means, color=colour, linewidth=1.5, zorder=3)
                decision = system.x[coordinate] if response.names else np.ravel(system.x)[axis]
                axes.axvline(decision, color=colour, linewidth=1, linestyle="--")
                names.append(system.name)
        factors, labels = short_labels(names)
        legend(axes, lines, [literal(each, 44) for each in labels])
        caption = "Dots are some of the calls, solid lines their local means, and dashed lines the decisions."
        caption += " The other coordinates vary too." * (size > 1) + f" The legend lists {factors}." * bool(
            factors
        )
        name = "decisions" if len(coordinates) == 1 else f"decisions-{number}"
        found.append(Plot.of(name, f"Outputs of the leading systems against {coordinate}", caption, axes))
    return found
