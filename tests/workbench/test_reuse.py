import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rsenv
from rsenv import Study, UsageError, select
from rsenv.workbench.cli import main

STORED = Path(__file__).parent.parent / "release" / "stored"


class Simulator:
    """Keeps each call's system, argument and random numbers."""

    def __init__(self):
        self.calls = []

    def __call__(self, system, *rest):
        *x, rng = rest
        self.calls.append((repr(system), repr(x), rng.bit_generator.seed_seq.spawn_key))
        return self.output(system, *x, noise=rng.normal(size=9))

    def output(self, system, noise):
        return 0.3 * system + noise[int(system)]


class Several(Simulator):
    def output(self, system, noise):
        return {"gain": super().output(system, noise), "wait": 4 - system + noise[0] / 3}


class Hill(Simulator):
    def output(self, system, x, noise):
        return 0.3 * system - (x - 1) ** 2 + noise[system] / 9


class Fed(Simulator):
    def output(self, system, inputs, noise):
        return 0.3 * system * inputs + noise[system] / 3


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old.jsonl"


def run(simulate, systems=(0, 1, 2, 3), **options):
    return select(simulate, systems, **{"tolerance": 0.4} | options)


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        {"systems": [5, 3, 1, 0, 2]},
        {"systems": [2, 0]},
        {"tolerance": 0.2},
        {"confidence": 0.8},
        {"maximize": False},
        {"top": 2},
        {"baseline": 2},
        {"guarantee": "posterior"},
        {"first_stage": 25},
        {"confidence": None, "budget": 900},
    ],
)
def test_any_question_uses_every_stored_replication_and_repeats_none(old, crn, change):
    first = run(simulate := Simulator(), journal=old, crn=crn, seed=1)
    before, systems = old.read_bytes(), change.get("systems", [0, 1, 2, 3])
    result = run(simulate, reuse=old, **change)
    kept = sum(each.count for each in first.systems if each.name in systems)
    assert len(set(simulate.calls)) == len(simulate.calls)
    assert (
        result.samples == kept + len(simulate.calls) - first.samples == sum(it.count for it in result.systems)
    )
    assert result.best == (max if change.get("maximize", True) else min)(systems)
    assert result.reached == ("budget" not in change)
    assert (result.seed, old.read_bytes()) == (1, before)
    assert "chosen after" in said(result)
    assert "simulator" not in said(result)


@pytest.mark.parametrize("crn", [False, True])
def test_systems_keep_their_streams_through_a_chain_of_studies(old, crn):
    def outputs(study):
        while not study.done:
            for trial in study.ask():
                study.tell(trial, Simulator()(trial.system, trial.rng))
        return {(each.system, each.replication): each.output for each in study.history()}

    unbroken = outputs(Study([0, 1, 2], confidence=None, budget=600, agent="equal", crn=crn, seed=4))
    outputs(first := Study([0, 1, 2], tolerance=0.9, crn=crn, seed=4))
    outputs(Study([7, 2, 0, 1], tolerance=0.7, reuse=first, journal=old))
    last = outputs(Study([1, 8, 2, 7], confidence=None, budget=600, agent="equal", reuse=old))
    shared = last.keys() & unbroken.keys()
    assert len(shared) > 250
    assert all(last[key] == unbroken[key] for key in shared)
    assert len({round(output - 0.3 * system, 9) for (system, _), output in last.items()}) == len(last)


def test_systems_are_matched_by_content_and_not_by_name(old):
    run(simulate := Simulator(), rsenv.named({"a": 0, "b": 3}), journal=old)
    simulate.calls.clear()
    result = run(simulate, rsenv.named({"renamed": 3.0, "a": 1}), reuse=old, budget=10**4)
    assert "of 1 system from" in said(result)
    assert ("1", "[]", (1,)) in simulate.calls
    assert ("3.0", "[]", (1,)) not in simulate.calls


def test_another_output_or_a_constraint_needs_no_call_twice(old):
    run(simulate := Several(), output="gain", journal=old, seed=0)
    assert run(simulate, output="wait", reuse=old).best == 0
    del simulate.calls[len(old.read_text().splitlines()) - 2 :]
    limit = rsenv.at_least("wait", 1.5, tolerance=0.2)
    assert run(simulate, output="gain", subject_to=limit, reuse=old, tolerance=0.2).best == 2
    assert len(set(simulate.calls)) == len(simulate.calls)
    with pytest.raises(UsageError, match=r"unknown output of the journal .* 'cost'"):
        run(simulate, output="cost", reuse=old)


def test_a_study_that_began_with_reuse_resumes_exactly(old, tmp_path):
    run(Simulator(), journal=old, seed=2)
    options = {"systems": range(6), "tolerance": 0.2, "reuse": old, "journal": tmp_path / "new.jsonl"}
    with ThreadPoolExecutor(3) as threads:
        whole = run(Simulator(), workers=threads, **options)
        lines = options["journal"].read_bytes().splitlines(keepends=True)
        options["journal"].write_bytes(b"".join(lines[:-30]))
        old.unlink()
        resumed = run(simulate := Simulator(), workers=threads, **options)
    assert (resumed, len(simulate.calls)) == (whole, 29)
    assert "chosen after" in said(run(Simulator(), **options | {"reuse": None}))


def test_a_procedure_with_a_plan_of_its_own_ends_as_if_asked_at_the_start(old):
    run(simulate := Simulator(), journal=old, seed=3)
    result = run(simulate, reuse=old, agent="kn", tolerance=0.2)
    assert len(set(simulate.calls)) == len(simulate.calls) == result.samples
    assert result.systems == run(Simulator(), agent="kn", tolerance=0.2, seed=3).systems


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    ("kind", "options"),
    [(Hill, {"bounds": (0, 3)}), (Fed, {"data": np.random.default_rng(0).normal(1, 0.2, 60)})],
)
def test_calls_with_an_argument_are_reused_where_it_is_the_same(old, kind, options, crn):
    first = run(simulate := kind(), [0, 1], journal=old, crn=crn, seed=0, tolerance=0.2, **options)
    result = run(simulate, [1, 3, 0], reuse=old, tolerance=0.2, **options)
    assert len(set(simulate.calls)) == len(simulate.calls)
    assert (result.best, result.reached) == (3, True)
    assert result.samples - sum(each.count for each in result.systems) < first.samples


def test_other_input_data_are_not_reused(old):
    run(Fed(), [0, 1], journal=old, data=np.linspace(0.5, 1.5, 40), seed=0)
    result = run(Fed(), [0, 1], reuse=old, data=np.linspace(-3.5, -2.5, 40))
    assert (result.best, result.details["inputs"]) == (0, pytest.approx(-3))


def test_the_promise_holds_when_the_stored_study_lacked_the_best():
    def finished(systems, **options):
        study = Study(systems, tolerance=0.8, confidence=0.8, agent="top-two", **options)
        while not study.done:
            for trial in study.ask():
                study.tell(trial, 0.801 * (trial.system == 2) + trial.rng.normal(size=3)[trial.system])
        return study

    bad = [finished(range(3), reuse=finished(range(2), seed=seed)).result().best != 2 for seed in range(60)]
    assert np.mean(bad) < 0.2


def table(systems=(0, 1, 2), rows=30):
    rng = np.random.default_rng(0)
    return {system: rng.normal(0.3 * system, 1, rows) for system in systems}


@pytest.mark.parametrize("form", ["mapping", "frame", "file"])
def test_a_table_takes_the_place_of_the_first_replications(tmp_path, form):
    given = table((0, 1, 2, 8))
    pd.DataFrame(given).melt(var_name="system").astype(float).to_csv(
        path := tmp_path / "runs.csv", index=False
    )
    source = {"mapping": given, "frame": pd.DataFrame(given), "file": path}[form]
    with Study([3, 2, 1, 0], tolerance=0.4, reuse=source, seed=0) as study:
        assert [each.output for each in study.history() if each.system == 1] == pytest.approx(given[1])
        assert {(trial.system, trial.replication) for trial in study.ask()} == {(3, n) for n in range(1, 11)}
    result = run(simulate := Simulator(), reuse=source, seed=0)
    assert (result.best, result.samples) == (3, 90 + len(simulate.calls))
    assert "Left out, since they are not among this study's systems: 8" in said(result)


def test_a_tables_factors_are_matched_by_their_headings():
    plans, rng = rsenv.grid(nurses=[1, 2], doctors=[1, 2]), np.random.default_rng(0)
    rows = [
        (d, n, rng.normal(10 * n + d, 0.1), rng.normal(n)) for _ in range(12) for d in (1, 2) for n in (1, 2)
    ]
    frame = pd.DataFrame(rows, columns=["doctors", "nurses", "gain", "wait"])
    limit = rsenv.at_most("wait", 20, tolerance=1)
    result = Study(plans, tolerance=3, output="gain", subject_to=limit, reuse=frame).result()
    assert [round(each.mean) for each in result.systems] == [11, 12, 21, 22]


def test_outputs_in_another_unit_lose_the_promise():
    stored = {system: 3 + outputs for system, outputs in table((0, 1)).items()}
    result = run(Simulator(), [0, 1], reuse=stored, tolerance=0.05, seed=0, confidence=0.9999)
    assert not result.reached
    assert "plainly unlike" in said(result)


def test_another_simulator_is_noted(old):
    run(Simulator(), journal=old, seed=0)
    assert "from that which filled" in said(run(lambda system, rng: rng.normal(0.3 * system), reuse=old))


@pytest.mark.parametrize(
    ("damage", "options", "cause"),
    [
        (lambda text: text.replace('"version": 2', '"version": 3'), {}, "newer rsenv"),
        (lambda text: text.replace('"replication": 2,', '"repl', 1), {}, "damaged at line 3"),
        (lambda text: text.replace('"arm": 0', '"arm": 4', 1), {}, "damaged at line 2"),
        (lambda text: "", {}, "holds no results"),
        (str, {"systems": [5, 6]}, r"none of the systems in .* \(0, 1, 2 and 3\) is among .* \(5 and 6\)"),
        (str, {"seed": 9}, "has seed=0, and this call has 9"),
        (str, {"crn": False}, "has crn=True"),
        (str, {"output": "gain"}, "one output without a name"),
        (str, {"output_range": (0, 1)}, "outside the stated output_range"),
        (str, {"budget": 45}, "covers reused replications"),
        (str, {"bounds": (0, 1)}, "another kind of simulator"),
    ],
)
def test_a_journal_that_cannot_be_reused_is_refused_untouched(old, damage, options, cause):
    run(Simulator(), journal=old, seed=0)
    old.write_text(before := damage(old.read_text()))
    with pytest.raises(UsageError, match=cause):
        run(Simulator(), reuse=old, journal=old.with_name("new.jsonl"), **options)
    assert (old.read_text(), old.with_name("new.jsonl").exists()) == (before, False)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (table((5, 6)), "none of the systems in the table"),
        ({system: np.sort(outputs) for system, outputs in table().items()}, "look sorted"),
        ("missing.jsonl", "does not exist"),
        (3, "reuse takes a journal, a Study, or a table"),
    ],
)
def test_other_bad_sources_are_named(source, cause):
    with pytest.raises(UsageError, match=cause):
        run(Simulator(), reuse=source)


def test_reuse_is_not_mixed_up_with_resuming(old):
    run(Simulator(), journal=old)
    with pytest.raises(UsageError, match="give journal another name"):
        run(Simulator(), journal=old, reuse=old)
    with pytest.raises(UsageError, match="begun without reuse"):
        run(Simulator(), journal=old, reuse=table())


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_a_released_journal_is_reused_and_advised_on(old, release):
    shutil.copy(STORED / release / "journals" / "plain.finished.jsonl", old)
    results = [line for line in map(json.loads, old.read_text().splitlines()) if "arm" in line]
    with Study([2.0, 5.0, 0.0], tolerance=0.1, reuse=old) as study:
        kept = [(each.system, each.output) for each in study.history()]
    assert kept == [(float(line["arm"]), line["output"][0]) for line in results if line["arm"] != 1]
    assert (rsenv.advise(old).best, rsenv.advise(old).samples) == (2.0, len(results))


def test_advice_on_a_journal_follows_its_direction_its_output_and_its_pairing(old):
    result = run(Several(), rsenv.named({"a": 0, "b": 1, "c": 3}), output="wait", maximize=False, journal=old)
    advice = rsenv.advise(old, tolerance=2)
    assert (advice.best, advice.paired, advice.reached, advice.samples) == ("c", True, True, result.samples)
    assert rsenv.advise(old, output="wait", maximize=True).best == "a"
    assert rsenv.advise(old, subject_to=rsenv.at_least("wait", 2, tolerance=0.1)).best == "b"
    assert rsenv.advise(old, output="gain").systems[0].mean == pytest.approx(
        result.systems[0].outputs["gain"].mean
    )
    with pytest.raises(UsageError, match="is a journal"):
        rsenv.advise(old, sheet="one")


def test_the_command_line_reuses_and_advises(old, tmp_path, capsys):
    (model := tmp_path / "model.py").write_text("def cost(system, rng):\n    return rng.normal(system)\n")
    common = ["select", f"{model}:cost", "--tolerance", "0.5", "--minimize", "--json"]
    answers = []
    for words in (
        [*common, "--systems", "2,3", "--journal", str(old)],
        [*common, "--systems", "3,1,2", "--reuse", str(old)],
        ["advise", str(old), "--json"],
    ):
        assert main(words) == 0
        answers.append(json.loads(capsys.readouterr().out))
    assert [each["best"] for each in answers] == [2, 1, 2]
    assert answers[0]["seed"] == answers[1]["seed"]
