import json

import numpy as np
import pytest

import rsenv
from rsenv.agents.networks.checkpoint import read_checkpoint
from rsenv.pretrain import ValueNetwork, load_network, pretrain
from rsenv.pretrain.alpharank import AlphaRankRecipe
from rsenv.pretrain.exercises import Curriculum
from rsenv.pretrain.families import Group, RandomFamily
from rsenv.pretrain.progress import train_in_rounds
from rsenv.pretrain.rollouts import _luck, _sums
from rsenv.pretrain.rounds import Plan
from rsenv.problems.scoring import Generators, opened
from rsenv.workbench.cli import main

SMALL = (Group(RandomFamily(3, 5), 1.0),)


@pytest.mark.parametrize(("agent", "workers"), [("learned", 2), ("alpharank", 1)])
def test_a_killed_run_resumes_to_the_same_weights_on_any_workers(tmp_path, agent, workers):
    options, resumed = {"problems": "normal", "agent": agent, "rounds": 3, "size": 0.002, "seed": 1}, []

    def kill(figures):
        if figures["round"] == 2:
            raise KeyboardInterrupt

    pretrain(out=tmp_path / "whole.safetensors", **options)
    with pytest.raises(KeyboardInterrupt):
        pretrain(out=tmp_path / "broken.safetensors", report=kill, **options)
    pretrain(out=tmp_path / "broken.safetensors", report=resumed.append, workers=workers, **options)
    assert [each["round"] for each in resumed] == [3]
    whole, broken = (read_checkpoint(tmp_path / f"{it}.progress.safetensors") for it in ("whole", "broken"))
    assert whole.card["sha256"] == broken.card["sha256"]


def test_only_a_better_network_is_kept(tmp_path):
    class Scripted(AlphaRankRecipe):
        def evaluate(self):
            seen.append(self.weights()["policy.embed.bias"])
            return [0.3, 0.2, 0.25][len(seen) - 1]

    seen = []
    train_in_rounds(Scripted(Plan(SMALL, 3, 0.001, 0)), tmp_path / "a.safetensors", None, {}, print)
    tensors, card = read_checkpoint(tmp_path / "a.safetensors")
    assert [each["kept"] for each in card["rounds"]] == [True, True, False]
    assert [np.array_equal(tensors["policy.embed.bias"], each) for each in seen] == [False, True, False]


def test_alpharank_learns():
    training, rng = AlphaRankRecipe(Plan(SMALL, 2, 0.1, 0)), np.random.default_rng(0)
    untrained = training.evaluate()
    training.improve(True, None, rng)
    assert training.evaluate() < 0.97 * untrained


def test_the_value_network_learns_to_beat_equal_allocation(tmp_path):
    network, out = ValueNetwork(width=16), tmp_path / "a.safetensors"
    before = network.layers["embed"].weight.clone()
    pretrain(network, "normal", out, rounds=2, size=0.02)
    ours, equal = rsenv.compare("normal", [out, "equal"], budget=150, runs=4000).results
    assert ours.gap < 0.7 * equal.gap
    assert (network.layers["embed"].weight == before).all()


def test_fine_tuning_starts_from_the_weights_and_trains_only_those_that_are_not_frozen(tmp_path):
    network = load_network()
    network.layers["embed"].requires_grad_(False)
    card = pretrain(network, "spaced", tmp_path / "a.safetensors", rounds=1, size=0.002)
    tensors = read_checkpoint(tmp_path / "a.progress.safetensors").tensors
    moved = {
        name: (tensors[f"policy.{name}"] != it.numpy()).any() for name, it in network.state_dict().items()
    }
    assert [each["round"] for each in card["rounds"]] == [0, 1]
    assert (moved["layers.embed.weight"], moved["layers.by_row.weight"]) == (False, True)


def test_luck_has_mean_zero_whatever_was_seen():
    problem, rng = (
        rsenv.problems.make_problem("normal", noise_variance=(0.1, 2), known_variance=False),
        np.random.default_rng(0),
    )
    instances, evidence = opened(problem, rsenv.Goal(0, 0.9), runs := 40_000, Generators.of(0))
    leader, exact = evidence.belief().leader, instances.exact_belief(evidence)
    before = _sums(evidence.outputs, leader)
    counts = 4 * (leader[:, None] == np.arange(5))
    instances.answer(evidence.sampler.carry_out(rsenv.Allocation(counts), evidence.record), rng)
    luck = _luck(exact, leader, *(_sums(evidence.outputs, leader) - before))
    assert (abs(luck.mean(axis=0)) < 3 * luck.std(axis=0) / runs**0.5).all()
    assert (luck.std(axis=0) > 0.1).all()


def test_the_families_meet_every_aim_and_a_part_only_its_own():
    rng = np.random.default_rng(0)
    drawn = [Curriculum().draw(rng) for _ in range(150)]
    assert {each.aim for each in drawn} == {"certified", "posterior", "average", "budget"}
    assert {each.appraised for each in drawn} == {None, "surfaces", "decisions"}
    only = [Curriculum(parts=("inner-certified",)).draw(rng) for _ in range(5)]
    assert {(each.aim, each.problem.spec.kind) for each in only} == {("certified", "inner")}


def test_the_command_trains_on_a_problem_from_the_shipped_weights(tmp_path, capsys):
    out = tmp_path / "mine.safetensors"
    words = [
        "pretrain",
        "normal",
        "--set",
        "systems=3",
        "--start",
        "shipped",
        "--size",
        "0.002",
        "--out",
        str(out),
    ]
    assert main([*words, "--rounds", "1", "--logs", str(tmp_path / "logs")]) == 0
    assert "Round 1: loss" in capsys.readouterr().out
    assert list((tmp_path / "logs").glob("events.*"))
    assert json.loads(out.with_suffix(".json").read_text())["command"].startswith(
        "rsenv pretrain normal --set"
    )
    assert rsenv.compare("normal", [out], budget=100, runs=1000).results[0].pcs > 0.86
    before = out.read_bytes()
    assert main([*words, "--rounds", "2"]) == 2
    assert "other settings" in capsys.readouterr().err
    assert out.read_bytes() == before
