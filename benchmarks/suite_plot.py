"""The README's plot, from the rows of the record of `learned.py certified`."""

import numpy as np
from harness import ROOT, kept
from matplotlib.ticker import NullLocator
from records import Figure, Row

from rsenv.workbench.reports.drawing import COLOURS, INK, legend, named_rows

# By their columns' prefix. The default is the hand rule.
AGENTS = {"hand rule: ": "rsenv's default", "": "our value network", "KN: ": "KN"}


def draw(rows: list[Row]) -> None:
    tasks = [row["task"].strip("`") for row in rows]
    axes = named_rows(tasks, "simulation runs, as a multiple of the default's (fewer is better)")
    axes.axvline(1, color=INK, linewidth=0.8)
    lines = []
    for (prefix, name), colour, marker in zip(AGENTS.items(), COLOURS, "oDs", strict=False):
        absent = Figure(np.nan if prefix else 1)
        ratios = [row["hand rule: ratio"].value / row.get(f"{prefix}ratio", absent).value for row in rows]
        lines += axes.plot(ratios, range(len(rows)), marker, color=colour, markersize=5.5, label=name)
        for place, good in enumerate(row.get(f"{prefix}good") for row in rows):
            if good and good.value + 3 * good.error < 95:
                said = f"only {good.value:.0f}% good"
                axes.annotate(said, (ratios[place], place), (7, -3), textcoords="offset points", color=colour)
    for place, row in enumerate(rows):
        if "KN: ratio" not in row:
            axes.text(2, place, "KN cannot tune a decision", color=INK, va="center")
    axes.set_xscale("log")
    axes.set_xticks(ticks := [0.75, 1, 1.5, 2, 3, 5], [f"{each:g}" for each in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    legend(axes, lines, list(AGENTS.values()))
    axes.figure.savefig(kept(ROOT / "docs" / "suite.svg"), metadata={"Date": None})
