"""One model over the factors, in `select`, `Study`, `advise`, `compare` and the environments."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import rsenv
from rsenv.workbench.cli import main

PLANS = rsenv.grid(a=range(12), b=range(12), rule=["fifo", "edd"])
ASKED = {"output": "gain", "tolerance": 0.5, "seed": 1, "rarest": None}


def gain(plan):
    return 20 - ((plan["a"] - 8) ** 2 + (plan["b"] - 3) ** 2) / 3 - 2 * (plan["rule"] == "fifo")


def day(plan, rng):
    shared, *own = rng.normal(size=1 + len(PLANS))
    return {"gain": gain(plan) + shared + own[PLANS.index(plan)] / 3, "wait": plan["a"] + rng.normal() / 3}


@pytest.fixture(scope="module")
def budgeted():
    return rsenv.select(day, PLANS, budget=150, confidence=None, **ASKED)


def test_fewer_calls_than_systems_find_the_best_and_predict_the_rest(budgeted):
    assert (budgeted.samples, budgeted.agent, gain(budgeted.best) >= 19.5) == (150, "surface", True)
    frame = budgeted.to_frame().assign(truth=list(map(gain, PLANS))).query("predicted and truth > 15")
    assert len(frame) > 10
    assert (frame["mean"] - budgeted.to_frame()["mean"].max() - frame["truth"] + 20).abs().mean() < 0.7
    assert "far better than its neighbours can be missed" in budgeted.assumes


def test_the_report_shows_each_factor_and_marks_predictions(budgeted, tmp_path):
    panels = budgeted.figures()["factors"].axes[:3]
    assert [each.get_xlabel() for each in panels] == ["a", "b", "rule"]
    assert np.argmax(panels[0].lines[0].get_ydata()) == budgeted.best.a
    budgeted.to_html(tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text().count('figure">*') == budgeted.to_frame()["predicted"].sum()


QUESTIONS = {
    "best": ({}, 19.5),
    "top": ({"top": 3}, 19.1),
    "baseline": ({"baseline": PLANS[0]}, 19.5),
    "relative": ({"tolerance": "3%"}, 19.4),
    "constraint": ({"subject_to": [rsenv.at_most("wait", 5.4, tolerance=0.3)]}, 16.5),
}


@pytest.mark.parametrize("guarantee", ["posterior", "screened"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_every_question_is_answered(name, guarantee):
    asked, least = QUESTIONS[name]
    result = rsenv.select(day, PLANS, guarantee=guarantee, finalists=6, budget=2500, **ASKED | asked)
    assert (result.reached, result.guarantee) == (True, guarantee)
    assert min(map(gain, result.selected)) >= least
    assert name != "constraint" or result.best.a == 5
    frame = result.to_frame()
    assert set(frame.query("standing == 'selected'")["system"]) == set(result.selected)
    assert np.ptp(frame["mean"] - frame["difference"]) < 1e-6
    assert ("that part has no proof" in " ".join(str(result).split())) == (guarantee == "screened")


@pytest.mark.parametrize("crn", [True, False])
def test_finalists_are_judged_on_streams_that_no_system_has_had(crn):
    study, streams = rsenv.Study(PLANS, guarantee="screened", finalists=4, crn=crn, **ASKED), []
    while not study.done:
        for trial in study.ask():
            streams.append((trial.arm, trial.stream))
            study.tell(trial, day(trial.system, trial.rng))
    fresh = study.result().details["fresh_samples"]
    assert len({arm for arm, _ in streams[-fresh:]}) == 4
    assert not {it for _, it in streams[-fresh:]} & {it for _, it in streams[:-fresh]}


@pytest.mark.parametrize("guarantee", ["posterior", "screened"])
def test_workers_journals_and_reuse(guarantee, tmp_path):
    options = ASKED | {"guarantee": guarantee, "finalists": 4, "rarest": 0.2}
    with ThreadPoolExecutor(3) as threads:
        whole = rsenv.select(day, PLANS, workers=threads, **options)
        calls = iter(range(whole.samples - 9))
        with pytest.raises(rsenv.SimulatorError):
            rsenv.select(
                lambda *it: (next(calls), day(*it))[1],
                PLANS,
                workers=threads,
                journal=tmp_path / "j",
                **options,
            )
        resumed = rsenv.select(day, PLANS, workers=threads, journal=tmp_path / "j", **options)
    assert resumed.to_frame()[["count", "mean"]].equals(whole.to_frame()[["count", "mean"]])
    assert whole.reached
    assert whole.systems[PLANS.index(whole.best)].count >= 15
    with pytest.raises(rsenv.UsageError, match="surface"):
        rsenv.select(day, PLANS, journal=tmp_path / "j", factors=lambda it: [it.a], **options)
    again = rsenv.select(day, PLANS[40:], reuse=tmp_path / "j", guarantee="posterior", **ASKED)
    assert (again.reached, gain(again.best) >= 19.5) == (True, True)


@dataclass
class Plan:
    a: int
    b: int


GRID = [(a, b) for a in range(8) for b in range(8)]


@pytest.mark.parametrize(
    ("systems", "options"),
    [
        (GRID, {}),
        ([Plan(*each) for each in GRID], {}),
        ([{"name": f"plan {it}", "size": list(it), "site": 1, "extra": it[0] or None} for it in GRID], {}),
        (rsenv.named(pd.DataFrame(GRID, columns=["a", "b"])), {}),
        (range(64), {"factors": np.array(GRID)}),
        (range(64), {"factors": pd.DataFrame(GRID)}),
        (range(64), {"factors": lambda at: divmod(at, 8)}),
        (range(64), {"factors": [(at // 8,) for at in range(64)]}),
        (range(64), {"surface": True}),
        (GRID, {"agent": "ocba", "surface": True}),
        (GRID, {"agent": "kg", "surface": True, "crn": False}),
    ],
)
def test_factors_in_every_form(systems, options):
    study = rsenv.Study(systems, budget=100, confidence=None, seed=0, **options)
    assert study.result().samples == 0
    while not study.done:
        for trial in study.ask():
            study.tell(trial, -abs(trial.arm // 8 - 5) + trial.rng.normal())
    assert study.result().to_frame()["mean"].argmax() // 8 == 5


@pytest.mark.parametrize(
    "output", [lambda it: 3.0, lambda it: 1e12 + it[0], lambda it: 1e-12 * it[0] * it[1]]
)
def test_outputs_without_noise_end(output):
    result = rsenv.select(lambda it, rng: output(it), GRID, tolerance=0.5, guarantee="posterior", budget=900)
    assert result.reached
    assert output(result.best) >= max(map(output, GRID)) - 0.5


@pytest.mark.parametrize(
    ("systems", "options", "message"),
    [
        (GRID, {"budget": 30, "confidence": None}, "under the surface's opening, which takes 40"),
        (GRID, {"budget": 300}, "guarantee='screened' or 'posterior'"),
        (GRID, {"surface": True}, "cannot carry the certified"),
        (GRID, {"guarantee": "screened", "surface": False}, "needs a surface"),
        (GRID, {"guarantee": "screened", "agent": "kn"}, "takes no surface"),
        (GRID, {"guarantee": "screened", "surface": True, "bounds": (0, 1)}, "a surface of their own"),
        (GRID, {"guarantee": "screened", "factors": [1, 2]}, "a row for each of the 64"),
        (["a", "b", "c"], {"guarantee": "screened"}, "needs factors that vary"),
        ([(1, 2)] * 3, {"guarantee": "screened"}, "needs factors that vary"),
        (list(np.eye(21)), {"guarantee": "screened"}, "at most 20 factors"),
    ],
)
def test_bad_input_is_refused(systems, options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        rsenv.Study(systems, tolerance=1, **options)


def test_a_dear_first_stage_names_the_cheaper_ways():
    assert "guarantee='screened'" in " ".join(rsenv.Study(PLANS, tolerance=1).result().notes)
    assert "screened" not in " ".join(rsenv.Study(GRID, tolerance=1).result().notes)


@pytest.mark.parametrize("paired", [False, True])
def test_advice_leads_to_a_system_that_was_never_run(paired, tmp_path, capsys):
    rng, rows = np.random.default_rng(0), []
    wanted = {
        ", ".join(map(str, it.values())): 2 for it in rng.choice(PLANS, 50, replace=False) if gain(it) < 19
    }
    for _ in range(12):
        for name, count in wanted.items():
            plan = next(it for it in PLANS if ", ".join(map(str, it.values())) == name) if count else {}
            had = sum(row.items() >= plan.items() for row in rows) if count else 0
            streams = ([had + at] if paired else rng for at in range(count))
            rows += [plan | {"gain": day(plan, np.random.default_rng(it))["gain"]} for it in streams]
        advice = rsenv.advise(
            pd.DataFrame(rows), system_column=["a", "b", "rule"], tolerance=0.5, paired=paired, rarest=0.2
        )
        if not any((wanted := advice.next).values()):
            break
    assert (advice.reached, advice.guarantee, len(advice.systems)) == (True, "posterior", len(PLANS))
    assert advice.best in ("8, 3, edd", "7, 3, edd", "9, 3, edd", "8, 2, edd", "8, 4, edd")
    pd.DataFrame(rows).to_csv(path := tmp_path / "t.csv", index=False)
    assert main(["advise", str(path), "--system-column", "a,b,rule", "--no-surface", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["guarantee"] == "certified"


def test_one_run_at_each_point_is_not_taken_for_its_mean():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        [it | {"gain": gain(it) + 3 * rng.normal()} for it in rng.choice(PLANS, 90, replace=False)]
    )
    advice = rsenv.advise(table, system_column=["a", "b", "rule"], tolerance=0.5)
    assert not advice.reached
    truth = [gain(row) for row in table.to_dict("records")]
    assert np.std([each.mean for each in advice.systems[:90]] - np.array(truth)) < 2.2  # and 3 in the table
    assert "What to run next\na " in str(advice)


def test_compare_gives_a_surface_to_the_agents_that_want_one():
    small = {"systems": 100, "factors": 2, "shape": "bowl", "runs": 4}
    scores = rsenv.compare("surfaces", ["surface", "top-two"], confidence=0.95, budget=1100, **small)
    assert scores["surface"].samples < 1000 <= scores["top-two"].samples
    assert (
        rsenv.compare("surfaces", ["top-two"], guarantee="screened", finalists=3, top=2, **small)[
            "top-two"
        ].pgs
        >= 0.75
    )


def test_an_environment_with_a_surface():
    env = gym.make_vec(
        "rsenv/FixedBudget-v0", 2, problem="surfaces", systems=64, factors=2, surface=True, budget=50
    )
    env.reset(seed=0)
    ends = 0
    for step in range(14):
        observation, _, ended, _, _ = env.step(np.array([step, 63 - step]))
        assert env.observation_space.contains(observation)
        ends += ended.sum()
    assert ends >= 2
