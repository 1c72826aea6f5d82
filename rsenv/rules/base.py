"""What every stopping rule answers."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.evidence import Evidence
from rsenv.models.belief import Belief
from rsenv.proofs.floor import towards_floor
from rsenv.search.base import Sampler


class Ruling(NamedTuple):
    stop: Array  # (B,)
    active: Array | None = None  # (B, K) the rivals still worth sampling, or None for all
    due: Array | None = None  # (B, K) in runs that have any, samples that replace the allocator's

    def waiting_for(self, systems: Array) -> "Ruling":
        """Where it would stop, any of these `systems` (B, K) are sampled first."""
        waiting, usual = self.stop & systems.any(axis=1), True if self.active is None else self.active
        return Ruling(self.stop & ~waiting, np.where(waiting[:, None], systems, usual))

    def put_due_first(self, counts: Array) -> None:
        """Change `counts` (B, arms) in the runs where samples are due."""
        if self.due is not None and len(runs := np.flatnonzero(self.due > 0) // self.due.shape[1]):
            counts[runs] = 0
            counts[runs, : self.due.shape[1]] = self.due[runs]

    def with_floor(self, evidence: Evidence, belief: Belief) -> "Ruling":
        """Where it would stop, the systems that are short of the floor are sampled first."""
        if not (self.stop.any()):
            return self
        due = (
            towards_floor(evidence.short_of_floor(belief.choice), evidence.outputs.count) * self.stop[:, None]
        )
        return self.waiting_for(due > 0)._replace(due=due) if due.any() else self


class Rule(ABC):
    promise: ClassVar[str]
    lasting: ClassVar[bool] = False  # whether a verdict to stop on a system holds whatever comes after

    @abstractmethod
    def judge(self, evidence: Evidence, belief: Belief) -> Ruling:
        """It changes nothing."""

    def update(self, evidence: Evidence, belief: Belief) -> None:
        """Bring `evidence.proof` up to date with the latest samples, if this rule keeps a state there."""
        return

    def pacing_for(self, evidence: Evidence) -> Sampler | None:
        """How it would have samples paired, if not as the sampler does. See `Evidence.allocation`."""
        return None


class SpendBudget(Rule):
    """Never stops: the loop ends a run when its budget is spent."""

    promise = "none"

    def judge(self, evidence: Evidence, belief: Belief) -> Ruling:
        return Ruling(np.zeros(evidence.runs, dtype=bool))
