"""`problem_from`: a user's simulator or table wherever a problem goes."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from safetensors import safe_open
from safetensors.numpy import save_file
from scipy.stats import norm

import rsenv
from rsenv import SimulatorError, UsageError, compare, problem_from
from rsenv.workbench.cli import main

SYSTEMS = [0.0, 0.3, 1.0]
MODEL = """
def simulate(system, rng):
    print("chatter")
    return system + rng.normal(0, 1 + system)

def priced(system, x, rng):
    return system - (x - 0.3) ** 2 + rng.normal(0, 0.1)
"""


def simulate(system, rng):
    return system + rng.normal(0, 1 + system)


def mean_at(system, x):
    return system - (x - 0.33) ** 2


def priced(system, x, rng):
    return mean_at(system, x) + rng.normal(0, 0.1)


class Counted:
    __name__ = "simulate"

    def __init__(self, fails_at=None):
        self.calls, self.fails_at = 0, fails_at

    def __call__(self, system, rng):
        self.calls += 1
        if self.calls == self.fails_at:
            raise ValueError("no licence")
        return simulate(system, rng)


@pytest.mark.parametrize("way", [{"means": [0.0, 0.3]}, {"pool": False}, {"pool": True}])
def test_equal_allocation_has_its_closed_form(way):
    problem = problem_from(simulate, SYSTEMS[:2], crn=False, **way)
    score = compare(problem, ["equal"], budget=20, runs=1500)["equal"]
    gap = np.ptp(problem.means) if way.get("pool") else 0.3
    assert score.pcs == pytest.approx(norm.cdf(gap / np.sqrt((1 + 1.3**2) / 10)), abs=3.5 * score.pcs_se)


def test_the_error_is_that_of_a_paired_gap():
    problem = problem_from(simulate, SYSTEMS)  # a gap's noise is (system - 1) times one normal draw
    assert problem.errors == pytest.approx(np.array([1, 0.7, 0]) / np.sqrt(2000), rel=0.06)
    assert problem.means == pytest.approx(SYSTEMS, abs=4 * 2 / np.sqrt(2000))
    assert (
        f"error of up to {problem.errors[0]:.2g}" in compare(problem, ["equal"], budget=40, runs=5).notes[0]
    )


def test_a_gap_that_is_near_the_tolerance_is_called_doubtful():
    problem = problem_from(simulate, SYSTEMS, tolerance=0.7)
    assert "leave it open whether 0.3 would" in " ".join(str(compare(problem, ["kn"], runs=5)).split())


@pytest.mark.parametrize("means", [SYSTEMS, dict(zip(SYSTEMS, SYSTEMS, strict=True)), lambda system: system])
def test_given_means_cost_no_call_and_every_other_call_is_counted(means):
    problem = problem_from(counted := Counted(), SYSTEMS, means=means, tolerance=0.3)
    assert (counted.calls, list(problem.means), list(problem.errors)) == (0, SYSTEMS, [0, 0, 0])
    assert compare(problem, ["top-two"], runs=10)["top-two"].samples * 10 == pytest.approx(counted.calls)


def test_minimizing_mirrors_maximizing():
    options = {"tolerance": 0.3, "replications": 500}
    high = problem_from(simulate, SYSTEMS, **options)
    low = problem_from(lambda system, rng: -simulate(system, rng), SYSTEMS, maximize=False, **options)
    assert (low.means == -high.means).all()
    first, second = (compare(each, ["kn"], runs=50)["kn"] for each in (high, low))
    assert (first.samples, first.pcs) == (second.samples, second.pcs)


def test_a_pool_shares_seeds_between_systems():
    problem = problem_from(lambda system, rng: system + 50 * rng.normal(), SYSTEMS, replications=100)
    shared, apart = (
        compare(problem, ["equal"], budget=30, runs=200, crn=crn)["equal"] for crn in (True, False)
    )
    assert shared.pcs == 1
    assert apart.pcs < 0.5


def test_a_stored_pool_is_read_extended_and_the_same_with_workers(tmp_path):
    path, counted = tmp_path / "pool.safetensors", Counted()
    first = problem_from(counted, SYSTEMS, pool=path, replications=30)
    assert (problem_from(counted, SYSTEMS, pool=path, replications=30).means == first.means).all()
    assert counted.calls == 90
    longer = problem_from(counted, SYSTEMS, pool=path, replications=50)
    assert counted.calls == 150
    with ThreadPoolExecutor(2) as threads:
        assert (problem_from(simulate, SYSTEMS, replications=50, workers=threads).means == longer.means).all()
    problem_from(counted, SYSTEMS, pool=path, replications=20)
    problem_from(counted, SYSTEMS, pool=path, replications=50)
    assert counted.calls == 150


@pytest.mark.parametrize("named", [True, False])
def test_a_failure_keeps_what_was_drawn(named, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(SimulatorError, match=r"no licence\. The 39 outputs so far are kept") as caught:
        problem_from(
            Counted(fails_at=40), SYSTEMS, replications=30, pool=tmp_path / "pool" if named else None
        )
    path = re.search("pool='(.*)'", str(caught.value))[1]
    resumed = problem_from(counted := Counted(), SYSTEMS, replications=30, pool=path)
    assert counted.calls == 90 - 39
    assert (resumed.means == problem_from(simulate, SYSTEMS, replications=30).means).all()


def _from_the_future(path):
    with safe_open(path, "numpy") as file:
        about, readings = json.loads(file.metadata()["rsenv-pool"]), file.get_tensor("readings")
    assert about["version"] == 1
    save_file({"readings": readings}, path, {"rsenv-pool": json.dumps(about | {"version": 2})})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), {}, "damaged, or is not an rsenv pool"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8] + bytes(8)), {}, "checksum"),
        (lambda path: path.write_text("system,output\n"), {}, "is not an rsenv pool"),
        (_from_the_future, {}, "format version 2"),
        (lambda path: None, {"seed": 1}, "seed=0, and this call has 1"),
        (lambda path: None, {"output_range": (50, 60), "maximize": False}, "outside output_range"),
        (lambda path: None, {"systems": SYSTEMS[::-1]}, "has systems="),
    ],
)
def test_a_pool_that_does_not_fit_is_refused_and_left_alone(change, options, message, tmp_path):
    problem_from(simulate, SYSTEMS, pool=(path := tmp_path / "pool"), replications=10)
    change(path)
    before = path.read_bytes()
    with pytest.raises(UsageError, match=message):
        problem_from(simulate, **{"systems": SYSTEMS, "pool": path, "replications": 20} | options)
    assert path.read_bytes() == before


def test_a_pool_that_is_too_small_says_so():
    with pytest.raises(UsageError, match="too small"):
        problem_from(simulate, SYSTEMS, replications=5)
    problem = problem_from(simulate, SYSTEMS, replications=20)
    with pytest.warns(UserWarning, match="The pool is too small"):
        compare(problem, ["equal"], budget=90, runs=5)


@pytest.mark.filterwarnings("error")
def test_a_table_is_its_own_pool_and_truth():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.array([3.0, 1.0, 2.0]) + 9 * rng.normal(size=(60, 1)), columns=["a", "b", "c"])
    problem = problem_from(table, maximize=False, crn=True)
    assert problem.means == pytest.approx(table.mean())
    assert compare(problem, ["equal"], budget=30, runs=50)["equal"].pcs == 1
    apart = problem_from(table)
    assert apart.errors[1] == pytest.approx(np.sqrt(2 * table["a"].var() / 60))
    assert compare(apart, ["equal"], budget=30, runs=200)["equal"].pcs < 0.7


@pytest.mark.parametrize(
    "way", [{"means": mean_at}, {"replications": 20}, {"replications": 20, "pool": True}]
)
def test_a_decision_is_scored_where_it_was_left(way):
    problem = problem_from(priced, [0.0, 0.2], bounds=(0, 1), tolerance=0.05, crn=False, **way)
    assert np.diff(problem.means) == pytest.approx(0.2)
    assert problem.means[0] == pytest.approx(0, abs=1e-6 if "means" in way else 0.08)
    score = compare(problem, ["top-two"], budget=300, runs=20)["top-two"]
    assert (score.pcs, score.pgs) == (1, 1)
    assert 0 < score.gap < 0.02


@pytest.mark.parametrize("pool", [True, False])
def test_gradients_and_whole_numbers_reach_the_agent(pool):
    def with_slope(system, x, rng):
        return priced(system, x, rng), -2 * (x - 0.33)

    options = {"replications": 20, "pool": pool, "tolerance": 0.1}
    problem = problem_from(with_slope, [0.0, 0.2], bounds=(0, 1), **options)
    assert problem.spec.argument.gradient
    assert compare(problem, ["top-two"], budget=120, runs=10)["top-two"].pgs == 1
    whole = problem_from(
        lambda s, x, rng: s - abs(x - 3) + rng.random(), [0, 2], bounds=(0, 7), integer=True, **options
    )
    assert compare(whole, ["top-two"], budget=140, runs=10)["top-two"].gap == 0


@pytest.mark.filterwarnings("ignore:The pool is too small")
@pytest.mark.parametrize("name", ["rsenv/FixedPrecision-v0", "rsenv/FixedBudget-v0"])
def test_both_environments_take_it_and_shuffle_it(name):
    problem = problem_from(simulate, SYSTEMS, means=SYSTEMS, shuffle=True)
    check_env(gym.make(name, problem=problem).unwrapped, skip_render_check=True)
    truth = gym.make_vec(name, num_envs=50, problem=problem, true_values=True).reset(seed=0)[1]["true_values"]
    assert (np.sort(truth) == SYSTEMS).all()
    assert set(truth.argmax(axis=1)) == {0, 1, 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"means": [0, 1]}, "one number for each of the 3 systems"),
        ({"means": [0, 1, np.nan]}, "each of means"),
        ({"means": {0.0: 1}}, "an entry for each system"),
        ({"means": SYSTEMS, "pool": True}, "no brute-force run"),
        ({"grid": 5}, "needs bounds"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"replications": 10**9}, "numbers that a pool holds"),
        ({"pool": "no/such/folder/pool"}, "pool is not kept: the folder of no/such"),
        ({"shuffle": True, "costs": [1, 2, 3]}, "same costs"),
    ],
)
def test_bad_input_is_refused_before_any_call(options, message):
    with pytest.raises(UsageError, match=message):
        problem_from(counted := Counted(), SYSTEMS, **options)
    assert counted.calls == 0


@pytest.mark.parametrize("output", [np.nan, None, "3"])
def test_an_output_that_is_no_number_never_enters_a_pool(output):
    with pytest.raises(SimulatorError):
        problem_from(lambda system, rng: output, SYSTEMS)


@pytest.mark.filterwarnings("ignore:The pool is too small")
def test_the_commands_take_a_function_or_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    pd.DataFrame({name: 3 * np.arange(30) % 7 + at for at, name in enumerate("ab")}).to_csv(
        "t.csv", index=False
    )

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    own = "model.py:simulate --systems 0,1,2 --tolerance 0.5 --replications 200 --pool pool.safetensors"
    assert run(f"train {own} --steps 1 --out policy.safetensors")["problem"] == "simulate"
    found = run(f"compare {own} --agents policy.safetensors,kn --runs 20")
    assert found["results"][1]["pgs"] > 0.8
    assert "pool of 200" in found["notes"][0]
    inner = "model.py:priced --systems 0,1 --bounds 0,1 --replications 10 --tolerance 0.2"
    assert run(f"compare {inner} --agents top-two --budget 100 --runs 5")["results"][0]["pcs"] == 1
    assert run("compare t.csv --decimal . --agents equal --budget 20 --runs 5")["problem"] == "t.csv"
    assert main(["compare", "t.csv", "--csv", "t.csv"]) == 2
    assert "would overwrite the table" in capsys.readouterr().err
    for line, message in [("model.py:simulate", "add --systems"), ("normal --systems 1,2", "--set systems=")]:
        assert main(["compare", *line.split()]) == 2
        assert message in capsys.readouterr().err


def test_compare_gives_the_same_with_workers():
    problem = rsenv.problem_from(
        lambda system, rng: system + rng.normal(0, 1 + system), SYSTEMS, means=SYSTEMS
    )
    here, there = (
        compare(problem, ["equal"], budget=30, runs=60, workers=count)["equal"] for count in (1, 2)
    )
    assert here.gap == there.gap
