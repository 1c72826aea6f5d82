"""`rsenv train`, its VecEnv and policies, and the checkpoints that it writes."""

import json
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import rsenv
from rsenv.agents.networks.checkpoint import load_agent, read_checkpoint, write_checkpoint
from rsenv.agents.networks.policy_network import PolicyNetwork
from rsenv.envs.episodes import Episodes, Task
from rsenv.envs.tracks import load_tasks
from rsenv.pretrain.sb3 import policies, training
from rsenv.pretrain.sb3.checking import Checks
from rsenv.pretrain.sb3.training import train
from rsenv.pretrain.sb3.vec_env import SelectionVecEnv
from rsenv.problems import make_problem
from rsenv.workbench.cli import main
from rsenv.workbench.suite.entries import enter


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "policy.safetensors"
    # With half as many steps, the result depends on the processor.
    train("normal", path, steps=200_000, growth=0.25)
    return path


def test_the_network_follows_a_permutation_of_the_arms():
    network, arms, shared = PolicyNetwork(8, 16), torch.rand(4, 6, 8), torch.rand(4, 3)
    order = [3, 0, 5, 1, 2, 4]
    plain, shuffled = (network(torch.cat([each.flatten(1), shared], 1)) for each in (arms, arms[:, order]))
    assert torch.allclose(shuffled, plain[:, [*order, 6]], atol=1e-6)


def test_the_vec_env_restarts_in_the_same_step_on_training_seeds():
    task = Task.fixed_precision()
    env = SelectionVecEnv(task, 3, seed=0)
    first = env.reset()
    observations, rewards, ended, infos = env.step(np.array([5, 0, 1]))
    assert ended.tolist() == [True, False, False]
    assert rewards == pytest.approx([float(infos[0]["good"]), -3e-4, -3e-4])
    assert (infos[0]["terminal_observation"] == first[0]).all()
    assert (observations[0] != first[0]).any()
    assert (SelectionVecEnv(task, 3, seed=0).reset() == first).all()
    assert (Episodes(task, 3, 0).observe() != first).any()


def test_shaping_moves_a_return_only_by_the_chance_that_it_began_with():
    task, returns = Task.fixed_precision(), []
    for shaped, actions in ((True, [0, 1, 2, 5]), (False, [0, 1, 2, 5]), (True, [5]), (False, [5])):
        env = SelectionVecEnv(task, 20, seed=0, shaped=shaped)
        env.reset()
        returns.append(sum(env.step(np.full(20, action))[1] for action in actions))
    assert returns[1] - returns[0] == pytest.approx(returns[3] - returns[2], abs=1e-6)
    assert (returns[1] - returns[0] > 0.2).all()


def test_ppo_learns_to_beat_equal_allocation_at_the_confidence(checkpoint):
    score = rsenv.compare("normal", [checkpoint], runs=3000).results[0]
    assert score.pcs == pytest.approx(0.95, abs=0.02)
    assert score.samples < 175  # equal allocation needs 219


@pytest.mark.parametrize("algorithm", ["maskable-ppo", "dqn"])
def test_the_other_algorithms_learn_to_spend_a_budget(algorithm, tmp_path):
    path = tmp_path / "policy.safetensors"
    train("normal", path, algorithm=algorithm, budget=100, steps=60_000, growth=0.25)
    trained, equal = rsenv.compare("normal", [path, "equal"], budget=100, runs=3000).results
    assert trained.samples == 100
    assert trained.gap < 0.8 * equal.gap
    stopped = rsenv.compare("normal", [path], tolerance=0.05, runs=100).results[0]
    assert stopped.guarantee == "posterior"
    assert stopped.capped < 0.2 < 0.9 < stopped.pgs


@pytest.mark.parametrize("problem", ["mm1-input", "newsvendor", "slippage"])
def test_any_kind_of_problem_trains_and_enters_compare(problem, tmp_path):
    path = tmp_path / "policy.safetensors"
    budget = Task.fixed_budget(problem).goal.budget
    train(problem, path, budget=budget, steps=1, growth=0.5)
    assert rsenv.compare(problem, [path], budget=budget, runs=5).results[0].samples > 0.9 * budget


def test_a_checkpoint_plays_any_number_of_systems_without_stable_baselines(checkpoint):
    script = (
        "import sys, rsenv; sys.modules['stable_baselines3'] = sys.modules['sb3_contrib'] = None;"
        "print(rsenv.compare('normal', [sys.argv[1]], systems=12, runs=200).results[0].pcs)"
    )
    done = subprocess.run([sys.executable, "-c", script, checkpoint], capture_output=True, check=True)
    assert float(done.stdout) > 0.8  # the first stage alone gives 0.7


def test_the_command_keeps_to_its_time_and_records_what_it_did(tmp_path, capsys):
    words = ["train", "--set", "systems=3", "--cost", "0.01", "--budget", "60", "--minutes", "0.002"]
    words += ["--seed", "7", "--out", str(tmp_path / "p.safetensors"), "--logs", str(tmp_path), "--json"]
    assert main(words) == 0
    printed, card = json.loads(capsys.readouterr().out), read_checkpoint(tmp_path / "p.safetensors").card
    assert card["command"].startswith("rsenv train --set systems=3 --cost 0.01")
    assert (card["agent"], card["seed"], card["settings"]["systems"]) == ("policy", 7, 3)
    assert (card["final_cost"], card["evaluation"]) == (0.01, printed["evaluation"])
    assert list(tmp_path.rglob("events.out.*"))


def test_the_same_seed_steps_and_reward_repeat_the_weights(tmp_path):
    def weights(**options):
        train("normal", tmp_path / "p.safetensors", budget=55, steps=5000, **options)
        return read_checkpoint(tmp_path / "p.safetensors").card["sha256"]

    assert weights(seed=1) != weights() == weights() != weights(reward="correct")


def test_an_interruption_keeps_the_policy_so_far(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("normal", tmp_path / "p.safetensors", progress=interrupt)
    assert read_checkpoint(tmp_path / "p.safetensors").card["steps"] > 0


def test_plain_ppo_with_a_dense_policy_enters_compare():
    env = gym.make("rsenv/FixedBudget-v0", budget=60)
    model = PPO("MlpPolicy", env, n_steps=64, gamma=1.0, seed=0).learn(128)
    assert rsenv.compare("normal", [model], budget=60, runs=20)["PPO"].samples == 60


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda tensors, card: tensors.pop("stop.bias"), "stop.bias"),
        (lambda tensors, card: tensors.update({"encoder.own.weight": np.zeros(3)}), "damaged"),
        (lambda tensors, card: tensors.update({"stop.bias": np.array([np.nan])}), "not finite"),
        (lambda tensors, card: card.pop("play"), "lacks 'play'"),
        (lambda tensors, card: card.update(play=[]), "damaged"),
        (lambda tensors, card: card["play"].update(patience="long"), "patience"),
    ],
)
def test_a_damaged_checkpoint_is_a_usage_error(checkpoint, tmp_path, damage, cause):
    tensors, card = read_checkpoint(checkpoint)
    damage(tensors, card)
    write_checkpoint(tmp_path / "bad.safetensors", tensors, card)
    with pytest.raises(rsenv.UsageError, match=cause):
        rsenv.compare("normal", [tmp_path / "bad.safetensors"])


def test_a_checkpoint_for_another_kind_of_problem_is_a_usage_error(checkpoint):
    with pytest.raises(rsenv.UsageError, match="trained on a problem of kind 'plain'"):
        rsenv.compare("quadratic-input", [checkpoint])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--algorithm", "sac"], "unknown algorithm"),
        (["--minutes", "0"], "minutes"),
        (["--minutes", "1", "--steps", "5"], "not both"),
        (["--confidence", "95"], "0.95"),
        (["--budget", "10"], "first stage"),
        (["--task", "coins", "--budget", "99"], "takes no budget"),
        (["dosage", "--decision", "agent", "--observation", "features"], "candidates"),
        (["--set", "seed=1"], "settings of the problem"),
        (["--out", "policy.zip"], ".safetensors"),
        (["--out", f"{__file__}/policy.safetensors"], "cannot write"),
    ],
)
def test_bad_arguments_are_refused_before_training(words, cause, capsys):
    assert main(["train", *words]) == 2
    assert cause in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(training, "find_spec", lambda name: None)
    with pytest.raises(rsenv.UsageError, match=r"rsenv\[train\]"):
        train("normal", tmp_path / "p.safetensors")


def test_a_confidence_out_of_reach_is_reported_and_does_not_spoil_the_policy(tmp_path, capsys):
    path = tmp_path / "p.safetensors"
    assert main(["train", "--confidence", "0.999", "--budget", "55", "--steps", "1", "--out", str(path)]) == 0
    assert "under the confidence of 0.999" in capsys.readouterr().out
    assert read_checkpoint(path).card["play"]["patience"] == 0


def test_numpy_numbers_reach_the_card(tmp_path):
    train(
        "normal", path := tmp_path / "policy.safetensors", budget=np.int64(55), systems=np.int64(3), steps=1
    )
    card = read_checkpoint(path)[1]
    assert (card["goal"]["budget"], card["settings"]["systems"]) == (55, 3)


def test_under_shared_streams_a_trained_policys_action_lengthens_a_pair(tmp_path):
    path, problem = tmp_path / "paired.safetensors", make_problem("slippage", systems=3, correlation=0.5)
    train(problem, path, budget=100, steps=1)
    policy, evidence = load_agent(path), Episodes(Task.fixed_budget(problem), 8, 0).evidence
    leader = evidence.belief().leader
    interface = policy.interface(problem.spec, evidence.goal)
    counts = interface.allocation(interface.look(evidence), (leader + 1) % 3).counts
    assert (counts[range(8), leader] == 2).all()
    assert (counts.sum(axis=1) == 4).all()


@pytest.mark.parametrize("task", ["coins", "budget-hills"])
def test_a_policy_trained_on_a_task_enters_the_suite(task, tmp_path):
    small = replace(load_tasks()[task], runs=40)
    record = rsenv.train(task=small, out=(path := tmp_path / "p.safetensors"), steps=1, growth=0.5)
    assert record["problem"] == small.title
    entry = enter(path, small, None, 0)
    assert entry.agent.promise == ("certified" if task == "coins" else "none")
    assert entry.agent.decision == (None if task == "coins" else "candidate")


def test_a_policy_trained_on_a_mixture_plays_each_kind(tmp_path):
    mixed = rsenv.mixture(["normal", {"problem": "peaks", "first_stage": 3}])
    rsenv.train(mixed, path := tmp_path / "p.safetensors", budget=60, decision="agent", steps=1, growth=0.5)
    for problem in ("spaced", "pricing"):
        assert rsenv.compare(problem, [path], budget=70, runs=2).results[0].samples == 70
    tensors, card = read_checkpoint(path)
    write_checkpoint(path, tensors, card | {"features": card["features"][::-1]})
    with pytest.raises(rsenv.UsageError, match="other features"):
        load_agent(path)


def test_a_policy_that_never_stops_is_reported(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(policies, "_FIRST_STOP_LOGIT", -50.0)
    record = train("normal", tmp_path / "p.safetensors", cost=1e-4, budget=60, steps=1)
    assert record["evaluation"]["capped"] == 1
    assert "The policy never stops" in caplog.text


def test_checks_play_fewer_runs_when_time_is_up(checkpoint):
    late = Checks(load_agent(checkpoint), Task.fixed_precision(), runs=1000, seed=0, deadline=0.0)
    assert (late.figures()["runs"], late.patience(0.3)) == (2, 0)
    assert replace(late, deadline=np.inf).figures()["runs"] == 1000


def test_the_frontier_of_a_trained_policy_varies_its_patience(checkpoint):
    samples = [
        each.samples for each in rsenv.compare("normal", [checkpoint], runs=100, frontier=True).frontier
    ]
    assert samples == sorted(set(samples))
    assert len(samples) == 5
