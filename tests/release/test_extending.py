"""A user's own allocator, agent and problem."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

import rsenv


def test_an_allocator_sees_the_whole_belief():
    seen = []

    class Watcher(rsenv.Allocator):
        growth = 0.5

        def scores(self, belief, rng):
            runs, rows = len(belief.mean), np.arange(len(belief.mean))
            for name in ("mean", "variance", "dof", "noise", "count", "price", "is_leader", "is_rival", "z"):
                assert getattr(belief, name).shape == (runs, 5)
            for each in (belief.leader, belief.tolerance, belief.remaining, belief.chance_good()):
                assert each.shape == (runs,)
            assert (belief.leader == belief.mean.argmax(axis=1)).all()
            assert belief.is_leader[rows, belief.leader].all()
            assert (np.isfinite(belief.z) == belief.is_rival).all()
            assert np.isinf(belief.dof).all()
            assert np.allclose([belief.noise, belief.price / 10], 0.1)
            assert (belief.variance <= belief.noise / belief.count).all()
            assert (belief.tolerance == 0.05).all()
            assert (belief.remaining == 80 - belief.count.sum(axis=1)).all()
            assert (abs(belief.chance_good() - 0.5) <= 0.5).all()
            seen.append(belief.count[0, 0])
            return rng.random((runs, 5)) + np.array([1, 0, 0, 0, 0])

    assert rsenv.compare("normal", [Watcher], budget=80, tolerance=0.05, runs=4)["Watcher"].samples == 80
    assert seen[:3] == [10, 15, 22]


def test_an_allocator_serves_every_kind_of_study(mine):
    for simulate, options in [
        (mine.simulate, {"guarantee": "posterior"}),
        (mine.simulate, {"crn": True}),
        (mine.simulate, {"guarantee": "average", "prior": rsenv.Prior(3, 100, 0.3)}),
        (mine.sloped, {"bounds": (0, 3)}),
    ]:
        result = rsenv.select(simulate, mine.SYSTEMS, tolerance=0.3, agent=mine.Thompson(), seed=0, **options)
        assert (result.best, result.reached) == (5, True)


def test_an_agent_sees_the_whole_evidence():
    class Contrary(rsenv.Agent):
        def decide(self, evidence, rng):
            seen, turns = evidence.outputs, evidence.note("turns", 2)
            runs = len(seen.mean)
            assert (seen.first.shape, turns.shape) == ((runs, 5, 10), (runs, 2))
            assert (seen.count == 10 + turns[:, :1]).all()
            if not turns.any():
                assert np.allclose(seen.mean, seen.first.mean(axis=2))
                assert np.allclose(seen.squares, 10 * seen.first.var(axis=2))
            goal, spec = evidence.goal, evidence.spec
            assert (goal.tolerance, goal.confidence, goal.budget) == (0.01, 0.9, 500)
            assert (spec.systems, spec.first_stage, spec.delta) == (5, 10, 0.05)
            turns += 1
            worst = evidence.belief().mean.argmin(axis=1)
            return rsenv.Allocation(np.ones((runs, 5), dtype=int), turns[:, 0] > 2, worst)

    score = rsenv.compare("normal", [Contrary()], tolerance=0.01, confidence=0.9, budget=500, runs=20)[
        "Contrary"
    ]
    assert (score.samples, score.pcs) == (60, 0)


def test_the_manuals_agent(mine, cli):
    score = rsenv.compare("normal", [mine.TwoStages], runs=100)["TwoStages"]
    assert score.samples == 110
    assert score.pcs > 0.7
    assert cli("compare --agents mine.py:TwoStages --runs 100 --json")["results"][0]["pcs"] == score.pcs


def test_the_manuals_problem(mine, cli):
    comparison = rsenv.compare(mine.Coins(), ["top-two", "kn"], guarantee="certified", runs=20, systems=3)
    assert (comparison.settings["systems"], comparison.settings["tolerance"]) == (3, 0.3)
    assert min(score.pgs for score in comparison.results) >= 0.9
    assert gym.make("rsenv/FixedBudget-v0", problem=mine.Coins()).action_space.n == 5
    found = cli("compare mine.py:Coins --set systems=2 --agents equal --budget 200 --runs 20 --json")
    assert found["results"][0]["pgs"] == 1


def test_every_field_of_a_spec(mine):
    prior = rsenv.Prior(mean=0.5, variance=0.08, noise_variance=0.2)
    fields = {"first_stage": 6, "delta": 0.3, "prior": prior, "costs": (2, 2), "output_range": (0, 1)}

    @dataclass(frozen=True)
    class Dear(rsenv.Problem):
        @property
        def spec(self):
            return rsenv.Spec(systems=2, **fields)

        def draw(self, runs, rng):
            return mine.Rates(np.tile([0.05, 0.95], (runs, 1)))

    assert {name: getattr(Dear().spec, name) for name in fields} == fields
    assert (prior.mean, prior.variance, prior.noise_variance) == (0.5, 0.08, 0.2)
    assert rsenv.compare(Dear(), ["equal"], budget=24, runs=5)["equal"].samples == 12
    assert rsenv.compare(Dear(), ["kn"], runs=5)["kn"].pcs == 1
    assert rsenv.Outputs(value=np.ones(1), gradient=np.zeros((1, 1))).value == pytest.approx(1)
