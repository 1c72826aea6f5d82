"""docs/results/reinforcement-learning.md: policies from `rsenv train`.

Most training is set by steps, so that the figures do not depend on the machine's load.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness import Rows, cases, compare, of, pcs, percent, run_page, samples, scaled, sized
from records import Figure, Row
from ten_lines import simpy_model

from rsenv.envs.tracks import named_task
from rsenv.pretrain.sb3.training import train
from rsenv.workbench.suite.running import run_suite

SEED = 4500
QUICK = {"quick": True, "guarantee": None, "seed": 0, "workers": 1, "progress": lambda *_: None}


@contextmanager
def trained(algorithm: str, steps: int, **goal: Any) -> Iterator[tuple[Path, Row]]:
    with tempfile.TemporaryDirectory() as folder:
        path, options = (
            Path(folder, f"{algorithm}.safetensors"),
            sized({"steps": steps} | goal, {"steps": 1, "budget": 60}),
        )
        seconds = train("normal", path, algorithm=algorithm, seed=SEED, **options)["cpu_seconds"]
        yield path, {"agent": f"`{algorithm}`", "steps": steps, "CPU time": Figure(seconds, unit="s")}


def figures(agent: Any, runs: int = 10_000, **settings: Any) -> Row:
    (score,) = compare("normal", [agent], runs=runs, seed=SEED, **settings).results
    return {"runs": score.runs, "PCS": pcs(score)} | (
        {} if "budget" in settings else {"samples": samples(score)}
    )


def confidence() -> Rows:
    for algorithm, steps in cases((("ppo", 1_000_000), ("maskable-ppo", 1_000_000), ("dqn", 500_000))):
        with trained(algorithm, steps) as (policy, training):
            yield training | figures(policy)
            if algorithm == "ppo":
                yield {"agent": "the same policy on 20 systems"} | figures(policy, 2000, systems=20)
    yield {"agent": "`boundary`, a hand-made rule"} | figures("boundary")


def budget() -> Rows:
    with trained("maskable-ppo", 500_000, budget=100) as (policy, training):
        yield training | figures(policy, 20_000, budget=100)
    for agent in cases(("ocba", "aoap", "equal")):
        yield {"agent": f"`{agent}`"} | figures(agent, 20_000, budget=100)


def decisions() -> Rows:
    """It trains for `--size` times two minutes."""
    with tempfile.TemporaryDirectory() as folder:
        task, minutes = {"budget": sized(2000, 1000)}, scaled(2)
        agents = {
            "untrained": Path(folder, "untrained.safetensors"),
            f"trained for {minutes} minutes": Path(folder, "trained.safetensors"),
        }
        for path, length in zip(
            agents.values(), ({"steps": 1}, sized({"minutes": minutes}, {"steps": 1})), strict=True
        ):
            train("dosage", path, decision="agent", seed=SEED, growth=sized(0.1, 1), **task, **length)
        agents |= {f"`{name}`": name for name in cases(("seo", "ocba-grid", "top-two"))}
        for name, agent in agents.items():
            runs = 30 if agent == "top-two" else 200
            (score,) = compare("dosage", [agent], runs=runs, seed=SEED, **task).results
            loss, good = Figure(score.gap, score.gap_se), percent(score.pgs, score.pgs_se)
            yield {"agent": name, "runs": score.runs, "loss": loss, "good": good, "PCS": pcs(score)}


def tasks() -> Rows:
    """`--size` multiplies the steps. The scores are those of the quick suite."""
    for name in cases(("free-spaced", "budget-uneven", "budget-hills")):
        task = sized(name, replace(named_task(name), runs=20))
        with tempfile.TemporaryDirectory() as folder:
            agents = {"untrained": Path(folder, "a.safetensors"), "trained": Path(folder, "b.safetensors")}
            for path, steps in zip(agents.values(), (1, scaled(100_000, 1)), strict=True):
                train(task=task, out=path, steps=steps, seed=SEED)
            agents |= {"`default`": "default"}
            board = run_suite(list(agents.values()), [named_task(task)], folder=Path(folder), **QUICK)
        row: Row = {"task": f"`{name}`", "steps": steps}
        for label, agent in agents.items():
            (found,) = board[str(agent)].tasks
            good = percent(found.figures.pgs, found.figures.pgs_se)
            row |= of(label, {"score": Figure(found.ratio, found.ratio_se), "good": good})
        yield row


if __name__ == "__main__":
    run_page(__doc__, confidence, budget, decisions, tasks, simpy_model)
