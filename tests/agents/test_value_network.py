"""The value network as a module and as an agent, and a user's in its place."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import rsenv
from rsenv.agents import Learned
from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint
from rsenv.agents.networks.modules import card_of, tensors_of
from rsenv.pretrain import FeatureNames, ValueNetwork, load_network, pretrain
from rsenv.problems.random_outputs import RandomOutputs

Attention = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "attention.py"))["Attention"]
ROWS, SHARED = map(len, FeatureNames())
SETTINGS = {
    "plain": {"systems": 40},
    "certified": {"stop_rule": "certified", "tolerance": 0.1},
    "surface": {"problem": "surfaces", "systems": 100, "factors": 2, "surface": True},
    "decisions": {"problem": "dosage", "decision": "candidate"},
}


def saved(path, network, **card):
    card = {"agent": "learned", "appraises": []} | card_of(network) | card
    write_checkpoint(path, tensors_of(network, "policy"), card)
    return path


def random_inputs(runs=3):
    torch.manual_seed(0)
    rows = torch.randn(runs, 16, ROWS)
    rows[..., 0] = torch.arange(16) == 2
    return rows, torch.randn(runs, SHARED), torch.arange(16).expand(runs, 16) < 6


class Fixed(nn.Module):
    """Always prefers the first row, and has these log-odds and this highest value."""

    def __init__(self, good=0.0, highest=1.0):
        super().__init__()
        self.numbers = nn.Parameter(torch.tensor([good, highest]))

    def forward(self, rows, shared, mask):
        return self.numbers[0] + 0 * shared[:, 0], self.numbers[1] - torch.arange(16) + 0 * rows[..., 0]


def test_the_order_of_candidates_and_the_masked_rows_do_not_matter():
    (rows, shared, mask), network, order = random_inputs(), ValueNetwork(), [4, 2, 5, 1, 0, 3]
    whole, few = network(rows, shared, mask), network(rows[:, order], shared, mask[:, :6])
    assert torch.allclose(few.sampling, whole.sampling[:, order], atol=1e-5)
    assert torch.allclose(few.good, whole.good, atol=1e-5)


@pytest.mark.parametrize("kind", SETTINGS)
def test_the_agent_in_numpy_sees_and_says_what_the_module_does_in_the_environment(kind):
    env = gym.make(
        "rsenv/FixedPrecision-v0", observation="candidates", growth=Learned.growth, **SETTINGS[kind]
    )
    env.reset(seed=1)
    observation, *_, info = env.step(1)
    rows, _, shared = env.unwrapped.layout.split(torch.tensor(observation)[None])
    mask = torch.tensor(info["action_mask"][None, :-1], dtype=torch.bool)
    good, sampling = load_network()(rows, shared, mask)
    evidence, cost = env.unwrapped.evidence, 0.0 if kind == "certified" else env.unwrapped.task.cost
    belief = evidence.belief().among(mask[:, :5].numpy() if kind == "certified" else None)
    ours = Learned().appraise(evidence, belief, cost).values
    assert ours.good == pytest.approx(good.tolist(), abs=1e-3)
    assert ours.sampling[np.isfinite(ours.sampling)] == pytest.approx(sampling[mask].tolist(), abs=1e-3)


def test_the_shipped_network_plays_without_torch():
    script = "import rsenv, sys; rsenv.compare('dosage', ['learned'], budget=400, runs=2)"
    script += "; print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("make", [Attention, type("Wider", (ValueNetwork,), {})])
def test_a_checkpoint_holds_a_users_network_without_its_code(tmp_path, make):
    network = make().eval()
    loaded = load_network(saved(tmp_path / "a.safetensors", network))
    for runs in (1, 7):
        for ours, theirs in zip(loaded(*random_inputs(runs)), network(*random_inputs(runs)), strict=True):
            assert torch.allclose(ours, theirs, atol=1e-4)
    ours.sum().backward()
    assert any(each.grad is not None and each.grad.any() for each in loaded.parameters())


@pytest.mark.parametrize(
    "operation", ["aten.from_file.default", "builtins.eval", "aten.__class__.__base__", "call"]
)
def test_a_checkpoint_can_ask_for_nothing_but_arithmetic(tmp_path, operation):
    graph = card_of(Fixed())["graph"]
    graph["steps"][0][1] = operation
    with pytest.raises(rsenv.UsageError, match="not among the operations"):
        rsenv.compare("normal", [saved(tmp_path / "a.safetensors", Fixed(), graph=graph)], budget=60, runs=2)


def test_features_are_matched_by_name_and_one_that_is_gone_is_zero(tmp_path):
    tensors, card = read_checkpoint(SHIPPED / "learned.safetensors")
    order, embed = [0, *range(ROWS - 1, 0, -1)], tensors["policy.layers.embed.weight"]
    card["features"]["rows"] = [*(card["features"]["rows"][at] for at in order), "bygone"]
    tensors["policy.layers.embed.weight"] = np.c_[embed[:, order], np.full(len(embed), 9, "f4")]
    write_checkpoint(path := tmp_path / "a.safetensors", tensors, card)
    with pytest.warns(UserWarning, match="no longer exist.*bygone"):
        ours, shipped = rsenv.compare("normal", [path, "learned"], budget=80, runs=50).results
    assert ours.gap == shipped.gap


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("normal", {"budget": 100}),
        ("normal", {"guarantee": "certified", "tolerance": 0.05}),
        ("normal", {"guarantee": "posterior", "tolerance": 0.05}),
        ("dosage", {"budget": 600}),
        ("surfaces", {"budget": 200, "surface": True, "systems": 100}),
    ],
)
def test_weights_that_are_passed_are_played(problem, options):
    agents = ["learned", load_network(), Learned(weights=Fixed())]
    frame = rsenv.compare(
        problem, agents, runs=60 if problem == "normal" else 10, keep="runs", **options
    ).runs_frame()
    shipped, loaded, other = (
        it[["samples", "gap"]].to_numpy() for _, it in frame.groupby("agent", sort=False, observed=True)
    )
    assert (shipped == loaded).all()
    assert (shipped != other).any()


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (Learned(weights=np.zeros(3)), "torch.nn.Module"),
        (Learned(weights=nn.Linear(2, 2)), "Linear does not"),
        (Learned(weights=Fixed(np.nan)), "not finite"),
        (Learned("learned.safetensors", weights=Fixed()), "only one"),
        (rsenv.agents.AlphaRank(weights=Fixed()), "cannot play"),
    ],
)
def test_weights_that_cannot_be_played_are_refused(agent, message):
    with pytest.raises(rsenv.UsageError, match=message):
        rsenv.compare("normal", [agent], budget=60, runs=2)


@pytest.mark.parametrize("known", [True, False])
def test_no_weights_break_the_certificate_or_keep_a_run_from_ending(known):
    hardest = {"systems": 3, "delta": 0.501, "known_variance": known, "first_stage": 5, "tolerance": 0.5}
    (score,) = rsenv.compare(
        "slippage", [Learned(weights=Fixed(9.0))], guarantee="certified", confidence=0.8, runs=200, **hardest
    ).results
    assert (score.capped, score.pgs > 0.8) == (0, True)
    assert rsenv.compare("normal", [Learned(weights=Fixed()).on_average(3)], runs=5).results[0].capped == 0


def test_many_rivals_of_unknown_variance_are_not_given_up_at_once():
    crowd = {"systems": 100, "known_variance": False, "noise_variance": (0.01, 1.0), "first_stage": 4}
    (score,) = rsenv.compare(
        "normal", [Learned().on_average(9)], prior_variance=0.1, tolerance=0.05, runs=60, **crowd
    ).results
    assert score.pgs > 0.88


def test_a_stop_is_overruled_alike_in_any_unit_of_cost():
    hasty = Learned(weights=Fixed(highest=-1.0)).on_average(7)
    problems = [RandomOutputs(3, "known", 5.0, False, costs=(price,) * 3) for price in (1.0, 1024.0)]
    one, other = (
        rsenv.compare(it, [hasty], runs=20, budget=1e9, confidence=0.9).results[0] for it in problems
    )
    assert one.samples == other.samples > 60


def test_a_networks_chance_stops_a_run_only_where_it_was_trained(tmp_path):
    """This one is never sure, so it runs to the cap wherever it is believed."""
    task = {
        "systems": 2,
        "tolerance": 1,
        "guarantee": "posterior",
        "budget": 900,
        "confidence": 0.95,
        "runs": 2,
    }
    paths = [
        saved(tmp_path / f"{len(it)}.safetensors", Fixed(-3.0), appraises=it) for it in ([], ["decisions"])
    ]
    assert [each.capped for each in rsenv.compare("dosage", paths, **task).results] == [0, 1]


def test_a_chance_that_only_just_reaches_the_confidence_is_not_believed(tmp_path):
    """Log-odds of 3 are 95.3%, and 3.6 are what it takes."""
    paths = [saved(tmp_path / f"{it}.safetensors", Fixed(it), appraises=["decisions"]) for it in (3.0, 3.6)]
    task = {"systems": 2, "tolerance": 1, "guarantee": "posterior", "confidence": 0.95, "budget": 900}
    assert [each.capped for each in rsenv.compare("dosage", paths, runs=2, **task).results] == [1, 0]


def test_on_decisions_it_takes_far_fewer_calls_than_the_search_and_keeps_its_confidence():
    ours, search = (
        rsenv.compare("dosage", [agent], systems=6, tolerance=0.1, guarantee="posterior", runs=runs).results[
            0
        ]
        for agent, runs in (("learned", 100), ("top-two", 8))
    )
    assert ours.pgs > 0.92
    assert ours.samples < 0.8 * search.samples


def test_a_users_network_is_trained_and_enters_compare_the_suite_and_select(tmp_path):
    file, out = Path(__file__).parents[2] / "examples" / "attention.py", tmp_path / "a.safetensors"
    card = pretrain(f"{file}:Attention", rsenv.mixture(["normal", "slippage"]), out, rounds=1, size=0.01)
    assert card.items() <= json.loads(out.with_suffix(".json").read_text()).items()
    assert card["appraises"] == []
    assert rsenv.compare("normal", [out], budget=100, runs=500).results[0].pcs > 0.8
    assert rsenv.suite([out], tasks="budget-spaced", quick=True)[str(out)].kept == 1
    assert (
        rsenv.select(lambda mean, rng: rng.normal(mean), [0, 3, 1], tolerance=0.5, agent=out, seed=0).best
        == 3
    )


def test_on_a_surface_workers_take_about_as_many_calls_as_one_process():
    def bowl(plan, rng):
        return rng.normal(-((plan.a - 7) ** 2 + (plan.b - 4) ** 2) / 10)

    options = {"tolerance": 0.3, "agent": "learned", "surface": True, "guarantee": "posterior", "seed": 1}
    one, two = (
        rsenv.select(bowl, rsenv.grid(a=range(15), b=range(12)), workers=it, **options) for it in (1, 2)
    )
    assert two.samples < 1.5 * one.samples


class Branching(Fixed):
    def forward(self, rows, shared, mask):
        return super().forward(rows if rows.sum() > 0 else -rows, shared, mask)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": nn.Linear}, "takes no arguments"),
        ({"network": nn.Linear(2, 2)}, "Linear does not"),
        ({"network": nn.ReLU}, "weights to train"),
        ({"network": Branching}, "cannot be stored"),
        ({"network": ValueNetwork(FeatureNames(["is_leader", "zed"]))}, "no feature 'zed'"),
        ({"network": Fixed, "start": "shipped"}, "network of their own"),
        ({"problems": "quadratic-input"}, "rsenv train"),
        ({"problems": "normal", "parts": "inner-average"}, "a decision"),
        ({"parts": "bets"}, "part"),
        ({"tolerance": 0.1}, "describe a problem"),
    ],
)
def test_what_cannot_be_trained_is_refused_before_any_round(tmp_path, options, message):
    with pytest.raises(rsenv.UsageError, match=message):
        pretrain(out=tmp_path / "a.safetensors", **options)
    assert not list(tmp_path.iterdir())
