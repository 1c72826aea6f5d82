"""The forms of observation and action, mixtures, and the model behind decisions that an agent chooses."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import rsenv
from rsenv import UsageError
from rsenv.problems import make_problem
from rsenv.problems.mixtures import FAMILIES
from rsenv.proofs.wagers import _SPELLS
from rsenv.record.curves import regression

PRECISION, BUDGET = "rsenv/FixedPrecision-v0", "rsenv/FixedBudget-v0"
GRID = {"problem": "surfaces", "systems": 49, "factors": 2, "surface": True}
MIXED = rsenv.mixture(["normal", {"problem": "peaks"}, {"problem": "quadratic-input", "systems": 3}])
KINDS = {
    "paired": {"problem": "slippage", "systems": 20, "correlation": 0.5},
    "inner": {"problem": "concave", "systems": 2},
    "surface": GRID,
    "mixture": {"problem": MIXED},
}
FORMS = [("candidates", None), ("candidates", "agent"), ("history", "agent"), ("history", "box")]
FORMS += [("features", "box"), ("statistics", "agent"), ("candidates", "candidate"), ("history", None)]
OWN = {"problem": "dosage", "systems": 3, "decision": "agent"}


@pytest.mark.filterwarnings("ignore:.*(action space|action is)", "error::UserWarning")
@pytest.mark.parametrize(("observation", "decision"), FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_both_checkers_pass_on_every_form(kind, observation, decision):
    env = gym.make(PRECISION, observation=observation, decision=decision, **KINDS[kind])
    check_env(env.unwrapped, skip_render_check=True)
    with pytest.warns(UserWarning, match="action") if decision == "agent" else np.errstate():
        check_for_sb3(env)  # it says that its own algorithms take no Dict


@pytest.mark.parametrize("options", [{"task": "coins", "bets": True}, {"task": "budget-bowls"}], ids=str)
def test_the_checker_passes_on_tasks(options):
    check_env(
        gym.make("rsenv/Task-v0", observation="candidates", **options).unwrapped, skip_render_check=True
    )


def test_an_action_tries_its_decision_and_history_shows_it():
    calls = []

    def simulate(system, x, rng):
        calls.append((system, x, system - (x - 3) ** 2 + 0.1 * rng.normal()))
        return calls[-1][2]

    problem = rsenv.problem_from(
        simulate, [0, 1], bounds=(2, 6), replications=5, grid=5, pool=False, crn=False
    )
    env = gym.make(BUDGET, problem=problem, budget=60, decision="agent", observation="history")
    env.reset(seed=0)
    env.step({"system": 0, "decision": [-1.0]})
    rows, latest, _ = env.unwrapped.layout.split(env.step({"system": 1, "decision": [0.5]})[0])
    assert [call[:2] for call in calls[-2:]] == [(0, 2), (1, 5)]
    assert latest[:2, :4] == pytest.approx(np.array([[1, 1, calls[-1][2], 0.5], [0, 1, calls[-2][2], -1]]))
    assert rows[:, [0, 3]].tolist() == [[21, -1], [21, 0.5]]


@pytest.mark.parametrize("name", [PRECISION, BUDGET])
def test_a_named_answer_is_the_one_that_is_scored(name):
    env = gym.make(name, budget=61, true_values=True, **OWN)
    env.reset(seed=0)
    if name == BUDGET:  # the last call does not end it, so that the agent can still answer
        assert not env.step({"system": 0, "decision": [0]})[2]
    _, _, ended, _, info = env.step({"system": 3, "decision": [-1], "answer": 2})
    best = 5 + 0.46**2 / (4 * 0.0072)
    assert (ended, info["choice"], info["decision"].tolist()) == (True, 2, [0])
    assert info["gap"] == pytest.approx(info["true_values"].max() - info["true_values"][2] * 5 / best)


def test_a_box_and_a_dict_that_say_the_same_do_the_same():
    by_dict, by_box = gym.make(PRECISION, **OWN), gym.make(PRECISION, **OWN | {"decision": "box"})
    by_dict.reset(seed=0), by_box.reset(seed=0)
    for action, box in [
        ({"system": 1, "decision": [0.25]}, [0, 0.9, 0.2, 0.5, 0.25, 1]),
        ({"system": 3, "decision": [0.5], "answer": 2}, [0, 0.1, 0.2, 0.5, 0.5, 1]),
    ]:
        one, other = by_dict.step(action), by_box.step(np.array(box))
        assert (one[0] == other[0]).all()
        assert one[1:3] == other[1:3]
    assert (other[4]["choice"], other[4]["decision"][0]) == (2, 37.5)


def test_with_factors_an_action_is_any_system():
    env = gym.make(BUDGET, decision="box", observation="history", **GRID)
    counts = env.unwrapped.layout.split(env.reset(seed=0)[0]).rows
    untried = int(counts[:, 0].argmin())
    after = env.unwrapped.layout.split(env.step(np.r_[1, -1, counts[untried, 3:] + 0.02, -1])[0]).rows
    assert (counts[untried, 0], after[untried, 0], after[:, 0].sum() - counts[:, 0].sum()) == (0, 1, 1)


def regressed(x, y, sizes=1):
    curve = regression.Regression.begin(0.1, 1, make_problem("dosage", systems=2).spec.argument)
    curve.unit[:], curve.amplitude[:], first = 0.1, 5.0, np.zeros(len(x), int)
    curve.add(first, first, x[:, None], first + sizes, y)
    return curve, curve.read((first[:1], first[:1]), np.zeros((1, 1)))


def test_the_regression_is_the_posterior_of_its_process_given_every_call():
    rng = np.random.default_rng(0)
    sites = rng.choice(np.linspace(0, 1, 15), 25)  # so some are repeated
    x = sites.repeat(2)
    y = np.sin(3 * x) + 0.1 * rng.normal(size=50)
    curve, found = regressed(sites, y, sizes=2)
    points = np.r_[x, curve.offers[0, 0, :, 0]]
    product, reach = np.outer(2 * points - 1, 2 * points - 1), abs(points - points[:, None]) / 0.15
    fits = []
    for share in (0.003, 0.1, 2.0):
        prior = 25 * (4 * (1 + product + product**2) + share * (1 - reach / 16) ** 16 * (1 + reach))
        seen, across = prior[:50, :50] + np.eye(50), prior[50:, :50]
        squares = 6 + (10 * y) @ np.linalg.solve(seen, 10 * y)
        joint = (prior[50:, 50:] - across @ np.linalg.solve(seen, across.T)) * squares / 55 / 100
        likelihood = -np.linalg.slogdet(seen)[1] / 2 - 55 * np.log(squares) / 2
        fits.append((likelihood, across @ np.linalg.solve(seen, y), joint))
    _, means, joint = max(fits, key=lambda fit: fit[0])
    doubts = np.sqrt(joint.diagonal() + joint[0, 0] - 2 * joint[0])
    assert (found.value[0], found.dof[0]) == pytest.approx((means[0], 55))
    assert found.variance[0] == pytest.approx(joint[0, 0] + found.shortfall[0] ** 2)
    assert curve.gains[0, 0] == pytest.approx(np.c_[means - means[0], doubts], abs=1e-6)
    assert found.position[0, 0] == pytest.approx(np.pi / 6, abs=0.05)


def test_the_regression_places_a_kink_and_tells_it_from_a_smooth_peak():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    noise = 0.1 * rng.normal(size=len(x))
    curve, found = regressed(x, np.minimum(4 * (x - 0.41), 1.5 * (0.41 - x)) + noise)
    assert found.position[0, 0] == pytest.approx(0.41, abs=0.03)
    assert curve.sites[0, 0, :, -1].sum() == len(x)
    smooth, _ = regressed(x, noise - 4 * (x - 0.41) ** 2)
    assert smooth.roughness[0, 0] < 0 < curve.roughness[0, 0]
    assert smooth.sharpness[0, 0] < curve.sharpness[0, 0]


@pytest.mark.parametrize("problem", ["concave", "peaks", "newsvendor"])
def test_an_allocator_on_the_offered_decisions_beats_the_first_stage(problem):
    losses = []
    for budget in (24, 400):
        envs = gym.make_vec(
            BUDGET, 40, problem=problem, systems=3, decision="agent", first_stage=2, budget=budget
        )
        envs.reset(seed=0)
        gaps, actions = np.full(40, np.nan), rsenv.actions("top-two", envs)
        while np.isnan(gaps).any():
            *_, ended, _, info = envs.step(next(actions))
            gaps = np.where(ended & np.isnan(gaps), info["gap"], gaps)
        losses.append(gaps.mean())
    assert losses[1] < 0.7 * losses[0]


def test_candidates_are_the_nearest_rivals_with_the_features_of_their_arms():
    whole, few = (gym.make(PRECISION, systems=60, observation=each) for each in ("features", "candidates"))
    arms, (rows, _, shared) = (
        whole.reset(seed=0)[0][:-3].reshape(60, 8),
        few.unwrapped.layout.split(few.reset(seed=0)[0]),
    )
    nearest = np.sort(np.argsort(-arms[:, 1])[:16])
    z, layout = 2 / arms[nearest, 1] - 2, few.unwrapped.layout
    assert rows[:, 0].tolist() == arms[nearest, 0].tolist()
    assert rows[:, layout.columns.index("z")] == pytest.approx(z / 2 - 1, abs=1e-5)
    assert shared[layout.shared.index("least_z")] == pytest.approx(z.min() / 2 - 1, abs=1e-5)
    few.step(5)
    assert few.unwrapped.evidence.outputs.count[0].argmax() == nearest[5]
    small = gym.make(PRECISION, systems=3, observation="candidates")
    observation, info = small.reset(seed=0)
    assert small.observation_space == few.observation_space
    assert info["action_mask"].tolist() == [1] * 3 + [0] * 13 + [1]
    assert not small.unwrapped.layout.split(observation).rows[3:].any()


def test_candidates_show_the_certificates_progress():
    env = gym.make(
        PRECISION, systems=2, stop_rule="certified", tolerance=0.03, observation="candidates", growth=0.2
    )
    layout, wealth, ended = env.unwrapped.layout, [], False
    observation, _ = env.reset(seed=1)
    while not ended:
        observation, _, ended, _, info = env.step(0)
        wealth.append(layout.split(observation).rows[0, layout.columns.index("wealth")])
    assert info["reached"]
    assert max(wealth[:-1]) < wealth[-1] == 0


@dataclass(frozen=True)
class Peeking:
    """Bets most against whichever system looks worse now, having seen outputs that are yet to be paired."""

    layout: object

    def predict(self, observations):
        count, mean = np.moveaxis(self.layout.split(observations).rows[..., :2], -1, 0)
        bets = np.where(mean < mean.max(axis=1, keepdims=True), 1.0, -1.0)
        return {"system": count.argmin(axis=1), "bets": bets}, None


def test_an_agents_bets_change_the_samples_and_keep_the_promise():
    task = {"systems": 2, "delta": 0.25, "tolerance": 0.249, "first_stage": 5, "confidence": 0.8}
    env = gym.make(
        PRECISION,
        problem="slippage",
        stop_rule="certified",
        bets=True,
        observation="statistics",
        growth=0.2,
        **task,
    )
    bold = rsenv.GymPolicy.made_for(env, Peeking(env.unwrapped.layout))
    plain = rsenv.GymPolicy(lambda seen: int(seen[0] > seen[3]), observation="statistics", growth=0.2)
    betting, usual = rsenv.compare(
        "slippage", [bold, plain], guarantee="certified", runs=1000, **task
    ).results
    assert abs(betting.samples - usual.samples) > 3 * usual.samples_se
    assert betting.pgs > 0.8


def test_a_bet_binds_only_replications_that_no_system_has_had():
    env = gym.make(PRECISION, stop_rule="certified", bets=True, first_stage=12).unwrapped
    env.reset(seed=0)
    env.step({"system": 0, "bets": np.ones(5)})
    assert env.evidence.proof.deposits.boldness[0, :, 0].tolist() == np.where(_SPELLS >= 12, 4, 1).tolist()


def test_a_mixture_draws_each_episode_by_its_weights_and_masks_its_padding():
    mixed = rsenv.mixture([{"problem": "normal", "systems": 2}, "slippage"], weights=[3, 1])
    envs = gym.make_vec(PRECISION, num_envs=50, problem=mixed, true_values=True, autoreset_mode="SameStep")
    observations, info = envs.reset(seed=0)
    drawn = []
    for _ in range(30):
        is_small = info["problem"] == 0
        assert (info["action_mask"].sum(axis=1) == np.where(is_small, 3, 11)).all()
        assert not observations[is_small, 16:-3].any()
        truth, stops = info["true_values"], np.random.default_rng(len(drawn)).random(50) < 0.5
        observations, _, ended, _, info = envs.step(np.where(stops, 10, 1))
        assert (ended == stops).all()
        assert (info["gap"] == truth.max(axis=1) - truth[range(50), info["choice"]])[ended].all()
        drawn += is_small[ended].tolist()
    assert np.mean(drawn) == pytest.approx(0.75, abs=0.05)


def test_a_policy_for_a_mixture_is_padded_on_each_problem_that_fits():
    env = gym.make(BUDGET, problem=rsenv.mixture(["normal", "slippage"]))
    policy = rsenv.GymPolicy.made_for(env, lambda seen: int(seen[:-3].reshape(10, 8)[:, 2].argmax()))
    assert rsenv.compare("normal", [policy], budget=60, runs=3).results[0].samples == 60
    with pytest.raises(UsageError, match="than the mixture"):
        rsenv.compare("normal", [policy], systems=11, budget=200)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_the_same_problems_each_time(family):
    assert rsenv.mixture(family) == rsenv.mixture([family])
    envs = gym.make_vec(
        PRECISION, 2, problem=rsenv.mixture(family), observation="candidates", decision="candidate"
    )
    envs.reset(seed=0)
    assert envs.step(np.array([0, 16]))[2].tolist() == [False, True]


def test_the_forms_that_other_libraries_use_are_taken():
    env = type(gym.make(BUDGET).unwrapped)({"systems": 3, "budget": 45, "render_mode": "ansi"})
    assert (env.action_space.n, env.render_mode) == (4, "ansi")
    one, other = (gym.make_vec(BUDGET, num_envs=2, render_mode="ansi") for _ in range(2))
    assert gym.vector.VectorEnv in type(one).__bases__
    one.reset(seed=np.int64(4)), other.reset(seed=4)
    assert (one.step(np.array([[1.0], [2.0]], np.float32))[0] == other.step([1, 2])[0]).all()
    assert one.call("render") == other.render()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decision": "agnt"}, "Did you mean 'agent'"),
        ({"decision": "candidate"}, "observation='candidates'"),
        (OWN | {"stop_rule": "certified"}, "its own search places"),
        ({"problem": "products", "decision": "box"}, "from a solver"),
        ({"problem": "shortlist", "decision": "agent"}, "only the best"),
        ({"bets": True}, "needs the certified rule"),
        ({"problem": "newsvendor", "bets": True, "stop_rule": "certified"}, "without decisions"),
    ],
)
def test_forms_that_do_not_suit_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        gym.make(PRECISION, **options)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (0, "with its 'decision'"),
        ({"decision": [0]}, "needs its 'system'"),
        ({"system": 0, "decison": [0]}, "Did you mean 'decision'"),
        ({"system": 0, "decision": [np.nan]}, "decision"),
        ({"system": 0, "decision": [0, 0]}, "expected 1 number"),
        ({"system": 3, "decision": [0], "answer": 7}, "answer runs from 0 to 3"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = gym.make(PRECISION, **OWN).unwrapped
    env.reset(seed=0)
    with pytest.raises(UsageError, match=message):
        env.step(action)
    assert env.evidence.samples[0] == 60


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "at least one"),
        ((["normal"], [1, 2]), "as many weights"),
        ((["normal"], [0]), "above zero"),
        ((["plain-famly"],), "Did you mean"),
    ],
)
def test_a_bad_mixture_is_refused(arguments, message):
    with pytest.raises(UsageError, match=message):
        rsenv.mixture(*arguments)
