import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import rsenv
from rsenv.problems import PROBLEMS

PRECISION, BUDGET = "rsenv/FixedPrecision-v0", "rsenv/FixedBudget-v0"


def play(env, agent, seed, **options):
    env.reset(seed=seed)
    total, taken = 0.0, []
    for action in rsenv.actions(agent, env, seed=0, **options):
        _, reward, ended, truncated, info = env.step(action)
        total += reward
        taken.append(action)
        assert not truncated
        if ended:
            return total, info, taken
    raise AssertionError("the agent ran out of actions")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", [PRECISION, BUDGET])
def test_both_checkers_pass(name, problem):
    env = gym.make(name, problem=problem, **({"size": 5} if problem == "flow-line" else {}))
    check_env(env.unwrapped, skip_render_check=problem != "normal")
    check_for_sb3(env)


@pytest.mark.parametrize(
    ("name", "options"),
    [(PRECISION, {}), (PRECISION, {"stop_rule": "posterior", "confidence": 0.8}), (BUDGET, {"budget": 60})],
)
def test_single_and_vector_agree(name, options):
    single, vector = gym.make(name, **options), gym.make_vec(name, num_envs=1, **options)
    assert (single.reset(seed=3)[0] == vector.reset(seed=3)[0][0]).all()
    episodes = 0
    for action in np.random.default_rng(0).integers(6, size=400):
        observation, reward, ended, _, info = single.step(action)
        observations, rewards, endings, _, infos = vector.step(np.array([action]))
        assert (observation == observations[0]).all()
        assert (reward, ended) == (rewards[0], endings[0])
        assert all(np.array_equal(value, infos[key][0]) for key, value in info.items())
        if ended:
            episodes += 1
            assert (single.reset()[0] == vector.step(np.array([0]))[0][0]).all()
    assert episodes > 3


def test_vector_copies_restart_on_their_own():
    envs = gym.make_vec(PRECISION, num_envs=3)
    envs.reset(seed=0)
    assert envs.step(np.array([0, 5, 1]))[2].tolist() == [False, True, False]
    _, rewards, ended, _, _ = envs.step(np.array([0, 0, 1]))
    assert (rewards[1], ended.any()) == (0, False)
    assert envs.unwrapped.evidence.samples.tolist() == [52, 50, 52]


def test_observations_have_no_unit():
    small = gym.make(PRECISION, tolerance=0.1).reset(seed=0)[0]
    large = gym.make(PRECISION, tolerance=100, prior_variance=1e5, noise_variance=1e5).reset(seed=0)[0]
    assert small == pytest.approx(large, abs=1e-6)


def test_the_reward_is_a_good_selection_less_the_cost():
    total, info, _ = play(gym.make(PRECISION, cost=0.001), "top-two", seed=1)
    assert total == pytest.approx(info["good"] - 0.001 * (info["samples"] - 50))


def test_the_posterior_reward_has_the_same_mean_and_less_variance():
    rewards = {}
    for reward in ("correct", "posterior"):
        envs = gym.make_vec(PRECISION, num_envs=20_000, reward=reward)
        envs.reset(seed=0)
        rewards[reward] = envs.step(np.full(20_000, 5))[1]
    assert rewards["posterior"].mean() == pytest.approx(rewards["correct"].mean(), abs=0.01)
    assert rewards["posterior"].var() < rewards["correct"].var() / 3


def test_a_masked_stop_samples_the_least_sampled_system_until_the_budget_ends():
    env = gym.make(BUDGET, budget=55).unwrapped
    env.reset(seed=0)
    assert env.action_masks().tolist() == [True] * 5 + [False]
    assert [env.step(5)[2:4] for _ in range(5)] == [(False, False)] * 4 + [(True, False)]
    assert env.evidence.outputs.count.tolist() == [[11] * 5]


def test_a_stopping_rule_ends_the_episode():
    env = gym.make(
        PRECISION, stop_rule="posterior", confidence=0.99, reward="posterior", cost=0, tolerance=0.05
    )
    total, info, _ = play(env, "equal", seed=2, guarantee="certified")
    assert info["reached"]
    assert 0.99 <= total < 1


@pytest.mark.parametrize("agent", ["equal", "kg", "kn", "rinott", "rollout", "alpharank", "learned"])
def test_our_agents_drive_the_environment(agent):
    env = gym.make(PRECISION, tolerance=0.2)
    _, info, taken = play(env, agent, seed=4, guarantee="certified")
    assert info["reached"]
    assert info["good"]
    assert all(env.action_space.contains(action) for action in taken[:-1])


def test_an_agent_drives_many_episodes_of_the_vector_environment():
    envs = gym.make_vec(PRECISION, num_envs=200, tolerance=0.2)
    envs.reset(seed=0)
    good = []
    for _, action in zip(range(300), rsenv.actions("kn", envs), strict=False):
        _, _, ended, _, info = envs.step(action)
        good.extend(info["good"][ended] if ended.any() else [])
    assert len(good) > 1000
    assert np.mean(good) > 0.95


def test_rendering_shows_the_samples():
    text, image = gym.make(PRECISION, render_mode="ansi"), gym.make(PRECISION, render_mode="rgb_array")
    text.reset(seed=0), image.reset(seed=0)
    before = image.render()
    text.step(2), image.step(2)
    assert text.render().splitlines()[3].endswith("n=11")
    assert before.shape == (400, 640, 3)
    assert (before != image.render()).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": "normol"}, "Did you mean 'normal'"),
        ({"system": 3}, "Did you mean 'systems'"),
        ({"systems": 1}, "at least two systems"),
        ({"budget": 20}, "under the first stage"),
        ({"reward": "postrior"}, "Did you mean 'posterior'"),
        ({"cost": -1}, "cost must be zero or more"),
        ({"noise_variance": (2, 1)}, "low end under its high end"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        gym.make(PRECISION, **options)


@pytest.mark.parametrize("action", [-1, 6, 0.5])
def test_bad_actions_are_refused(action):
    env = gym.make(PRECISION).unwrapped
    env.reset(seed=0)
    with pytest.raises(rsenv.UsageError, match="action"):
        env.step(action)
