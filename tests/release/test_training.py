"""`rsenv pretrain`, `rsenv train` and their parts, on runs far too short to learn from."""

import json
from pathlib import Path

import gymnasium as gym
import pytest
from safetensors import safe_open

import rsenv

sb3 = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")

CARD = {"version", "agent", "sha256", "command", "seed", "cpu_seconds"}
RECORD = "command problem settings goal algorithm reward seed device steps final_cost seconds cpu_seconds"


def card_of(name):
    with safe_open(f"{name}.safetensors", framework="numpy") as file:
        card, tensors = json.loads(file.metadata()["card"]), file.keys()
    assert card == json.loads(Path(f"{name}.json").read_text())
    assert card.keys() >= CARD
    assert card["agent"] == "policy" or any(each.startswith("policy.") for each in tensors)
    return card


def test_pretrain(cli):
    cli(
        "pretrain normal --set systems=3 --tolerance 0.1 --agent alpharank --preset full --rounds 1"
        " --size 0.001 --start shipped --seed 3 --out a.safetensors --logs logs"
    )
    card = card_of("a")
    assert (card["agent"], card["seed"], card["rounds"][-1]["round"]) == ("alpharank", 3, 1)
    assert card["rounds"][-1].keys() >= {"loss", "kept"}
    assert card["measure"]
    assert Path("a.progress.safetensors").exists()
    assert list(Path("logs").rglob("*tfevents*"))


def test_pretrain_on_a_users_problem(cli):
    cli("pretrain mine.py:Coins --preset quick --rounds 1 --size 0.001")
    assert card_of("learned")["agent"] == "learned"


def test_train(cli):
    found = cli(
        "train normal --set systems=3 --tolerance 0.2 --confidence 0.8 --cost 0.01 --budget 40"
        " --algorithm ppo --reward correct --growth 0.3 --steps 1 --seed 2 --out a.safetensors"
        " --logs logs --json"
    )
    card = card_of("a")
    assert found.keys() & card.keys() >= {"evaluation", *RECORD.split()}
    assert (found["path"], card["agent"], card["reward"], card["seed"]) == (
        "a.safetensors",
        "policy",
        "correct",
        2,
    )
    assert card["goal"].items() >= {"confidence": 0.8, "budget": 40, "tolerance": 0.2}.items()
    assert card["evaluation"].keys() >= {"runs", "pcs", "pcs_se", "pgs", "pgs_se", "samples", "samples_se"}
    assert list(Path("logs").rglob("*tfevents*"))


def test_train_for_some_minutes_on_a_users_problem(cli):
    cli("train mine.py:Coins --algorithm maskable-ppo --budget 45 --minutes 0.001")
    assert card_of("policy")["evaluation"]["samples"] == 45


def test_train_in_python():
    from rsenv.pretrain.sb3.training import train

    goal = {"confidence": None, "cost": 0.01, "budget": 40, "tolerance": 0.1}
    manner = {"algorithm": "dqn", "reward": "posterior", "growth": 0.2, "seed": 1, "logs": None}
    record = train("normal", "a.safetensors", steps=1, systems=3, **goal, **manner)
    assert (record["algorithm"], record["settings"]["systems"]) == ("dqn", 3)
    assert train(problem="normal", out="b.safetensors", budget=55, minutes=0.001)["goal"]["budget"] == 55


def test_a_plain_model_is_an_agent():
    env = gym.make("rsenv/FixedBudget-v0", problem="normal", budget=60)
    model = sb3.PPO("MlpPolicy", env, gamma=1.0, n_steps=8, batch_size=8, n_epochs=1).learn(8)
    assert rsenv.compare("normal", [model], budget=60, runs=10)["PPO"].samples == 60


def test_the_parts_of_train():
    from rsenv.envs.episodes import Task
    from rsenv.pretrain.sb3.policies import EquivariantPolicy, EquivariantQPolicy, MaskableEquivariantPolicy
    from rsenv.pretrain.sb3.vec_env import SelectionVecEnv

    task = Task.fixed_precision("normal", cost=3e-4, reward="posterior", growth=0.1)
    short = {"n_steps": 2, "batch_size": 16, "n_epochs": 1}
    for algorithm, policy, options in [
        (sb3.PPO, EquivariantPolicy, short),
        (contrib.MaskablePPO, MaskableEquivariantPolicy, short),
        (sb3.DQN, EquivariantQPolicy, {"buffer_size": 100}),
    ]:
        envs = SelectionVecEnv(task, num_envs=8, seed=0, shaped=True)
        model = algorithm(policy, envs, gamma=1.0, **options).learn(16)
        agent = rsenv.GymPolicy(model, cost=3e-4, growth=0.1)
        assert (
            50
            <= rsenv.compare("normal", [agent], confidence=0.95, budget=60, runs=5).results[0].samples
            <= 60
        )
    assert SelectionVecEnv(Task.fixed_budget("normal", budget=60), 2).reset().shape == (2, 43)
