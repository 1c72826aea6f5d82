"""A user's systems with a decision to tune."""

import numpy as np
import pytest

import rsenv
import rsenv.agents

BOX = (np.zeros(2), 3)


@pytest.mark.parametrize(
    ("simulator", "options", "shape"),
    [
        ("sloped", {"bounds": (0, 3)}, ()),
        ("sloped", {"bounds": BOX, "gradient": True, "first_stage": 5}, (2,)),
        ("sloped", {"bounds": {1: (0, 2), 5: ([0, 0, 0], [2, 2, 3]), 3: BOX}}, (3,)),
        ("sloped", {"bounds": (0, 3), "gradient": False, "crn": True}, ()),
        ("hill", {"bounds": (0, 3), "gradient": None, "agent": "ocba"}, ()),
        ("hill", {"bounds": BOX, "guarantee": "posterior"}, (2,)),
    ],
)
def test_the_decision_is_tuned(mine, simulator, options, shape):
    result = rsenv.select(getattr(mine, simulator), mine.SYSTEMS, tolerance=0.5, seed=0, **options)
    assert (result.best, result.reached, np.shape(result.x)) == (5, True, shape)
    assert result.guarantee == options.get("guarantee", "certified")
    assert isinstance(result.x, np.ndarray if shape else float)
    assert np.sum((result.x - 1) ** 2) <= 0.5
    best = result.systems[1]
    assert np.array_equal(best.x, result.x)
    assert best.mean == pytest.approx(5, abs=0.5)
    assert "x" in result.to_frame()


def test_a_study_has_x_within_the_bounds_and_spends_a_budget(mine):
    study = rsenv.Study(mine.SYSTEMS, bounds=(1.5, 3), budget=150, maximize=False, seed=0)
    while not study.done:
        for trial in study.ask():
            assert 1.5 <= trial.x <= 3
            study.tell(trial, tuple(-each for each in mine.sloped(trial.system, trial.x, trial.rng)))
    assert study.result().best == 5
    assert 130 < study.result().samples <= 150
    assert {len(output) for *_, output in study.history()} == {2}


def test_a_wrong_gradient_is_warned_of(mine):
    def wrong(system, x, rng):
        value, gradient = mine.sloped(system, x, rng)
        return value, -gradient

    with pytest.warns(UserWarning, match="gradient"):
        result = rsenv.select(wrong, mine.SYSTEMS, bounds=(0, 3), tolerance=0.1, budget=2000, seed=0)
    assert not result.reached or (result.best, result.x) == (5, pytest.approx(1, abs=0.3))
    assert result.notes


def test_the_papers_procedures_take_a_users_constants(mine):
    agents, spend = rsenv.agents, {"budget": 300, "confidence": None}
    pruning = agents.Pruning(stages=1, first_stage=5, gradient_bound=2.0, gradient_noise=0.1, start=0.5)
    for agent, options in [
        (agents.SEO(step=0.5), spend),
        (agents.SEO(step=0.5, start=0.5, difference=0.2, warm_start=True), spend | {"gradient": False}),
        (agents.OCBAGrid(grid=[0.0, 1.0, 2.0], first_share=0.3), spend),
        ("equal", spend),
        (pruning, {"tolerance": 1.9}),
    ]:
        options = {"bounds": (0, 2), "gradient": True, "seed": 0} | options
        result = rsenv.select(mine.sloped, mine.SYSTEMS, agent=agent, **options)
        assert (result.best, result.x) == (5, pytest.approx(1, abs=0.5))


# Since release 0.2.


@pytest.mark.parametrize("integer", [True, {1: False, 5: True}], ids=["all", "mapping"])
def test_whole_numbers(mine, integer):
    def simulate(system, x, rng):
        assert isinstance(x, int) or (system == 1 and integer is not True)
        return mine.hill(system, x, rng)

    result = rsenv.select(simulate, [1, 5], bounds=(0, 3), integer=integer, tolerance=0.9, seed=0)
    assert (result.best, result.x, result.reached) == (5, 1, True)


def test_a_solver(mine):
    options = {"bounds": (0, 4), "solver": mine.best_order, "seed": 0}
    result = rsenv.select(mine.sold, mine.SYSTEMS, tolerance=0.5, **options)
    assert (result.best, result.x, result.reached) == (5, pytest.approx(2, abs=0.9), True)
    assert "decisions" in result.figures()
    assert rsenv.select(mine.sold, mine.SYSTEMS, agent="seo", budget=90, confidence=None, **options).best == 5


def test_the_plots_of_a_box(mine):
    result = rsenv.select(mine.sloped, [1, 5], bounds=BOX, budget=100, confidence=None, seed=0)
    assert result.figures().keys() >= {"decisions-0", "decisions-1"}
