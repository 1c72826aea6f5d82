"""The skewed problems, the flow line, and shared streams, against closed forms and published values."""

import numpy as np
import pytest
from scipy import stats

import rsenv
from rsenv.core import Calls
from rsenv.problems import make_problem
from rsenv.problems.flow_line import designs, throughputs


def outputs_of(problem, systems, replications):
    """(systems, replications) from one instance, and its true values."""
    rng = np.random.default_rng(0)
    instance, arm = problem.draw(1, rng), np.repeat(systems, replications)
    calls = Calls(np.zeros_like(arm), arm)
    calls.stream = np.tile(np.arange(replications), len(systems))
    return instance.simulate(calls, rng).value.reshape(len(systems), -1), instance.optima()[0, systems]


def test_the_flow_line_has_the_published_optimum():
    values = throughputs(20)
    assert (len(values), len(designs(50))) == (3249, 57_624)
    assert values.max() == pytest.approx(5.7761, abs=5e-5)
    assert [(values >= values.max() - within).sum() for within in (0.01, 0.1)] == [6, 21]


def test_the_flow_line_simulates_its_markov_chain():
    problem = make_problem("flow-line", size=8)
    outputs, truth = outputs_of(problem, [0, 40, 77, 146], 1500)
    assert 1 / (1 / outputs).mean(axis=1) == pytest.approx(truth, rel=0.012)


@pytest.mark.parametrize("name", ["clinic", "inventory", "network"])
def test_the_simulations_average_to_their_true_values(name):
    outputs, truth = outputs_of(make_problem(name, shuffle=True), [0, 3, 8], 20_000)
    assert (abs(outputs.mean(axis=1) - truth) < 4 * stats.sem(outputs, axis=1)).all()
    assert np.corrcoef(outputs)[0, 1] > 0.2  # the streams are shared


def test_the_inventory_has_the_published_costs():
    """Koenig and Law (1985)."""
    problem = make_problem("inventory")
    costs = dict(zip(map(tuple, problem.designs().tolist()), -problem.true_values(), strict=True))
    published = {(20, 40): 114.176, (20, 80): 112.742, (40, 60): 130.550, (40, 100): 130.699}
    assert {policy: costs[policy] for policy in published} == pytest.approx(published, abs=0.002)


def test_spaced_means_are_uniform_given_their_gaps():
    rng, problem = np.random.default_rng(0), make_problem("spaced")
    ours, tried = problem.draw(20_000, rng).optima(), np.sort(rng.uniform(0, 1.6, (2_000_000, 4)))
    accepted = tried[(np.diff(tried) >= 0.4).all(axis=1)]
    assert np.sort(ours).mean(axis=0) == pytest.approx(accepted.mean(axis=0), abs=0.004)
    prior = problem.spec.prior
    assert (ours[:, 0].mean(), ours.var()) == pytest.approx((prior.mean, prior.variance), abs=0.01)


def test_spaced_caps_every_agent():
    score = rsenv.compare("spaced", ["rinott"], confidence=0.9999, runs=5)["rinott"]
    assert (score.samples, score.capped) == (100, 1)


@pytest.mark.parametrize("problem", ["normal", "slippage", "monotone"])
def test_normal_outputs_have_the_stated_correlation(problem):
    outputs, truth = outputs_of(make_problem(problem, correlation=0.6, noise_variance=1), [0, 1], 20_000)
    assert np.cov(outputs) == pytest.approx(np.array([[1, 0.6], [0.6, 1]]), abs=0.04)
    assert outputs.mean(axis=1) == pytest.approx(truth, abs=0.03)


def test_lognormal_costs_and_coins_have_the_stated_means():
    costs, truth = outputs_of(make_problem("lognormal"), [0, 1], 100_000)
    assert sorted(truth) == [-1.3, -1.0]
    assert costs.mean(axis=1) == pytest.approx(truth, rel=0.015)
    assert np.corrcoef(np.log(-costs))[0, 1] == pytest.approx(0.8, abs=0.01)
    tosses, truth = outputs_of(make_problem("coins"), [0, 1], 100_000)
    assert tosses.mean(axis=1) == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize(
    ("problem", "setting"),
    [
        ("normal", {"correlation": 1.5}),
        ("lognormal", {"sigma": 0}),
        ("coins", {"others": 0.7}),
        ("flow-line", {"size": 2}),
        ("flow-line", {"size": 500}),
    ],
)
def test_bad_settings_are_named(problem, setting):
    with pytest.raises(rsenv.UsageError, match=next(iter(setting))):
        make_problem(problem, **setting)


def test_an_agent_that_cannot_share_streams_gets_separate_ones():
    scores = rsenv.compare("lognormal", ["rinott", "kn"], runs=20)
    assert (
        scores["rinott"].samples
        == rsenv.compare("lognormal", ["rinott"], runs=20, crn=False)["rinott"].samples
    )
    with pytest.raises(rsenv.UsageError, match="common random numbers"):
        rsenv.compare("lognormal", ["rinott"], crn=True)
