"""How the output varies with each factor of a surface, and where the calls went."""

import numpy as np

from rsenv.workbench.reports import answers
from rsenv.workbench.reports.drawing import COLOURS, INK, Plot, legend, literal, new_panels
from rsenv.workbench.reports.fields import Advice, Result
from rsenv.workbench.reports.text import shown

_MOST_TICKS, _COLUMNS = 6, 3


def factor_plot(result: Advice | Result) -> Plot:
    factors, sign = result.factors, 1 if result.maximize else -1
    assert factors is not None
    figures = [
        (it.mean, it.count, it.standing == "infeasible", it.standing in ("selected", "leader"))
        for it in result.systems
    ]
    mean, count, is_out, is_chosen = np.array(figures, float).T
    merit, panels = np.where(is_out, np.nan, sign * mean), new_panels(len(factors.names), _COLUMNS)
    for axes, name, levels, index, is_label in zip(
        panels, factors.names, factors.levels, factors.index.T, factors.is_label, strict=True
    ):
        best, places = np.full(len(levels), np.nan), np.arange(len(levels))
        np.fmax.at(best, index, merit)
        calls = np.bincount(index, count, len(levels))
        behind = axes.twinx()
        bars = behind.bar(places, calls, 0.8, color="#9aa5b1", alpha=0.45)
        behind.set_ylim(0, 3 * max(calls.max(), 1))
        behind.set_axis_off()
        lines = axes.plot(places, sign * best, "o" if is_label else ".-", color=INK, linewidth=1.2)
        marks = axes.plot(index[is_chosen > 0], mean[is_chosen > 0], "o", color=COLOURS[0], markersize=8)
        ticks = places[:: -(-len(levels) // _MOST_TICKS)]
        axes.set_xticks(ticks, [literal(shown(levels[at]), 36 // len(ticks)) for at in ticks])
        axes.set_xlabel(literal(name))
    panels[0].figure.supylabel(literal(answers.quantity(result), 60), fontsize="medium")
    legend(panels[0], [*lines, *marks, bars], ["best at this level", "answer", "calls"])
    caption = (
        "Each line is the best mean that the model predicts at a level, over all settings of the other "
        f"factors{' that may meet the constraints' * bool(result.subject_to)}. Bars show where the calls "
        "went; a prediction far from them is rough."
    )
    return Plot.of(
        "factors", "How each factor matters", caption, panels[0], on_page=bool(np.isfinite(merit).any())
    )
