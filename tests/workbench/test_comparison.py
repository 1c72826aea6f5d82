import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import rsenv
from rsenv.goal import Goal
from rsenv.problems import PROBLEMS, make_problem
from rsenv.problems.normal import Normal
from rsenv.problems.scoring import Generators, run_batch
from rsenv.workbench.assembly import load_method
from rsenv.workbench.cli import main


def in_small_parts():
    class InSmallParts(Normal):  # local, so that it travels to workers whole
        batch_size = 70

    return InSmallParts()


def timeless(comparison):
    return [replace(score, seconds=0) for score in comparison.results]


def test_the_seed_alone_decides_an_agents_result():
    alone = timeless(rsenv.compare(in_small_parts(), ["kn"], runs=200, seed=5))
    assert (
        timeless(rsenv.compare(in_small_parts(), ["rinott", "kn"], runs=200, seed=5, workers=2))[1:] == alone
    )
    assert timeless(rsenv.compare(in_small_parts(), ["kn"], runs=200, seed=6)) != alone


def test_parts_add_up_to_the_mean_and_error_of_all_runs():
    score, agent = rsenv.compare(in_small_parts(), ["kn"], runs=200)["kn"], load_method("kn").method
    parts = (
        run_batch(agent, Normal(), Goal(0, 0.95), size, Generators.of(0, part=at))
        for at, size in enumerate((70, 70, 60))
    )
    samples = np.concatenate([part.samples for part in parts])
    assert (score.samples, score.samples_se) == pytest.approx(
        (samples.mean(), samples.std(ddof=1) / 200**0.5)
    )


def test_a_gymnasium_policy_enters_with_its_own_stop_or_under_a_rule():
    def stop_at_once(observation):
        return 5

    own = rsenv.compare("normal", [stop_at_once], runs=50)["stop_at_once"]
    ruled = rsenv.compare("normal", [stop_at_once], runs=50, tolerance=0.1, guarantee="posterior").results[0]
    assert (own.samples, own.guarantee) == (50, "none")
    assert ruled.samples > 50
    assert ruled.guarantee == "posterior"


def test_a_policy_that_starves_a_system_still_ends_under_a_rule():
    options = {"tolerance": 0.8, "budget": 20_000, "agent": lambda observation: 0, "seed": 0}
    result = rsenv.select(lambda mean, rng: rng.normal(mean), [0.0, 0.1], **options)
    assert result.reached
    assert result.systems[1].count > 10


def test_a_policy_that_never_stops_is_capped():
    score = rsenv.compare("normal", [lambda observation: 0], runs=2, systems=2, first_stage=2).results[0]
    assert (score.samples, score.capped) == (160, 1)


def test_the_frontier_sweeps_kns_parameters_and_compares_at_equal_pcs():
    comparison = rsenv.compare(
        "normal", ["kn", "top-two"], runs=600, frontier=True, tolerance=0.05, confidence=0.9
    )
    settings = [each.setting for each in comparison.frontier if each.agent == "kn"]
    assert len({each["delta"] for each in settings}) == len({each["confidence"] for each in settings}) == 5
    needed = comparison.samples_at(0.97)
    assert needed["top-two"] < needed["kn"]


def test_json_has_the_promised_keys_and_takes_settings(capsys):
    words = "compare slippage --agents kn,equal --runs 50 --set systems=3 --set kn.delta=5 --json"
    assert main(words.split()) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["problem"], answer["settings"]["systems"]) == ("slippage", 3)
    measures = {f"{name}{end}" for name in ("pcs", "pgs", "samples", "gap") for end in ("", "_se")}
    assert answer["results"][0].keys() >= measures | {"agent", "runs", "capped", "seconds"}
    assert answer["results"][0]["samples"] == 60


def test_an_agent_can_be_named_by_its_file(tmp_path, capsys):
    file = tmp_path / "mine.py"
    file.write_text(
        "import rsenv\nclass Mine(rsenv.Allocator):\n  def scores(s, b, rng): return b.variance\n"
    )
    assert (
        main(["compare", "--agents", f"{file}:Mine,equal", "--budget", "80", "--runs", "99", "--json"]) == 0
    )
    mine, equal = json.loads(capsys.readouterr().out)["results"]
    assert mine["pcs"] == equal["pcs"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare --set systems=1", "at least two systems"),
        ("compare --set systems=many", "whole number"),
        ("compare --set systems", "NAME=VALUE"),
        ("compare --confidence 95", "write 0.95"),
        ("compare --confidence 0", "between 0 and 1"),
        ("compare --tolerance -1", "zero or more"),
        ("compare --tolerance nan", "finite"),
        ("compare --budget 30", "under the first stage"),
        ("compare --runs 0", "runs must be"),
        ("compare slipage", "Did you mean 'slippage'"),
        ("compare --agents rinot", "Did you mean 'rinott'"),
        ("compare --agents ocba --guarantee certifed", "Did you mean 'certified'"),
        ("compare --agents kn --set kn.delt=1", "Did you mean 'delta'"),
        ("compare --agents kn --budget 100", "'kn' does not fit"),
        ("compare --agents seo --budget 100", "'seo' does not fit"),
        ("compare dosage --agents kn", "'kn' does not fit"),
        ("compare --agents missing.py:Agent", "no file missing.py"),
        ("compare --agents missing.safetensors", "no checkpoint file"),
        ("compair", "Did you mean 'compare'"),
        ("reproduce zhou", "Did you mean"),
        ("pretrain --agent alpha", "Did you mean 'alpharank'"),
    ],
)
def test_bad_input_names_its_cause(words, message, capsys):
    assert main(words.split()) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_importing_and_help_load_nothing_heavy():
    program = (
        "import sys, rsenv.workbench.cli as cli\n"
        "try: cli.main(['--help'])\n"
        "except SystemExit: print({'torch', 'numba', 'matplotlib', 'scipy', 'pandas'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.endswith("set()\n")


def test_the_default_runs_fall_as_a_problem_gets_dearer():
    assert all(np.isfinite(each.load().pace) for each in PROBLEMS.values())
    runs = [make_problem("normal", systems=systems).usual_runs for systems in (5, 100, 500_000)]
    assert runs == [10_000, 3000, 2]

    class Dear(Normal):
        pace = 120

    assert rsenv.compare(Dear(), ["kn"]).results[0].runs == 20


class NeverStops(rsenv.Agent):
    needs_cap = True

    def decide(self, evidence, rng):
        return rsenv.Allocation(np.full(evidence.outputs.count.shape, 20))


def test_an_agent_that_a_cap_stopped_is_not_the_winner_and_the_caps_are_told():
    task = {"systems": 3, "delta": 0.25, "first_stage": 5, "confidence": 0.9, "guarantee": "certified"}
    text = " ".join(
        str(
            rsenv.compare("slippage", ["rinott", NeverStops], runs=40, **task, **{"rinott.delta": 0.1})
        ).split()
    )
    assert text.startswith("Fewest samples at 90% without meeting a cap: rinott")
    assert "The caps on samples differed: none for rinott; 600 for NeverStops" in text
    assert "No winner" in str(rsenv.compare("slippage", [NeverStops], runs=40, **task))


def test_separate_streams_for_some_agents_are_told():
    assert "rinott ran on separate" in rsenv.compare("lognormal", ["rinott", "kn"], runs=2).notes[0]
    assert not rsenv.compare("lognormal", ["rinott", "kn"], runs=2, crn=False).notes


@pytest.mark.parametrize("agent", [lambda observation: 5, NeverStops])
def test_a_frontier_that_nothing_varies_is_one_point(agent):
    assert [each.setting for each in rsenv.compare("normal", [agent], runs=2, frontier=True).frontier] == [{}]


def test_a_batch_is_smaller_for_each_place_in_the_answer():
    problem = make_problem("normal", systems=100)
    assert [problem.runs_at_once(problem.goal(0.9, None, top=top)) for top in (1, 20)] == [500, 25]
