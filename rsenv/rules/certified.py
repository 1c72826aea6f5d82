"""The certified promise."""

from typing import Any

from rsenv.estimates.belief import Belief
from rsenv.evidence import Evidence
from rsenv.rules.base import Rule, Verdict


class Certified(Rule):
    """Stops when anytime-valid bounds leave none of the question's comparisons open."""

    promise = "certified"
    lasting = True

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        still_open = evidence.open_comparisons(belief.leader)
        return Verdict(still_open.sum(axis=1) == 0, still_open)

    def detail(self, evidence: Evidence) -> Any:
        return evidence.sampler.certifying
