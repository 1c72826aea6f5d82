"""A column's role comes from evidence or from the user, and rows that are no replications are refused."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from scipy.signal import lfilter

import rsenv
from rsenv.workbench.tables.dependence import dependence
from rsenv.workbench.tables.table import read_table

RNG = np.random.default_rng(0)
RUNS = pd.DataFrame({"plan": np.repeat(["a", "b"], 40), "y": RNG.normal(10, 1, 80).round(3)})
MEANS = RUNS.groupby("plan")["y"].mean().to_dict()
WIDE = RUNS["y"].to_numpy().reshape(2, 40)
STEPS = lfilter([1], [1, -0.9], RNG.normal(size=(2, 200)))


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        (path := tmp_path / "t.csv").write_text(
            table if isinstance(table, str) else table.to_csv(index=False)
        )
        return read_table(path, **options)

    return read


def means(found):
    return {
        name: pytest.approx(found.value[found.system == at].mean()) for at, name in enumerate(found.names)
    }


def test_steps_are_refused_in_any_layout_and_a_mapping_gets_no_promise(read):
    wide = pd.DataFrame({"a": STEPS[0], "b": STEPS[1] + 50})
    for table in (wide, wide.melt(), wide.assign(replication=range(200))):
        with pytest.raises(rsenv.UsageError, match="correlated with the one before"):
            read(table)
    advice = rsenv.advise(wide.to_dict("list"), tolerance=1)
    assert not advice.reached
    assert "No promise is made" in str(advice).split("\n\n")[0]
    with pytest.raises(rsenv.UsageError, match="correlated"):
        rsenv.problem_from(wide.to_dict("list"))


@pytest.mark.parametrize("draw", [RNG.standard_normal, lambda size: RNG.random(size) < 0.03])
def test_independent_rows_pass_even_if_all_systems_share_them(draw):
    row, system = (each.ravel() for each in np.indices((60, 3)))
    assert all(dependence(system, draw(60)[row] * (1.0 + system), row) == ("", []) for _ in range(40))


def test_a_trend_that_all_systems_share_does_no_harm(read):
    assert read(pd.DataFrame(WIDE.T + 9 * np.sin(np.arange(40) / 5)[:, None], columns=["a", "b"])).notes == []


def test_each_runs_rows_are_averaged(read):
    table = RUNS.assign(lauf=np.arange(80) // 4 % 10, minute=np.arange(80) % 4 * 15, wait=RUNS["y"] * 2)
    found = read(table, output="y", replication_column="lauf", average=True)
    assert (means(found), len(found.value)) == (MEANS, 20)
    assert found.others["wait"] == pytest.approx(2 * found.value)
    wide = pd.DataFrame({"run": np.arange(40) // 4, "a": WIDE[0], "b": WIDE[1]})
    assert read(wide, average=True).value[:2] == pytest.approx(WIDE[:, :4].mean(axis=1))
    with pytest.raises(rsenv.UsageError, match="--replication-column"):
        read(RUNS, average=True)


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({"instance": [f"case {chr(65 + at)}" for at in range(40)]}, {"system_column": "plan"}),
        ({"store": 7 * np.arange(40) + 100}, {}),
        ({"when": pd.date_range("2030-01-01", periods=40).date}, {}),
        ({"run": np.arange(40) % 5, "site": np.arange(40) // 5}, {"replication_column": "run,site"}),
    ],
)
def test_rows_pair_by_any_key(read, keys, options):
    table = RUNS.assign(**{name: np.tile(each, 2) for name, each in keys.items()})
    found = read(table.sample(frac=1, random_state=0), output="y", **options)
    pairs = found.laid_out(True, ())[:, np.argsort(found.names), 0]
    assert sorted(pairs.tolist()) == sorted(WIDE.T.tolist())


def test_series_pair_by_their_index():
    found = read_table({"a": pd.Series(WIDE[0]), "b": pd.Series(WIDE[1])[::-1]})
    assert found.laid_out(True, ())[..., 0].tolist() == WIDE.T.tolist()


def test_a_count_is_no_replication_number_and_the_user_can_say_so(read):
    assert means(read(RUNS.assign(samples=np.repeat([900, 25], 40)))) == MEANS
    assert means(read(RUNS.assign(trial=3), replication_column="none")) == MEANS


def test_the_user_says_which_way_it_lies(read):
    table = pd.DataFrame(WIDE).add_prefix("rep")
    with pytest.raises(rsenv.UsageError, match=r"--systems-in rows.*--systems-in columns"):
        read(table)
    assert list(means(read(table, systems_in="rows")).values()) == list(MEANS.values())
    assert len(read(table, systems_in="columns").names) == 40
    assert list(means(read_table(WIDE, systems_in="rows")).values()) == list(MEANS.values())
    assert means(read_table(pd.DataFrame(WIDE, index=["a", "b"]), systems_in="rows")) == MEANS


LEVELS = RNG.choice([2, 3], 80, p=[0.3, 0.7])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (RUNS.assign(plan=np.where(RUNS["y"] > 10, "ok", "timeout")), {}, "failed|two systems"),
        (RUNS.assign(outcome=["Success"] * 79 + ["Crashed"]), {}, "--where outcome=Success"),
        (RUNS.assign(exit_code=[0] * 78 + [137, 1]), {"output": "y"}, "2 runs failed"),
        (RUNS.assign(plan=np.repeat(["total cost", "mean_wait"], 40)), {}, "names outputs"),
        (pd.DataFrame({"profit": WIDE[0], "waiting time": WIDE[1]}), {}, "named like outputs"),
        ("design,cost,std error\na,3.5,0.1\nb,3.9,0.2\n", {"output": "cost"}, "summaries"),
        (RUNS.assign(beds=LEVELS, y=RUNS["y"] + 9 * LEVELS), {"output": "y"}, "--system-column plan,beds"),
        (RUNS.assign(beds=np.tile(np.arange(40) // 29, 2)), {"output": "y"}, "--system-column plan,beds"),
        (",4,17,9\nx,1.5,2.5,3.5\nz,1.6,2.1,3.3\nw,1.2,2.2,3.1\n", {}, "two ways"),
        (
            json.dumps(
                {"results": [{"command": it, "times": [1, 2], "exit_codes": [0, None]} for it in "ab"]}
            ),
            {},
            "failed",
        ),
    ],
)
def test_what_is_no_system_or_no_replication_is_refused(read, table, options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        read(table, **options)


def test_a_count_of_events_is_an_output_and_a_failed_run_without_one_is_a_gap(read):
    found = read(RUNS.assign(outages=LEVELS - 2, y=RUNS["y"] + 9 * LEVELS), output="y")
    assert "If it is a setting" in found.notes[0]
    failed = pd.DataFrame({"plan": ["a"], "status": ["failed"]})
    assert means(read(pd.concat([RUNS.assign(status="ok"), failed]))) == MEANS


def test_a_systems_own_summary_rows_are_left_out(read):
    extra = pd.DataFrame({"plan": ["a/median", "b_max"], "y": [1.0, 99.0]})
    assert means(read(pd.concat([RUNS, extra]))) == MEANS


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_heading_row_that_is_one_short(read, separator):
    kept = RUNS.assign(rep=np.arange(80) % 40)[["rep", "plan", "y"]].set_axis(3 * np.arange(80) + 2)
    assert means(read(kept.to_csv(sep=separator, index_label=False))) == MEANS


def test_an_array_formula_without_its_saved_result_is_named(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], *WIDE.T.tolist()):
        book.active.append(row)
    book.active["B2"] = ArrayFormula("B2:B3", "=A2:A3*2")
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(rsenv.UsageError, match="row 2, column 2 holds a formula"):
        read_table(tmp_path / "t.xlsx")
