"""A journal knows its systems by what they hold, and results name them so."""

import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

import rsenv


class Plan:
    def __init__(self, wait):
        self.wait = wait


class Slotted:
    __slots__ = ("wait",)
    __init__ = Plan.__init__


class Terse(Plan):
    def __repr__(self):
        return "a plan"


def noise(system, rng):
    return rng.normal()


@pytest.fixture
def run(tmp_path):
    return partial(rsenv.select, budget=20, confidence=None, journal=tmp_path / "j.jsonl")


@pytest.mark.parametrize(
    "make",
    [
        Plan,
        Slotted,
        Terse,
        lambda wait: {"plan": Plan(Plan([wait]))},
        lambda wait: lambda: wait,
        lambda wait: partial(noise, wait),
        lambda wait: Plan(wait).__init__,
        lambda wait: pd.Series({f"wait {wait}": 1}),
        lambda wait: Plan(pd.DataFrame({"wait": np.where(np.arange(999) == 500, wait, 0)})),
    ],
)
def test_other_contents_are_refused_and_equal_ones_resume(run, make):
    first = run(noise, [make(1), make(2)])
    again = run(noise, [make(1), make(2)])
    assert ([each.mean for each in again.systems], again.notes) == (
        [each.mean for each in first.systems],
        first.notes,
    )
    with pytest.raises(rsenv.UsageError, match="systems"):
        run(noise, [make(1), make(3)])


def test_systems_that_the_simulator_changed_still_resume(run):
    def counting(plan, rng):
        plan.calls, plan.itself = getattr(plan, "calls", 0) + 1, plan
        return rng.normal()

    plans = [Plan(1), Plan(2)]
    assert (
        run(counting, plans).samples
        == run(counting, plans).samples
        == run(counting, [Plan(1), Plan(2)]).samples
    )
    plans[0].wait = 5
    with pytest.raises(rsenv.UsageError, match="systems"):
        run(counting, plans)


def test_it_says_what_it_cannot_see(run):
    assert "cannot see inside lock" in " ".join(run(noise, [Plan(threading.Lock()), Plan(2)]).notes)


def test_a_changed_simulator_resumes_with_a_note(run):
    def notes(text):
        names = {"__name__": "model"}
        exec(f"{text}\ndef simulate(system, rng):\n    return rng.normal(helper(system))", names)
        return " ".join(run(names["simulate"], [0, 1]).notes)

    assert notes("LOAD = 1\ndef helper(x): return x + LOAD") == ""
    assert notes("LOAD = 1\n\n# A comment.\ndef helper(x):\n    return x + LOAD") == ""
    assert "code has changed" in notes("LOAD = 1\ndef helper(x): return x - LOAD")
    assert "code has changed" in notes("LOAD = 2\ndef helper(x): return x + LOAD")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (Plan, "Plan(wait=2)"),
        (Slotted, "Slotted(wait=2)"),
        (lambda wait: pd.Series({"wait": wait, "b": 0}), "wait=2, b=0"),
    ],
)
def test_systems_are_named_readably(make, name, tmp_path):
    result = rsenv.select(lambda plan, rng: rng.normal(plan.wait), [make(1), make(2)], tolerance=0.5, seed=1)
    result.to_html(tmp_path / "a.html")
    assert name in str(result)
    assert name in (tmp_path / "a.html").read_text(encoding="utf-8")
    result.to_csv(tmp_path / "a.csv")
    assert " at 0x" not in (tmp_path / "a.csv").read_text(encoding="utf-8")
    with pytest.raises(rsenv.SimulatorError, match=r"replication 1 of system .*wait=1"):
        rsenv.select(lambda plan, rng: None, [make(1), make(2)], tolerance=0.5)
