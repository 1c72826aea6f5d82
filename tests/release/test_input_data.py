"""A user's simulator whose inputs are estimated from data."""

import numpy as np
import pandas as pd
import pytest

import rsenv
import rsenv.agents
from rsenv.inputs import InputData

SYSTEMS = [1, 5, 3]
DAYS = np.random.default_rng(0).normal(2, 0.2, 400)  # enough for any release to keep its promise on


def simulate(system, inputs, rng):
    return system * np.mean(inputs) + rng.normal(0, 0.1, 6)[system]


def observe(rng):
    return rng.normal(2, 0.2)


def select(data, simulate=simulate, **options):
    return rsenv.select(simulate, SYSTEMS, data=data, **{"tolerance": 1.0, "seed": 0} | options)


FORMS = {
    "list": (lambda: list(DAYS), ()),
    "array": (lambda: DAYS.reshape(-1, 2), (2,)),
    "series": (lambda: pd.Series(DAYS), ()),
    "frame": (lambda: pd.DataFrame({"a": DAYS, "b": DAYS[::-1]}), (2,)),
    "iterator": (lambda: iter(DAYS), ()),
    "function": (lambda: observe, ()),
    "options": (lambda: InputData(observations=observe, cost=5, valid=(0, np.inf)), ()),
    "priced set": (lambda: InputData(DAYS, cost=1), ()),
    "columns": (
        lambda: InputData(lambda rng: rng.normal(2, 0.2, 2), columns=2, valid=([0, 1], [9, 8])),
        (2,),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_data(form):
    make, shape = FORMS[form]
    result = select(make(), crn=True)
    assert (result.best, result.reached, np.shape(result.details["inputs"])) == (5, True, shape)
    assert result.details["inputs"] == pytest.approx(2, abs=0.3)
    assert result.details["data"] >= 2


def test_several_sources():
    result = select(
        {"a": observe, "b": InputData(DAYS)}, lambda s, inputs, rng: simulate(s, inputs["a"], rng)
    )
    assert result.best == 5
    assert result.details["inputs"]["b"] == pytest.approx(DAYS.mean())
    assert result.details["data"]["b"] == len(DAYS)


def test_a_study_collects_the_data_itself():
    study, calls = rsenv.Study(SYSTEMS, data=observe, tolerance=1.0, seed=0), 0
    while not study.done:
        for trial in study.ask():
            calls += 1
            assert trial.x == pytest.approx(2, abs=0.7)
            study.tell(trial, simulate(trial.system, trial.x, trial.rng))
    result = study.result()
    assert result.samples == calls + result.details["data"]


def test_data_that_run_out():
    around_zero = np.r_[DAYS - 2, 2 - DAYS]
    result = select(around_zero, lambda system, mean, rng: 100 * system * mean + rng.normal(), crn=True)
    assert not result.reached
    assert result.notes
    assert result.details["inseparable"][0] == result.best
    assert len(result.details["inseparable"]) > 1
    assert min(result.details["more_data"], result.details["enough_data"]) > 0


def test_bad_data():
    with pytest.raises(rsenv.UsageError):
        select([1.0])
    for stream in (lambda rng: None, InputData(observe, valid=(5, 6))):
        with pytest.raises(rsenv.SimulatorError) as caught:
            select(stream)
        assert not caught.value.study.done


@pytest.mark.parametrize("agent", ["se-iu-pairwise", "kn", rsenv.agents.SEIU(discard=0.3)], ids=str)
def test_a_procedure(agent):
    assert select(observe, agent=agent, budget=3000).best == 5
