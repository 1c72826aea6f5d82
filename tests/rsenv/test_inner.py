"""The inner problems, the self-tuning optimisers and their certificates."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import rsenv
from rsenv.agents.allocators.top_two import TopTwo
from rsenv.core import Ruled
from rsenv.goal import Goal
from rsenv.loop import carry_out, charge
from rsenv.messages import Allocation, Calls
from rsenv.problems import make_problem
from rsenv.problems.queue import reference, rewards, run_day
from rsenv.problems.scoring import Generators, opened
from rsenv.record.curves.tangents import Region, Tangents
from rsenv.rules.certified import Certified


def worked(problem, calls, runs=8, **settings):
    """Instances, and their evidence after so many calls of each system's search."""
    made, rng = make_problem(problem, **settings), np.random.default_rng(0)
    instances = made.draw(runs, rng)
    evidence = instances.blank(made.spec, Goal(made.tolerance, 0.9))
    for had, then in itertools.pairwise(np.r_[0, np.unique(np.geomspace(40, calls, 6).round().astype(int))]):
        counts = np.tile(np.repeat([then - had, 0], made.spec.systems), (runs, 1))
        instances.answer(carry_out(evidence, Allocation(counts)), rng)
    return instances, evidence


def values_at_decisions(instances, evidence):
    x = evidence.record.decisions()
    return np.stack(
        [instances.value(np.full(len(x), each), x[:, each]) for each in range(x.shape[1])], axis=1
    )


@pytest.mark.parametrize(
    ("problem", "best", "value", "second"),
    [("newsvendor", 4, 8.277, 8.084), ("products", 13, 1305.85, 1305.06), ("dosage", 6, 13.475, 13.32)],
)
def test_exact_optima_are_the_published_ones(problem, best, value, second):
    optima = make_problem(problem).draw(1, np.random.default_rng(0)).optima()[0]
    assert optima.argmax() == best
    assert np.diff(np.sort(optima)[-2:]) == pytest.approx(value - second, abs=0.01)
    assert problem == "dosage" or optima[best] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("problem", ["newsvendor", "concave"])
def test_outputs_and_gradients_are_unbiased(problem):
    made, rng, size = make_problem(problem), np.random.default_rng(1), 40_000
    instances, system = made.draw(1, rng), np.array([4])
    x = made.spec.argument.place(system, np.full(made.spec.argument.used.shape[1], 0.33))
    outputs = instances.simulate(Calls(np.zeros(size, int), system.repeat(size), x.repeat(size, axis=0)), rng)
    value = instances.value(system, x)[0]
    slopes = [(instances.value(system, x + step)[0] - value) / 1e-6 for step in 1e-6 * np.eye(x.shape[1])]
    assert outputs.value.mean() == pytest.approx(value, abs=4 * outputs.value.std() / size**0.5)
    assert outputs.gradient.mean(axis=0) == pytest.approx(slopes, abs=4 * outputs.gradient.std() / size**0.5)


def test_no_decision_beats_the_random_familys_optimum():
    rng = np.random.default_rng(2)
    instances, system = make_problem("concave").draw(2000, rng), np.arange(2000) % 5
    peak, best = instances.peak[np.arange(2000), system], instances.best[np.arange(2000), system]
    assert instances.value(system, peak) == pytest.approx(best)
    assert (instances.value(system, (peak + rng.normal(0, 0.1, peak.shape)).clip(-1, 1)) <= best).all()


def test_the_second_station_serves_in_order_of_reaching_it():
    # The second customer overtakes the first, the third waits 1 for a server, and the fourth gives up.
    customers = np.array([[0, 9, 10, 1], [1, 9, 2, 9], [2, 9, 20, 1], [4, 1, 1, 1]], dtype=float)
    assert run_day(customers, 2, 1) == (3, 1 + 2)


def test_a_day_of_the_queue_is_the_same_whatever_is_simulated_with_it():
    rng = np.random.default_rng(0)
    days = rng.integers(1, 5, 60), rng.choice([0, 0.3, 0.7, 0.71, 1], 60), rng.integers(9, size=60)
    alone = [rewards(4, *(each[day : day + 1] for each in days))[0] for day in range(60)]
    assert rewards(4, *days).tolist() == alone
    assert len(set(alone)) > 30


def test_the_queues_table_describes_its_simulator():
    reward = rewards(16, np.full(3000, 12), np.full(3000, 0.73), np.arange(3000))
    assert reward.mean() == pytest.approx(reference(16)(0.73)[11], abs=4 * reward.std() / 3000**0.5)
    assert reference(16)([0.5, 0.75])[[0, 1], [8, 11]] == pytest.approx([31.56, 50.28], rel=0.01)


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        ("products", {"systems": 42}),
        ("newsvendor", {"systems": 12}),
        ("dosage", {"systems": 129}),
        ("concave", {"dimensions": 11}),
    ],
)
def test_impossible_settings_are_refused(problem, settings):
    with pytest.raises(rsenv.UsageError, match=next(iter(settings))):
        make_problem(problem, **settings)


@pytest.mark.parametrize(("usual_gradients", "face"), [([-1.0] * 20, 0.8), ([-1.0] * 18 + [19.0] * 2, 1.0)])
def test_a_probe_that_may_have_missed_a_rare_gradient_cuts_nothing(usual_gradients, face):
    region, around = Region.whole(np.ones((1, 1), dtype=bool)), Tangents.none((1, 1))
    region.point[:], region.face[:] = 0.8, 1
    for tangents, gradients in ((around, usual_gradients), (region.seen, [-1.0] * 20)):
        vectors = np.column_stack([np.zeros(20), gradients, np.full(20, 0.8)])
        tangents.add(np.zeros(20, dtype=int), vectors)
    region.tighten(0.001, np.array([40]), around, eager=np.array([True]))
    assert (region.low[0, 0], region.high[0, 0]) == (0, face)


@pytest.mark.parametrize(
    ("problem", "settings", "width"),
    [
        ("newsvendor", {}, 2.5),
        ("concave", {}, 0.3),
        ("concave", {"gradient": False, "dimensions": 1}, 0.9),
        ("products", {}, 25),
    ],
)
def test_beliefs_are_calibrated_and_bounds_hold(problem, settings, width):
    instances, evidence = worked(problem, 2000, **settings)
    belief, values = evidence.belief(), values_at_decisions(instances, evidence)
    z = (belief.mean - instances.optima()) / np.sqrt(belief.variance)
    assert -0.5 < z.mean() < 0.7  # the allowance for a kink errs upwards
    assert 0.6 < z.std() < 1.3
    lower, upper = evidence.proof.intervals(evidence.record, 0.01, 0.01)
    assert (lower > values).mean() <= 0.05
    assert (upper < instances.optima()).mean() <= 0.05
    assert np.median(upper - lower) < width
    assert not evidence.record.misled.any()


def test_probes_shrink_the_region_around_the_optimum():
    problem, streams = make_problem("concave", systems=2, dimensions=1, spread=0), Generators.of(0)
    instances, evidence = opened(problem, Goal(0.02, 0.9), 10, streams)
    agent = Ruled(TopTwo(), Certified())
    for _ in range(120):
        paid, _ = charge(evidence, replace(agent.decide(evidence, streams.agent), stop=None))
        instances.answer(carry_out(evidence, paid), streams.noise)
    region, peak = evidence.record.curve.region, (instances.peak + 1) / 2
    assert ((region.low <= peak) & (peak <= region.high)).all()
    assert np.median(region.high - region.low) < 0.5
    assert not evidence.record.withdrawn.any()


@pytest.mark.parametrize("problem", ["newsvendor", "dosage"])
def test_evaluating_sharpens_the_estimate_and_leaves_the_decision(problem):
    instances, evidence = worked(problem, 100, runs=3)
    x, variance = evidence.record.decisions(), evidence.belief().variance
    counts = np.zeros(evidence.record.effort.shape, dtype=int)
    counts[:, evidence.spec.systems :] = 300
    instances.answer(carry_out(evidence, Allocation(counts)), np.random.default_rng(5))
    assert evidence.record.decisions() == pytest.approx(x)
    assert (evidence.belief().count == 400).all()
    assert np.median(evidence.belief().variance / variance) < 0.9


def test_a_clear_winner_still_needs_a_good_decision():
    _, evidence = worked("concave", 60, gradient=False, dimensions=3, spread=1000.0)
    belief = evidence.belief()
    assert belief.chance_good().mean() > 0.95
    assert evidence.chance_good(belief).mean() < 0.5
    assert evidence.settled(belief).mean() < 0.1


@pytest.mark.parametrize("guarantee", ["certified", "posterior"])
def test_promises_hold_on_the_random_family(guarantee):
    score = rsenv.compare("concave", ["top-two"], confidence=0.9, guarantee=guarantee, tolerance=0.4, runs=10)
    assert score["top-two"].pgs >= 0.9
    assert score["top-two"].capped == 0


@pytest.mark.parametrize("problem", ["newsvendor", "products", "dosage", "queue", "concave"])
@pytest.mark.parametrize("name", ["FixedPrecision", "FixedBudget"])
def test_environments_pass_the_checker(name, problem):
    env = gym.make(f"rsenv/{name}-v0", problem=problem).unwrapped
    check_env(env, skip_render_check=True)
    assert env.action_space.n == 2 * env.task.problem.spec.systems + 1


def test_vector_episodes_restart_and_stay_in_their_space():
    envs = gym.make_vec("rsenv/FixedBudget-v0", num_envs=4, problem="concave", systems=2, budget=70)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    steps = [envs.step(envs.action_space.sample()) for _ in range(33)]
    assert all(step[0] in envs.observation_space for step in steps)
    assert sum(step[2].sum() for step in steps) == 4 * 3


@pytest.mark.parametrize("problem", ["pricing", "peaks"])
def test_peaked_problems_know_their_optima_and_gradients(problem):
    rng = np.random.default_rng(6)
    instances, first = make_problem(problem, noise=0).draw(30, rng), np.zeros(30, dtype=int)
    values = np.array([instances.value(first, np.full((30, 1), x)) for x in np.linspace(0, 1, 2001)])
    assert values.max(axis=0) == pytest.approx(instances.optima()[:, 0], rel=1e-3)
    x = rng.random((30, 1)) / 4
    slope = (instances.value(first, x + 1e-7) - instances.value(first, x)) / 1e-7
    gradient = instances.simulate(Calls(np.arange(30), first, x), rng).gradient
    assert gradient[:, 0] == pytest.approx(slope, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("gradient", [True, False])
@pytest.mark.parametrize(("problem", "tolerance"), [("pricing", 20), ("peaks", 0.3)])
def test_certificates_hold_without_concavity(problem, tolerance, gradient):
    options = {"guarantee": "certified", "tolerance": tolerance, "gradient": gradient, "noise": 0.1}
    (score,) = rsenv.compare(problem, ["top-two"], runs=6, **options).results
    assert score.pgs >= 0.95
    assert score.capped == 0


@pytest.mark.parametrize("gradient", [True, False])
def test_the_higher_of_two_hills_is_found(gradient):
    instances, evidence = worked("peaks", 600, two_peaks=1.0, gradient=gradient)
    assert (instances.optima() - values_at_decisions(instances, evidence) < 0.1).mean() > 0.9


def test_like_curves_are_shared_and_unlike_ones_are_not():
    def share_using_it(problem, **settings):
        landscapes = worked(problem, 40, runs=3, **settings)[1].record.landscapes
        return np.mean([each.processes[0].common is not None for each in landscapes.flat])

    assert share_using_it("dosage") > 0.8
    assert share_using_it("peaks", systems=16, gradient=False) < 0.5
