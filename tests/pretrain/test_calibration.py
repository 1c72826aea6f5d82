import pytest

import rsenv
from rsenv.agents import Boundary, Equal
from rsenv.goal import Goal
from rsenv.pretrain import calibration
from rsenv.problems import make_problem
from rsenv.problems.scoring import Generators, run_batch


@pytest.fixture(autouse=True)
def quick_and_private(monkeypatch, tmp_path):
    monkeypatch.setattr(calibration, "_EFFORT", calibration.Effort(2.5e6, 2000, 10_000))
    monkeypatch.setenv("RSENV_CACHE", str(tmp_path))


@pytest.mark.parametrize(("allocator", "goal"), [(Boundary(), Goal(0, 0.9)), (Equal(), Goal(0.05, 0.97))])
def test_the_target_is_met_and_barely_exceeded(allocator, goal):
    problem = make_problem("normal")
    agent = allocator.on_average(calibration.calibrate(allocator, problem, goal))
    achieved = run_batch(agent, problem, goal, 10_000, Generators.of(0), smooth=True).chance_good.mean()
    assert 1 - achieved == pytest.approx(goal.alpha, rel=0.06)


def test_the_answer_is_cached_and_a_damaged_entry_is_replaced(monkeypatch, tmp_path):
    searches = []
    monkeypatch.setattr(calibration, "search", lambda *arguments: searches.append(arguments) or 2.0)
    for systems in (3, 3, 4):
        assert calibration.calibrate(Boundary(), make_problem("normal", systems=systems), Goal(0, 0.9)) == 2
    assert len(searches) == 2
    for entry in tmp_path.iterdir():
        entry.write_text('{"version": 1, "stri')
    assert calibration.calibrate(Boundary(), make_problem("normal", systems=3), Goal(0, 0.9)) == 2
    assert len(searches) == 3


def test_an_easy_target_takes_only_the_first_stage():
    assert rsenv.compare("normal", ["boundary"], confidence=0.6, runs=200).results[0].samples == 50


def test_a_target_beyond_the_budget_is_refused():
    with pytest.raises(rsenv.UsageError, match="cannot be met on average within a budget of 60"):
        rsenv.compare("normal", ["boundary"], confidence=0.99, budget=60, runs=200)
