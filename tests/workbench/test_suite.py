"""`rsenv suite`."""

import json
import math
from dataclasses import replace

import pytest

from rsenv.envs.tracks import PARTS, load_tasks
from rsenv.workbench.cli import main
from rsenv.workbench.reports.fields import Score
from rsenv.workbench.suite.entries import enter
from rsenv.workbench.suite.scores import TaskResult, ranked

TASKS = load_tasks()
AGENTS = """
from pathlib import Path
import numpy as np
import rsenv

def hasty(observation):
    print("chatter")
    return (len(observation) - 3) // 8

def for_five(observation):
    return int(observation[:-3].reshape(5, 8)[:, 2].argmax()) if observation[-2] > 0.5 else 5

class Endless(rsenv.Agent):
    def decide(self, evidence, rng):
        return evidence.allocation(np.full((evidence.runs, evidence.spec.arms), 1000))

def loaded(observation):
    has_had_few = observation[:-3].reshape(5, 8)[:, 6].min() > 1 / 12
    return int(Path("weights").read_text()) if has_had_few else 5
"""


@pytest.fixture
def suite(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(AGENTS)

    def run(line, status=0):
        assert main(["suite", "--workers", "1", *line.split()]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else " ".join(out.split())

    return run


def result(samples, bad=0, runs=1000, error=0.0):
    figures = Score("a", "certified", runs, 0, 0, 1 - bad / runs, 0, samples, error, 0, 0, 0, 0)
    return TaskResult.of(replace(TASKS["normal"], reference=100), figures)


def test_the_score_is_a_geometric_mean_over_the_promises_kept():
    tasks = [result(200, error=6), result(800, error=32), result(1, bad=200), TaskResult("t", "not played")]
    (agent,) = ranked({"a": tasks})
    assert (agent.score, agent.kept) == (pytest.approx(4), 2)
    assert agent.score_se == pytest.approx(4 * math.hypot(0.03, 0.04) / 2)


def test_the_promise_is_a_binomial_test_at_one_percent():
    # Of 1,000 runs at 5%, at least 67 are bad with probability 0.0106, and at least 68 with 0.0074.
    assert [result(100, bad).status for bad in (67, 68)] == ["kept", "broken"]


def test_leaving_out_a_task_gains_no_place():
    agents = {
        "picky": [result(1), result(1, bad=500)],
        "none": [result(1, bad=500)],
        "slow": [result(900)] * 2,
    }
    assert [(each.agent, each.kept) for each in ranked(agents)] == [("slow", 2), ("picky", 1), ("none", 0)]


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_the_default_agent_can_certify_every_task(task):
    entry = enter("default", task, None, 0)
    assert entry.agent.promise == "certified"
    assert task.runs % PARTS == 0
    assert entry.problem.spec.opening_cost < task.reference


def test_a_task_changes_only_with_its_version():
    pinned = {"normal-v2": 400, "many-v2": 3800, "correlated-v1": 670, "skewed-v1": 380, "coins-v2": 710}
    pinned |= {"flow-line-v1": 7500, "clinic-v1": 2800, "inventory-v1": 1000, "network-v1": 8500}
    pinned |= {"newsvendor-v2": 10000, "dosage-v1": 19000, "queue-v1": 23000, "input-data-v1": 470}
    assert {task.title: task.reference for task in TASKS.values()} == pinned


def test_agents_that_cheat_fail_or_do_not_fit_are_told_apart(suite, tmp_path):
    agents = "mine.py:hasty,mine.py:for_five,mine.py:Endless,seo,kn,default"
    line = f"--quick --tasks normal,correlated --agents {agents} --report page.html"
    found = suite(f"{line} --json")
    assert [task["name"] for task in found["tasks"]] == ["normal", "correlated"]
    assert {each["agent"]: [task["status"] for task in each["tasks"]] for each in found["results"]} == {
        "default": ["kept", "kept"],
        "kn": ["kept", "kept"],
        "mine.py:for_five": ["kept", "failed"],
        "mine.py:hasty": ["broken", "broken"],
        "mine.py:Endless": ["capped", "capped"],
        "seo": ["not played", "not played"],
    }
    assert next(it["score"] for it in found["results"] if it["agent"] == "default") == pytest.approx(
        1, abs=0.2
    )
    assert found["results"][-1]["score"] is None
    assert (tmp_path / "page.html").read_text().count("<img") == 3
    text = suite(line)
    assert "mine.py:for_five failed on correlated: ValueError: cannot reshape" in text
    assert "Endless gets no score on normal and correlated: the cap" in text


def test_it_resumes_and_workers_change_nothing(suite, tmp_path):
    def samples(line):
        return suite(f"--tasks coins --agents rinott --json {line}")["results"][0]["tasks"][0]["figures"][
            "samples"
        ]

    quick = samples("--quick")
    (first,) = (tmp_path / "runs/suite").glob("*.json")
    written = first.stat().st_mtime_ns
    whole = samples("")
    assert first.stat().st_mtime_ns == written
    assert whole == samples("--workers 2 --out elsewhere") != quick != samples("--quick --seed 1")
    first.write_text(first.read_text()[:100])
    assert "Move it away" in suite("--tasks coins --agents rinott", status=2)


def test_a_lost_task_is_not_played_on(suite):
    (task,) = suite("--tasks coins --agents mine.py:Endless --json")["results"][0]["tasks"]
    assert task["figures"]["runs"] == TASKS["coins"].runs // PARTS


def test_an_agent_whose_weights_change_is_played_again(suite, tmp_path):
    for weights, parts in [("0", 1), ("0", 1), ("1", 2)]:
        (tmp_path / "weights").write_text(weights)
        suite("--quick --tasks normal --agents mine.py:loaded --json")
        assert len(list((tmp_path / "runs/suite").glob("*.json"))) == parts


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--agents top-too", "Did you mean 'top-two'"),
        ("--agents kn,kn", "named twice"),
        ("--tasks coin", "Did you mean 'coins'"),
        ("--guarantee sure", "unknown guarantee"),
        ("--report page.py", "should end in .html"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, message, suite, tmp_path):
    assert message in suite(line, status=2)
    assert not (tmp_path / "runs").exists()
