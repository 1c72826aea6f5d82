"""Checkpoints, reproduced points and calibrations that release 0.1 wrote."""

import json
import os
from pathlib import Path

import pytest

import rsenv

KINDS = ["learned", "alpharank", "policy"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_plays(kind, stored, mine, cli):
    (path,) = stored(f"checkpoints/{kind}.safetensors")  # without the copy of its card
    old = path.read_bytes()
    goal = {"guarantee": "posterior", "tolerance": 0.05, "runs": 200}
    ours, equal = rsenv.compare("normal", [path, "equal"], **goal).results
    assert ours.pgs > 0.9
    assert ours.samples < 1.2 * equal.samples
    result = rsenv.select(mine.simulate, [1, 5, 4.5], tolerance=0.2, agent=path.name, crn=False, seed=0)
    assert (result.best, result.guarantee, result.reached) == (5, "certified", True)
    assert cli(f"compare --agents {path.name} --budget 70 --runs 100 --json")["results"][0]["pcs"] > 0.7
    assert path.read_bytes() == old


def test_a_policy_stops_as_its_card_says(stored):
    card, path = stored("checkpoints/policy.*")
    then, now = (
        json.loads(card.read_text())["evaluation"],
        rsenv.compare("normal", [path], runs=1000).results[0],
    )
    assert now.samples == pytest.approx(then["samples"], rel=0.1)
    assert now.pcs == pytest.approx(then["pcs"], abs=0.05)


def test_killed_pretraining_resumes(stored, cli):
    stored("checkpoints/learned.safetensors")
    card, _ = stored("checkpoints/killed.*")
    before = json.loads(card.read_text())
    cli(before["command"].removeprefix("rsenv "))
    *earlier, last = json.loads(card.read_text())["rounds"]
    assert last["round"] == 2
    assert all(new.items() >= old.items() for new, old in zip(earlier, before["rounds"], strict=True))
    assert rsenv.compare("normal", ["killed.safetensors"], budget=70, runs=100).results[0].pcs > 0.7


@pytest.mark.parametrize("kind", ["learned", "alpharank"])
def test_pretraining_starts_from_a_checkpoint(kind, stored, cli):
    stored(f"checkpoints/{kind}.safetensors")
    start = f"--agent {kind} --start {kind}.safetensors --out more.safetensors"
    cli(f"pretrain normal --set systems=3 --rounds 1 --size 0.001 {start}")
    assert [each["round"] for each in json.loads(Path("more.json").read_text())["rounds"]] == [0, 1]


def test_reproduce_resumes_from_its_points(stored, cli):
    points = stored("reproduce/*.json")
    point = json.loads(points[0].read_text())
    point["figures"][0]["ours"] = 987  # no measurement gives it, so it can only have been read
    points[0].write_text(json.dumps(point))
    old = [path.read_bytes() for path in points]
    assert "987" in cli("reproduce wang-kim-zhou --seed 0 --workers 1 --out .")
    assert "987" in Path("wang-kim-zhou.html").read_text(encoding="utf-8")
    assert [path.read_bytes() for path in points] == old


def test_reproduce_keeps_the_options_that_are_too_slow_to_run(cli):
    text = "".join(cli("reproduce --help").split())  # lines may break at a hyphen
    assert all(word in text for word in ("--full", "zhou-peng", "si-zheng", "wang-kim-zhou", "wu-zhou"))


@pytest.mark.parametrize("is_old", [True, False])
def test_the_calibration_cache(is_old, stored, mine, monkeypatch):
    # An entry's key covers the release, so a later one may pass it over, but must not trip on it.
    monkeypatch.setenv("RSENV_CACHE", os.getcwd())
    old = {path: path.read_bytes() for path in (stored("cache/*.json") if is_old else ())}
    prior = rsenv.Prior(mean=1, variance=100, noise_variance=2)
    result = rsenv.select(
        mine.simulate, mine.SYSTEMS, tolerance=0.5, guarantee="average", prior=prior, seed=0
    )
    assert (result.best, result.reached) == (5, True)
    entries = [json.loads(path.read_text()) for path in Path().glob("calibration-*.json")]
    assert entries
    assert all(entry.keys() >= {"version", "strictness"} for entry in entries)
    assert all(path.read_bytes() == content for path, content in old.items())
