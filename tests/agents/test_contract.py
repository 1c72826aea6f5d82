"""What every agent for plain systems must do."""

from dataclasses import replace

import numpy as np
import pytest

import rsenv
from rsenv.goal import Goal
from rsenv.loop import first_stage
from rsenv.problems import make_problem
from rsenv.workbench.assembly import load_method

ALLOCATORS = ["equal", "ocba", "kg", "aoap", "top-two", "boundary", "rollout", "alpharank", "learned"]
AGENTS = [*ALLOCATORS, "kn", "rinott", "gsp", "kt"]


def belief_of(systems, runs=60):
    problem = make_problem("normal", systems=systems, known_variance=False, noise_variance=(0.05, 0.5))
    rng = np.random.default_rng(0)
    instances = problem.draw(runs, rng)
    evidence = instances.blank(problem.spec, Goal(0.05, 0.95))
    instances.answer(first_stage(evidence), rng)
    return evidence.belief().expecting(rng.permuted(np.tile(np.arange(systems), (runs, 1)), axis=1))


def allocate(name, belief):
    return load_method(name).method.allocate(belief, np.random.default_rng(0))


@pytest.mark.parametrize("name", ALLOCATORS)
def test_shifting_and_scaling_change_nothing(name):
    belief = belief_of(6)
    moved = replace(
        belief,
        mean=belief.mean * 1024 - 5e4,
        variance=belief.variance * 1024**2,
        noise=belief.noise * 1024**2,
        tolerance=belief.tolerance * 1024,
    )
    assert (allocate(name, moved) == allocate(name, belief)).all()


@pytest.mark.parametrize("systems", [4, 14])
@pytest.mark.parametrize("name", [name for name in ALLOCATORS if name != "rollout"])
def test_the_order_of_systems_does_not_matter(name, systems):
    belief, order = belief_of(systems), np.random.default_rng(1).permutation(systems)
    columns = ("mean", "variance", "dof", "noise", "count")
    shuffled = replace(belief, **{each: getattr(belief, each)[:, order].copy() for each in columns})
    assert (allocate(name, shuffled) == allocate(name, belief)[:, order]).all()


@pytest.mark.parametrize("dear", ["noise", "price"])
@pytest.mark.parametrize("name", ["kg", "boundary"])
def test_of_two_systems_as_well_known_the_one_that_is_cheaper_to_learn_of_is_sampled(name, dear):
    belief, ones = belief_of(2), np.ones((60, 2))
    even = replace(belief, variance=ones / 10, noise=ones, count=np.full((60, 2), 10))
    assert not allocate(name, replace(even, **{dear: ones * [9, 1]}))[:, 0].any()


@pytest.mark.parametrize("systems", [3, 700])
@pytest.mark.parametrize("name", ALLOCATORS)
def test_only_active_systems_are_sampled(name, systems):
    belief = belief_of(systems, runs=6)
    active = (np.random.default_rng(2).random(belief.mean.shape) < 0.5) | belief.is_leader
    active[0] = belief.is_leader[0]
    counts = allocate(name, replace(belief, active=active))
    assert counts.any(axis=1).all()
    assert not counts[~active].any()


@pytest.mark.parametrize("name", ALLOCATORS)
def test_a_fixed_budget_is_spent_exactly_and_better_than_the_first_stage(name):
    score = rsenv.compare("normal", [name], budget=120, runs=100 if name == "rollout" else 1500)[name]
    assert (score.samples, score.samples_se, score.capped) == (120, 0, 0)
    assert score.pcs > 0.84  # the first stage alone gives 0.81


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize(
    ("simulate", "good"),
    [
        (lambda system, rng: 7.0, {0, 1, 2}),
        (lambda system, rng: [1.0, 3.0, 3.0][system], {1, 2}),
        (lambda system, rng: rng.normal(-50 - system), {0}),
        (lambda system, rng: rng.normal(1e9 + system), {2}),
        (lambda system, rng: float(system == 1 and rng.random() < 0.5), {1}),
    ],
    ids=["tied constants", "constants", "negative", "offset", "zeros"],
)
def test_awkward_outputs_end_with_a_right_answer(name, simulate, good):
    result = rsenv.select(simulate, range(3), tolerance=0.3, agent=name, seed=0)
    assert result.reached
    assert result.best in good


@pytest.mark.parametrize("name", ["top-two", "learned", "kn", "rinott"])
@pytest.mark.parametrize("guarantee", ["certified", "posterior"])
def test_a_first_stage_of_zeros_is_not_certainty(name, guarantee):
    calls = [0, 0]

    def simulate(system, rng):
        calls[system] += 1
        return float(system == 1 and calls[1] > 15 and rng.random() < 0.3)

    assert rsenv.select(simulate, range(2), tolerance=0.05, agent=name, guarantee=guarantee, seed=0).best == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first_stage", [0, 1])
@pytest.mark.parametrize("name", [name for name in AGENTS if name != "rollout"])
def test_known_noise_needs_no_first_stage(name, first_stage):
    guarantee = "posterior" if name in ALLOCATORS else None
    settings = {"systems": 3, "first_stage": first_stage, "tolerance": 0.49}
    score = rsenv.compare("slippage", [name], guarantee=guarantee, runs=600, **settings)[name]
    assert score.capped == 0
    assert score.pcs > (0.7 if guarantee else 0.92)  # a flat prior is at its worst on slippage


def test_unknown_noise_needs_a_first_stage():
    with pytest.raises(rsenv.UsageError, match="first_stage"):
        rsenv.compare("normal", ["equal"], first_stage=1, known_variance=False)
