"""Every script in benchmarks/ runs, at a size that measures nothing."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent.parent / "benchmarks"
SCRIPTS = [
    each for each in sorted(FOLDER.glob("*.py")) if '== "__main__"' in each.read_text(encoding="utf-8")
]


@pytest.fixture
def tiny(monkeypatch, tmp_path):
    """The harness changes two settings for good, and the scripts' modules have common names."""
    from rsenv.pretrain import calibration

    monkeypatch.setattr(calibration, "_EFFORT", calibration._EFFORT)
    monkeypatch.setenv("RSENV_CACHE", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["benchmark", "--tiny"])
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    yield
    for each in FOLDER.glob("*.py"):
        sys.modules.pop(each.stem, None)


@pytest.mark.usefixtures("tiny")
@pytest.mark.filterwarnings("ignore:The pool is too small")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_benchmark_runs_and_leaves_the_project_as_it_was(script, capsys):
    def stamps():
        written = ("benchmarks/*.json", "checkpoints/*.*s*", "docs/**/*.svg", "rsenv/problems/*.json")
        stored = [each for pattern in written for each in FOLDER.parent.glob(pattern)]
        return {each: each.stat().st_mtime_ns for each in stored}

    before, status = stamps(), 0
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as end:
        status = end.code
    assert not status
    assert any(map(str.isdigit, capsys.readouterr().out))
    assert stamps() == before


@pytest.mark.usefixtures("tiny")
@pytest.mark.parametrize(("first_error", "dial"), [(0.5, np.log(10)), (0.01, 0)])
def test_samples_at_equal_accuracy_match_a_known_frontier_and_their_stated_error(first_error, dial):
    from equal_accuracy import Runs, measured, pilot

    def play(dial, batch):
        bad = rng.random(2000) < first_error * np.exp(-dial)
        return Runs(np.exp(dial / 2) * rng.exponential(size=2000) * (1 + bad) / (1 + bad.mean()), 1.0 - bad)

    rng = np.random.default_rng(0)
    needs = [measured(play, 0.95, pilot(play, 0.95, 6).dial, 0.02, 50) for _ in range(200)]
    misses = np.array([(need.samples / np.exp(dial / 2) - 1) / need.error for need in needs])
    assert max(need.error for need in needs) <= 0.02
    assert abs(misses.mean()) < 0.25
    assert misses.std() == pytest.approx(1, abs=0.15)


def test_every_other_file_there_serves_a_script():
    sources = "".join(each.read_text(encoding="utf-8") for each in SCRIPTS)
    others = {each.stem for each in FOLDER.glob("*.py")} - {each.stem for each in SCRIPTS}
    assert [
        name for name in others if f"import {name}" not in sources and f"from {name} " not in sources
    ] == []
