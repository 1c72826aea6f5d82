"""Constraints, a baseline, the top few and a relative tolerance, on problems whose truth is known."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import t

import rsenv
from rsenv.agents import AK, Kim, OCBAm
from rsenv.core import Goal, Spec, blank_evidence
from rsenv.problems import make_problem
from rsenv.problems.normal import NormalInstances
from rsenv.problems.questions import WithLoad
from rsenv.problems.servers import mean_wait
from rsenv.proofs.betting import HandMade
from rsenv.proofs.plain import Certificate
from rsenv.questions.compound import Compound

LIMIT = rsenv.at_most("load", 0, tolerance=1)
PROBLEMS = {"constrained": "ak", "standard": "kim", "shortlist": "ocba-m", "relative": "kn-relative"}


def entered(question, outputs, loads=None, tolerance=1.0):
    """The evidence of (runs, systems, replications) outputs."""
    spec = Spec(systems=outputs.shape[1], outputs=("load",))
    evidence = blank_evidence(spec, Goal(tolerance, 0.95, question=question), len(outputs))
    run, system, _ = np.indices(outputs.shape).reshape(3, -1)
    evidence.record.keep_rows()
    evidence.record.add(run, system, outputs.ravel())
    for each in evidence.record.others.values():
        each.add(run, system, loads.ravel())
    return evidence


@pytest.mark.parametrize(
    ("question", "loads", "answer", "good", "gap"),
    [
        (Compound(limits=(LIMIT,)), [0, 0, 0.5, 1.5], 1, True, 0),
        (Compound(limits=(LIMIT,)), [0, 0, 0.5, 1.5], 2, True, 0),  # within the constraint's tolerance
        (Compound(limits=(LIMIT,)), [0, 0, 0.5, 1.5], 3, False, 0),
        (Compound(limits=(LIMIT,)), [0, 0, 0, 1.5], 0, False, 2),
        (Compound(limits=(LIMIT,)), [0, 2, 2, 2], -1, False, 0),
        (Compound(limits=(LIMIT,)), [0.5, 2, 2, 2], -1, True, 0),
        (Compound(baseline=2), [0] * 4, 2, True, 0.5),
        (Compound(baseline=3), [0] * 4, 2, False, 0.5),  # within the tolerance, but no better
        (Compound(baseline=0), [0] * 4, 2, True, 0.5),
        (Compound(baseline=0), [0] * 4, 0, False, 2.5),
        (Compound(relative=0.2), [0] * 4, 1, True, 1.5),  # the tolerance is 1 + 2.5
    ],
)
def test_what_counts_as_good(question, loads, answer, good, gap):
    truth = WithLoad(np.array([[10, 11, 12, 12.5]]), np.ones((1, 4)), False, load=np.array([loads]))
    evidence = entered(question, np.zeros((1, 4, 2)), np.zeros((1, 4, 2)))
    grades = question.grade(truth, evidence, np.array([answer]))
    assert (grades.good[0], grades.gap[0]) == (good, gap)


def test_the_top_is_graded_by_its_weakest():
    seen = np.array([[3.0, 0, 2, 1]])[..., None] + [0, 0.1]
    evidence, question = entered(Compound(top=2), seen), Compound(top=2)
    for means, good in (([5, 0, 4, 4.9], True), ([5, 0, 4, 5.1], False)):
        truth = NormalInstances(np.array([means]), np.ones((1, 4)), False)
        assert question.grade(truth, evidence, np.array([0])).good[0] == good


def test_the_posterior_chance_of_a_lone_constraint_is_students():
    loads = np.random.default_rng(0).normal([[[0.3], [50]]], 2, (1, 2, 10))
    evidence = entered(Compound(limits=(LIMIT,)), loads + 0, loads)
    score = (1 - loads[0, 0].mean()) / (loads[0, 0].std(ddof=1) / 10**0.5)
    assert evidence.chance_good(evidence.belief(), np.array([0]))[0] == pytest.approx(t.cdf(score, 9))


@pytest.mark.parametrize(("shape", "ends"), [("normal", None), ("coin", None), ("coin", (0, 1))])
def test_false_claims_about_a_limit_are_seldom_proved(shape, ends):
    """Every system is on the edge of both claims: its load is exactly the limit plus the tolerance."""
    rng, size = np.random.default_rng(1), (400, 4, 150)
    loads = rng.normal(0.06, 0.2, size) if shape == "normal" else 1.0 * (rng.random(size) < 0.06)
    question = Compound(limits=(rsenv.at_most("load", 0.05, 0.01, ends),))
    ever = np.zeros(400, bool)
    for rows in (10, 20, 40, 80, 150):
        evidence = entered(question, loads[..., :rows], loads[..., :rows])
        evidence.proof = Certificate.begin(evidence.record, question.comparisons, HandMade(spread=100))
        for system in range(4):
            vouched = question.proven(evidence, np.full(400, system), 0.05).vouched[:, system]
            ever |= vouched & (rows >= evidence.floor if shape == "coin" and not ends else True)
    assert ever.mean() < 0.05
    easy = Compound(limits=(rsenv.at_most("load", 0.9, tolerance=0.01),))
    assert easy.proven(evidence, np.zeros(400, int), 0.05).vouched[:, 0].mean() > 0.9


@pytest.mark.parametrize("level", [-12.5, 12.5])
def test_a_relative_tolerance_keeps_its_promise_on_either_side_of_zero(level):
    options = {"layout": "edge", "systems": 2, "level": level, "delta": 0.5, "confidence": 0.8, "runs": 600}
    assert 0.8 < rsenv.compare("relative", ["top-two"], **options).results[0].pgs < 0.99


@pytest.mark.parametrize("problem", PROBLEMS)
def test_each_question_and_its_classical_baseline_keep_the_promise_on_the_edge(problem):
    comparison = rsenv.compare(problem, layout="edge", systems=4, delta=0.7, runs=150, correlation=0.3)
    assert {each.agent for each in comparison.results} == {"top-two", PROBLEMS[problem], "equal"}
    assert all(each.pgs > 0.92 and not each.capped for each in comparison.results)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("goal", [{"guarantee": "posterior"}, {"budget": 200}])
def test_other_promises_and_allocators_follow_the_question(problem, goal):
    scores = rsenv.compare(problem, ["top-two", "learned"], systems=4, delta=0.7, runs=60, **goal).results
    assert all(each.pgs > 0.9 and not each.capped for each in scores)


def test_no_feasible_system_is_an_answer():
    for score in rsenv.compare("constrained", layout="infeasible", systems=3, delta=0.7, runs=100).results:
        assert score.pcs > 0.9


def test_the_fewest_servers_agree_with_erlangs_formula():
    assert mean_wait(np.array([1]), 0.5)[0] == pytest.approx(1.0)  # M/M/1: ρ / (1 − ρ)
    assert mean_wait(np.array([2]), 1.0)[0] == pytest.approx(1 / 3)
    for limit in (0.1, 0.3):
        assert rsenv.compare("servers", ["top-two"], limit=limit, systems=4, runs=5).results[0].pcs == 1


@pytest.mark.parametrize("problem", PROBLEMS)
def test_environments_play_it_to_a_certificate(problem):
    options = {"problem": problem, "systems": 4, "delta": 1.0, "stop_rule": "certified", "growth": 0.2}
    envs, good = gym.make_vec("rsenv/FixedPrecision-v0", num_envs=8, **options), []
    envs.reset(seed=0)
    for step in range(240):
        _, _, ended, _, info = envs.step(np.full(8, step % 4))
        good += (info["good"] & info["reached"])[ended].tolist()
    assert len(good) > 16
    assert np.mean(good) > 0.9


def test_ocba_m_shares_go_by_the_distance_from_the_dividing_line():
    noise = np.tile([-1.0, 1.0], 5)
    belief = entered(Compound(top=2), np.array([[4.0, 1, -1, -2]])[..., None] + noise).belief()
    scores = OCBAm().scores(belief, None)[0]
    assert scores / scores[1] == pytest.approx([4, 1, 1, 2])


@pytest.mark.parametrize(
    "question", [Compound(top=2), Compound(baseline=1), Compound(relative=0.1), Compound(limits=(LIMIT,))]
)
def test_an_allocator_is_told_the_true_posterior_under_every_question(question):
    rng = np.random.default_rng(0)
    outputs, loads = rng.normal(np.array([[7.0], [9], [8], [5]]), 2, (3, 4, 10)), rng.normal(size=(3, 4, 10))
    evidence = entered(question, outputs, loads)
    for belief in (evidence.belief(), evidence.belief().among(np.eye(4, dtype=bool)[:3])):
        assert belief.mean == pytest.approx(outputs.mean(axis=2))
        assert belief.variance == pytest.approx(outputs.var(axis=2, ddof=1) / 10)
        assert (belief.dof.max(), belief.count.max(), belief.tolerance.max()) == (9, 10, 1.0)
        assert belief.chance_good() == pytest.approx(evidence.chance_good(belief))
        assert (belief.race.z == belief.z).all()
        assert (belief.z[~belief.is_rival] == np.inf).all()


@pytest.mark.parametrize("guarantee", ["certified", "posterior"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_allocator_that_goes_by_the_means_ends_under_every_question(problem, guarantee):
    class Optimist(rsenv.Allocator):
        def scores(self, belief, rng):
            return belief.mean + 2 * np.sqrt(belief.variance)

    options = {"systems": 4, "delta": 0.7, "runs": 30, "confidence": 0.95, "budget": 3000}
    (score,) = rsenv.compare(problem, [Optimist], guarantee=guarantee, **options).results
    assert (score.pgs > 0.85, score.capped) == (True, 0)


def test_misfits_are_named():
    for problem, agent, options, message in (
        ("constrained", "kn", {}, "cannot follow subject_to"),
        ("monotone", AK, {}, "needs constraints"),
        ("shortlist", Kim, {}, "needs a baseline"),
        ("shortlist", "top-two", {"top": 10}, "under the number of systems"),
        ("shortlist", "top-two", {"baseline": 1}, "baseline or top"),
        ("standard", "top-two", {"guarantee": "average"}, "ask for posterior"),
        ("monotone", "top-two", {"subject_to": [LIMIT]}, "unknown output in subject_to"),
        ("normal", "top-two", {"tolerance": "2"}, "percentage"),
    ):
        with pytest.raises(rsenv.UsageError, match=message):
            rsenv.compare(problem, [agent], **options)
    assert make_problem("standard").goal(0.95, None, baseline="3").terms.baseline == 3
