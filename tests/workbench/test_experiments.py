"""Kept runs, paired differences and sweeps."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsenv
from rsenv import UsageError
from rsenv.problems.normal import Monotone
from rsenv.workbench.cli import main


class InSmallParts(Monotone):
    batch_size = 30


@pytest.fixture(scope="module")
def traced():
    return rsenv.compare(InSmallParts(systems=4), ["kn", "top-two"], runs=70, keep="traces")


def test_kept_runs_add_up_to_the_scores_and_change_none(traced):
    plain = rsenv.compare(InSmallParts(systems=4), ["kn", "top-two"], runs=70)
    assert [replace(each, seconds=0) for each in plain.results] == [
        replace(each, seconds=0) for each in traced.results
    ]
    means = traced.runs_frame().groupby("agent", observed=True).mean()
    assert means[["samples", "correct", "gap"]].to_numpy() == pytest.approx(
        traced.to_frame()[["samples", "pcs", "gap"]].to_numpy()
    )
    assert traced.to_rliable()["kn"].shape == (70, 1)
    with pytest.raises(UsageError, match="keep='runs'"):
        plain.runs_frame()


def test_traces_end_at_each_runs_samples(traced):
    traces, runs = traced.traces_frame(), traced.runs_frame()
    totals = traces.groupby(["agent", "run", "time"], observed=True)["samples"].sum().reset_index()
    assert (totals["samples"] == totals["time"]).all()
    assert totals.groupby(["agent", "run"], observed=True)["time"].max().tolist() == runs["samples"].tolist()
    ends = traces[traces["agent"] == "kn"].groupby(["run", "rank"])["samples"].max().groupby("rank").sum()
    assert ends.tolist() == traced.kept["kn"].by_rank.tolist() == sorted(ends, reverse=True)
    assert {"stopping", "allocation", "traces"} <= traced.figures().keys()


def test_a_difference_is_students_paired_interval(traced):
    by_agent = traced.runs_frame().pivot(index="run", columns="agent", values="samples")
    expected = stats.ttest_rel(by_agent["kn"], by_agent["top-two"]).confidence_interval(0.9)
    assert traced.difference("kn", "top-two", confidence=0.9).interval == pytest.approx(tuple(expected))


def test_traces_that_would_not_fit_are_refused_beforehand():
    with pytest.raises(UsageError, match="keep='runs'"):
        rsenv.compare("slippage", ["kn"], runs=10**7, keep="traces")


@dataclass
class Noisy(rsenv.Instances):
    mean: np.ndarray

    def simulate(self, calls, rng):
        return rsenv.Outputs(rng.gumbel(self.mean[calls.run, calls.arm]))

    def optima(self):
        return self.mean


@dataclass(frozen=True)
class Mine(rsenv.Problem):
    spec = rsenv.Spec(systems=3, first_stage=2)

    def draw(self, runs, rng):
        return Noisy(0.3 * rng.normal(size=(runs, 3)))


@dataclass(frozen=True)
class InTurn(rsenv.Agent):
    """Brings each system to 12 samples, from the first or from the last."""

    step: int

    def decide(self, evidence, rng):
        short = (12 - evidence.outputs.count)[:, :: self.step]
        return rsenv.Allocation((short * (short.cumsum(axis=1) == short))[:, :: self.step])


@pytest.mark.parametrize("problem", ["normal", "lognormal", "coins", "penalties", "bandit", Mine()], ids=str)
def test_with_the_same_outputs_the_order_of_sampling_changes_nothing(problem):
    def differ(same):
        found = rsenv.compare(
            problem, [InTurn(1), InTurn(-1)], budget=100, runs=150, keep="runs", same_outputs=same
        )
        return found.difference("InTurn", "InTurn (2)", "gap").standard_error > 0

    assert (differ(True), differ(False)) == (False, True)


AGENTS = """
from pathlib import Path
import rsenv

LIMIT = {limit}

class Counted(rsenv.Rule):
    def stops(self, evidence, belief):
        Path("played").touch()
        return evidence.samples >= LIMIT
"""


def test_a_sweep_records_failures_resumes_and_notices_a_changed_rule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    common = "sweep slippage --runs 5 --keep runs --over kn.delta=0.5,1"

    def run(limit):
        (tmp_path / (name := f"rule{limit}")).mkdir(exist_ok=True)
        (tmp_path / name / "mine.py").write_text(AGENTS.format(limit=limit))
        (tmp_path / "played").unlink(missing_ok=True)
        line = f"{common} --agents equal,kn,seo --guarantee {name}/mine.py:Counted --over systems=2,3 --json"
        assert main(line.split()) == 0
        return pd.DataFrame(json.loads(capsys.readouterr().out)["points"]), (tmp_path / "played").exists()

    (first, played), (again, replayed), (changed, _) = run(70), run(70), run(80)
    assert (played, replayed) == (True, False)
    pd.testing.assert_frame_equal(first.drop(columns="seconds"), again.drop(columns="seconds"))
    assert [each[each["agent"] == "equal"]["samples"].unique().tolist() for each in (first, changed)] == [
        [70],
        [80],
    ]
    assert first[first["agent"] == "seo"]["reason"].str.contains("does not fit").all()
    assert first[first["agent"] == "kn"]["samples"].nunique() == 4
    folder = tmp_path / "runs" / "sweep"
    assert (folder / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in (folder / "sweep.svg").read_text()
    assert (len(pd.read_csv(folder / "sweep.csv")), len(pd.read_csv(folder / "runs.csv"))) == (12, 40)
    for point in (folder / "points").iterdir():
        point.write_bytes(point.read_bytes()[:-3])
    assert main(f"{common} --agents kn --guarantee rule80/mine.py:Counted --over systems=2".split()) == 2
    assert "Move it away" in capsys.readouterr().err


class Breaks(rsenv.Allocator):
    def scores(self, belief, rng):
        return -belief.count / (belief.count.shape[1] - 3 or int("50% & more_"))


def test_a_sweep_is_its_comparisons_on_any_workers():
    over = {"means": [[1, 0], [1, 0, 0]], "guarantee": ["posterior", "likelihood-ratio"]}
    swept = rsenv.sweep("bandit", ["top-two", Breaks], over, runs=20, keep="runs")
    frame = swept.to_frame()
    alone = rsenv.compare("bandit", ["top-two"], means=[1, 0, 0], guarantee="likelihood-ratio", runs=20)
    row = frame.iloc[6]
    assert (row["means"], row["rule"], row["guarantee"]) == ((1, 0, 0), "likelihood-ratio", "proved")
    assert (row["samples"], row["over_bound"]) == (
        alone["top-two"].samples,
        alone["top-two"].samples / alone.bound,
    )
    assert frame["reason"].str.startswith("ValueError").tolist() == [False] * 5 + [True, False, True]
    assert {name: each.shape for name, each in swept.to_rliable("good").items()} == {"top-two": (20, 4)}
    shared = rsenv.sweep("bandit", ["top-two"], over, runs=20, workers=2).to_frame()
    assert shared["samples"].tolist() == frame[frame["agent"] == "top-two"]["samples"].tolist()


def test_the_latex_table_keeps_text_as_text():
    agent = type("a_b & 50% \\input{x}", (rsenv.agents.Equal,), {})
    text = rsenv.sweep("normal", [agent], {"first_stage": [2, 3]}, budget=20, runs=2).to_latex()
    assert r"a\_b \& 50\% \textbackslash{}input\{x\}" in text
    assert {line.count(" & ") for line in text.splitlines() if line.endswith(r"\\")} == {4}


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({}, {}, "lists of values"),
        ({"systems": 3}, {}, "must be a list"),
        ({"systems": [3]}, {"systems": 4}, "only place"),
        ({"system": [3]}, {}, "every point.*Did you mean 'systems'"),
        ({"km.delta": [3]}, {}, "Did you mean 'kn'"),
        ({"systems": [3]}, {"keep": "traces"}, "keep of a sweep"),
        ({"systems": range(1000), "seed": range(1000)}, {}, "at most 100,000"),
    ],
)
def test_a_bad_sweep_names_its_cause(over, options, message):
    with pytest.raises(UsageError, match=message):
        rsenv.sweep("slippage", ["kn"], over, **options)
