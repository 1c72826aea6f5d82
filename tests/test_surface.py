"""The surface's posterior against the closed form, and its problems against brute force."""

import numpy as np
import pytest

from rsenv.core import Calls
from rsenv.problems import make_problem
from rsenv.record.surface import fit, kernel, noise
from rsenv.spec.factors import FactorTable

RNG = np.random.default_rng(0)
FACTORS = FactorTable.of({"a": list(range(30)), "b": list("xyz" * 10)})


def test_pooled_replications_are_the_generalised_least_squares_estimate(monkeypatch):
    monkeypatch.setattr(noise, "_PRIOR_DOF", 1e15)
    counts, mixing = np.array([21, 9, 9, 4, 1]), RNG.normal(size=(5, 8))
    covariance, outputs = mixing @ mixing.T, RNG.normal(size=(5, 21))
    precision, pull = np.zeros((5, 5)), np.zeros(5)
    for stream in range(21):
        size = (counts > stream).sum()
        precision[:size, :size] += (inverse := np.linalg.inv(covariance[:size, :size]))
        pull[:size] += inverse @ outputs[:size, stream]
    rows = noise.NestedRows.of(outputs.ravel(), 21 * np.arange(5), counts, 0.0)
    means, error, _ = noise.pooled(rows, kernel.cholesky(covariance))
    assert error == pytest.approx(np.linalg.inv(precision))
    assert means == pytest.approx(error @ pull)


def seen(means, counts, shared):
    rng = np.random.default_rng(2)
    outputs = means[:, None] + shared * rng.normal(size=40) + rng.normal(size=(30, 40))
    own = (outputs * (np.arange(40) < counts[:, None])).sum(axis=1) / counts.clip(1)
    return fit.Seen(outputs.ravel(), 40 * np.arange(30), counts, own)


def test_the_posterior_is_that_of_a_gaussian_process(monkeypatch):
    monkeypatch.setattr(noise, "_PRIOR_DOF", 1e15)
    rows = seen(np.sin(np.arange(30) / 5), np.arange(30) % 2 * 5, 0)
    prior = kernel.Kernel(np.array([0.3, 2.0]), 1e-8, 1e-9)
    constants = fit.Hyperparameters(prior, noise.Noise(np.zeros(2)), fit.Warp(0.0, 1e4), 10**9)
    last = fit.fit(FACTORS, False, rows, 0.1, None, None)
    assert len(last.means) == 30  # which keeps them, whatever the constants become
    last.constants = constants
    found, tried = fit.fit(FACTORS, False, rows, 0.1, None, last), rows.counts > 0
    a, b = FACTORS.index.T
    distance = np.sqrt(5 * ((a - a[:, None]) / 29 / 0.3) ** 2 + 5 * (b != b[:, None]) / 4)
    covariance = 1 + (1 + distance + distance**2 / 3) * np.exp(-distance) + 0.1 * np.eye(30)
    gain = covariance[:, tried] @ np.linalg.inv(covariance[np.ix_(tried, tried)] + np.eye(15) / 5)
    origin, left = rows.means[tried].mean(), covariance - gain @ covariance[tried]
    assert found.means == pytest.approx(origin + gain @ (rows.means[tried] - origin), abs=1e-5)
    assert found.gaps(4)[0] == pytest.approx(left.diagonal() + left[4, 4] - 2 * left[4], abs=1e-5)


@pytest.mark.parametrize("most", [320, 12])
def test_useless_factors_give_back_each_systems_own_paired_mean(most, monkeypatch):
    monkeypatch.setattr(fit, "MOST_POINTS", most)
    means = np.random.default_rng(1).normal(0, 5, 30)
    found = fit.fit(FACTORS, True, seen(means, 10 + np.arange(30), 6), 1.0, None, None)
    assert np.std(found.means - means) < 0.6
    assert 0.03 < np.median(found.gaps(int(means.argmax()))[0]) < 0.4


def test_levels_are_ordered_and_missing_ones_marked():
    found = FactorTable.of({"size": [100, 1, None, 10], "same": [1] * 4, "name": list("abcd")})
    assert found.names == ("size", "size is missing")
    assert found.index.tolist() == [[3, 0], [0, 0], [1, 1], [2, 0]]


@pytest.mark.parametrize("seed", range(12))
def test_the_familys_outputs_have_its_means(seed):
    rng, size = np.random.default_rng(seed), 20_000
    runs = make_problem("surfaces", factors=1 + seed % 10, systems=60).draw(1, rng)
    outputs = runs.simulate(Calls(np.zeros(size, int), np.full(size, 7), stream=np.arange(size)), rng).value
    assert abs(outputs.mean() - runs.optima()[0, 7]) < 4 * outputs.std() / size**0.5


def test_the_best_of_ten_thousand_policies_has_its_published_cost():
    from rsenv.problems.inventory import expected_cost

    designs = make_problem("inventory", policies=10_000).designs()
    assert designs[16 * 100 + 35].tolist() == [18, 53]
    assert expected_cost(18, 53) == pytest.approx(106.168, abs=1e-3)
    assert all(expected_cost(18 + s, 53 + up) > 106.168 for s, up in [(1, 0), (-1, 0), (0, 1), (0, -1)])
