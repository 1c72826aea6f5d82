"""What Gymnasium's and Stable-Baselines3's clients expect: each argument is honoured, or refused."""

import cloudpickle
import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numba.core import event
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import rsenv
from rsenv import UsageError
from rsenv.base import compiling
from rsenv.envs.episodes import Task
from rsenv.pretrain.sb3.policies import EquivariantPolicy
from rsenv.pretrain.sb3.vec_env import SelectionVecEnv
from rsenv.problems import make_problem

PRECISION, BUDGET = "rsenv/FixedPrecision-v0", "rsenv/FixedBudget-v0"
KINDS = [{"problem": "normal"}, {"problem": "clinic"}, {"problem": "newsvendor", "systems": 3}]
KINDS += [{"problem": "quadratic-input", "systems": 3}]


def test_statistics_are_those_of_the_outputs():
    outputs = {0: [], 1: []}

    def simulate(system, rng):
        outputs[system].append(100 + system + rng.normal())
        return outputs[system][-1]

    problem = rsenv.problem_from(simulate, [0, 1], means=[100, 101], tolerance=0.5, crn=False)
    env = gym.make(BUDGET, problem=problem, budget=40, observation="statistics")
    env.reset(seed=0)
    observation = [env.step(1) for _ in range(3)][-1][0]
    expected = [(len(each), np.mean(each), np.var(each, ddof=1)) for each in outputs.values()]
    assert observation == pytest.approx([*np.ravel(expected), 17 / 40, 0.5, 1 / 2], rel=1e-5)


@pytest.mark.parametrize("options", KINDS, ids=lambda options: options["problem"])
def test_info_keeps_its_keys_and_types_and_its_mask_samples(options):
    env = gym.make(PRECISION, observation="statistics", true_values=True, **options)
    check_env(env.unwrapped, skip_render_check=True)
    infos = [env.reset(seed=0)[1], env.step(0)[4], env.step(env.action_space.n - 1)[4]]
    forms = [{name: (type(value), np.shape(value)) for name, value in info.items()} for info in infos]
    assert forms[0] == forms[1] == forms[2]
    assert [info["choice"] >= 0 for info in infos] == [False, False, True]
    assert infos[2]["correct"] == (infos[2]["choice"] == infos[0]["true_values"].argmax())
    spending = gym.make(BUDGET, **options)
    info = spending.reset(seed=0)[1]
    assert "true_values" not in info
    assert spending.action_space.n - 1 not in {
        spending.action_space.sample(info["action_mask"]) for _ in range(99)
    }


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_restarts_when_it_says(mode):
    envs = gym.make_vec(BUDGET, num_envs=2, budget=51, observation="statistics", autoreset_mode=mode)
    envs.reset(seed=0)
    observations, _, ended, _, info = envs.step(np.zeros(2, int))
    assert ended.all()
    assert info["action_mask"].any(axis=1).all()
    if mode is AutoresetMode.SAME_STEP:
        assert (info["final_obs"][0][0], observations[0, 0]) == (11, 10)
    elif mode is AutoresetMode.NEXT_STEP:
        assert (observations[0, 0], envs.step(np.zeros(2, int))[0][0, 0]) == (11, 10)
    else:
        with pytest.raises(UsageError, match="reset_mask"):
            envs.step(np.zeros(2, int))
        assert list(envs.reset(options={"reset_mask": np.array([True, False])})[0][:, 0]) == [10, 11]


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(BUDGET, frameskip=1)
    with pytest.raises(UsageError, match="option of reset"):
        gym.make(BUDGET).reset(options={"means": [1, 2]})
    with pytest.raises(UsageError, match="one int"):
        gym.make_vec(BUDGET, num_envs=2).reset(seed=[1, 2])
    envs = SelectionVecEnv(Task.fixed_budget("normal"), 2, 0)
    with pytest.raises(UsageError, match="only some"):
        envs.set_attr("cost", 1.0, indices=[0])
    with pytest.raises(UsageError, match="takes no net_arch"):
        PPO(EquivariantPolicy, envs, policy_kwargs={"net_arch": [8]})


def test_a_spec_in_json_makes_the_same_environment_or_is_refused():
    env = gym.make(BUDGET, problem=make_problem("slippage", systems=3))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert (again.reset(seed=0)[0] == env.reset(seed=0)[0]).all()
    own = rsenv.problem_from(lambda system, rng: rng.normal(system), [0, 1], means=[0, 1])
    with pytest.raises(TypeError, match="JSON cannot hold"):
        gym.make(BUDGET, problem=own).spec.to_json()


@pytest.mark.parametrize("agent", ["top-two", "ocba", "kn", "rinott"])
def test_demonstrations_under_growth_are_numbers_that_replay(agent):
    env = gym.make(PRECISION, tolerance=0.05, growth=0.2, budget=50_000)
    for seed in range(3):
        env.reset(seed=seed)
        taken, ended = [], False
        for action in rsenv.actions(agent, env, guarantee="posterior", seed=0):
            assert env.action_space.contains(action)
            taken.append(int(action))
            _, _, ended, _, info = env.step(action)
            if ended:
                break
        env.reset(seed=seed)
        replayed = [env.step(action) for action in taken][-1][4]
        assert (replayed["samples"], replayed["choice"], replayed["reached"]) == (
            info["samples"],
            info["choice"],
            True,
        )


class Counting:
    """A recurrent model whose memory is its number of steps. It stops once that is the leader's number."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert (episode_start == (state is None)).all()
        first_leader = observation[:, :-3:8].argmax(axis=1)
        left = first_leader[None, :, None] if state is None else state[0] - 1
        assert (left >= 0).all()
        return np.where(left[0, :, 0] == 0, 5, 0), (left,)


def test_a_recurrent_models_memory_follows_its_run():
    score = rsenv.compare("normal", [Counting()], runs=2000)["Counting"]
    assert score.samples == pytest.approx(50 + 2, abs=0.15)


def test_predict_is_given_the_masks_that_it_names():
    class Masked:
        def predict(self, observation, action_masks):
            seen.append(action_masks)
            return action_masks.argmax(axis=1), None

    seen = []
    rsenv.compare("normal", [Masked()], budget=52, runs=3)
    assert seen[0].tolist() == [[True] * 5 + [False]] * 3


def test_a_model_is_played_as_it_was_trained():
    def make():
        return gym.make(BUDGET, budget=80, growth=0.5, observation="statistics")

    model = PPO("MlpPolicy", envs := VecNormalize(DummyVecEnv([make])), n_steps=32, batch_size=32).learn(32)
    played, seen, predict = rsenv.GymPolicy.as_trained(model), [], model.policy.predict
    assert (played.growth, played.observation) == (0.5, "statistics")
    model.policy.predict = lambda observation, *others: (
        seen.append(observation) or predict(observation, *others)
    )
    rsenv.compare("normal", [model], budget=80, runs=2)
    assert envs.unnormalize_obs(seen[0])[0, 0] == pytest.approx(10, abs=1e-3)
    with pytest.raises(UsageError, match="another number of systems"):
        rsenv.compare("normal", [model], budget=80, systems=3)
    wrapped = gym.wrappers.TransformObservation(make(), np.negative, None)
    with pytest.raises(UsageError, match="through a wrapper"):
        rsenv.compare("normal", [PPO("MlpPolicy", wrapped)], budget=80)


def test_a_model_plays_after_its_environment_is_closed_and_travels_without_it(tmp_path):
    envs = DummyVecEnv([lambda: gym.make(BUDGET, budget=60, growth=0.5)])
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=8, tensorboard_log=tmp_path).learn(8)
    envs.closed, envs.envs = True, None  # as a SubprocVecEnv is
    played = rsenv.GymPolicy.as_trained(model)
    assert played.growth == 0.5
    again = cloudpickle.loads(cloudpickle.dumps(played))
    assert (again.policy.env, model.env) == (None, envs)
    assert rsenv.compare("normal", [again], budget=60, runs=2).results[0].samples == 60


@pytest.mark.parametrize("left_out", ["normaliser", "observations", "actions behind flattening"])
def test_a_model_is_never_played_past_a_wrapper(left_out):
    env = gym.make(BUDGET, budget=60)
    if left_out == "normaliser":
        env = VecNormalize(DummyVecEnv([lambda: gym.make(BUDGET, budget=60)]))
    elif left_out == "observations":
        env = gym.wrappers.TransformObservation(env, np.sqrt, None)
    else:
        env = gym.wrappers.FlattenObservation(
            gym.wrappers.TransformAction(env, lambda action: 4 - action % 5, None)
        )
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8)
    if left_out != "actions behind flattening":
        model.env = model._vec_normalize_env = None  # as after loading
    with pytest.raises(UsageError, match="through a wrapper"):
        rsenv.compare("normal", [model], budget=60)


def test_an_equivariant_model_plays_any_number_of_systems():
    model = PPO(EquivariantPolicy, SelectionVecEnv(Task.fixed_budget("normal"), 2, 0), n_steps=32)
    assert rsenv.compare("normal", [model], systems=12, budget=130, runs=5)["PPO"].samples == 130


def test_a_kernel_compiles_where_nothing_can_be_cached():
    names = {}
    exec("def double(x): return 2 * x", names)  # numba finds no place to cache what has no file
    assert compiling.compiled(names["double"])(2) == 4


def test_the_first_compilation_of_our_own_loops_is_announced_once(caplog):
    def doubled(number):
        return 2 * number

    notice = compiling._Notice()
    notice.is_due = True  # a test's process may be a worker
    with event.install_listener("numba:compile", notice):
        numba.njit(doubled)(1)
        assert not caplog.messages
        doubled.__module__ = "rsenv.anywhere"
        numba.njit(doubled)(1)
        told = len(caplog.messages)
        numba.njit(doubled)(1.0)
    assert 0 < told == len(caplog.messages)
    assert "compiling" in caplog.messages[0]
