"""The skewed problems, the flow line, and shared streams, against closed forms and published values."""

import numpy as np
import pytest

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
