"""Models get their random numbers in the form that they want, and those that repeat themselves are caught."""

import copy
import json
import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import numba
import numpy as np
import pytest
import torch

import rsenv
from rsenv.workbench.seeding.replicator import GENERATOR, Replicator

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
        lambda: (torch.manual_seed(7), torch.rand(1).item())[1],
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


@pytest.mark.parametrize(
    "simulate",
    [
        lambda mean, rng: mean + random.Random(7).random(),
        lambda mean, seed: mean + np.random.default_rng(seed=7).random(),
        lambda mean, seed=0: mean + np.random.RandomState(7).rand(),
    ],
)
def test_a_fixed_seed_that_only_the_outputs_show_gets_no_promise_even_from_the_journal(simulate, tmp_path):
    for _ in range(2):
        result = rsenv.select(simulate, [0, 1], journal=tmp_path / "j.jsonl", **OPTIONS)
        assert not result.reached
        assert "fixes its own seed" in result.notes[0]


@numba.njit
def compiled():
    return np.random.normal() + random.random()  # noqa: NPY002


@pytest.mark.parametrize("noise", [compiled, lambda: torch.randn(1).item()])
def test_numba_and_torch_are_seeded_and_put_back(noise):
    before = torch.get_rng_state()
    first, again = (rsenv.select(lambda mean, rng: mean + noise(), [0, 1], **OPTIONS) for _ in range(2))
    assert first == again
    assert (np.diff(means(first)), first.notes) == (pytest.approx(1), ())
    assert first.systems[0].interval[0] < first.systems[0].mean - 0.01
    assert torch.equal(torch.get_rng_state(), before)


def checked(seed):
    assert isinstance(seed, int)
    return seed


@pytest.mark.parametrize(
    "as_integer",
    [
        checked,
        lambda seed: json.loads(json.dumps(seed)),
        lambda seed: int("%s" % seed),  # noqa: UP031
        lambda seed: int(" ".join(map(str, ["--seed", seed])).split()[1]),
        lambda seed: int(f"{seed:010d}"),
        lambda seed: int(str([seed])[1:-1]),
        lambda seed: range(2**31)[copy.deepcopy(seed)],
    ],
)
def test_an_integer_arrives_whatever_a_generator_would_cause(as_integer):
    result = rsenv.select(lambda mean, run: annotated(mean, as_integer(run)), [0, 1], **OPTIONS)
    assert result == rsenv.select(annotated, [0, 1], **OPTIONS)


def test_a_replication_that_fails_by_its_draws_is_not_run_again():
    def simulate(mean, seed):
        return mean + 1 / int(np.random.default_rng(seed).random() < 0.9)

    with pytest.raises(rsenv.SimulatorError, match="ZeroDivisionError"):
        rsenv.select(simulate, [0, 1], **OPTIONS)


def test_copies_of_a_models_generators_draw_different_numbers():
    own = np.random.default_rng(0), random.Random(0), np.random.RandomState(0), torch.Generator()

    def simulate(mean, rng):
        draws = own[0].random(), own[0].spawn(1)[0].random(), own[1].random(), own[2].rand()
        return sum(draws) + torch.rand(1, generator=own[3]).item()

    packed = cloudpickle.dumps(Replicator(simulate, GENERATOR, [0]))
    assert len({cloudpickle.loads(packed)(0, (), 1, (), False)[0] for _ in range(3)}) == 3
    assert "generator that it keeps" in rsenv.select(simulate, [0, 1], **OPTIONS).notes[0]


def test_a_generator_that_the_model_seeds_for_each_call_needs_no_note():
    own = random.Random()
    assert not rsenv.select(lambda mean, seed: own.seed(seed) or own.gauss(mean), [0, 1], **OPTIONS).notes
