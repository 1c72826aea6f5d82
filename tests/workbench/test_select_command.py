import json
import signal
import subprocess
import sys
import time

import pytest

from rsenv.workbench.cli import main

MODEL = """
import ctypes, os, time

PLANS = [{"staff": 1}, {"staff": 2}]

def simulate(system, rng):
    return system + rng.normal()

def noisy(plan, rng):
    print("from Python")
    os.write(1, b"from a descriptor")
    ctypes.CDLL(None).puts(b"from C")
    return simulate(plan["staff"], rng)

def slow(system, rng):
    time.sleep(0.01)
    return simulate(system, rng)

def broken(system, rng):
    raise SystemExit("out of coffee")
"""
AWK = "awk 'BEGIN { srand({seed}); print {system} + rand() }'"


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)


def answer(capfd, words, *more):
    assert main(["select", *words.split(), *more, "--json"]) == 0
    return json.loads(capfd.readouterr().out)


def test_json_is_alone_on_standard_output(capfd):
    result = answer(capfd, "model.py:noisy --systems model.py:PLANS --tolerance 0.5 --minimize --seed 0")
    assert (result["best"], result["x"], result["guarantee"]) == ({"staff": 1}, None, "certified")
    assert result["reached"]
    assert result["samples"] == sum(each["count"] for each in result["systems"])


def test_the_flags_reach_the_study(capfd, tmp_path):
    words = "model.py:simulate --systems -1,0.5 --range -9,9 --costs 1,2 --budget 60 --confidence none"
    result = answer(capfd, words, "--first-stage", "20", "--agent", "equal", "--crn", "--csv", "out.csv")
    assert (result["best"], result["agent"], result["details"]) == (0.5, "equal", {"cost": 60})
    assert [each["count"] for each in result["systems"]] == [20, 20]
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 3


def test_a_program_is_a_simulator(capfd):
    result = answer(capfd, "--systems 0,0.50,0.2 --tolerance 0.2 --workers 3 --seed 0", "--command", AWK)
    assert (result["best"], result["reached"]) == ("0.50", True)


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("", 2, "name one simulator"),
        ("model.py:simulat", 2, "Did you mean 'simulate'"),
        ("model.py:PLANS", 2, "must be a function"),
        ("model.py:simulate --systems 1,,2", 2, "empty name"),
        ("model.py:simulate --timeout 3", 2, "only to --command"),
        ("model.py:simulate --range 1", 2, "must be a pair"),
        ("model.py:simulate --costs a,b", 2, "takes numbers"),
        ("model.py:simulate --confidence high", 2, "takes a number"),
        ("model.py:simulate --journal model.py", 2, "some other file"),
        ("model.py:simulate --journal a.csv --csv a.csv", 2, "overwrite the file of --journal"),
        ("model.py:simulate --workers 2 --cluster unused", 2, "not both"),
        ("model.py:broken", 1, "replication 1 of system 1 raised SystemExit: out of coffee"),
    ],
)
def test_bad_input_gets_a_message(capfd, words, status, cause):
    assert main(["select", "--systems", "1,2", "--tolerance", "0.5", "--json", *words.split()]) == status
    output, errors = capfd.readouterr()
    assert not output
    assert cause in errors


def test_a_killed_command_resumes(capfd, tmp_path):
    words, journal = (
        "--systems 1,1.2 --tolerance 0.2 --seed 0 --journal study.jsonl",
        tmp_path / "study.jsonl",
    )
    for ending, lines, status in ((signal.SIGKILL, 15, -signal.SIGKILL), (signal.SIGINT, 40, 130)):
        command = [sys.executable, "-m", "rsenv", "select", "model.py:slow", *words.split()]
        # A test runner in the background may have left SIGINT ignored.
        with subprocess.Popen(
            command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        ) as process:
            while process.poll() is None and not (
                journal.exists() and journal.read_text().count("\n") > lines
            ):
                time.sleep(0.01)
            process.send_signal(ending)
        assert process.returncode == status
    kept = journal.read_bytes()
    resumed = answer(capfd, f"model.py:simulate {words}")
    assert journal.read_bytes().startswith(kept)
    assert "model has changed" in resumed["notes"].pop()
    assert resumed == answer(capfd, f"model.py:simulate {words.rpartition(' --journal')[0]}")
