"""Decisions as people have them: named parameters, nothing to tune, one system, and other questions."""

import json
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds

import rsenv
from rsenv.workbench.reports.export import as_json

POLICIES = {"today": None, "one": {"level": (0, 10)}, "two": {"s": (0, 10), "gap": range(1, 9)}}
SERVED = [rsenv.at_least("served", 0.5, tolerance=0.02)]


def means(policy, x):
    """Under the limit, `two` is best at s = 5 and gap = 3, where it costs 11; without it, at s = 4."""
    if x is None:
        return {"cost": 15.0, "served": 0.9}
    if policy == "one":
        return {"cost": 13 + (x.level - 6) ** 2, "served": x.level / 10}
    assert type(x.gap) is int
    return {"cost": 10 + (x.s - 4) ** 2 + (x.gap - 3) ** 2, "served": x.s / 10}


def stock(policy, x, rng):
    noise = {"cost": rng.normal(0, 0.3), "served": rng.normal(0, 0.02)}
    return {name: mean + noise[name] for name, mean in means(policy, x).items()}


def select(simulate=stock, systems=POLICIES, **options):
    usual = {"bounds": POLICIES, "output": "cost", "maximize": False, "tolerance": 0.5, "seed": 0}
    return rsenv.select(simulate, list(systems), **usual | {"budget": 8000} | options)


@pytest.mark.parametrize("guarantee", ["screened", "posterior"])
@pytest.mark.parametrize("crn", [True, False])
def test_policies_are_tuned_under_a_limit(guarantee, crn):
    result = select(subject_to=SERVED, guarantee=guarantee, crn=crn)
    assert (result.best, result.x.gap, result.reached, result.guarantee) == ("two", 3, True, guarantee)
    assert means("two", result.x)["cost"] < 11.5
    assert means("two", result.x)["served"] > 0.48
    assert [each.standing for each in result.systems] == ["ruled out", "ruled out", "selected"]
    assert result.systems[0].x is None


@pytest.mark.parametrize("guarantee", ["screened", "posterior"])
def test_no_policy_is_selected_if_none_can_meet_the_limit(guarantee):
    result = select(subject_to=[rsenv.at_least("served", 1.5, tolerance=0.02)], guarantee=guarantee)
    assert (result.best, result.reached) == (None, True)


@pytest.mark.parametrize("guarantee", ["certified", "screened", "posterior"])
@pytest.mark.parametrize(
    ("options", "best"),
    [({"tolerance": "4%"}, "one"), ({"baseline": "today"}, "one"), ({"baseline": "one"}, "one")],
)
def test_a_baseline_and_a_relative_tolerance_beside_nothing_to_tune(guarantee, options, best):
    result = select(systems=["today", "one"], guarantee=guarantee, **options)
    assert (result.best, result.x.level, result.reached) == (best, pytest.approx(6, abs=0.7), True)


def test_a_baseline_that_is_nearly_as_good_is_kept():
    def simulate(policy, x, rng):
        return stock(policy, x, rng)["cost"] - 1.9 * (x is None)

    result = select(simulate, ["today", "one"], baseline="today", output=None)
    assert (result.best, result.x, result.reached) == ("today", None, True)


@pytest.mark.parametrize("guarantee", ["certified", "screened", "posterior"])
def test_one_system_is_tuned_and_shown(guarantee, tmp_path):
    result = select(systems=["one"], bounds={"level": (0, 10)}, guarantee=guarantee)
    assert (result.x.level, result.reached) == (pytest.approx(6, abs=0.7), True)
    assert "at level=" in str(result)
    assert json.loads(as_json(result))["x"] == result.x
    assert "decisions" in result.figures()


def test_a_gradient_may_come_by_name_and_a_system_without_parameters_needs_none():
    def simulate(policy, x, rng):
        value = rng.normal(0, 0.1)
        return (
            value - 1 if x is None else (value - (x.a - 1) ** 2 - x.b**2, {"b": -2 * x.b, "a": 2 - 2 * x.a})
        )

    bounds = {"fixed": None, "free": {"a": (-2, 3), "b": (-1, 4)}}
    result = rsenv.select(simulate, list(bounds), bounds=bounds, tolerance=0.3, seed=0)
    assert (result.best, result.reached, result.x) == ("free", True, pytest.approx({"a": 1, "b": 0}, abs=0.4))
    assert "gradients" in result.assumes


def test_a_journal_resumes_and_workers_agree(tmp_path):
    options = {"subject_to": SERVED, "guarantee": "screened", "journal": tmp_path / "study.jsonl"}
    first = select(**options)
    lines = options["journal"].read_text().splitlines(keepends=True)
    options["journal"].write_text("".join(lines[:-40]))
    assert select(**options) == first == select(**options)
    with pytest.raises(rsenv.UsageError, match="parameters"):
        select(**options, bounds=POLICIES | {"one": {"height": (0, 10)}})


def test_a_refusal_recommends_only_what_is_accepted():
    def attempt(**options):
        with suppress(rsenv.SimulatorError):  # which shows that the study began
            select(lambda *_: 1 / 0, gradient=False, **options)

    refusals = 0
    for guarantee, asked in product(
        ["certified", "average"], [{}, {"subject_to": SERVED}, {"baseline": "one"}]
    ):
        with pytest.raises(rsenv.UsageError) as refused:
            attempt(guarantee=guarantee, **asked)
        for advice in (
            each
            for each in ("certified", "screened", "posterior")
            if each in str(refused.value).partition("ask for")[2]
        ):
            attempt(guarantee=advice, **asked)
            refusals += 1
    assert refusals >= 8


@pytest.mark.parametrize("integer", [["a"], {"a": True}, {0: ["a"], 1: [True, False]}])
def test_whole_parameters_are_named(integer):
    study = rsenv.Study(
        [0, 1], bounds={"a": (0, 9), "b": (0, 9)}, integer=integer, budget=99, confidence=None
    )
    assert {tuple(map(type, trial.x.values())) for trial in study.ask()} == {(int, float)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {0: None, 1: None}}, "no system has a decision"),
        ({"bounds": {"a": (0, 1)}, "integer": ["b"]}, "parameter in integer"),
        ({"bounds": {"a": ([0, 0], [1, 1])}}, "one pair"),
        ({"bounds": {"a": range(0, 10, 2)}}, "step of 1"),
        ({"bounds": {"items": (0, 1)}}, "n_items"),
        ({"bounds": {"o": {"a": (0, 1)}}}, "no entry for system 0"),
        ({"bounds": [(0, 1), (0, 1)]}, "Unlike SciPy"),
        ({"bounds": [(0, 1), (2, 3), (4, 5)]}, "Unlike SciPy"),
    ],
)
def test_bad_parameters_are_refused(options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        rsenv.Study([0, 1], budget=500, confidence=None, **options)


@pytest.mark.parametrize(
    ("bounds", "is_noted"), [([(5, 40), (50, 90)], True), (Bounds([5, 40], [50, 90]), False)]
)
def test_bounds_that_scipy_would_read_otherwise_are_noted(bounds, is_noted):
    def simulate(system, x, rng):
        return rng.normal(system) - np.sum((x - [20, 60]) ** 2)

    result = rsenv.select(simulate, [0, 1], bounds=bounds, budget=200, confidence=None, seed=0)
    assert any("x[0] from 5 to 50" in note for note in result.notes) == is_noted


def at_a_cliff(size, price, rng):
    return size * (price - 4) * (1 - price / 30) * (0.6 if price > 10 else 1) / 5 * rng.normal(1, 0.1)


def test_a_cliff_ends_with_a_good_answer_or_an_explanation():
    options = {"bounds": (4, 16), "tolerance": 1, "seed": 0, "budget": 9000}
    with pytest.warns(UserWarning, match="cliff.*screened"):
        withdrawn = rsenv.select(at_a_cliff, [100, 90], **options)
    assert (withdrawn.reached, withdrawn.samples < 9000) == (False, True)
    screened = rsenv.select(at_a_cliff, [100, 90], guarantee="screened", **options)
    assert (screened.best, screened.reached, 9.8 < screened.x <= 10) == (100, True, True)


@pytest.mark.parametrize("guarantee", ["certified", "posterior", "screened"])
@pytest.mark.parametrize("gradient", [True, False])
def test_a_system_far_behind_is_ruled_out(guarantee, gradient):
    def cost(level, x, rng):
        return level + (x - 0.5) ** 2 + rng.normal(), 2 * x - 1

    options = {"bounds": (0, 1), "maximize": False, "tolerance": 0.5, "gradient": gradient, "seed": 1}
    assert rsenv.select(cost, [10, 110], guarantee=guarantee, **options).systems[1].standing == "ruled out"


def test_a_solvers_bound_allows_for_noise_at_other_decisions():
    def trade(margin, amount, rng):
        seen = rng.normal(margin, 10)
        return amount * seen, seen

    def solve(margin, seen):
        return (100.0, 100 * seen.mean()) if seen.mean() > 0 else (0.0, 0.0)

    options = {"bounds": (0, 100), "solver": solve, "tolerance": 10, "budget": 600}
    assert not any(rsenv.select(trade, [0.2, -2.0], seed=seed, **options).reached for seed in range(3))


def test_a_problem_may_have_a_system_with_nothing_to_tune():
    def cost(policy, x, rng):
        return stock(policy, x, rng)["cost"]

    problem = rsenv.problem_from(
        cost, ["today", "one"], bounds=POLICIES, maximize=False, tolerance=0.5, replications=20
    )
    assert problem.means == pytest.approx([15, 13], abs=0.3)
    assert rsenv.compare(problem, ["top-two"], guarantee="screened", runs=3)["top-two"].pgs == 1


def test_many_coordinates_without_gradients():
    def bowl(system, x, rng):
        return system - np.sum((x - 0.3) ** 2) + rng.normal(0, 0.05)

    result = rsenv.select(bowl, [0, 1], bounds=(np.zeros(30), 1), budget=2500, confidence=None, seed=0)
    assert (result.best, np.sum((result.x - 0.3) ** 2) < 0.05) == (1, True)
