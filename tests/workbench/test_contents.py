"""A journal knows its systems by what they hold, and results name them so."""

import errno
import sys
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
    assert "in helper, and" in notes("LOAD = 1\ndef helper(x): return x - LOAD")
    assert "in LOAD, and" in notes("LOAD = 2\ndef helper(x): return x + LOAD")


@pytest.mark.parametrize(
    "holding",
    [
        "np.where(np.arange(5000) == 2500, {}, 0)",
        "pd.DataFrame(dict(name=['a'] * 2000, wait=[0] * 1999 + [{}]))",
        "pd.Categorical([{}])",
        "stats.gamma({})",
        "torch.nn.Parameter(torch.full([3], {}.0))",
        "sparse.eye(3).tocsr() * {}",
        "frozenset(['a', 'b', 'c{}'])",
        "datetime.timedelta({})",
        "re.compile('{}')",
        "functools.cache(lambda: {})",
        "numba.njit(lambda: {})",
        "enum.Enum('Shift', dict(DAY={}))",
        "type('Desk', (), dict(wait=property(lambda self: {})))()",
    ],
)
def test_a_change_to_whatever_the_model_holds_is_named(run, holding):
    def notes(value):
        names = {"__name__": "model"}
        imports = "import datetime, enum, functools, re, numba, torch, numpy as np, pandas as pd"
        exec(f"{imports}\nfrom scipy import sparse, stats\nHELD = {holding.format(value)}", names)
        return " ".join(run(eval("lambda system, rng: rng.normal() + (HELD is None)", names), [0, 1]).notes)

    assert notes(1) == notes(1) == ""
    assert "The model has changed" in notes(2)


def test_a_module_that_is_yet_to_be_imported_is_known_by_its_file(run, tmp_path, monkeypatch):
    def simulate(system, rng):
        from late_fees import FEE

        return rng.normal(FEE)

    monkeypatch.syspath_prepend(tmp_path)
    for fee in (1, 22):
        (tmp_path / "late_fees.py").write_text(f"FEE = {fee}")
        notes = run(simulate, [0, 1]).notes
        sys.modules.pop("late_fees", None)
    assert "in the source of late_fees" in notes[0]


def test_a_pool_knows_its_systems_and_its_model_and_is_locked(tmp_path):
    fill, rate = partial(rsenv.problem_from, replications=20, pool=tmp_path / "pool"), [1]

    def simulate(plan, rng):
        if plan.wait == 1:
            with pytest.raises(rsenv.UsageError, match="in use by another study"):
                fill(partial(simulate), [Plan(1), Plan(2)])
        return rng.normal(rate[0] * plan.wait)

    fill(partial(simulate), [Plan(1), Plan(2)])
    with pytest.raises(rsenv.UsageError, match="another order"):
        fill(partial(simulate), [Plan(2), Plan(1)])
    with pytest.raises(rsenv.UsageError, match="function='simulate'"):
        fill(partial(noise), [Plan(1), Plan(2)])
    rate[0] = 2
    with pytest.warns(UserWarning, match="The model has changed"):
        fill(partial(simulate), [Plan(1), Plan(2)])


def test_a_file_system_without_locks_leaves_none_behind(run, tmp_path, monkeypatch, caplog):
    def flock(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    with rsenv.Study([0, 1], budget=20, confidence=None, journal=tmp_path / "j.jsonl"):
        assert run(noise, [0, 1]).samples == 20
    assert "has no locks" in caplog.text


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
