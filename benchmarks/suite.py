"""docs/results/suite.md: the shipped agents on the quick suite. At size 10 they have the full one's runs."""

import tempfile
from dataclasses import replace
from math import hypot
from pathlib import Path

from harness import Rows, cases, percent, run_page, scaled
from records import Figure

from rsenv.envs.tracks import PARTS, load_tasks
from rsenv.workbench.suite.running import run_suite


def leaderboard(*agents: str) -> Rows:
    """Each agent's tasks are also held against the first agent's."""
    tasks = [replace(task, runs=PARTS * scaled(task.runs / PARTS)) for task in cases(load_tasks().values())]
    first = None
    for agent in cases(agents):
        with tempfile.TemporaryDirectory() as folder:
            options = {"quick": True, "guarantee": None, "seed": 0, "workers": 1, "folder": Path(folder)}
            (found,) = run_suite([agent], tasks, progress=lambda *_: None, **options).results
        if failed := [each for each in found.tasks if each.status == "failed"]:
            raise RuntimeError(f"{agent} failed on {failed[0].task}: {failed[0].reason}")
        first = first or found
        kept = [pair for pair in zip(found.tasks, first.tasks, strict=True) if pair[0].status == "kept"]
        good = [each.figures for each, _ in kept]
        yield {
            "agent": f"`{agent}`",
            "score": Figure(found.score, found.score_se) if kept else "",
            "tasks kept": found.kept,
            "their lowest share of good selections": min(
                (percent(it.pgs, it.pgs_se) for it in good), default=""
            ),
            "promise broken": ", ".join(
                f"`{each.task}` ({each.figures.pgs:.0%} good)"
                for each in found.tasks
                if each.status == "broken"
            ),
            "stopped by the cap": ", ".join(
                f"`{each.task}`" for each in found.tasks if each.status == "capped"
            ),
            f"beats `{agents[0]}` on": ", ".join(
                f"`{its.task}`"
                for its, ours in kept
                if ours.ratio - its.ratio > 2 * hypot(ours.ratio_se, its.ratio_se)
            ),
        }


def procedures() -> Rows:
    return leaderboard("default", "kn", "kt", "gsp", "rinott", "se-iu", "pruning")


def allocators() -> Rows:
    return leaderboard("learned", "boundary", "aoap", "kg", "ocba", "alpharank", "equal")


if __name__ == "__main__":
    run_page(__doc__, procedures, allocators)
