"""Decisions that take whole numbers."""

import json

import numpy as np
import pytest

import rsenv
from rsenv.agents import SEO, OCBAGrid
from rsenv.workbench.cli import main


def select(simulate, **options):
    calls = []

    def counted(system, x, rng):
        calls.append(x)
        return simulate(system, x, rng)

    usual = {"bounds": (1, 40), "integer": True, "tolerance": 0.5, "seed": 0, "budget": 20_000}
    return rsenv.select(counted, range(2), **usual | options), calls


def tent(system, x, rng):
    """Its neighbours are 1 and 3 under the top, so only that is good."""
    return 2 * system - max(7 - x, 3 * (x - 7)) + rng.normal(0, 0.2)


@pytest.mark.parametrize(
    ("bounds", "best"),
    [((1, 40), 7), ((-5000, 3000), 7), ((6.2, 8.9), 7), ((3, 4), 4), ((6, 8), 7), ((9, 30), 9), ((0, 5), 5)],
)
@pytest.mark.parametrize("options", [{"crn": False}, {}, {"guarantee": "posterior", "agent": "top-two"}])
def test_the_best_whole_number_is_found(bounds, best, options):
    result, calls = select(tent, bounds=bounds, **options)
    assert (result.best, result.x, result.reached) == (1, best, True)
    assert {type(x) for x in (*calls, result.x)} == {int}
    assert bounds[0] <= min(calls) <= max(calls) <= bounds[1]
    low, high = result.systems[1].interval
    assert low <= 2 - max(7 - best, 3 * (best - 7)) <= high


def test_a_fixed_budget_keeps_to_whole_numbers():
    result, calls = select(tent, confidence=None, budget=400, agent="top-two")
    assert (result.best, result.x, len(calls)) == (1, 7, 400)
    assert {type(x) for x in calls} == {int}


@pytest.mark.parametrize("crn", [False, True])
def test_a_continuous_coordinate_follows_a_whole_one(crn):
    def valley(system, x, rng):
        return system - 0.4 * (x[0] - 9) ** 2 - 30 * (x[1] - 0.1 * x[0]) ** 2 + rng.normal(0, 0.05)

    options = {"bounds": ([1, 0], [12, 2]), "integer": [True, False], "guarantee": "posterior"}
    result, calls = select(valley, tolerance=0.2, crn=crn, agent="top-two", **options)
    assert (result.best, result.x[0], result.reached) == (1, 9, True)
    assert result.x[1] == pytest.approx(0.9, abs=0.08)
    assert (np.array(calls) % 1 == 0).all(axis=0).tolist() == [True, False]


def test_several_whole_coordinates_come_as_an_integer_array():
    def bowl(system, x, rng):
        return system - np.abs(x - [3, 1, 17]).sum() + rng.normal(0, 0.1)

    result, calls = select(bowl, bounds=([0, 0, 0], [9, 1, 30]), guarantee="posterior", agent="top-two")
    assert (result.best, result.x.tolist(), result.reached) == (1, [3, 1, 17], True)
    assert {x.dtype.kind for x in calls} == {"i"}


def test_systems_can_differ_in_it():
    result, calls = select(tent, integer={0: False, 1: True})
    assert (result.best, result.x, type(result.systems[0].x)) == (1, 7, float)
    assert {type(x) for x in calls} == {int, float}


@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(("bounds", "guarantee"), [((1, 9), "certified"), (([1, 1], [9, 3]), "posterior")])
def test_a_flat_response_ends(integer, noise, bounds, guarantee):
    options = {"integer": integer, "bounds": bounds, "guarantee": guarantee, "agent": "top-two", "crn": False}
    assert select(lambda system, x, rng: 5 + rng.normal(0, noise), **options)[0].reached


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2.2, 2.8)}, "no whole number"),
        ({"bounds": ([0, 2.5], [5, 3.5])}, "coordinate 1 .* only 3"),
        ({"bounds": (0, 1e15)}, "within"),
        ({"integer": [True, False]}, "each of the 1 coordinate"),
        ({"bounds": ([0, 0], 5), "integer": [0, 1]}, "True, False"),
        ({"integer": "yes"}, "True, False"),
        ({"integer": {0: True}}, "integer has no entry for system 1"),
        ({"gradient": True}, "only values"),
        ({"bounds": ([0, 0], 5)}, "guarantee='screened'"),
        ({"agent": SEO(step=1), "confidence": None}, "between whole numbers"),
        ({"agent": OCBAGrid(), "confidence": None}, "between whole numbers"),
    ],
)
def test_bad_input_is_refused_before_any_call(options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        select(None, **options)


def test_it_needs_bounds():
    with pytest.raises(rsenv.UsageError, match="integer is about a decision"):
        rsenv.Study(range(2), tolerance=1, integer=True)


def test_a_journal_resumes_only_with_the_same_setting(tmp_path):
    first, _ = select(tent, journal=tmp_path / "study")
    again, calls = select(tent, journal=tmp_path / "study")
    assert (again.x, again.samples, calls) == (first.x, first.samples, [])
    with pytest.raises(rsenv.UsageError, match="integer"):
        select(tent, integer=False, gradient=False, journal=tmp_path / "study")


def test_the_command_line_takes_it(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text(
        "def f(system, x, rng):\n    return system - abs(range(99)[x] - 7)\n"
    )
    main(f"select {model}:f --systems 0,2 --bounds 1,40 --integer --tolerance 0.5 --seed 0 --json".split())
    answer = json.loads(capsys.readouterr().out)
    assert (answer["best"], answer["x"], answer["reached"]) == (2, 7, True)
