"""A user's simulator with a decision to tune."""

import json

import numpy as np
import pytest

import rsenv
from rsenv.agents import SEO, OCBAGrid, Pruning
from rsenv.workbench.reports.export import as_json


def hill(system, x, rng):
    """System i peaks at height i/2, at 1 + i in every coordinate."""
    offset = np.asarray(x) - 1 - system
    return system / 2 - np.sum(offset**2) + rng.normal(0, 0.1), -2 * offset + rng.normal(0, 0.1, offset.shape)


def blind_hill(system, x, rng):
    return hill(system, x, rng)[0]


def select(simulate, systems=range(2), **options):
    return rsenv.select(simulate, systems, **{"bounds": (0, 5), "tolerance": 0.2, "seed": 0} | options)


class Counted:
    def __init__(self, simulate):
        self.simulate, self.points = simulate, []

    def __call__(self, system, x, rng):
        self.points.append(x)
        return self.simulate(system, x, rng)


@pytest.mark.parametrize(("simulate", "crn"), [(hill, False), (blind_hill, False), (blind_hill, True)])
def test_the_best_system_comes_with_its_decision(simulate, crn):
    counted = Counted(simulate)
    result = select(counted, crn=crn, tolerance=0.4)
    assert (result.best, result.reached, result.guarantee) == (1, True, "certified")
    assert type(result.x) is float
    assert (result.x - 2) ** 2 < 0.4
    assert result.samples == len(counted.points) == sum(each.count for each in result.systems)
    assert all(each.interval[0] < system / 2 < each.interval[1] for system, each in enumerate(result.systems))


def test_minimising_mirrors_maximising():
    plain = select(hill)
    mirrored = select(lambda *call: tuple(-part for part in hill(*call)), maximize=False)
    assert (mirrored.best, mirrored.x, mirrored.samples) == (plain.best, plain.x, plain.samples)


def test_stating_the_gradient_changes_nothing():
    assert select(hill, gradient=True).x == select(hill).x
    posterior = {"guarantee": "posterior"}
    assert select(hill, gradient=False, **posterior).x == select(blind_hill, **posterior).x


@pytest.mark.parametrize("simulate", [hill, blind_hill])
def test_units_do_not_matter(simulate):
    def rescaled(system, x, rng):
        value, gradient = hill(system, (x + 3000) / 1024, rng)
        return (64 * value + 1e3, gradient / 16) if simulate is hill else 64 * value + 1e3

    plain = select(simulate, guarantee="posterior")
    other = select(rescaled, bounds=(-3000, 2120), tolerance=12.8, guarantee="posterior")
    assert other.samples == plain.samples
    assert (other.x + 3000) / 1024 == pytest.approx(plain.x, abs=1e-4)


@pytest.mark.parametrize("simulate", [hill, blind_hill])
def test_a_box_a_thousand_times_too_wide_needs_no_tuning(simulate):
    result = select(simulate, bounds=(-3000, 2000), guarantee="posterior", budget=3000)
    assert (result.best, result.reached) == (1, True)
    assert (result.x - 2) ** 2 < 0.2


def test_bounds_and_dimensions_differ_by_system():
    result = select(hill, range(3), bounds={0: (0, 3), 1: ([0, 0, 0], 4), 2: (np.array([2.0, 1]), [4, 5])})
    assert [np.shape(each.x) for each in result.systems] == [(), (3,), (2,)]
    assert (result.best, result.reached) == (2, True)
    assert np.sum((result.x - 3) ** 2) < 0.2


@pytest.mark.parametrize("simulate", [hill, blind_hill])
def test_an_optimum_on_the_boundary_is_found_from_inside(simulate):
    counted = Counted(simulate)
    result = select(counted, bounds=(0.1, 0.7), tolerance=0.4)
    assert (result.best, result.reached) == (0, True)
    assert result.x > 0.6
    assert 0.1 <= min(counted.points) <= max(counted.points) <= 0.7


@pytest.mark.parametrize("output", [3.0, (3.0, 0.0)])
def test_tied_constants_end(output):
    assert select(lambda system, x, rng: output, budget=20_000, crn=True).reached


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((5, 0), "low end under its high end"),
        ((0, np.inf), "finite"),
        (([0, 0], [1, np.nan]), "coordinate 1"),
        (([0, 0], [1, 1, 1]), "one length"),
        ((0, 1, 2), "pair"),
        (7, "pair"),
        (("a", "b"), "finite number"),
        (([], []), "flat arrays"),
        ((-1e308, 1e308), "wide"),
        ({0: (0, 1)}, "no entry for system 1"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(rsenv.UsageError, match=message):
        select(hill, bounds=bounds)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ((1.0, [1.0, 2.0]), r"shape \(2,\)"),
        ((1.0, np.nan), "gradient"),
        ((1.0, None), "gradient"),
        (1.0, "no gradient"),
    ],
)
def test_a_bad_gradient_stops_the_first_call(output, message):
    with pytest.raises(rsenv.SimulatorError, match=message) as caught:
        select(lambda system, x, rng: output, gradient=True)
    assert not caught.value.study.history()


@pytest.mark.parametrize(("gradient", "calls"), [(False, 0), (None, 1)])
def test_a_box_without_gradients_names_the_promise_it_can_have(gradient, calls):
    counted = Counted(blind_hill)
    with pytest.raises(rsenv.UsageError, match="posterior"):
        select(counted, bounds=([0, 0], [5, 5]), gradient=gradient)
    assert len(counted.points) == calls
    result = select(blind_hill, bounds=([0, 0], [5, 5]), gradient=gradient, guarantee="posterior")
    assert (result.best, result.reached) == (1, True)


@pytest.mark.parametrize("guarantee", ["certified", "posterior"])
@pytest.mark.parametrize("seed", range(4))
def test_gradients_of_the_wrong_sign_are_dropped(guarantee, seed):
    with pytest.warns(UserWarning, match="wrong sign"):
        result = select(
            lambda *call: np.multiply(hill(*call), [1, -1]), guarantee=guarantee, budget=5000, seed=seed
        )
    assert (result.best, result.x, result.reached) == (1, pytest.approx(2, abs=0.4), True)
    assert "went on without" in result.notes[0]
    assert "gradients" not in result.assumes


def test_a_journal_resumes_without_a_call(tmp_path):
    first, counted = select(hill, journal=tmp_path / "study"), Counted(hill)
    again = select(counted, journal=tmp_path / "study")
    assert (again.x, again.samples, counted.points) == (first.x, first.samples, [])


def test_workers_get_full_rounds():
    study, sizes = rsenv.Study(range(2), bounds=(0, 5), tolerance=0.2, gradient=True, workers=8, seed=0), []
    while not study.done:
        sizes.append(len(trials := study.ask()))
        for trial in trials:
            study.tell(trial, hill(trial.system, trial.x, trial.rng))
    assert study.result().best == 1
    assert np.mean(sizes) >= 7


@pytest.mark.parametrize(
    ("agent", "gradient"),
    [(SEO(step=0.5), True), (SEO(step=0.3), False), (OCBAGrid(), False), ("equal", None)],
)
def test_fixed_budget_procedures_run_a_users_simulator(agent, gradient):
    counted = Counted(hill)
    result = select(counted, agent=agent, gradient=gradient, confidence=None, budget=400, crn=True)
    assert (result.best, result.samples) == (1, 400)
    assert abs(result.x - 2) < 0.4
    assert 0 <= min(counted.points) <= max(counted.points) <= 5


def test_pruning_runs_a_users_simulator():
    agent = Pruning(gradient_bound=2, gradient_noise=0.1)
    result = select(hill, bounds={0: (0.5, 1.5), 1: (1.8, 2.8)}, tolerance=0.5, agent=agent, gradient=True)
    assert (result.best, result.reached) == (1, True)
    assert abs(result.x - 2) < 0.1


def test_a_price_on_generous_bounds_is_certified_and_the_assumption_is_stated():
    def revenue(visitors, price, rng):
        sold = visitors * np.exp(-price / 10) * rng.normal(1, 0.05)
        return price * sold, sold * (1 - price / 10)

    result = select(revenue, [100, 70], bounds=(0, 100), tolerance=15)
    assert (result.best, result.reached) == (100, True)
    assert 100 * result.x * np.exp(-result.x / 10) > 1000 / np.e - 15
    assert "concave in x near each peak" in result.assumes
    assert "narrower than 5% of the bounds" in result.assumes


@pytest.mark.parametrize("gradient", [True, False])
def test_a_convex_output_is_best_at_an_end_and_the_bound_is_noted(gradient):
    result = select(lambda *call: np.negative(hill(*call)), gradient=gradient)
    assert (result.best, result.reached, result.x) == (0, True, pytest.approx(5, abs=0.025))
    assert any("on a bound (x = 5)" in note for note in result.notes)


def test_pruning_takes_any_falling_tolerances():
    def samples(**settings):
        agent = Pruning(gradient_bound=2, gradient_noise=0.1, **settings)
        bounds = {0: (0.5, 1.5), 1: (1.8, 2.8)}
        return select(hill, bounds=bounds, tolerance=2, agent=agent, gradient=True).samples

    assert samples(stages=2) == samples(tolerances=(2, 1)) != samples(tolerances=(3, 1))
    for tolerances in ((1, 2), (3, 2), (2, 2, 1), ()):
        with pytest.raises(rsenv.UsageError, match="fall to 1"):
            samples(tolerances=tolerances)


def test_the_report_draws_outputs_against_decisions(tmp_path):
    result = select(lambda *call: np.negative(hill(*call)), range(3), maximize=False)
    axes = result.figures()["decisions"].axes[0]
    dots, means, decision = (line.get_xydata() for line in axes.lines[:3])
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == ["2", "1"]
    assert np.ptp(dots[:, 0]) > 4
    assert means[:, 1] == pytest.approx((means[:, 0] - 3) ** 2 - 1, abs=0.4)
    assert decision[0, 0] == result.x
    result.to_html(tmp_path / "report.html")
    assert "against x" in (tmp_path / "report.html").read_text()
    assert "responses" not in json.loads(as_json(result))
    boxes = {0: (0, 3), 1: ([0, 0], 4)}
    assert {"decisions-0", "decisions-1"} < set(select(hill, bounds=boxes).figures())


def test_bounds_with_data_are_refused_with_the_reason():
    with pytest.raises(rsenv.UsageError, match="moves every system's best decision"):
        select(hill, data=[1.0, 2.0])


@pytest.mark.parametrize("first_stage", [2, 3])
@pytest.mark.parametrize("simulate", [hill, blind_hill])
def test_a_tiny_first_stage_will_do(simulate, first_stage):
    result = select(simulate, first_stage=first_stage, budget=5000)
    assert (result.best, result.reached) == (1, True)


@pytest.mark.parametrize("workers", [3, 8])
def test_audits_take_place_whatever_the_workers(workers):
    study = rsenv.Study(range(2), bounds=(0, 5), tolerance=0.3, workers=workers, budget=5000, seed=0)
    while not study.done:
        for trial in study.ask():
            study.tell(trial, blind_hill(trial.system, trial.x, trial.rng))
    assert study.result().reached
