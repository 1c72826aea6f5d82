"""What a result says of its promise, and which streams a study uses."""

import gymnasium
import numpy as np
import pytest
from scipy.stats import binom

import rsenv
from rsenv.base.bounds import coin_interval
from rsenv.proofs.inputs import _coin_radii

MEANS = [0.0, 0.5, 0.6, -2.0]


def normal(system, rng):
    return MEANS[system] + rng.normal(size=4)[system]


def shares_streams(**options):
    draws = {0: [], 1: []}

    def simulate(system, rng):
        draws[system].append(rng.normal())
        return 3 * system + draws[system][-1]

    rsenv.select(simulate, draws, **{"tolerance": 0.5, "seed": 0} | options)
    return draws[0][:5] == draws[1][:5]


@pytest.mark.parametrize(
    ("options", "shared"),
    [
        ({}, True),
        ({"guarantee": "posterior"}, True),
        ({"agent": "kn"}, True),
        ({"crn": False}, False),
        ({"agent": "rinott"}, False),
        ({"prior": rsenv.Prior(0, 1, 1)}, False),
    ],
)
def test_streams_are_shared_where_promise_and_agent_allow(options, shared):
    assert shares_streams(**options) == shared


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(("agent", "budget"), [("top-two", 45), (None, 40)])
def test_a_journal_resumes_with_its_own_streams(tmp_path, crn, agent, budget):
    options = {"tolerance": 0.2, "seed": 0, "agent": agent}
    rsenv.select(normal, range(4), budget=budget, crn=crn, journal=tmp_path / "j", **options)
    resumed = rsenv.select(normal, range(4), budget=9000, journal=tmp_path / "j", **options)
    assert resumed.systems == rsenv.select(normal, range(4), budget=9000, crn=crn, **options).systems


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("options", [{}, {"crn": False}, {"guarantee": "posterior"}, {"agent": "kn"}])
def test_differences_agree_with_the_verdict(options, maximize):
    sign = 1 if maximize else -1
    for seed in range(5):
        result = rsenv.select(normal, range(4), tolerance=0.3, maximize=maximize, seed=seed, **options)
        for each in result.systems:
            low, high = each.difference_interval
            assert low <= each.difference <= high
            assert max(sign * low, sign * high) <= 0.3
            assert (each.name in result.contenders) == (max(sign * low, sign * high) >= 0)


def test_intervals_on_differences_cover_the_truth():
    results = [rsenv.select(normal, range(4), tolerance=0.3, seed=seed) for seed in range(40)]
    covered = [
        all(
            each.difference_interval[0]
            <= MEANS[each.name] - MEANS[result.best]
            <= each.difference_interval[1]
            for each in result.systems
        )
        for result in results
    ]
    assert sum(covered) >= 36


def test_every_answer_says_what_it_assumes():
    result = rsenv.select(normal, range(4), tolerance=0.3, seed=0)
    assert f"3 in {result.systems[result.best].count} replications" in result.assumes
    assert " ".join(result.assumes.split()) in " ".join(str(result).split())
    bounded = rsenv.select(normal, range(4), tolerance=1, output_range=(-9, 9), seed=0)
    assert "between -9 and 9" in bounded.assumes
    assert "3 in 4 " in rsenv.advise({"a": [1, 2, 4, 3], "b": [2, 5, 3, 4]}).assumes


def test_skewed_outputs_get_a_note_with_the_remedy():
    def cost(system, rng):
        return system + rng.lognormal(0, 1, 2)[system]

    assert "output_range" in rsenv.select(cost, [0, 1], tolerance=0.1, maximize=False, seed=0).notes[0]
    assert not rsenv.select(normal, range(4), tolerance=0.3, seed=0).notes


@pytest.mark.parametrize("paired", [False, True])
def test_sorting_a_table_wins_no_certificate(paired):
    rng, false = np.random.default_rng(0), 0
    for _ in range(30):
        table = rng.normal([0, 0.11], size=(200, 2))
        advice = rsenv.advise(table[np.argsort(-table[:, 0])], tolerance=0.1, paired=paired)
        assert any("sorted" in note for note in advice.notes)
        false += advice.reached and advice.best == "1"
    assert false <= 1
    assert not any("sorted" in note for note in rsenv.advise({"a": [0] * 30 + [1], "b": [1] * 9}).notes)


def test_certified_episodes_restart_in_a_vector_environment():
    settings = {"problem": "slippage", "systems": 2, "delta": 1.0, "tolerance": 0.5, "first_stage": 5}
    envs = gymnasium.make_vec("rsenv/FixedPrecision-v0", 8, stop_rule="certified", **settings)
    envs.reset(seed=0)
    ended = sum(envs.step(np.full(8, step % 2))[2] for step in range(200))
    assert 3 <= ended.min() <= ended.max() < 60


def test_zeros_alone_do_not_prove_a_rate_of_zero():
    def cost(plan, rate, rng):
        return (10 + 200 * rate if plan == "skip" else 16) * rng.normal(1, 0.02)

    few, many = (
        rsenv.select(cost, ["skip", "inspect"], data=np.zeros(size), tolerance=2, maximize=False, seed=0)
        for size in (30, 500)
    )
    assert (few.reached, many.reached, many.best) == (False, True, "skip")
    assert "30 observations cannot separate" in few.notes[0]


def test_too_few_data_get_no_promise():
    result = rsenv.select(
        lambda system, x, rng: system * x, [0, 1], data=[5.0, 5.1, 4.9], tolerance=1, seed=0
    )
    assert not result.reached
    assert any("too few" in note for note in result.notes)
    assert result.details["more_data"] == 60 - 3


def test_bounds_on_a_rate_are_exact():
    down, up = _coin_radii(np.array([30, 30]), np.array([0.0, 0.2]), np.array([True, True]), 0.025)
    assert (down[0], up[0]) == pytest.approx((0, 1 - 0.025 ** (1 / 30)))
    assert binom.cdf(6, 30, 0.2 + up[1]) == pytest.approx(0.025) == binom.sf(5, 30, 0.2 - down[1])
    count = np.arange(1, 201)
    paths = (np.random.default_rng(0).random((300, 200)) < 0.05).cumsum(axis=1) / count
    ends = np.array([coin_interval(count, path, 0.2) for path in paths])
    assert 0 < ((ends[:, 0] > 0.05) | (ends[:, 1] < 0.05)).any(axis=1).mean() < 0.2
