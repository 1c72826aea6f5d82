"""Tables as tools write them are read right, or refused with options that then work."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import rsenv
from rsenv.workbench.cli import main

RUNS = pd.DataFrame(
    [(policy, servers, rep) for policy in ("fifo", "edd") for servers in (2, 3) for rep in range(1, 9)],
    columns=["policy", "servers", "rep"],
)
RUNS[["wait", "cost"]] = np.random.default_rng(0).normal(20, 3, (len(RUNS), 2)).round(3)
WAITS = {f"{policy}, {n}": own["wait"].mean() for (policy, n), own in RUNS.groupby(["policy", "servers"])}
FIFO = RUNS[RUNS["policy"] == "fifo"].drop(columns="policy")
BY_SERVERS = {name[-1]: mean for name, mean in WAITS.items() if "fifo" in name}
BOTH = "--system-column policy,servers"
NETLOGO = '"BehaviorSpace results (NetLogo 6.4.0)"\n"q.nlogo"\n"try"\n"min-pxcor","max-pxcor"\n"-5","5"\n'


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def stepped(frame, name):
    """Runs of unequal length, whose last step has the output."""
    early = [frame.assign(**{name: step, "wait": frame["wait"] / (5 - step)}) for step in range(3)]
    return pd.concat([*early, frame.assign(**{name: 3 + frame.index % 2})]).sort_index(kind="stable")


def netlogo(frame):
    return NETLOGO + csv(frame[["[run number]", "policy", "servers", "[step]", "wait"]], quoting=1)


def jaamsim():
    lines = ["Scenario\tReplication\t[Q].wait\t\t[Q].cost\t"]
    for servers, own in FIFO.groupby("servers"):
        lines += [f"{servers}\t{it.rep}\t{it.wait}\t\t{it.cost}\t" for it in own.itertuples()]
        lines += [f"{servers}\t\t{own['wait'].mean()}\t0.7\t{own['cost'].mean()}\t0.9", ""]
    return "\n".join(lines)


def with_summaries(label):
    blocks = [(f"plan {n}", own["wait"]) for n, own in FIFO.groupby("servers")]
    return "scenario,wait\n" + "".join(
        "".join(f"{name},{it}\n" for it in waits) + f"{label.format(name)},{waits.mean()}\n"
        for name, waits in blocks
    )


NUMBERED = RUNS.assign(**{"[run number]": RUNS.index + 1, "[step]": 500})
MESA = RUNS.rename(columns={"rep": "iteration"}).reset_index(names="RunId").assign(Step=9)
STACKED = RUNS.melt(["policy", "servers", "rep"], var_name="measure")
SPREADSHEET = NUMBERED[["[run number]", "policy", "servers", "[step]"]].rename(columns={"[step]": "[steps]"})
SPREADSHEET = SPREADSHEET.assign(**{"[initial & final values]": "wait", "": RUNS["wait"]})
FOLDS = (
    RUNS.pivot(index=["policy", "servers"], columns="rep", values="wait")
    .add_prefix("split")
    .add_suffix("_test_score")
)
FOLDS = FOLDS.assign(
    params=[f"{a}, {b}" for a, b in FOLDS.index], param_weight=["even", None] * 2, mean_test_score=1.5
)
PLANS = {f"plan {name}": mean for name, mean in BY_SERVERS.items()}
TIMES = [
    {"command": f"{a}, {b}", "times": list(it["wait"])} for (a, b), it in RUNS.groupby(["policy", "servers"])
]
READ = {
    "two factors": (csv(RUNS), f"{BOTH} --output wait", WAITS),
    "one level": (csv(RUNS), "--where policy=fifo --system-column servers --output wait", BY_SERVERS),
    "stacked": (csv(STACKED), f"{BOTH} --where measure=wait", WAITS),
    "stacked, by output": (csv(STACKED), f"{BOTH} --output wait --subject-to cost<=30,1", WAITS),
    "preamble": ("model,7,2\nwarm-up,10,20\n" + csv(RUNS), f"{BOTH} --output wait --header-row 3", WAITS),
    "netlogo": (netlogo(NUMBERED.sample(frac=1, random_state=0)), "", WAITS),
    "netlogo, resaved": (csv(pd.Series(netlogo(NUMBERED).splitlines()), header=False), "", WAITS),
    "netlogo, steps": (netlogo(stepped(NUMBERED, "[step]")), "--where [step]=last", WAITS),
    "netlogo, spreadsheet": (NETLOGO + SPREADSHEET.T.to_csv(header=False, quoting=1), "", WAITS),
    "mesa": (MESA.to_csv(), f"{BOTH} --output wait", WAITS),
    "mesa, steps": (csv(stepped(MESA, "Step")), f"{BOTH} --output wait --where Step=last", WAITS),
    "steps": (csv(stepped(RUNS, "tick")), f"{BOTH} --output wait --where tick=last", WAITS),
    "steps, no runs": (
        csv(stepped(RUNS, "t").drop(columns="rep")),
        f"{BOTH} --output wait --where t=last",
        WAITS,
    ),
    "jaamsim": (jaamsim(), "--output [Q].wait", BY_SERVERS),
    "scikit-learn": (FOLDS.reset_index().to_csv(), "", WAITS),
    "hyperfine": (json.dumps({"results": TIMES}, indent=1), "", WAITS),
    **{f"summaries {label}": (with_summaries(label), "", PLANS) for label in ("Mean", "{} Average", "{}")},
}
WIDE = FIFO.pivot(index="rep", columns="servers", values="wait").add_prefix("plan ")
SERIES = pd.DataFrame({"system": ["a"] * 9 + ["b"] * 9, "step": [*range(9)] * 2, "value": RUNS["wait"][:18]})
REFUSED = {
    "mesa": (MESA.assign(policy=MESA["policy"].str.len()).to_csv(), "", "--system-column policy,servers"),
    "one of two factors": (csv(RUNS), "--system-column policy --output wait", BOTH),
    "the same, with no count": (csv(RUNS.drop(columns="rep")), "--system-column policy --output wait", BOTH),
    "the same, shuffled": (
        csv(RUNS.drop(columns="rep").sample(frac=1, random_state=0)),
        "--system-column policy --output wait",
        BOTH,
    ),
    "the same, uneven": (csv(RUNS.sample(29, random_state=0)), "--system-column policy --output wait", BOTH),
    "outputs as systems": (csv(RUNS.drop(columns="rep")), "--value-columns wait,cost", BOTH),
    "stacked": (csv(STACKED), BOTH, "--where measure=wait"),
    "steps": (netlogo(stepped(NUMBERED, "[step]")), "", "--where '[step]=last'"),
    "one long run each": (csv(SERIES), "", "--where step=last"),
    "a constant": (csv(WIDE.assign(days=200)), "", "--value-columns"),
    "a count": (csv(WIDE.assign(minutes=WIDE.index * 7.5)), "", "--value-columns"),
    "other JSON": ('{"a": [1, 2]}', "", "hyperfine"),
}


@pytest.fixture
def advise(tmp_path, capsys):
    def advise(content, options):
        (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
        status, said = main(["advise", str(path), "--json", *shlex.split(options)]), capsys.readouterr()
        return said.err if status else json.loads(said.out)

    return advise


@pytest.mark.parametrize("name", READ)
def test_it_is_read(advise, name):
    content, options, means = READ[name]
    answer = advise(content, options)
    assert not isinstance(answer, str), answer
    assert {each["name"]: each["mean"] for each in answer["systems"]} == pytest.approx(means)
    assert {each["count"] for each in answer["systems"]} == {8}
    assert answer["reading"].startswith("Read")


@pytest.mark.parametrize("name", REFUSED)
def test_a_guess_is_refused(advise, name):
    content, options, remedy = REFUSED[name]
    refusal = advise(content, options)
    assert remedy in refusal
    if found := re.search(r"give (--system-column \S+( --value-columns \w+)?)\. ", refusal):
        assert "systems" in advise(content, f"{options} {found[1]}")


def test_other_outputs_are_reported(advise):
    first = advise(*READ["stacked, by output"][:2])["systems"][0]
    assert first["outputs"]["cost"]["mean"] == pytest.approx(RUNS["cost"][:8].mean())


def test_frames():
    frames = {int(n): own[["wait"]] for n, own in FIFO.groupby("servers")}
    assert {str(it.name): it.mean for it in rsenv.advise(frames).systems} == pytest.approx(BY_SERVERS)
    assert rsenv.advise(frames).best in frames
    indexed = RUNS.set_index(["policy", "servers", "rep"])
    with pytest.raises(rsenv.UsageError, match="policy"):
        rsenv.advise(indexed)
    advice = rsenv.advise(indexed, system_column=["policy", "servers"], output="wait")
    assert {each.name: each.mean for each in advice.systems} == pytest.approx(WAITS)
