"""Models get their random numbers in the form that they want, and those that repeat themselves are caught."""

import importlib
import random
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import rsenv

OPTIONS = {"tolerance": 0.5, "seed": 1}


def means(result):
    return [each.mean for each in result.systems]


def annotated(mean, rng: int):
    return random.Random(rng).gauss(mean, 1)


def named(mean, seed):
    return random.Random(seed).gauss(mean, 1)


def passed_on(mean, random_seed):
    return annotated(mean, random_seed)


def in_text(mean, seed):
    return annotated(mean, int(f"{seed}"))


class Model:
    def run(self, spread, mean, seed=42):
        return annotated(mean, seed + 0 * spread)


@pytest.mark.parametrize("simulate", [annotated, named, passed_on, in_text, partial(Model().run, 1)])
def test_a_model_that_wants_an_integer_gets_the_trials_seed(simulate):
    study = rsenv.Study([0, 1], **OPTIONS)
    while not study.done:
        for trial in study.ask():
            study.tell(trial, annotated(trial.system, trial.seed))
    assert rsenv.select(simulate, [0, 1], **OPTIONS) == study.result()


@pytest.mark.parametrize(
    "simulate",
    [
        lambda mean, seed: seed.normal(mean),
        lambda mean, seed: np.random.default_rng(seed).normal(mean),
        lambda mean, seed: (lambda rng: rng.normal(mean))(seed),
        lambda mean, seed: int(0) + seed.normal(mean),  # noqa: UP018, RUF046
    ],
)
def test_a_model_that_takes_a_generator_keeps_it_whatever_it_is_called(simulate):
    expected = rsenv.select(lambda mean, rng: rng.normal(mean), [0, 1], **OPTIONS)
    assert rsenv.select(simulate, [0, 1], **OPTIONS) == expected


def test_a_decision_comes_before_the_seed():
    def simulate(mean, x, seed: int):
        return annotated(mean - x**2, seed)

    assert rsenv.select(simulate, [0, 3], bounds=(-1, 1), **OPTIONS).best == 3


def test_the_errors_of_a_model_are_its_own_and_a_misnamed_seed_is_explained():
    with pytest.raises(rsenv.SimulatorError, match="has no attribute 'mean'"):
        rsenv.select(lambda plan, seed: annotated(0, seed) + plan.mean, [0, 1], **OPTIONS)
    with pytest.raises(rsenv.SimulatorError, match="write it as `seed: int`"):
        rsenv.select(lambda mean, rng: annotated(mean, rng), [0, 1], **OPTIONS)


def on_globals(mean, rng):
    return random.gauss(mean, 1) + np.random.normal()  # noqa: NPY002


def test_global_generators_are_seeded_for_each_replication_and_then_put_back():
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    first = rsenv.select(on_globals, [0, 1], **OPTIONS)
    with pytest.raises(rsenv.SimulatorError):
        rsenv.select(on_globals, [0, None], **OPTIONS)
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    random.random()
    assert rsenv.select(on_globals, [0, 1], **OPTIONS) == first
    assert (np.diff(means(first)), first.notes) == (pytest.approx(1), ())  # the systems shared their numbers
    assert means(rsenv.select(on_globals, [0, 1], tolerance=0.5, seed=2)) != means(first)


def test_workers_seed_them_alike_and_threads_say_that_they_cannot():
    options, simulate = {"budget": 20, "confidence": None, "seed": 1}, lambda mean, rng: random.gauss(mean, 1)
    assert means(rsenv.select(simulate, [0, 1], workers=2, **options)) == means(
        rsenv.select(simulate, [0, 1], **options)
    )
    with ThreadPoolExecutor(2) as threads:
        assert "cannot be repeated" in rsenv.select(simulate, [0, 1], workers=threads, **options).notes[0]


@pytest.mark.parametrize(
    "noise",
    [
        lambda: (random.seed(7), random.random())[1],
        lambda: (np.random.seed(7), np.random.random())[1],  # noqa: NPY002
        lambda: random.Random(7).random(),
        lambda: np.random.default_rng(seed=7).random(),
    ],
)
def test_a_model_that_fixes_its_own_seed_is_stopped(noise):
    for simulate, more in (
        (lambda mean, seed: mean + noise(), {}),
        (lambda mean, x, rng: mean + x * noise(), {"bounds": (0, 1)}),
    ):
        with pytest.raises(rsenv.SimulatorError, match=r"fixes its own seed.*seed: int"):
            rsenv.select(simulate, [0, 1], **OPTIONS, **more)


def test_a_fixed_seed_for_the_scenario_alone_is_no_fault_and_constant_outputs_end():
    rare = rsenv.select(
        lambda mean, rng: mean + random.Random(7).random() + (rng.random() < 0.01), [0, 1], **OPTIONS
    )
    assert (rare.best, rare.reached) == (1, True)
    constant = rsenv.select(lambda mean, rng: mean, [0, 1], **OPTIONS)
    assert (constant.best, constant.reached) == (1, True)
    assert "If the model is random" in constant.notes[0]


def test_a_generator_that_workers_would_copy_is_refused():
    own = np.random.default_rng(0)
    assert (
        "cannot be repeated" in rsenv.select(lambda mean, rng: own.normal(mean), [0, 1], **OPTIONS).notes[0]
    )
    with pytest.raises(rsenv.SimulatorError, match="drew the same numbers from own"):
        rsenv.select(
            lambda mean, rng: (sys.modules["time"].sleep(0.3), own.normal(mean))[1],
            [0, 1],
            workers=2,
            **OPTIONS,
        )


def test_a_generator_that_threads_share_is_not_taken_for_a_copy():
    own, together = np.random.default_rng(0), threading.Barrier(2, timeout=1)

    def simulate(mean, rng):
        # Two calls overlap, so each sees the generator go from the same state to the same state.
        with suppress(threading.BrokenBarrierError):
            together.wait()
            own.random()
            together.wait()
        return rng.normal(mean)

    with ThreadPoolExecutor(2) as threads:
        assert rsenv.select(simulate, [0, 5], workers=threads, **OPTIONS | {"crn": False}).best == 5


MODEL = """
import os, tempfile
from dataclasses import dataclass
from desk_settings import OPTIONS

@dataclass
class Prices:
    wage: float = 0.0

class Defaults:
    load = 0.0

RATE, MODE, PRICES, FOLDER = 0.0, "slow", Prices(), tempfile.gettempdir() + str(os.getpid())

def extra():
    return 0.0

def cost(staff, rng, prices=PRICES):
    import desk_late
    own = FOLDER.endswith(str(os.getpid()))
    parts = RATE, Defaults.load, prices.wage, OPTIONS["tax"], MODE == "fast", extra(), desk_late.FEE, own
    return sum(part * 2**place for place, part in enumerate(parts)) + 0 * rng.random()
"""


def test_settings_that_were_changed_on_a_module_reach_the_workers(tmp_path, monkeypatch):
    for name, text in (("model", MODEL), ("settings", "OPTIONS = {'tax': 0}"), ("late", "FEE = 0")):
        (tmp_path / f"desk_{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    model, late = map(importlib.import_module, ("desk_model", "desk_late"))
    model.RATE = model.Defaults.load = model.PRICES.wage = model.OPTIONS["tax"] = late.FEE = 1
    model.MODE, model.extra = "fast", lambda: 1
    result = rsenv.select(model.cost, [1, 2], budget=20, confidence=None, workers=2)
    assert means(result) == pytest.approx([255, 255])
    assert any("their own value of desk_model.FOLDER" in note for note in result.notes)
