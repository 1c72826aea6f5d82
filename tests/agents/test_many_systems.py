"""GSP and KT, the classical procedures for many systems."""

import numpy as np
import pytest
from scipy import stats

import rsenv
from rsenv.agents import GSP, KT
from rsenv.agents.procedures.gsp import screening_constant
from rsenv.agents.procedures.rinott import rinott_constant


@pytest.mark.parametrize(("first_stage", "systems"), [(50, 3249), (10, 5)])
def test_the_screening_constant_solves_its_equation(first_stage, systems):
    eta, chi2 = screening_constant(0.025, first_stage, systems), stats.chi2(first_stage - 1)
    error = chi2.expect(lambda w: 2 * stats.norm.sf(eta * np.sqrt(w)) * 2 * chi2.sf(w), epsabs=1e-13)
    assert error == pytest.approx(1 - 0.975 ** (1 / (systems - 1)), rel=1e-3)


def test_gsp_drops_far_rivals_after_its_first_stage():
    score = rsenv.compare("monotone", ["gsp"], systems=6, delta=5, runs=20)["gsp"]
    assert (score.samples, score.pcs) == (6 * 50, 1)


def test_gsp_ends_with_rinotts_stage_for_half_of_alpha():
    score = rsenv.compare("slippage", [GSP(rounds=0)], systems=4, delta=0.05, runs=200)["gsp"]
    expected = 4 * rinott_constant(0.975, 50, 4) ** 2 / 0.05**2
    assert score.samples == pytest.approx(expected, abs=3 * score.samples_se + 0.02 * expected)


def test_a_tournament_of_one_group_is_kn_at_half_of_alpha():
    ours = rsenv.compare("slippage", [KT()], runs=1500)["kt"]
    plain = rsenv.compare("slippage", ["kn"], confidence=0.975, runs=1500)["kn"]
    assert ours.samples == pytest.approx(plain.samples, abs=3 * np.hypot(ours.samples_se, plain.samples_se))


@pytest.mark.parametrize(
    ("agent", "correlation"), [(GSP(first_stage=10, batch=5), 0), (KT(group=3), 0), (KT(group=3), 0.6)]
)
def test_the_promise_holds_on_slippage(agent, correlation):
    (score,) = rsenv.compare("slippage", [agent], systems=11, correlation=correlation, runs=300).results
    assert score.pcs >= 0.95
    assert score.capped == 0


@pytest.mark.parametrize("agent", ["gsp", "kt"])
def test_a_cap_is_kept_and_one_under_the_first_stage_is_refused(agent):
    score = rsenv.compare("slippage", [agent], confidence=0.95, delta=0.1, budget=700, runs=20)[agent]
    assert (score.samples, score.capped) == (700, 1)
    with pytest.raises(rsenv.UsageError, match="samples of each system"):
        rsenv.compare("slippage", [agent], confidence=0.95, budget=100)
