"""A result as a manager reads it."""

from typing import NamedTuple

import numpy as np
import pytest

import rsenv
from rsenv.workbench.reports.naming import short_labels

PLANS = rsenv.grid(
    early=[7, 8], mid=[11, 12, 13], count=[5, 6], rule=["fastest", "longest_idle"], site=["north"]
)


def day(plan, rng):
    own = rng.normal(0, 1, (2, len(PLANS)))[:, PLANS.index(plan)]
    return {"cost": 100 + PLANS.index(plan) + rng.normal(0, 3) + own[0], "wait": 20 - plan.mid + own[1]}


@pytest.fixture(scope="module")
def result():
    asked = {"subject_to": [rsenv.at_most("wait", 8.5, tolerance=0.3)], "baseline": PLANS[-1]}
    return rsenv.select(day, PLANS, output="cost", maximize=False, tolerance=1, seed=1, rarest=None, **asked)


def test_the_gain_comes_first_and_the_caveats_once_at_the_end(result):
    text = " ".join(str(result).split())
    assert text.index("less than the baseline's") < text.index("95%") < text.index("The promise assumes")
    assert text.count(result.assumes) == 1
    assert text.index("ruled out") < text.index(result.assumes)


def test_factors_have_columns_and_only_the_foremost_are_shown(result):
    heading, *rows = str(result).split("\n\n")[1].split("\n…")[0].splitlines()
    assert heading.split()[:5] == ["early", "mid", "count", "rule", "mean"]
    assert (len(rows), rows[-1].split()[:4]) == (10, ["8", "13", "6", "longest_idle"])
    assert result.to_frame()["factor_count"].tolist() == [each["count"] for each in PLANS]
    assert len({it.get_text() for it in result.figures()["differences"].axes[0].get_yticklabels()}) == 10


def test_means_agree_with_differences(result):
    uneven = np.random.default_rng(0).normal(size=(3, 30))
    advice = rsenv.advise({"a": uneven[0] + 2, "b": uneven[1, :9], "c": uneven[2, :20]}, paired=True)
    for found, reference in ((result, -1), (advice, 0)):
        frame = found.to_frame()
        assert (frame["mean"] - frame["mean"].iloc[reference]).tolist() == pytest.approx(
            frame["difference"].tolist()
        )


def test_an_exact_difference_is_exact_unless_a_range_allows_for_more():
    def leads(**options):
        found = rsenv.select(lambda plan, rng: plan + rng.random(), [0, 2], tolerance=1, seed=1, **options)
        return found.systems[0].difference_interval

    assert leads() == pytest.approx((-2, -2))
    assert np.ptp(leads(output_range=(0, 3))) > 0.1


def test_a_pilots_intervals_are_unknown():
    pilot = rsenv.select(
        lambda plan, rng: rng.normal(plan), [0, 1], budget=4, first_stage=2, tolerance=1, crn=False, seed=1
    )
    assert {each.interval for each in pilot.systems} == {(-np.inf, np.inf)}
    assert "unknown" in str(pilot)
    assert "3 in 2" not in pilot.assumes


class Plan(NamedTuple):
    beds: int
    name: str


@pytest.mark.parametrize("make", [lambda text: text, lambda text: Plan(1, text), lambda text: f"name={text}"])
def test_labels_stay_distinct(make):
    assert len(set(short_labels([make(f"{'x' * 40}{at}{'y' * 40}") for at in (1, 2, 2)])[1])) == 3
