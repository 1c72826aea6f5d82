"""Journals that a release wrote open whole, and resume.

A later release may go on by its own rule, so even a finished journal may need further calls.
"""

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
SEED = STUDIES["SEED"]
CALLS = {release: STUDIES["calls"](release) for release in ("0.1", "0.2")}

every_journal = pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release, calls in CALLS.items() for name in calls]
)


def lines(path):
    return list(map(json.loads, path.read_text().splitlines()))


def results(path):
    return [line for line in lines(path) if line.keys() >= {"arm", "replication", "output"}]


def key(line):
    return line["arm"], line["replication"], line.get("x")


def is_observation(call, line):
    return "data" in call.options and line["arm"] >= len(call.systems)


def system_of(call, line):
    return list(call.systems)[line["arm"] % len(call.systems)]


def holds(line, output):
    """Whether the line records this output of the simulator."""
    if isinstance(output, dict):
        return line["outputs"] == pytest.approx(output, rel=1e-12)
    return line["output"] == pytest.approx(np.ravel(output), rel=1e-12)


def resume(call, path):
    """The result of the user's call, less its seed, and the seed sequence of each simulator call."""
    options, streams = call.options, []

    def counted(*arguments):
        streams.append(arguments[-1].bit_generator.seed_seq)
        return call.simulate(*arguments)

    with ThreadPoolExecutor(options["workers"]) if "workers" in options else nullcontext(1) as workers:
        return rsenv.select(counted, call.systems, journal=path, **options | {"workers": workers}), streams


def answer(result):
    return result.selected, result.x, result.samples, result.reached


def check_streams(call, new, streams, finished):
    """The new results have the random numbers that the release would have given them."""
    is_shared = lines(finished)[0]["settings"]["crn"]
    assert all(each.entropy == SEED for each in streams)
    if "data" in call.options or (is_shared and "bounds" in call.options):
        # A stream's number depends on how a search or its probes went, which an old line does not say.
        assert all(len(each.spawn_key) == 1 for each in streams)
    if "data" in call.options:
        known = {key(line): line["output"] for line in results(finished)}
        assert all(holds(line, known[key(line)]) for line in new if key(line) in known)
        return
    for line in new:
        arm, replication, x = key(line)
        stream = (replication,) if is_shared else (arm, replication)
        sequence = np.random.SeedSequence(
            SEED, spawn_key=line["stream"] if is_shared and x is not None else stream
        )
        arguments = system_of(call, line), *(() if x is None else (x,)), np.random.default_rng(sequence)
        assert holds(line, call.simulate(*arguments))


def check_history(call, history, recorded):
    assert len(history) >= len(recorded)
    for (system, x, replication, output), line in zip(history, recorded, strict=False):
        assert (x, replication) == (line.get("x"), line["replication"])
        assert output == line["outputs"] if "outputs" in line else np.ravel(output).tolist() == line["output"]
        assert is_observation(call, line) or system == system_of(call, line)


@every_journal
@pytest.mark.parametrize("state", ["finished", "unfinished"])
def test_a_journal_resumes_whole_and_repeats_nothing(release, name, state, stored):
    call, folder = CALLS[release][name], HERE / "stored" / release / "journals"
    (path,) = stored(f"{release}/journals/{name}.{state}.jsonl")
    old, recorded = path.read_bytes(), results(path)

    result, streams = resume(call, path)
    assert result.seed == SEED
    assert sorted(map(list(call.systems).index, result.selected)) == list(call.answer)
    # Its 44 observations were certified, and are too few to show an event of one in twenty.
    assert (is_withheld := name == "data-fixed") == any("rarest=None" in note for note in result.notes)
    was_reached = json.loads((folder / "answers.json").read_text())[name]["reached"]
    assert result.reached == (was_reached and not is_withheld)

    new = results(path)[len(recorded) :]
    assert len(streams) == sum(not is_observation(call, line) for line in new)
    assert not set(map(key, new)) & set(map(key, recorded))
    assert result.samples == len(recorded) + len(new)
    check_streams(call, new, streams, folder / f"{name}.finished.jsonl")

    with rsenv.Study(call.systems, journal=path, **call.options) as again:
        assert again.done
        assert answer(again.result()) == answer(result)
        assert len(again.history()) == result.samples
        check_history(call, again.history(), recorded)
    assert path.read_bytes().startswith(old)


@every_journal
def test_a_journal_keeps_its_random_streams(release, name, stored):
    # Cut within the first stage, a journal needs new outputs however cheap the rule has become.
    call, (finished, path) = CALLS[release][name], stored(f"{release}/journals/{name}.*.jsonl")
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:6]))
    recorded, streams = results(path), []
    with rsenv.Study(call.systems, journal=path, **call.options) as study:
        check_history(call, study.history(), recorded)
        while len(streams) < 10:
            trial = study.ask()[0]
            streams.append(trial.rng.bit_generator.seed_seq)
            study.tell(
                trial, call.simulate(trial.system, *(() if trial.x is None else (trial.x,)), trial.rng)
            )
    new = results(path)[len(recorded) :]
    assert len(new) >= len(streams)
    assert not set(map(key, new)) & set(map(key, recorded))
    check_streams(call, new, streams, finished)


def test_a_simulator_that_may_have_changed_is_noted(stored):
    (path,) = stored("0.2/journals/select.finished.jsonl")
    assert lines(path)[0]["simulator"]
    result, _ = resume(CALLS["0.2"]["select"], path)  # it wraps the simulator
    assert any("simulator" in note and "changed" in note for note in result.notes)
