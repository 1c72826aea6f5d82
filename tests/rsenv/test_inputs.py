"""Evidence under an estimated input, and the two problems that have one."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import rsenv
from rsenv.envs.observations import further_features
from rsenv.goal import Goal
from rsenv.loop import carry_out, charge, first_stage
from rsenv.messages import Allocation, Calls
from rsenv.models.moving_average import limiting_variance, moving_average
from rsenv.problems import make_problem
from rsenv.problems.mm1_input import mean_time_in_system
from rsenv.search.probes import CallOrder
from rsenv.spec.inputs import nth_probed, probed_before
from rsenv.workbench.papers.wu_zhou import estimator_variance

PROBLEMS = ["quadratic-input", "mm1-input"]


class Runs:
    """Runs of a problem that are stepped by hand. `seen` holds every Calls with its outputs."""

    def __init__(self, name, runs, opened=True, **settings):
        problem, self.rng, self.seen = make_problem(name, **settings), np.random.default_rng(0), []
        self.instances = problem.draw(runs, self.rng)
        self.evidence = self.instances.blank(problem.spec, Goal(0.0, 0.95))
        if opened:
            self.instances.answer(first_stage(self.evidence), self.rng)

    def spend(self, counts, detail=None):
        paid, _ = charge(self.evidence, Allocation(np.tile(counts, (self.evidence.runs, 1)), detail=detail))
        work, outputs = carry_out(self.evidence, paid), None
        try:
            while True:
                calls = work.send(outputs)
                outputs = self.instances.simulate(calls, self.rng)
                self.seen.append((calls, outputs.value))
        except StopIteration:
            return


def test_the_schedule_of_probes_and_its_inverse_agree():
    probed = nth_probed(np.arange(400))
    assert (probed_before(np.arange(1000)) == np.searchsorted(probed, np.arange(1000))).all()


def test_data_have_their_own_price_and_every_call_is_counted():
    runs = Runs("mm1-input", 2, opened=False, data_cost=7.0)
    runs.spend([5, 0, 0, 0, 4, 3, 2])
    assert runs.evidence.samples.tolist() == [14, 14] == [sum(len(c.run) for c, _ in runs.seen) / 2] * 2
    assert runs.evidence.spent.tolist() == [44, 44]
    assert runs.evidence.record.effort_by_arm()[0].tolist() == [5, 0, 0, 0, 4, 3, 2]


def test_stages_run_under_the_running_mean_and_the_average_drops_the_oldest():
    runs = Runs("quadratic-input", 1, opened=False, systems=2)
    for stages in (7, 33):
        runs.spend([0, stages, stages], CallOrder(probing=False, staged=True))
    data, outputs = (np.concatenate([value for _, value in runs.seen[kind::2]]) for kind in (0, 1))
    used = np.concatenate([calls.x for calls, _ in runs.seen[1::2]])
    assert used[:, 0] == pytest.approx(data.cumsum() / np.arange(1, 41))
    for discard, dropped in ((0.0, 0), (0.3, 12), (0.99, 39)):
        assert moving_average(runs.evidence.record, discard).mean[0, 1] == pytest.approx(
            outputs[dropped:].mean()
        )


def test_theorem_1_has_the_limits_that_the_paper_names():
    assert limiting_variance(0.0, 1.0, 0.0) == 2
    assert limiting_variance(0.9999, 1.0, 0.0) == pytest.approx(1, abs=1e-3)
    assert limiting_variance(0.75, 0.0, 1.0) == 4


@pytest.mark.parametrize("discard", [0.0, 0.2, 0.5, 0.8])
def test_the_variance_of_the_moving_average_follows_theorem_1(discard):
    (figure,) = estimator_variance(discard, 1500, seed=0)
    assert figure.ours == pytest.approx(figure.published, abs=3 * figure.ours_se)


def test_a_contrast_has_the_slope_and_the_two_errors_of_the_closed_form():
    """Design 0 leads design −1 by 1 + 2ξ, whose mean has slope 2 and whose deviation is 2σ."""
    runs = Runs("quadratic-input", 1500, systems=2, sigma=0.5)
    runs.spend([30, 30, 30])
    evidence = runs.evidence
    found = evidence.record.contrasts(np.ones(1500, dtype=int))
    errors = found.standard_errors(evidence.record.data.error)
    assert found.slope[:, 0] == pytest.approx(2)
    assert (errors.simulation[:, 0] ** 2).mean() == pytest.approx(1 / 25, rel=0.05)
    assert (errors.inputs[:, 0] ** 2).mean() == pytest.approx(1 / 40, rel=0.05)
    assert found.gap[:, 0].mean() == pytest.approx(1, abs=0.02)
    assert found.gap[:, 0].var() == pytest.approx(1 / 25 + 1 / 40, rel=0.12)


def test_old_outputs_are_moved_to_the_current_estimate():
    runs = Runs("quadratic-input", 50, systems=2)
    runs.spend([800, 900, 0])
    evidence, reference = runs.evidence, np.ones(50, dtype=int)
    gap, estimate = (
        evidence.record.contrasts(reference).gap[:, 0],
        evidence.record.data.seen.mean[:, 0].copy(),
    )
    runs.spend([0, 0, 500])
    moved = evidence.record.contrasts(reference).gap[:, 0] - gap
    assert moved == pytest.approx(2 * (evidence.record.data.seen.mean[:, 0] - estimate))


@pytest.mark.parametrize("name", PROBLEMS)
def test_intervals_cover_the_true_values_and_narrow(name):
    runs, widths = Runs(name, 100, systems=4), []
    for size in (100, 300, 900):
        runs.spend([size] * runs.evidence.spec.arms)
        lower, upper = runs.evidence.proof.intervals(runs.evidence.record, 0.01, 0.01)
        truth = runs.instances.optima()
        assert ((lower < truth) & (truth < upper)).mean() > 0.98
        widths.append((upper - lower).mean())
    assert widths[0] > widths[1] > widths[2] > 0
    assert np.isfinite(widths[0])


@pytest.mark.parametrize(("spent", "falls"), [([200, 200, 0], 1), ([0, 0, 200], 2)])
def test_observations_tell_simulation_error_from_input_error(spent, falls):
    runs = Runs("quadratic-input", 200, systems=2)

    def features():
        return further_features(runs.evidence, runs.evidence.belief()).mean(axis=0)

    before = features()
    runs.spend(spent)
    assert before[:, 0].tolist() == [0, 0, 1]
    assert (features()[:, falls] < 0.5 * before[:, falls]).all()
    assert (features()[:, 3 - falls] > 0.9 * before[:, 3 - falls]).all()


def test_the_queue_has_its_closed_forms():
    assert mean_time_in_system(2.0, 1.0, 1) == 1
    assert mean_time_in_system(2.0, 1.0, 2) == pytest.approx((1 + 4 / 3) / 2)
    assert mean_time_in_system(4.0, 1.0, 300) == pytest.approx(1 / (1 - 0.25), rel=0.005)


@pytest.mark.parametrize(("name", "truth"), [("quadratic-input", [0.0]), ("mm1-input", [1.0, 1.0])])
def test_simulation_at_the_true_inputs_gives_the_true_values(name, truth):
    instances, size = Runs(name, 1, opened=False).instances, 20_000
    for system in (0, 3):
        calls = Calls(np.zeros(size, int), np.full(size, system), np.tile(truth, (size, 1)), np.arange(size))
        values = instances.simulate(calls, None).value
        assert values.mean() == pytest.approx(instances.optima()[0, system], abs=4 * values.std() / size**0.5)


def test_probes_stay_inside_the_valid_range():
    runs = Runs("mm1-input", 300, opened=False)
    runs.spend([12, 0, 0, 0, 0, 2, 2])
    assert (runs.seen[-1][0].x > 0).all()


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("env_id", ["rsenv/FixedPrecision-v0", "rsenv/FixedBudget-v0"])
def test_both_environments_pass_the_checker(env_id, name):
    check_env(gym.make(env_id, problem=name).unwrapped, skip_render_check=True)


def test_the_data_action_is_charged_at_its_own_cost():
    env = gym.make("rsenv/FixedPrecision-v0", problem="quadratic-input", data_cost=3, cost=0.01)
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (0, 20)] == pytest.approx([-0.01, -0.03])
    assert env.unwrapped.evidence.record.data.count.tolist() == [[11]]


def test_a_restarted_episode_keeps_nothing_of_a_long_one():
    envs = gym.make_vec("rsenv/FixedPrecision-v0", num_envs=2, problem="mm1-input", growth=1.0)
    envs.reset(seed=0)
    for _ in range(6):
        envs.step(np.array([1, 1]))
    kept = envs.unwrapped.evidence.proof.intervals(envs.unwrapped.evidence.record, 0.1, 0.1)[0][1, 1]
    envs.step(np.array([7, 0]))
    observations, *_ = envs.step(np.array([0, 0]))
    evidence = envs.unwrapped.evidence
    assert (evidence.record.effort_by_arm()[0] == evidence.spec.opening).all()
    assert evidence.proof.intervals(evidence.record, 0.1, 0.1)[0][1, 1] == kept
    assert np.isfinite(observations).all()


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("quadratic-input", {"sigma": 0}),
        ("quadratic-input", {"theta": np.nan}),
        ("quadratic-input", {"data_cost": -1}),
        ("mm1-input", {"arrival_rate": 0}),
        ("mm1-input", {"customers": 0}),
    ],
)
def test_bad_settings_are_named(name, setting):
    with pytest.raises(rsenv.UsageError, match=next(iter(setting))):
        make_problem(name, **setting)
