"""docs/results/suite.md: the shipped agents on the quick suite. At size 10 they have the full one's runs."""

import tempfile
from dataclasses import replace
from math import hypot
from pathlib import Path

import gymnasium as gym
import numpy as np
from harness import Rows, cases, outcome, percent, run_page, scaled
from records import Figure

import rsenv
from rsenv.envs.tracks import PARTS, TRACKS, load_tasks
from rsenv.problems.scoring import run_batch
from rsenv.workbench.suite.entries import enter
from rsenv.workbench.suite.running import run_suite


def played(agent: str, track: str, guarantee: str | None = None):
    tasks = [
        replace(task, runs=PARTS * scaled(task.runs / PARTS)) for task in cases(load_tasks(track).values())
    ]
    with tempfile.TemporaryDirectory() as folder:
        options = {"quick": True, "guarantee": guarantee, "seed": 0, "workers": 1, "folder": Path(folder)}
        return run_suite([agent], tasks, progress=lambda *_: None, **options).results[0]


def leaderboard(*agents: str) -> Rows:
    """Each agent's tasks are also held against the first agent's."""
    first = None
    for agent in cases(agents):
        found = played(agent, "certified")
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
    return leaderboard("top-two", "learned", "boundary", "aoap", "kg", "ocba", "alpharank", "equal")


def by_task(track: str, *agents: str) -> Rows:
    """A row for each task, and one for the scores."""
    found = {agent: played(agent, track) for agent in agents}
    for at, task in enumerate(found[agents[0]].tasks):
        row = {"task": f"`{task.task}`"}
        for agent, each in found.items():
            its = each.tasks[at].figures
            if track == "budget":
                row[f"`{agent}`: loss"] = Figure(its.gap, its.gap_se)
            else:
                row |= outcome(its, f"`{agent}`")
        yield row
    if track == "budget":
        yield {"task": "score"} | {
            f"`{it}`: loss": Figure(each.score, each.score_se) for it, each in found.items()
        }


def free() -> Rows:
    return by_task("free", "default", "random", "constant")


def budget() -> Rows:
    return by_task("budget", "default", "random", "constant")


class Doubtful:
    """Samples the candidate that is most in doubt, and where it may, stops once little doubt is left."""

    def __init__(self, layout) -> None:
        self.layout = layout

    def predict(self, observations, action_masks):
        rows, _, shared = self.layout.split(observations)
        z, share = (rows[..., self.layout.columns.index(it)] for it in ("z", "variance_share"))
        is_settled = shared[:, self.layout.shared.index("least_z")] > 0.2
        scores = np.c_[share - z, np.where(is_settled, 99, -99)]
        return np.where(action_masks, scores, -np.inf).argmax(axis=1), None


def same_runs() -> Rows:
    """The environment has three copies, and the suite plays four runs at once."""
    for track in cases(TRACKS):
        ours, theirs, tasks = [], [], cases(load_tasks(track).values())
        for task in (replace(each, runs=PARTS * scaled(4)) for each in tasks):
            envs = gym.make_vec("rsenv/Task-v0", num_envs=3, task=task, observation="candidates", growth=0.2)
            policy, runs, ended_runs = Doubtful(envs.unwrapped.layout), task.runs // PARTS, {}
            observations, info = envs.reset(seed=0)
            while not ended_runs.keys() >= set(range(runs)):
                observations, _, ended, _, info = envs.step(
                    policy.predict(observations, info["action_mask"])[0]
                )
                ended_runs |= dict(zip(info["run"][ended].tolist(), info["samples"][ended], strict=True))
            entry = enter(rsenv.GymPolicy.made_for(envs, policy), task, None, 0, "policy")
            theirs += run_batch(
                entry.agent, entry.problem, entry.goal, runs, task.generators(0, 0)
            ).samples.tolist()
            ours += [ended_runs[run] for run in range(runs)]
        yield {
            "track": track,
            "tasks": len(tasks),
            "runs": len(ours),
            "runs with the same samples": int(np.equal(ours, theirs).sum()),
            "all samples in `Task-v0`": int(sum(ours)),
            "in the suite": sum(theirs),
        }


if __name__ == "__main__":
    run_page(__doc__, procedures, allocators, free, budget, same_runs)
