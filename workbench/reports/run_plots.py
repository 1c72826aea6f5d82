"""The plots of the runs that a comparison kept."""

from itertools import cycle

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rsenv.workbench.reports.drawing import (
    COLOURS,
    INK,
    MARKERS,
    Plot,
    count_ticks,
    legend,
    literal,
    new_axes,
)
from rsenv.workbench.reports.fields import Comparison

_POINTS, _TIMES, _RANKS_MARKED = 400, 30, 20


def run_plots(comparison: Comparison) -> list[Plot]:
    if not comparison.kept:
        return []
    stopping = [_stopping_times(comparison)] if comparison.settings["confidence"] else []
    is_traced = any(each.traces for each in comparison.kept.values())
    return [*stopping, _allocation(comparison), *([_over_time(comparison)] if is_traced else [])]


def _stopping_times(comparison: Comparison) -> Plot:
    axes, lines = new_axes("samples", "share of runs that take more"), []
    for kept, colour in zip(comparison.kept.values(), cycle(COLOURS), strict=False):
        samples = np.sort(kept.runs["samples"])
        # Evenly among the runs, and among the longest ones too.
        left = np.unique(
            np.r_[np.linspace(1, len(samples), _POINTS), np.geomspace(1, len(samples), _POINTS)].astype(int)
        )[::-1]
        lines += axes.step(samples[-left], left / len(samples), color=colour, linewidth=2)
    names = [literal(each) for each in comparison.kept]
    if comparison.bound:
        lines, names = (
            [*lines, axes.axvline(comparison.bound, color=INK, linestyle=":")],
            [*names, "bound on the mean"],
        )
    axes.set(xscale="log", yscale="log")
    count_ticks(axes.xaxis)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    legend(axes, lines, names)
    return Plot.of("stopping", "The distribution of stopping times", "Further left is better.", axes)


def _allocation(comparison: Comparison) -> Plot:
    axes, lines = new_axes("system, from the best", "share of the samples"), []
    for kept, colour, marker in zip(comparison.kept.values(), cycle(COLOURS), cycle(MARKERS), strict=False):
        shares, style = kept.by_rank / kept.by_rank.sum(), marker * (len(kept.by_rank) <= _RANKS_MARKED) + "-"
        lines += axes.plot(np.arange(len(shares)) + 1, shares, style, color=colour)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)
    legend(axes, lines, [literal(each) for each in comparison.kept])
    return Plot.of("allocation", "Where the samples went", "Systems are in order of their true values.", axes)


def _over_time(comparison: Comparison) -> Plot:
    axes, lines = new_axes("samples so far", "share of them"), []
    for kept, colour in zip(comparison.kept.values(), cycle(COLOURS), strict=False):
        for rank, style in enumerate("-:"[: len(kept.by_rank)]):
            time, samples = (kept.traces[name][kept.traces["rank"] == rank] for name in ("time", "samples"))
            group = np.digitize(time, np.geomspace(time.min(), time.max(), _TIMES))
            runs, times, shares = (np.bincount(group, each) for each in (None, time, samples / time))
            drawn = axes.plot(
                times[runs > 0] / runs[runs > 0], shares[runs > 0] / runs[runs > 0], style, color=colour
            )
            lines += drawn * (rank == 0)
    axes.set(xscale="log", ylim=(0, None))
    count_ticks(axes.xaxis)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, lines, [literal(each) for each in comparison.kept])
    caption = "The best system's share, and dotted, the second best's, in the runs that were still going."
    return Plot.of("traces", "The allocation over time", caption, axes)
