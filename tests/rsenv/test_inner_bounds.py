"""A decision's surface, the bounds from chords, the wagers on rows, and the test of gradients."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

import rsenv
from rsenv.proofs.betting import Gradual
from rsenv.proofs.chords import chord_weights
from rsenv.proofs.row_wagers import Gains
from rsenv.record.curves.held import Contest, Track
from rsenv.record.curves.process import process_of
from rsenv.record.curves.sites import Sites
from rsenv.record.surface.fit import Warp
from rsenv.search.inner.gradient_test import GradientTest


def test_a_process_of_constant_outputs_has_the_error_of_their_mean():
    points, normals = np.linspace(0, 1, 9)[:, None], np.random.default_rng(0).normal(size=(1, 4000))
    process = process_of(points, np.full(9, 3.0), np.eye(9) * 0.09, Warp(3.0, 1e6), np.array([0.2]))
    draws = process.draws(points[[4]], normals)
    assert draws.mean() == pytest.approx(3, abs=0.01)
    assert 0.1 * 0.97 < draws.std() < 0.2


def test_sites_tell_a_streams_noise_from_a_calls():
    rng, points = np.random.default_rng(1), np.linspace(0.3, 0.7, 5)[:, None]
    outputs = rng.normal(0, 3, (4000, 1, 1)) + rng.normal(0, 0.5, (4000, 5, 1))
    own, shared, smooth = Sites.of(points, outputs, is_shared=True).noise()[0][0, :, 0]
    assert (own, shared) == pytest.approx((0.25, 9), rel=0.08)
    assert smooth < 0.03
    assert Sites.of(points, outputs, is_shared=False).noise()[0][0, 0, 0] == pytest.approx(9.25, rel=0.08)


@pytest.mark.parametrize("size", [3, 4, 5])
@pytest.mark.parametrize("step", [0, 1 / 20])
def test_the_chords_of_the_place_that_holds_a_tents_peak_bound_it(step, size):
    rng, line = np.random.default_rng(2), np.linspace(0, 1, 21 if step else 1001)
    points = np.sort([rng.choice(line, size, replace=False) for _ in range(1000)])
    (left, right), peak = rng.random((2, 1000, 1)), rng.choice(line, (1000, 1))
    values = np.minimum(left * (points - peak), right * (peak - points))
    is_point = (points == peak) & bool(step)
    place = np.where(is_point.any(axis=1), size + 1 + is_point.argmax(axis=1), (points < peak).sum(axis=1))
    bounds = np.einsum("nsm,nm->ns", chord_weights(points, step)[np.arange(1000), place], values)
    assert np.nanmin(bounds) > -1e-9
    assert np.median(np.nanmin(bounds, axis=1)) < 0.08


@dataclass(frozen=True)
class Fixed(Gradual):
    size: float = 1.0

    def bets(self, history, tolerance):
        return np.full(len(history.lead), self.size)


def wins(gain, betting, runs=400):
    """The share of wagers on 400 rows that are ever won at the level 0.2."""
    rows = np.random.default_rng(3).normal(gain, 1, (runs, 400))
    return np.mean([Gains.plain(each).growth(betting, 0.15, 1.0, 0).max() >= np.log(5) for each in rows])


@pytest.mark.parametrize("betting", [Gradual(), Fixed(size=0.15), Fixed(size=1.0), Fixed(size=-1.0)])
def test_no_bets_win_a_false_claim_more_often_than_the_level(betting):
    assert wins(0.0, betting) <= 0.2 + 0.02


def test_a_true_claim_is_won():
    assert wins(0.15, Gradual()) > 0.85


@pytest.mark.parametrize("size", [1, 3])
def test_the_growth_of_tangents_is_under_that_at_every_corner_and_little_more(size):
    rng, (low, high) = np.random.default_rng(4), np.full((2, size), [[0.2], [0.9]])
    x, gradient, gain = rng.random((500, size)), rng.normal(0.02, 1, (500, size)), rng.normal(0.3, 1, 500)
    steps = np.stack([gradient, x, 0 * x, 0 * x + 1], axis=1)
    found = Gains.of_tangents(gain, steps, low, high).growth(Fixed(size=0.1), 0.3, 0.0, 0)[-1]
    moves = [
        0.1 * (gain - (gradient * (y - x)).sum(axis=1)) for y in itertools.product([0.2, 0.9], repeat=size)
    ]
    exact = min((each - each**2 / 2).sum() for each in moves)
    assert exact - 0.3 <= found <= exact + 1e-9


def test_a_row_that_has_been_bet_on_never_changes():
    column = Track(5, None)
    column.put(np.array([5, 6, 9]), np.ones((3, 1)))
    column.put(np.array([6, 7]), np.full((2, 1), 2.0))
    assert column.since(5)[:, 0].tolist() == [1, 1, 2]


@pytest.mark.parametrize("gradient", [True, False])
def test_no_hold_begins_on_a_row_that_has_been_revealed(monkeypatch, gradient):
    """So no system skips rows, whose other side is known, and keeps its stake."""
    begun, had = [], [-1]
    put, init = Track.put, Track.__init__

    def putting(self, rows, numbers):
        assert rows.min() >= self.first
        had.append(rows.max())
        put(self, rows, numbers)

    def beginning(self, first, point):
        begun.append((first, max(had)))
        init(self, first, point)

    monkeypatch.setattr(Track, "put", putting)
    monkeypatch.setattr(Track, "__init__", beginning)

    def hill(system, x, rng):
        return system - (x - 2) ** 2 + (1 + x * abs(system)) * rng.normal(0, 0.6), 4 - 2 * x + rng.normal(
            0, 0.6
        ) * system

    assert rsenv.select(
        hill, [-4, 0, 0.5, 0.6], bounds=(0, 5), gradient=gradient, tolerance=0.15, seed=0
    ).reached
    assert all(first > latest for first, latest in begun)
    assert gradient or max(latest for _, latest in begun) > 0  # ascents are all ripe at once


def test_a_system_that_is_given_up_loses_its_stake():
    contest = Contest(*np.zeros((4, 2)), answers={1: Track(0, None)}, references=[1])
    contest.give_up(1, 40, is_failure=True)
    assert (contest.answers, contest.references, contest.failures.tolist()) == ({}, [], [0, 1])


@pytest.mark.parametrize(("jump", "verdict"), [(0.0, "passed"), (2.0, "refuted")])
def test_gradients_that_miss_a_jump_are_refuted(jump, verdict):
    def verdict_of(seed):
        rng, test, centre = np.random.default_rng(seed), GradientTest.begin((1,), 1), np.array([0.5])
        for _ in range(40):
            x = test.points(centre, 1.0, rows := max(20, int(test.retest.item())), rng)
            values = -20 * (x[..., 0] - 0.5) ** 2 + jump * (x[..., 0] > rng.normal(0.5, 0.2, (rows, 1)))
            if test.refutes(x, values, rng.normal(-40 * (x - 0.5)), 0.1, centre):
                return "refuted"
            if test.passes(0.05, np.zeros(1), centre):
                return "passed"
        return None

    assert np.mean([verdict_of(seed) == verdict for seed in range(40)]) >= 0.95


@pytest.mark.parametrize("gradient", [True, False])
def test_shared_streams_cancel_the_noise_between_systems(gradient):
    def hill(system, x, rng):
        return system - (x - 2) ** 2 + rng.normal(0, 15), 4 - 2 * x

    options = {"bounds": (0, 5), "tolerance": 0.5, "gradient": gradient, "budget": 2000, "seed": 0}
    shared, separate = (rsenv.select(hill, [0, 0.1], crn=crn, **options) for crn in (True, False))
    assert (shared.reached, separate.reached) == (True, False)
