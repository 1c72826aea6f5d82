"""The baselines of best-arm identification, their rule, and the lower bound."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import betaln, rel_entr, xlogy

import rsenv
from rsenv import UsageError
from rsenv.base.divergence import COINS, best_shares, evidence_against, upper_bounds

CLOSE, SMALL = [0.5, 0.45, 0.43, 0.4], [0.3, 0.21, 0.2, 0.19, 0.18]


def kl(one, other):
    return rel_entr(one, other) + rel_entr(1 - one, 1 - other)


@pytest.mark.parametrize(
    ("means", "outputs", "time"),
    [
        (CLOSE, "coins", 989.8),
        (SMALL, "coins", 326.6),
        ([1, 0.85, 0.8, 0.7], "normal", 449.9),
        ([0, 1], "normal", 8),
    ],
)
def test_the_bound_has_the_published_times(means, outputs, time):
    assert rsenv.lower_bound("bandit", 0.9, means=means, outputs=outputs) == pytest.approx(
        time * kl(0.9, 0.1), rel=1e-3
    )


def test_the_bound_with_a_tolerance_has_the_closed_form_for_two_systems():
    def bound(tolerance):
        return rsenv.lower_bound("bandit", 0.95, means=[0, 1], noise_variance=[1, 9], tolerance=tolerance)

    assert bound(0.5) == pytest.approx(2 * (1 + 3) ** 2 / 1.5**2 * kl(0.95, 0.05), rel=1e-4)
    assert bound(2) == pytest.approx(2 * (1 + 3) ** 2 / 3**2 * kl(0.475, 0.05), rel=1e-4)  # both are good


@pytest.mark.parametrize("tolerance", [0.0, 0.1, 0.45])
def test_the_shares_and_ratios_of_coins_are_those_of_a_direct_search(tolerance):
    mean, noise, first = np.array([[0.7, 0.5, 0.2]]), np.full((1, 3), COINS), np.zeros(1, int)

    def least(weights, rival):
        def cost(at):
            return weights[0] * kl(0.7, at) + weights[rival] * kl(mean[0, rival], at + tolerance)

        return minimize_scalar(cost, bounds=(1e-9, 1 - tolerance - 1e-9), options={"xatol": 1e-9}).fun

    count = np.array([[30, 11, 4]])
    found = evidence_against(mean, noise, count, first, tolerance)
    assert found[0, 1:] == pytest.approx([least(count[0], 1), least(count[0], 2)], rel=1e-6)
    direct = minimize(
        lambda x: -min(least(np.exp(x) / np.exp(x).sum(), at) for at in (1, 2)),
        np.zeros(3),
        method="Nelder-Mead",
    )
    assert best_shares(mean, noise, first, np.full(1, tolerance), 26)[1][0] == pytest.approx(
        -direct.fun, rel=2e-3
    )


def test_an_upper_bound_has_the_allowed_divergence():
    found = upper_bounds(np.array([[0.3, 2.0]]), np.array([[COINS, 4.0]]), np.array([[0.1, 0.5]]))[0]
    assert (kl(0.3, found[0]), found[1]) == pytest.approx((0.1, 4.0), rel=1e-5)


def test_the_mixture_is_within_its_factor_of_the_largest_likelihood_for_any_bounded_outputs():
    count, share = np.meshgrid(np.arange(1, 200), np.linspace(0, 1, 101))
    largest = count * (xlogy(share, share) + xlogy(1 - share, 1 - share))
    mixed = betaln(count * share + 0.5, count * (1 - share) + 0.5) - np.log(np.pi)
    assert (largest - mixed <= np.log(2 * np.sqrt(count)) + 1e-9).all()


def test_tracking_and_lucb_take_the_published_samples_and_tracking_keeps_to_the_best_shares():
    found = rsenv.compare(
        "bandit",
        ["track-and-stop", "lucb"],
        means=SMALL,
        outputs="coins",
        confidence=0.9,
        runs=100,
        keep="runs",
    )
    assert [each.samples for each in found.results] == pytest.approx([1406, 2716], rel=0.15)
    assert {each.guarantee for each in found.results} == {"unproved"}
    by_rank = found.kept["track-and-stop"].by_rank
    assert by_rank / by_rank.sum() == pytest.approx([0.336, 0.251, 0.177, 0.132, 0.104], abs=0.05)


@pytest.mark.parametrize("outputs", ["normal", "coins"])
@pytest.mark.parametrize("tolerance", [0, 0.19])
def test_the_proved_thresholds_keep_the_promise_and_cost_more(outputs, tolerance):
    task = {"means": [0.6, 0.4, 0.4], "outputs": outputs, "noise_variance": 0.25, "tolerance": tolerance}
    agents = [
        ("ttts", "likelihood-ratio"),
        "ttts+likelihood-ratio-unproved",
        rsenv.agents.LUCB(proved=True),
        "lucb",
    ]
    found = rsenv.compare("bandit", agents, confidence=0.7, runs=60, **task)
    assert [each.guarantee for each in found.results] == ["proved", "unproved"] * 2
    for proved, usual in (found.results[:2], found.results[2:]):
        assert proved.pgs > 0.7
        assert proved.samples > max(usual.samples, found.bound)


def test_biz_on_two_systems_is_walds_test():
    """Its error is then 1 / (1 + exp(delta × boundary / variance)), less a little for the overshoot."""
    score = rsenv.compare(
        "slippage", ["biz"], systems=2, delta=0.1, first_stage=1, confidence=0.8, runs=3000
    )["biz"]
    assert score.pcs == pytest.approx(0.81, abs=0.02)
    assert score.samples == pytest.approx(2 * 0.6 * np.log(4) / 0.1**2, rel=0.15)


@pytest.mark.parametrize("agent", ["biz", "iz-free"])
@pytest.mark.parametrize("known", [True, False])
def test_the_promise_holds_with_unequal_variances(agent, known):
    task = {"systems": 5, "noise_variance": (0.2, 2), "known_variance": known, "tolerance": 0.499}
    assert rsenv.compare("slippage", [agent], confidence=0.9, runs=600, **task)[agent].pgs > 0.88


@pytest.mark.parametrize("agent", ["biz", "iz-free", "lucb", "track-and-stop", "ttts"])
@pytest.mark.parametrize(
    "simulate",
    [lambda system, rng: 7.0 + (system > 0), lambda system, rng: rng.normal(1e9 - 3 * (system < 2))],
)
def test_awkward_outputs_end_with_a_right_answer(agent, simulate):
    result = rsenv.select(simulate, range(3), tolerance=0.3, agent=agent, seed=0)
    assert result.reached
    assert result.best > 0


def test_successive_halving_gives_each_round_the_same_budget():
    found = rsenv.compare(
        "monotone", ["successive-halving"], systems=8, delta=50, budget=240, runs=5, keep="runs"
    )
    assert (found.kept["successive-halving"].by_rank / 5).tolist() == [70, 70, 30, 30, 10, 10, 10, 10]
    assert found.results[0].pcs == 1


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        ("lognormal", {"crn": False}, "normal outputs and coins"),
        ("slippage", {"correlation": 0.5}, "without crn"),
        ("normal", {}, "give a tolerance"),
        ("bandit", {"means": [1, 1]}, "tie"),
        ("bandit", {"means": [1, 2], "outputs": "coins"}, "from 0 to 1"),
        ("bandit", {"means": [1, "a"]}, "finite number"),
        ("bandit", {"means": 1}, "at least two"),
        ("bandit", {"noise_variance": [1, 2]}, "one for each"),
    ],
)
def test_where_there_is_no_bound_the_cause_is_named(problem, settings, message):
    with pytest.raises(UsageError, match=message):
        rsenv.lower_bound(problem, **settings)


class Late(rsenv.Rule):
    def __init__(self, samples=70):
        self.samples = samples

    def stops(self, evidence, belief):
        return evidence.samples >= self.samples


def test_a_users_rule_stops_everywhere(tmp_path):
    assert (
        rsenv.compare("normal", ["equal", "learned", lambda seen: 0], guarantee=Late(), runs=3)
        .to_frame()["samples"]
        .between(70, 72)
        .all()
    )
    env = gym.make("rsenv/FixedPrecision-v0", stop_rule=Late(52))
    env.reset(seed=0)
    assert [env.step(at)[2] for at in range(2)] == [False, True]
    study = {"tolerance": 0.1, "agent": "equal", "crn": False, "seed": 0, "journal": tmp_path / "a.jsonl"}
    result = rsenv.select(simulate, [0, 1], guarantee=Late(30), **study)
    assert (result.samples, result.guarantee) == (30, "none")
    with pytest.raises(UsageError, match="rule"):
        rsenv.select(simulate, [0, 1], guarantee=Late(40), **study)


def simulate(mean, rng):
    return rng.normal(mean)


def test_a_rule_that_never_stops_is_capped_and_one_cannot_borrow_our_promise():
    assert rsenv.compare("spaced", ["equal"], guarantee=Late(1e9), runs=2).results[0].capped == 1
    with pytest.raises(UsageError, match="kept for rsenv's own rule"):
        rsenv.compare("normal", ["equal"], guarantee=type("Bold", (Late,), {"promise": "certified"})())
    with pytest.raises(UsageError, match="true or false for each"):
        rsenv.compare("normal", ["equal"], guarantee=type("Odd", (rsenv.Rule,), {"stops": lambda *_: 1})())
    with pytest.raises(UsageError, match="known variances or an output_range"):
        rsenv.compare("normal", ["equal"], guarantee="likelihood-ratio", known_variance=False)
    with pytest.raises(UsageError, match="rule of its own"):
        rsenv.compare("normal", [("kn", Late())])
    assert rsenv.compare("lognormal", ["track-and-stop", "equal+likelihood-ratio-unproved"], runs=2).results


class Flat(rsenv.Betting):
    def bets(self, history, tolerance):
        return np.full(len(history.length), 0.05)


def test_a_users_bets_are_played_or_refused():
    task = {"systems": 2, "tolerance": 0.49, "runs": 100}
    ours, flat = rsenv.compare(
        "slippage", ["learned+certified", ("learned", rsenv.Certified(Flat()))], **task
    ).results
    assert (flat.guarantee, flat.pgs > 0.95, flat.samples > 1.3 * ours.samples) == ("certified", True, True)
    with pytest.raises(UsageError, match="your own bets"):
        rsenv.compare("shortlist", ["equal"], guarantee=rsenv.Certified(Flat()))
    with pytest.raises(UsageError, match="that entry alone"):
        rsenv.Certified(type("Peeks", (Flat,), {"bets": lambda _, seen, __: np.roll(seen.lead, -1)})())


def test_top_two_thompson_gives_the_best_its_share_beta():
    found = rsenv.compare("slippage", ["ttts"], budget=5000, runs=50, keep="traces")
    last = found.traces_frame().query("rank == 0 and time == 5000")
    assert last["samples"].mean() / 5000 == pytest.approx(0.5, abs=0.03)
