"""The certified promise."""

import math
from dataclasses import dataclass, field

from rsenv.base.batch import any_in_rows
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.models.belief import Belief
from rsenv.proofs.betting import Betting, Gradual, HandMade, check_bets
from rsenv.rules.base import Rule, Ruling
from rsenv.search.base import Sampler
from rsenv.search.replications import PairedReplications, SidedReplications

_CAN_WAIT = 2.5  # standard errors behind
_PACING = PairedReplications(lead_per_rival=0.25, stride=0.6)
# A wager can be open however clear the lead looks, so every selected system in question follows its rivals.
_SIDED_PACING = SidedReplications(stride=0.5, reach=math.inf)


@dataclass(frozen=True)
class Certified(Rule):
    """The certified rule: it stops when anytime-valid bounds leave none of the question's comparisons open.

    Pass `Certified(betting)` as `guarantee` or `stop_rule`, to choose its bets. See `Betting`.
    """

    promise = "certified"
    lasting = True

    betting: Betting = field(default_factory=HandMade)
    inner_betting: Betting = field(default_factory=Gradual)  # on systems that have decisions
    pacing: PairedReplications = _PACING

    def __post_init__(self) -> None:
        if not isinstance(self.betting, Betting):
            raise UsageError(f"betting must be an instance of rsenv.Betting, not {self.betting!r:.80}")
        if type(self.betting) is not HandMade:
            check_bets(self.betting)

    def update(self, evidence: Evidence, belief: Belief) -> None:
        record, goal = evidence.record, evidence.goal
        if not evidence.proof.has_wagers:
            if evidence.sampler.plans_ahead:
                record.keep_rows()
            betting = self.inner_betting
            if not evidence.spec.argument.coordinates:
                betting = goal.question.betting(self.betting_in(evidence, self.betting))
            evidence.proof = evidence.proof.with_wagers(record, goal.question.comparisons, betting)
        evidence.proof.update(
            record, goal.question.pairs(belief.leader, evidence.spec.systems), goal.alpha, belief
        )

    def pacing_for(self, evidence: Evidence) -> Sampler | None:
        if not (evidence.proof.has_wagers and evidence.sampler.plans_ahead):
            return None
        return _SIDED_PACING if evidence.goal.is_compound else self.pacing

    def betting_in(self, evidence: Evidence, betting: Betting) -> Betting:
        """For a subclass that adapts the betting to what was known before any sample."""
        return betting

    def judge(self, evidence: Evidence, belief: Belief) -> Ruling:
        still_open = evidence.open_comparisons(belief.choice)
        # While the leader's own decision is in doubt, its bounds are too wide to clear anyone cheaply.
        can_wait = evidence.goal.tolerance > 0
        waiting = can_wait & belief.of_leader(still_open) & (belief.z > _CAN_WAIT) & ~belief.is_leader
        return Ruling(~any_in_rows(still_open), still_open & ~waiting).with_floor(evidence, belief)
