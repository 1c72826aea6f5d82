"""The planner's networks, and what holds whatever their weights are."""

import numpy as np
import pytest
import torch

import rsenv
from rsenv.agents import TopTwo
from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint
from rsenv.agents.networks.planner.agents import Planned, PlannedOnAverage
from rsenv.agents.networks.planner.betting import ENDS, Gambler, Steered
from rsenv.agents.networks.planner.features import setting
from rsenv.agents.networks.planner.jobs import Job, Planner
from rsenv.agents.networks.planner.layers import Layers, rows_of
from rsenv.agents.networks.planner.reading import ACTIONS, VALUES, Reading
from rsenv.loop import first_stage
from rsenv.pretrain.planner.value_fit import forward
from rsenv.problems import make_problem
from rsenv.problems.scoring import Generators, run_batch
from rsenv.proofs.betting import HandMade, PairHistory
from rsenv.rules import RULES


def opened(problem, goal, runs=2):
    rng = np.random.default_rng(0)
    instances = problem.draw(runs, rng)
    evidence = instances.blank(problem.spec, goal)
    instances.answer(first_stage(evidence), rng)
    return instances, evidence


def wild(sizes, rng, spread=0.3):
    network = Layers.silent(sizes, rng)
    return network._replace(weights=rng.normal(0, spread, network.weights.shape).astype(np.float32))


def wild_planner(promise, problem, seed):
    rng, job, (_, evidence) = (
        np.random.default_rng(seed),
        Job.of(promise, problem.spec),
        opened(problem, rsenv.Goal(0.1, 0.9)),
    )
    RULES["certified"].update(evidence, belief := evidence.belief())
    features = Reading(Planner(job, {}), evidence, belief, np.ones(2) if job.stops else None).rows.shape[1]
    ends = {"value": (features, VALUES), "allocate": (features + VALUES + 1, ACTIONS)} | (
        ENDS if job.bets else {}
    )
    return Planner(job, {name: wild((inputs, 6, outputs), rng) for name, (inputs, outputs) in ends.items()})


def test_each_row_is_played_with_its_own_weights_as_torch_would():
    rng, sizes = np.random.default_rng(0), (7, 12, 5, 3)
    weights = np.vstack([wild(sizes, rng).weights for _ in range(3)])
    rows, variant = rng.normal(size=(400, 7)).astype(np.float32), np.repeat([2, 0, 1, 0], [1, 250, 9, 140])
    each = np.array([forward(sizes, torch.tensor(own), torch.tensor(rows)).numpy() for own in weights])
    assert Layers(sizes, weights)(rows, variant) == pytest.approx(each[variant, range(400)], abs=1e-5)


def test_features_are_finite_and_bounded():
    assert rows_of(4, {"a": [np.nan, np.inf, -9, 1], "b": True}).T.tolist() == [[0, 4, -4, 1], [1, 1, 1, 1]]


def test_untrained_networks_bet_as_the_hand_made_rule_and_trained_ones_keep_its_stake():
    rng, hand = np.random.default_rng(0), HandMade()
    lead = rng.normal(size=200)
    history = PairHistory(
        np.arange(200), lead, rng.random(200), lead - 3 * rng.random(200), np.zeros(200, int)
    )
    known = setting(opened(make_problem("lognormal"), rsenv.Goal(0.1, 0.9))[1])
    silent, bold = (
        Steered(Gambler(hand, *(make((inputs, 4, outputs), rng) for inputs, outputs in ENDS.values()), known))
        for make in (Layers.silent, wild)
    )
    assert silent.bets(history, 0.2) == pytest.approx(hand.bets(history, 0.2))
    assert (silent.opening(7), silent.separate_share(7)) == pytest.approx(
        (hand.opening(7), hand.separate_share(7))
    )
    assert (bold.bets(history, 0.2) * (lead - history.worst) <= hand.stake + 1e-9).all()
    assert (bold.bets(history, 0.2) > silent.bets(history, 0.2)).any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known", [True, False])
def test_no_weights_break_the_certificate_or_keep_a_run_from_ending(seed, known):
    problem = make_problem("slippage", systems=3, delta=0.501, known_variance=known, first_stage=5)
    agent = Planned.of(wild_planner("certified", problem, seed), TopTwo())
    ended = run_batch(agent, problem, rsenv.Goal(0.5, 0.8, 1e5), 400, Generators.of(seed))
    assert ended.reached.all()
    assert ended.good.mean() > 0.8 - 0.04


@pytest.mark.parametrize("promise", ["certified", "posterior", "average"])
def test_no_weights_keep_a_search_of_decisions_from_ending(promise):
    problem = make_problem("concave", systems=2, dimensions=1)
    planner = wild_planner(promise, problem, 0)
    agent = PlannedOnAverage(planner, 1e-3) if planner.job.stops else Planned.of(planner, TopTwo())
    assert run_batch(agent, problem, rsenv.Goal(0.4, 0.9, 1e5), 8, Generators.of(0)).reached.all()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("bet.weights", lambda each: each[:-1], "do not fit the network certified.bet"),
        ("value.sizes", lambda each: each * 1.0, "do not fit the network certified.value"),
        ("split.weights", lambda each: each * np.nan, "not all finite"),
    ],
)
def test_damaged_weights_of_the_planner_are_named(tmp_path, name, change, message):
    tensors = read_checkpoint(SHIPPED / "learned.safetensors").tensors
    tensors |= wild_planner("certified", make_problem("normal"), 0).tensors()
    tensors[f"certified.{name}"] = change(tensors[f"certified.{name}"])
    write_checkpoint(path := tmp_path / "mine.safetensors", tensors, {"agent": "learned"})
    with pytest.raises(rsenv.UsageError, match=message):
        rsenv.compare("normal", [path], guarantee="certified", tolerance=0.1, runs=2)
