"""Decisions that come from the user's own sample-average solver."""

import numpy as np
import pytest

import rsenv
from rsenv.agents import SEO


def spread(system, x, rng):
    """The squared distance to a point near (system, 2): at best, twice its variance."""
    point = rng.normal((system, 2), system / 4)
    return ((x - point) ** 2).sum(), point


def centroid(system, points):
    return points.mean(axis=0), points.var(axis=0).sum()


def select(simulate=spread, solver=centroid, **options):
    usual = {"bounds": ([-5, -5], [9, 9]), "maximize": False, "tolerance": 0.2, "seed": 0, "agent": "top-two"}
    return rsenv.select(simulate, [3, 2, 1], solver=solver, **usual | options)


@pytest.mark.parametrize("guarantee", ["certified", "posterior"])
def test_the_solver_sees_the_observations_and_gives_the_decision(guarantee):
    drawn, sizes = {1: [], 2: [], 3: []}, []

    def simulate(system, x, rng):
        value, point = spread(system, x, rng)
        drawn[system].append(point)
        return value, point

    def solver(system, points):
        sizes.append(len(points))
        assert points[-1].tolist() in np.array(drawn[system]).tolist()
        return centroid(system, points)

    result = select(simulate, solver, guarantee=guarantee)
    assert (result.best, result.reached, result.samples) == (1, True, sum(map(len, drawn.values())))
    assert ((result.x - [1, 2]) ** 2).sum() < 0.2
    assert all(each.interval[0] < each.name**2 / 8 < each.interval[1] for each in result.systems)
    assert len(sizes) < 2 * 3 * 25
    assert "solver that finds the best x" in result.assumes


def test_maximising_mirrors_minimising():
    def gain(*call):
        value, point = spread(*call)
        return -value, point

    other = select(gain, lambda *call: (centroid(*call)[0], -centroid(*call)[1]), maximize=True)
    assert (other.x.tolist(), other.samples) == (select().x.tolist(), select().samples)


def test_a_number_is_observed_and_a_whole_number_decided():
    def sales(price, order, rng):
        demand = rng.poisson(5)
        return price * min(order, demand) - order, demand

    def by_trial(price, demands):
        assert demands.ndim == 1
        profits = [price * np.minimum(order, demands).mean() - order for order in range(13)]
        return np.argmax(profits), max(profits)

    result = select(sales, by_trial, bounds=(0, 12), integer=True, maximize=True, tolerance=1.5)
    assert (result.best, type(result.x), result.reached) == (3, int, True)
    assert 4 <= result.x <= 8


@pytest.mark.parametrize(
    ("warm_start", "expected"), [(False, [50] * 4 + [100] * 2), (True, [50] * 4 + [150] * 2)]
)
def test_seo_solves_once_in_each_phase(warm_start, expected):
    sizes = []

    def solver(system, points):
        sizes.append(len(points))
        return centroid(system, points)

    options = {"bounds": ([-9, -9], 9), "maximize": False, "confidence": None, "budget": 400, "seed": 0}
    result = rsenv.select(spread, [4, 3, 1, 2], solver=solver, agent=SEO(warm_start=warm_start), **options)
    assert (result.best, result.samples, sizes) == (1, 400, expected)
    assert result.x == pytest.approx([1, 2], abs=0.1)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (lambda system, points: 1 / 0, "on system 3, raised ZeroDivisionError"),
        (lambda system, points: None, r"\(x, value\) is due"),
        (lambda system, points: ([0, 10], 1.0), "out of bounds"),
        (lambda system, points: (0, 1.0), "2 coordinate"),
        (lambda system, points: ([0, np.nan], 1.0), "not a finite number"),
        (lambda system, points: ([0, 0], None), "not a number"),
        (
            lambda *call: (centroid(*call)[0], centroid(*call)[1] * len(call[1])),
            "worse than what the simulator",
        ),
        (lambda *call: (centroid(*call)[0], centroid(*call)[1] - 50), "far better than the simulator"),
    ],
)
def test_a_bad_solver_stops_the_study_and_keeps_its_samples(solver, message):
    with pytest.raises(rsenv.SimulatorError, match=message) as caught:
        select(solver=solver, budget=5000)
    assert len(caught.value.study.history()) >= 12


def test_a_solution_between_whole_numbers_is_refused():
    with pytest.raises(rsenv.SimulatorError, match="not whole"):
        select(integer=True)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (1.0, r"return \(value, observation\)"),
        ((1.0, [[1.0]]), "flat"),
        ((1.0, [1, None]), "in its observation"),
    ],
)
def test_a_bad_observation_stops_the_first_call(output, message):
    with pytest.raises(rsenv.SimulatorError, match=message):
        select(lambda system, x, rng: output)


def test_observations_keep_their_length():
    with pytest.raises(rsenv.SimulatorError, match="same length"):
        select(lambda system, x, rng: (1.0, np.ones(rng.integers(1, 9))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": 3}, "must be a function"),
        ({"bounds": None}, "needs bounds"),
        ({"gradient": True}, "not both"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        select(lambda *call: None, **options)


def test_a_mended_solver_resumes_the_journal(tmp_path):
    calls = []

    def simulate(*call):
        calls.append(call)
        return spread(*call)

    with pytest.raises(rsenv.SimulatorError, match="on system"):
        select(
            simulate,
            lambda *call: centroid(*call) if len(call[1]) < 20 else 1 / 0,
            journal=tmp_path / "study",
        )
    result = select(simulate, journal=tmp_path / "study")
    assert result.samples == len(calls) == select().samples
    with pytest.raises(rsenv.UsageError, match="solver"):
        select(solver=None, gradient=False, journal=tmp_path / "study")
