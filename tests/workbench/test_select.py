from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from rsenv import Prior, SimulatorError, Spec, Study, UsageError, select
from rsenv.pretrain.calibration import Effort
from rsenv.workbench.study.costs import prior_problem

MEANS = {"a": 0.0, "b": 1.0, "c": 0.4}


def normal(system, rng):
    return MEANS[system] + rng.normal()


def test_it_finds_the_best_and_counts_every_call():
    calls = Counter()

    def counted(system, rng):
        calls[system] += 1
        return normal(system, rng)

    result = select(counted, MEANS, tolerance=0.2, seed=0)
    assert (result.best, result.reached, result.guarantee, result.x) == ("b", True, "certified", None)
    assert result.samples == calls.total()
    assert {each.name: each.count for each in result.systems} == calls
    assert all(each.interval[0] < MEANS[each.name] < each.interval[1] for each in result.systems)


def test_a_drawn_seed_repeats_the_study():
    first = select(normal, MEANS, tolerance=0.5)
    assert select(normal, MEANS, tolerance=0.5, seed=first.seed) == first


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1, 1e9), (2.0**-20, -5), (-4, 0)])
def test_units_change_nothing(scale, offset, crn):
    def simulate(system, rng):
        return MEANS[system] + rng.normal(size=3)["abc".index(system)]

    plain = select(simulate, MEANS, tolerance=0.3, seed=1, crn=crn)
    options = {"tolerance": 0.3 * abs(scale), "maximize": scale > 0, "seed": 1, "crn": crn}
    moved = select(lambda system, rng: offset + scale * simulate(system, rng), MEANS, **options)
    assert (moved.best, moved.samples) == (plain.best, plain.samples)


@pytest.mark.parametrize("crn", [False, True])
def test_constants_and_ties_end(crn):
    result = select(lambda system, rng: system, [2, 3, 3.0, -1], tolerance=0.1, crn=crn, seed=0)
    assert (result.best, result.reached) == (3, True)
    assert any("listed 2 times" in note for note in result.notes)
    assert select(lambda system, rng: rng.normal(), ["x", "y"], tolerance=0.5, crn=crn, seed=0).reached


@pytest.mark.parametrize("options", [{}, {"output_range": (0, 1)}, {"crn": True}])
def test_a_run_of_zeros_is_not_certainty(options):
    for seed in range(3):
        result = select(
            lambda rate, rng: rng.random() < rate, [0.0, 0.06], tolerance=0.04, seed=seed, **options
        )
        assert (result.best, result.reached) == (0.06, True)


def test_a_spent_budget_promises_nothing():
    result = select(lambda system, rng: rng.normal(), range(3), tolerance=0.01, budget=100, seed=0)
    assert (result.samples, result.reached) == (100, False)
    assert "budget ran out" in result.notes[0]
    fixed = select(normal, MEANS, budget=400, confidence=None, seed=0)
    assert (fixed.samples, fixed.reached, fixed.guarantee) == (400, False, "none")


def test_an_agent_with_its_own_rule_says_so():
    result = select(normal, MEANS, tolerance=0.3, agent="kn", seed=0)
    assert (result.best, result.guarantee) == ("b", "indifference-zone")
    assert "not certified" in result.notes[0]


def test_costs_steer_the_samples_and_draw_on_the_budget():
    costs = {"cheap": 1, "dear": 9}
    options = {"budget": 2000, "confidence": None, "costs": costs, "agent": "top-two", "seed": 0}
    result = select(lambda system, rng: rng.normal(), costs, crn=False, **options)
    cheap, dear = (each.count for each in result.systems)
    assert cheap / dear == pytest.approx(3, rel=0.2)  # the square root of the ratio of costs
    assert 2000 - 9 < result.details["cost"] == cheap + 9 * dear <= 2000


def test_common_random_numbers_are_common():
    draws = {"a": [], "b": [], "c": []}

    def simulate(system, rng):
        draws[system].append(rng.normal())
        return MEANS[system] + draws[system][-1] * (1 + MEANS[system] / 10)

    result = select(simulate, MEANS, tolerance=0.2, crn=True, seed=0)
    assert (result.best, result.contenders) == ("b", ("b",))
    assert draws["a"][:10] == draws["b"][:10] == draws["c"][:10]


def test_the_average_promise_follows_the_prior_wherever_it_lies(monkeypatch):
    monkeypatch.setattr("rsenv.pretrain.calibration._EFFORT", Effort(1e4, 2000, 2000))
    options = {"tolerance": 0.1, "guarantee": "average", "agent": "boundary", "seed": 0}
    centred = select(normal, MEANS, prior=Prior(0, 1, 1), **options)
    moved = select(lambda *call: 50 - normal(*call), MEANS, prior=Prior(50, 1, 1), maximize=False, **options)
    assert (moved.best, moved.samples, moved.guarantee) == (centred.best, centred.samples, "average")
    assert prior_problem(Spec(systems=3, prior=Prior(0, 1, 1), costs=(1, 2, 3))).spec.costs == (1, 2, 3)


def test_many_systems_take_few_steps():
    systems = np.random.default_rng(0).normal(0, 2, 4000).tolist()
    result = select(lambda system, rng: system + rng.normal(), systems, tolerance=0.5, crn=False, seed=0)
    assert result.best > max(systems) - 0.5
    assert result.samples < 12 * len(systems)


def test_progress_ends_at_the_count_of_samples():
    reports = []
    result = select(normal, MEANS, tolerance=0.3, budget=900, progress=lambda *report: reports.append(report))
    assert reports[-1][1:] == (result.samples, 900)


@pytest.mark.parametrize("kind", [np.float32, Decimal, np.atleast_1d, round])
def test_any_kind_of_number_is_an_output(kind):
    assert select(lambda system, rng: kind(5 * normal(system, rng)), MEANS, tolerance=2, seed=0).best == "b"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"systems": ["a"]}, "at least two systems"),
        ({"systems": "abc"}, "must be a list"),
        ({"confidence": 95}, "write 0.95"),
        ({"tolerance": None}, "or a budget"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"confidence": None}, "a budget to spend"),
        ({"budget": 29}, "under the first stage"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"minimize": True}, "maximize=False"),
        ({"agent": "ocbaa"}, "Did you mean 'ocba'"),
        ({"agent": "se-iu"}, "does not fit"),
        ({"guarantee": "certifed"}, "Did you mean 'certified'"),
        ({"guarantee": "average", "agent": "top-two"}, "stated prior"),
        ({"guarantee": "posterior", "confidence": None, "budget": 99}, "needs a confidence"),
        ({"workers": 0}, "workers must be"),
        ({"seed": -1}, "seed must be"),
        ({"costs": [1, 2]}, "one number for each"),
        ({"costs": {"a": 1, "b": 1}}, "no entry for system 'c'"),
        ({"costs": [1, 0, 1]}, "cost of system 'b'"),
        ({"crn": True, "prior": Prior(0, 1, 1)}, "prior or crn"),
        ({"simulate": lambda system: 0}, r"must take \(system, rng\)"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(UsageError, match=cause):
        select(**({"simulate": normal, "systems": MEANS, "tolerance": 0.1} | options))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "not a finite number"),
        (lambda: 10**400, "not a finite number"),
        (lambda: "7", "not a number"),
        (lambda: None, "return statement"),
        (lambda: 99, "outside the stated output_range"),
    ],
)
def test_a_failed_study_keeps_its_samples_and_can_go_on(fault, cause):
    calls, options = Counter(), {"tolerance": 2, "output_range": (-6, 6), "seed": 0}

    def faulty(system, rng):
        calls[system] += 1
        output = normal(system, rng)
        return fault() if calls["b"] == 4 else output

    with pytest.raises(SimulatorError, match=f"replication 4 of system 'b' .*{cause}") as caught:
        select(faulty, MEANS, **options)
    study = caught.value.study
    assert len(study.history()) == study.result().samples == 13
    assert [each.count for each in study.result().systems] == [10, 3, 0]
    while not study.done:
        for trial in study.ask():
            study.tell(trial, normal(trial.system, trial.rng))
    assert study.result() == select(normal, MEANS, **options)


@pytest.mark.parametrize(
    ("options", "agent"),
    [
        ({}, "top-two"),
        ({"guarantee": "posterior", "crn": False}, "top-two"),
        ({"guarantee": "average", "prior": Prior(0, 1, 1)}, "learned"),
        (
            {"confidence": None, "crn": False, "bounds": (0, 1), "gradient": False, "first_stage": 2},
            "learned",
        ),
        ({"confidence": None, "bounds": (0, 1), "gradient": False, "first_stage": 2}, "top-two"),
        ({"confidence": None, "crn": False}, "learned"),
        ({"confidence": None}, "top-two"),
        ({"baseline": 0}, "top-two"),
        ({"top": 2}, "equal"),
    ],
)
def test_the_default_agent_is_the_one_that_the_manual_names(options, agent):
    study = Study([0, 1, 2], tolerance=0.5, budget=40, seed=1, **options)
    assert study.result().agent == agent
