"""Journals that release 0.1 wrote open whole, and resume."""

import json
import runpy
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import rsenv

HERE = Path(__file__).parent
STUDIES = runpy.run_path(str(HERE / "studies.py"))
CALLS, SYSTEMS, SEED = (STUDIES[key] for key in ("CALLS", "SYSTEMS", "SEED"))
ANSWERS = json.loads((HERE / "stored" / "journals" / "answers.json").read_text())
# Here a stream's key depends on how a search or its probes went, which a journal's line does not say.
KEYED_BY_COURSE = ("inner-crn", "data-stream", "data-fixed")

pytestmark = pytest.mark.parametrize("name", CALLS)


def results(path):
    lines = map(json.loads, path.read_text().splitlines())
    return [line for line in lines if line.keys() >= {"arm", "replication", "output"}]


def key(line):
    return line["arm"], line["replication"], line.get("x")


def is_observation(name, line):
    return name.startswith("data") and line["arm"] >= len(SYSTEMS)


def resume(name, path):
    """The result of the user's call, less its seed, and the simulator calls that it made."""
    (simulate, options, _), calls = CALLS[name], []

    def counted(*arguments):
        calls.append(arguments)
        return simulate(*arguments)

    with ThreadPoolExecutor(options["workers"]) if "workers" in options else nullcontext(1) as workers:
        return rsenv.select(counted, SYSTEMS, journal=path, **options | {"workers": workers}), calls


def answer(result):
    return {"best": result.best, "samples": result.samples, "reached": result.reached}


@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_journal_opens_whole(name, state, stored):
    (path,) = stored(f"journals/{name}.{state}.jsonl")
    old, recorded = path.read_bytes(), results(path)
    with rsenv.Study(SYSTEMS, journal=path, **CALLS[name].options) as study:
        history, seed = study.history(), study.result().seed
    assert len(history) >= len(recorded)
    for (system, x, replication, output), line in zip(history, recorded, strict=False):
        assert (x, replication, np.ravel(output).tolist()) == (
            line.get("x"),
            line["replication"],
            line["output"],
        )
        assert is_observation(name, line) or system == SYSTEMS[line["arm"] % len(SYSTEMS)]
    assert seed == SEED
    assert path.read_bytes().startswith(old)


def test_a_finished_journal_answers_without_the_simulator(name, stored):
    (path,) = stored(f"journals/{name}.finished.jsonl")
    old = path.read_bytes()
    result, calls = resume(name, path)
    assert (len(calls), answer(result)) == (0, ANSWERS[name])
    assert path.read_bytes().startswith(old)


def test_an_unfinished_journal_resumes_and_repeats_nothing(name, stored):
    (path,) = stored(f"journals/{name}.unfinished.jsonl")
    old, recorded = path.read_bytes(), results(path)
    result, calls = resume(name, path)
    assert (result.best, result.seed) == (SYSTEMS[-1], SEED)
    assert path.read_bytes().startswith(old)
    new = results(path)[len(recorded) :]
    assert len(calls) == sum(not is_observation(name, line) for line in new)
    assert not set(map(key, new)) & set(map(key, recorded))
    assert result.samples >= len(recorded) + len(calls)
    again, calls = resume(name, path)
    assert (len(calls), answer(again)) == (0, answer(result))


def test_an_unfinished_journal_ends_with_the_answer_of_the_release(name, stored):
    (path,) = stored(f"journals/{name}.unfinished.jsonl")
    assert answer(resume(name, path)[0]) == ANSWERS[name]


@pytest.mark.parametrize("lines_kept", [6, None])
def test_a_journal_keeps_its_random_streams(name, lines_kept, stored):
    # Cut within the first stage, a journal needs new outputs however cheap the rule has become.
    finished, path = stored(f"journals/{name}.*.jsonl")
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:lines_kept]))
    simulate, options, _ = CALLS[name]
    recorded, known = len(results(path)), {key(line): line["output"] for line in results(finished)}
    resume(name, path)
    checked = 0
    for line in results(path)[recorded:]:
        arm, replication, x = key(line)
        if name in KEYED_BY_COURSE:
            expected = known.get(key(line))
        else:
            stream = (replication,) if options.get("crn") else (arm, replication)
            rng = np.random.default_rng(np.random.SeedSequence(SEED, spawn_key=stream))
            expected = simulate(SYSTEMS[arm % len(SYSTEMS)], *(() if x is None else (x,)), rng)
        if expected is not None:
            assert line["output"] == pytest.approx(np.ravel(expected), rel=1e-12)
            checked += 1
    assert checked or lines_kept is None
