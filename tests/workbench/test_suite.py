"""`rsenv suite`."""

import json
import math
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import rsenv
from rsenv.envs.layout import CANDIDATE_COLUMNS, CANDIDATE_SHARED
from rsenv.envs.tracks import PARTS, load_tasks
from rsenv.problems.scoring import run_batch
from rsenv.workbench.cli import main
from rsenv.workbench.reports.fields import Score
from rsenv.workbench.suite.entries import enter
from rsenv.workbench.suite.scores import TaskResult, ranked

TASKS = load_tasks("certified")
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
    line = f"--quick --tasks normal,correlated --agents {agents} --guarantee none --report page.html"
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
    assert "rinott cannot use common random numbers" in suite("--quick --tasks coins --agents rinott")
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
        suite("--quick --tasks normal --agents mine.py:loaded --guarantee none --json")
        assert len(list((tmp_path / "runs/suite").glob("*.json"))) == parts


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--agents top-too", "Did you mean 'top-two'"),
        ("--agents kn,kn", "named twice"),
        ("--tasks coin", "Did you mean 'coins'"),
        ("--guarantee sure", "unknown guarantee"),
        ("--track fre", "Did you mean 'free'"),
        ("--tasks coins,free-spaced", "of the free track"),
        ("--track budget --guarantee posterior", "takes no guarantee"),
        ("--report page.py", "should end in .html"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, message, suite, tmp_path):
    assert message in suite(line, status=2)
    assert not (tmp_path / "runs").exists()


class Doubtful:
    """Samples the candidate most in doubt, and stops when little is left."""

    def predict(self, observations, action_masks):
        rows, shared = np.split(observations, [-len(CANDIDATE_SHARED)], axis=1)
        z, share = (
            rows.reshape(len(rows), 16, -1)[..., CANDIDATE_COLUMNS.index(it)]
            for it in ("z", "variance_share")
        )
        scores = np.c_[share - z, np.where(shared[:, CANDIDATE_SHARED.index("least_z")] > -0.2, 99, -99)]
        return np.where(action_masks, scores, -np.inf).argmax(axis=1), None


QUICK_TO_PLAY = (
    "normal skewed clinic newsvendor input-data free-spaced free-hills budget-surface budget-bowls"
)


@pytest.mark.parametrize("name", QUICK_TO_PLAY.split())
def test_the_episodes_of_a_task_are_the_suites_runs(name):
    task = load_tasks()[name]
    task = replace(
        task,
        runs=3 * PARTS,
        cap=min(task.cap, task.make().spec.opening_cost + (40 if "surf" in name else 900)),
    )
    envs = gym.make_vec("rsenv/Task-v0", num_envs=2, task=task, observation="candidates", growth=0.3)
    entry = enter(rsenv.GymPolicy(Doubtful(), observation="candidates", growth=0.3), task, None, 5, "it")
    parts = [
        run_batch(entry.agent, entry.problem, entry.goal, 3, task.generators(5, part)) for part in (0, 1)
    ]
    scored, played = [each for part in parts for each in zip(part.samples, part.gap, strict=True)], {}
    observations, info = envs.reset(seed=5)
    while not played.keys() >= set(range(4)):
        observations, _, ended, _, info = envs.step(Doubtful().predict(observations, info["action_mask"])[0])
        played |= {info["run"][at]: (info["samples"][at], info["gap"][at]) for at in np.flatnonzero(ended)}
    assert [played[run] for run in range(4)] == scored[:4]


def test_a_capped_episode_earns_no_prize():
    env = gym.make("rsenv/Task-v0", task="free-spaced-v1", growth=1.0)
    env.reset(seed=0)
    steps = [env.step(step % 8) for step in range(8)]
    while not steps[-1][2]:
        steps.append(env.step(len(steps) % 8))
    info, reference = steps[-1][4], load_tasks()["free-spaced"].reference
    assert (info["samples"], info["correct"], info["good"]) == (200, True, False)
    assert sum(step[1] for step in steps) == pytest.approx(-0.1 * 200 / reference)
    with pytest.raises(TypeError, match="a task of the suite is fixed"):
        gym.make("rsenv/Task-v0", systems=3)


def test_the_new_tracks_show_policies_that_make_no_choice(suite, tmp_path):
    free = suite("--quick --tasks free-spaced --json")
    assert free["track"] == "free"
    statuses = {each["agent"]: each["tasks"][0]["status"] for each in free["results"]}
    assert statuses == {"default": "kept", "constant": "capped", "random": "broken"}
    board = rsenv.suite(["default", lambda seen: 0], tasks="budget-spaced", quick=True)
    assert 2 * board["default"].score < board["random"].score < board["constant"].score
    assert board["<lambda>"].score == pytest.approx(board["constant"].score, rel=0.1)
    loss = board["default"].tasks[0].figures.gap
    assert board["default"].score == pytest.approx(loss / load_tasks()["budget-spaced"].reference)
    board.to_html(tmp_path / "board.html")
    assert "Loss against the reference" in str(board)
