"""The certified promise."""

import math
from dataclasses import dataclass, field
from typing import Any

from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting, Gradual, HandMade
from rsenv.estimates.compound_belief import CompoundBelief
from rsenv.estimates.guard import Guard
from rsenv.estimates.means import Means
from rsenv.evidence import Evidence
from rsenv.rules.base import Rule, Verdict
from rsenv.sampling.replications import PairedReplications, SidedReplications

_CAN_WAIT = 2.5  # standard errors behind
_PACING = PairedReplications(lead_per_rival=0.25, stride=0.6)
# A wager can be open however clear the lead looks, so every selected system in question follows its rivals.
_SIDED_PACING = SidedReplications(stride=0.5, reach=math.inf)


@dataclass(frozen=True)
class Certified(Rule):
    """Stops when anytime-valid bounds leave none of the question's comparisons open."""

    promise = "certified"
    lasting = True

    betting: Betting = field(default_factory=HandMade)
    inner_betting: Betting = field(default_factory=Gradual)  # on systems that have decisions
    guard: Guard = field(default_factory=Guard)
    pacing: PairedReplications = _PACING

    def review(self, evidence: Evidence, belief: Belief) -> Verdict:
        is_compound = isinstance(belief, CompoundBelief)
        if isinstance(means := evidence.estimator, Means) and means.spec.guarded:
            if means.certificate is None and means.keep_replications():
                betting = self.betting_in(evidence, self.betting)
                means.certificate = evidence.goal.question.certificate(means, betting, self.guard)
                evidence.sampler = _SIDED_PACING if is_compound else self.pacing
            if means.certificate is not None:
                means.certificate.update(means, belief)
        elif evidence.spec.guarded and not is_compound:
            pairs = evidence.goal.question.pairs(belief.leader, evidence.spec.systems)
            betting = self.betting_in(evidence, self.inner_betting)
            evidence.estimator.wager(pairs, evidence.goal.alpha, belief, betting, self.guard)
        return self.judge(evidence, belief)

    def betting_in(self, evidence: Evidence, betting: Betting) -> Betting:
        """For a subclass that adapts the betting to what was known before any sample."""
        return betting

    def judge(self, evidence: Evidence, belief: Belief) -> Verdict:
        still_open = evidence.open_comparisons(belief.choice)
        # While the leader's own decision is in doubt, its bounds are too wide to clear anyone cheaply.
        can_wait = evidence.spec.guarded and evidence.goal.tolerance > 0
        waiting = can_wait & belief.of_leader(still_open) & (belief.z > _CAN_WAIT) & ~belief.is_leader
        return Verdict(still_open.sum(axis=1) == 0, still_open & ~waiting)

    def detail(self, evidence: Evidence) -> Any:
        return evidence.sampler.certifying
