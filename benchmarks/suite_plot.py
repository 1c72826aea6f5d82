"""The README's plot, from the figures of `learned.py certified`."""

import numpy as np
from harness import ROOT, kept
from matplotlib.ticker import NullLocator
from yardsticks import TASKS

from rsenv.workbench.reports.drawing import COLOURS, INK, legend, named_rows

AGENTS = {"learned": "rsenv's default", "hand rule": "our hand-made rule", "kn": "KN"}


def draw(recorded: dict) -> None:
    cases = {name: f"{task.title}, certified" for name, task in TASKS.items()}
    tasks = {name: recorded[case] for name, case in cases.items() if case in recorded}
    axes = named_rows(list(tasks), "simulation runs, as a multiple of the default's (fewer is better)")
    axes.axvline(1, color=INK, linewidth=0.8)
    lines = []
    for (agent, name), colour, marker in zip(AGENTS.items(), COLOURS, "oDs", strict=False):
        ratios = [
            it[agent]["samples"] / it["learned"]["samples"] if agent in it else np.nan
            for it in tasks.values()
        ]
        lines += axes.plot(ratios, range(len(tasks)), marker, color=colour, markersize=5.5, label=name)
        for row, figures in enumerate(each.get(agent) for each in tasks.values()):
            if figures and figures["good"] + 3 * figures["good_se"] < 0.95:
                said = f"only {figures['good']:.0%} good"
                axes.annotate(said, (ratios[row], row), (7, -3), textcoords="offset points", color=colour)
        print(f"{name}: {np.exp(np.nanmean(np.log(ratios))):.3f}")
    for row, figures in enumerate(tasks.values()):
        if "kn" not in figures:
            axes.text(2, row, "KN cannot tune a decision", color=INK, va="center")
    axes.set_xscale("log")
    axes.set_xticks(ticks := [0.75, 1, 1.5, 2, 3, 5], [f"{each:g}" for each in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    legend(axes, lines, list(AGENTS.values()))
    axes.figure.savefig(kept(ROOT / "docs" / "suite.svg"), metadata={"Date": None})
