import json

import numpy as np
import pytest

import rsenv
from rsenv.agents.networks.checkpoint import read_checkpoint
from rsenv.pretrain.alpharank import AlphaRankRecipe
from rsenv.pretrain.families import Group, RandomFamily
from rsenv.pretrain.learned import LearnedRecipe
from rsenv.pretrain.rollouts import Positions, move
from rsenv.pretrain.rounds import Plan, pretrain
from rsenv.pretrain.towers import SetNetwork
from rsenv.workbench.cli import main

SMALL = (Group(RandomFamily(3, 5), 1.0),)


@pytest.mark.parametrize("recipe", [LearnedRecipe, AlphaRankRecipe])
def test_a_killed_run_resumes_to_the_same_weights(tmp_path, recipe):
    plan = Plan(SMALL, rounds=3, size=0.002, seed=1)

    def kill(figures):
        if figures["round"] == 2:
            raise KeyboardInterrupt

    pretrain([recipe(plan)], tmp_path / "whole.safetensors", "", print)
    with pytest.raises(KeyboardInterrupt):
        pretrain([recipe(plan)], tmp_path / "broken.safetensors", "", kill)
    resumed = []
    pretrain([recipe(plan)], tmp_path / "broken.safetensors", "", resumed.append)
    assert [each["round"] for each in resumed] == [3]
    whole, broken = (
        read_checkpoint(tmp_path / f"{name}.progress.safetensors") for name in ("whole", "broken")
    )
    assert whole.card["sha256"] == broken.card["sha256"]


def test_only_a_better_network_is_kept(tmp_path):
    class Scripted(AlphaRankRecipe):
        def evaluate(self):
            seen.append(self.weights()["policy.embed.bias"])
            return [0.3, 0.2, 0.25][len(seen) - 1]

    seen = []
    pretrain([Scripted(Plan(SMALL, 3, 0.001, 0))], tmp_path / "a.safetensors", "", print)
    tensors, card = read_checkpoint(tmp_path / "a.safetensors")
    assert [each["kept"] for each in card["rounds"]] == [True, True, False]
    assert [np.array_equal(tensors["policy.embed.bias"], each) for each in seen] == [False, True, False]


@pytest.mark.parametrize(("recipe", "size"), [(LearnedRecipe, 0.05), (AlphaRankRecipe, 0.1)])
def test_training_learns(recipe, size):
    training, rng = recipe(Plan(SMALL, 2, size, 0)), np.random.default_rng(0)
    untrained = training.evaluate()
    training.improve(0, {}, rng)
    training.improve(1, training.weights(), rng)
    assert training.evaluate() < 0.95 * untrained


def test_the_three_outcomes_of_a_step_keep_the_error_of_a_clear_leader():
    states, critic = RandomFamily(4, 4).draw(400, np.random.default_rng(0)), SetNetwork()
    states.belief.remaining[:], states.cost[:] = 1, 0  # so that the step ends the episode
    here = Positions.of(states, critic)
    expected = move(here, np.zeros(400, int), critic, np.zeros((2, 400))).expected
    clear = (states.belief.z.min(axis=1) > 2) & (here.error > 1e-3)
    assert clear.sum() > 30
    assert expected[clear] == pytest.approx(here.error[clear], rel=0.03)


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
    assert "round 1 of 1" in capsys.readouterr().out
    assert list((tmp_path / "logs").glob("events.*"))
    assert json.loads(out.with_suffix(".json").read_text())["command"].startswith(
        "rsenv pretrain normal --set"
    )
    assert rsenv.compare("normal", [out], budget=100, runs=1000).results[0].pcs > 0.86
    before = out.read_bytes()
    assert main([*words, "--rounds", "2"]) == 2
    assert "other settings" in capsys.readouterr().err
    assert out.read_bytes() == before
