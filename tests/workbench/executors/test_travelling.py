"""Workers simulate the model as it stands when the study starts, or a note says what they could not take."""

import importlib
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import make_dataclass
from multiprocessing import get_context

import pytest
from scipy import stats

import rsenv

MODEL = """
import collections, enum, functools, os, tempfile, threading
from dataclasses import dataclass
from random import gauss
import numba
from scipy import stats
import desk_shared
from desk_shared import OPTIONS, stored

class Shift(enum.Enum):
    DAY = 8, 1
    def __init__(self, hours, crew):
        self.hours = hours

@dataclass
class Prices:
    wage: float = 0.0
    load = 0.0

    @functools.cached_property
    def doubled(self):
        return 2 * self.wage

@dataclass(frozen=True, slots=True)
class Rota:
    days: int = 5

ROTAS = {Rota()}

@functools.lru_cache
def extra():
    return 0.0

@numba.njit
def compiled():
    return FROZEN

RATE, FROZEN, MODE, PRICES, SERVICE, WAITS = 0, 0, "slow", Prices(), stats.norm(), collections.deque([0])
FOLDER, GUARDED = tempfile.gettempdir() + str(os.getpid()), (threading.Lock(), Shift.DAY)

def parts(staff, prices=PRICES):
    import desk_late
    desk_shared.STORED = staff
    return {
        "number": RATE, "text": MODE == "fast", "class": Prices.load, "default": prices.doubled / 2,
        "other module": OPTIONS["tax"], "function": extra(), "late": desk_late.FEE, "compiled": compiled(),
        "distribution": SERVICE.mean(), "deque": WAITS[0], "shared names": stored() == staff,
        "scratch": FOLDER.endswith(str(os.getpid())),
        "member": GUARDED[1] is Shift.DAY and Shift.DAY.hours == 8,
    }

def cost(staff, rng):
    return {"noise": gauss(0, 1) + SERVICE.rvs()} | parts(staff)
"""
SHARED = "OPTIONS, STORED = {'tax': 0}, None\ndef stored():\n    return STORED"
OPTIONS = {"budget": 20, "confidence": None, "seed": 1}


@pytest.fixture(scope="module")
def workers():
    """They last, so each study finds what the one before left."""
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        yield processes


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(**texts):
        for name, text in texts.items():
            (tmp_path / f"desk_{name}.py").write_text(text)
        importlib.invalidate_caches()
        return [importlib.import_module(f"desk_{name}") for name in texts]

    monkeypatch.syspath_prepend(tmp_path)
    yield load
    for name in [name for name in sys.modules if name.startswith("desk_")]:
        del sys.modules[name]


def mean(result):
    return result.systems[0].mean


def test_every_change_to_a_module_reaches_the_workers(load, workers):
    model, _, late = load(model=MODEL, shared=SHARED, late="FEE = 0")
    model.RATE = model.FROZEN = model.Prices.load = model.PRICES.wage = model.OPTIONS["tax"] = late.FEE = 1
    model.MODE, model.extra, model.SERVICE, model.WAITS[0] = "fast", lambda: 1, stats.norm(1), 1
    there, here = (
        rsenv.select(model.cost, [1, 2], output="noise", workers=it, **OPTIONS) for it in (workers, 1)
    )
    assert {name: each.mean for name, each in there.systems[0].outputs.items()} == dict.fromkeys(
        model.parts(1), 1
    )
    assert mean(there) == mean(here)
    assert "value of desk_model.FOLDER and desk_model.GUARDED" in there.notes[-1]


def test_lasting_workers_follow_the_session_and_not_the_file(load, workers, tmp_path):
    (model,) = load(
        model="RATE = 0\nclass Desk:\n    def cost(self, plan, rng):\n        return RATE + self.fee"
    )
    for rate in (5, 0, 7):
        model.RATE, model.Desk.fee = rate, 10 * rate
        assert mean(rsenv.select(model.Desk().cost, [1, 2], workers=workers, **OPTIONS)) == 11 * rate
        (tmp_path / "desk_model.py").write_text("half an edit(" if rate else "class Desk:\n    fee = 3")


def test_a_system_stays_the_modules_own_object(load, workers):
    (model,) = load(
        model="class Plan: ...\nNOW, NEW = Plan(), Plan()\ndef cost(plan, rng):\n    return plan is NOW"
    )
    assert mean(rsenv.select(model.cost, [model.NOW, model.NEW], workers=workers, **OPTIONS)) == 1


def test_a_module_that_only_a_call_names_is_noted(load, workers):
    load(late="FEE = 0")
    name, find = "desk_late", importlib.import_module
    result = rsenv.select(lambda plan, rng: find(name).FEE, [1, 2], workers=workers, **OPTIONS)
    assert any("imported desk_late from the file" in note for note in result.notes)


def test_a_model_that_cannot_be_unpacked_is_imported_with_its_numbers(load, workers):
    text = "class Odd:\n    def __reduce__(self):\n        return int, ('x',)\nODD, RATE = Odd(), 0\n"
    (model,) = load(model=text + "def cost(plan, rng):\n    return RATE")
    model.RATE = 3
    result = rsenv.select(model.cost, [1, 2], workers=workers, **OPTIONS)
    assert mean(result) == 3
    assert any("could not be unpacked" in note for note in result.notes)


def test_a_dataclass_that_no_worker_can_import_comes_back(workers):
    day = make_dataclass("Day", ["cost", "wait"])
    assert (
        mean(rsenv.select(lambda plan, rng: day(plan, 0), [1, 2], output="cost", workers=workers, **OPTIONS))
        == 1
    )
