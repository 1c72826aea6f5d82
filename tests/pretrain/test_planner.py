"""The planner's training problems, its evolution, and its part in `rsenv pretrain`."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rsenv
from rsenv.agents.networks.checkpoint import read_checkpoint
from rsenv.agents.networks.planner.jobs import Job
from rsenv.agents.networks.planner.layers import Layers
from rsenv.agents.networks.planner.reading import BAD, LOW_NEED, MEAN_NEED
from rsenv.messages import Calls
from rsenv.pretrain.planner.curricula import ProblemCurriculum
from rsenv.pretrain.planner.episodes import Looks, Setting
from rsenv.pretrain.planner.evolution import slopes
from rsenv.pretrain.planner.recipe import PlannerRecipe
from rsenv.pretrain.planner.value_fit import fitted
from rsenv.pretrain.rounds import Plan, pretrain
from rsenv.problems.random_landscapes import RandomLandscapes
from rsenv.problems.random_outputs import RandomOutputs
from rsenv.problems.scoring import Purpose
from rsenv.workbench.cli import main

SMALL = RandomOutputs(3, "known", 3.0, shared=False)


def recipe(rounds=1):
    curriculum = ProblemCurriculum(Job("certified", False), SMALL, rsenv.Goal(1, 0.95, 5000))
    return PlannerRecipe(Plan((curriculum,), rounds, 0.01, 0))


@pytest.mark.parametrize("shape", ["normal", "skewed", "congested", "coins"])
def test_random_outputs_have_their_true_means_in_any_order_of_asking(shape):
    def outputs(arms):
        instances = RandomOutputs(2, shape, 2.0, shared=True).draw(6, np.random.default_rng(1))
        calls = Calls(np.arange(6).repeat(len(arms)), np.tile(arms, 6))
        return instances.optima(), instances.simulate(calls, None).value.reshape(6, -1)

    means, in_blocks = outputs(np.repeat([0, 1], 20_000))
    in_blocks = in_blocks.reshape(6, 2, -1)
    assert (abs(in_blocks.mean(axis=2) - means) < 4 * in_blocks.std(axis=2) / 20_000**0.5).all()
    assert (outputs(np.tile([1, 0], 5))[1][:, ::2] == in_blocks[:, 1, :5]).all()


@pytest.mark.parametrize("seed", range(6))
def test_random_landscapes_are_unbiased_and_under_their_optima(seed):
    rng = np.random.default_rng(seed)
    problem = RandomLandscapes.at_random(rng, certified=False)
    instances, first = problem.draw(1, rng), np.zeros(5000, int)
    x = problem.spec.argument.place(first, np.full((5000, problem.spec.argument.size), 0.3))
    outputs, value = instances.simulate(Calls(first, first, x), rng).value, instances.value(first[:1], x[:1])
    assert abs(outputs.mean() - value) < 4 * outputs.std() / 5000**0.5
    assert value <= instances.optima()[0, 0]


def test_the_value_network_learns_a_needs_mean_and_quantile_and_the_chance_of_error():
    rng = np.random.default_rng(0)
    examples = Looks(np.ones((20_000, 1), np.float32), rng.exponential(3, 20_000), rng.random(20_000) < 0.1)
    said = fitted(Layers.silent((1, 4, 3), rng), examples, 300, 0.05, rng)[0](examples.rows[:1])[0]
    assert np.exp(said[[MEAN_NEED, LOW_NEED, BAD]]) == pytest.approx([3, -3 * np.log(0.8), 1 / 9], rel=0.1)


@pytest.mark.parametrize("boldness", [-1.2, 0.9])
def test_evolution_moves_timid_bets_up_and_reckless_ones_down(boldness):
    (training := recipe()).improve(0, {}, rng := np.random.default_rng(0))
    bet = Layers.silent(training.planner.networks["bet"].sizes, rng)
    bet.weights[0, -2] = boldness  # the bias of the edge's factor
    planner = replace(training.planner, networks=training.planner.networks | {"bet": bet})
    setting = Setting(replace(SMALL, noise=6.0), rsenv.Goal(1, 0.95, 5000), 600, 0, Purpose.TRAINING)
    assert np.sign(slopes(planner, setting, rng)[0]["bet"][-2]) == np.sign(boldness)


def test_a_killed_run_resumes_to_the_same_weights(tmp_path):
    def kill(figures):
        raise KeyboardInterrupt

    pretrain([recipe(2)], tmp_path / "whole.safetensors", "", print)
    with pytest.raises(KeyboardInterrupt):
        pretrain([recipe(2)], tmp_path / "broken.safetensors", "", kill)
    pretrain([recipe(2)], tmp_path / "broken.safetensors", "", print)
    whole, broken = (
        read_checkpoint(tmp_path / f"{name}.certified.progress.safetensors") for name in ("whole", "broken")
    )
    assert whole.card["sha256"] == broken.card["sha256"]
    assert [each["round"] for each in broken.card["rounds"]] == [0, 1, 2]


def test_a_part_that_is_no_better_than_the_shipped_agent_is_left_out(tmp_path):
    out = tmp_path / "mine.safetensors"
    words = "pretrain normal --parts average --start shipped --rounds 1 --size 0.002 --out"
    assert main([*words.split(), str(out)]) == 0
    rounds = json.loads(out.with_suffix(".json").read_text())["parts"]["average"]["rounds"]
    assert [each["kept"] for each in rounds] == [False, False]
    assert {"average", "policy"} & {name.split(".")[0] for name in read_checkpoint(out).tensors} == {"policy"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--parts certified", "needs the part 'policy'"),
        ("--parts policy,average", "unknown part 'average'"),
        ("--agent alpharank --parts certified", "unknown part 'certified'"),
        ("clinic --parts policy,average", "assumes independent systems"),
        ("dosage --tolerance 0 --parts policy,posterior", "needs a tolerance"),
        ("--confidence 0.9", "describe a problem"),
        ("shortlist", "learns to select the best system, and this problem asks for top=3"),
    ],
)
def test_parts_that_cannot_be_trained_are_refused(tmp_path, capsys, words, message):
    assert main(["pretrain", *words.split(), "--out", str(tmp_path / "a.safetensors")]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
