"""A planner under a stopping rule."""

from dataclasses import dataclass, field

import numpy as np

from rsenv.agents.networks.released.betting import ENDS, Steered
from rsenv.agents.networks.released.features import setting
from rsenv.agents.networks.released.jobs import Planner
from rsenv.agents.networks.released.reading import Reading
from rsenv.core import Allocation, Allocator, Array, Belief, Evidence, Ruled
from rsenv.proofs.betting import Betting, HandMade
from rsenv.rules import RULES
from rsenv.rules.certified import Certified
from rsenv.search.replications import PairedReplications


@dataclass(frozen=True)
class _SteeredCertified(Certified):
    planner: Planner = field(kw_only=True)

    def betting_in(self, evidence: Evidence, betting: Betting) -> Betting:
        assert isinstance(betting, HandMade)
        bet, deposit, split = (self.planner.networks[name] for name in ENDS)
        return Steered(betting, bet, deposit, split, setting(evidence))


@dataclass(frozen=True)
class Planned(Ruled):
    """`allocator` stands in only for a run that it joins too late to have its wagers."""

    planner: Planner

    @classmethod
    def of(cls, planner: Planner, allocator: Allocator) -> "Planned":
        steered = _SteeredCertified(pacing=PairedReplications(leader_as_asked=True), planner=planner)
        return cls(allocator, steered if planner.job.bets else RULES[planner.job.promise], planner)

    def allocate(
        self,
        evidence: Evidence,
        belief: Belief,
        active: Array | None,
        rng: np.random.Generator,
        pending: Array | None = None,
    ) -> Allocation:
        if self.planner.job.bets and not evidence.proof.has_wagers:
            return super().allocate(evidence, belief, active, rng, pending)
        return Reading(self.planner, evidence, belief.among(active)).allocation(
            pending, self.rule.pacing_for(evidence)
        )
