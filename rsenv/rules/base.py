"""What every stopping rule answers."""

from typing import ClassVar, NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.errors import UsageError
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


class Rule:
    """Says when to stop, for any allocator or policy. Pass an instance as `guarantee` or `stop_rule`.

    A subclass defines `stops`. Its `promise` is the word by which results name it, "none" by default.

    Example:
        >>> class ThreeErrors(rsenv.Rule):
        ...     def stops(self, evidence, belief):
        ...         return belief.z.min(axis=1) > 3
        >>> rsenv.compare("monotone", ["top-two"], guarantee=ThreeErrors(), runs=100).results[0].pcs > 0.9
        True
    """

    promise: ClassVar[str] = "none"
    lasting: ClassVar[bool] = False  # whether a verdict to stop on a system holds whatever comes after
    kinds: ClassVar[tuple[str, ...]] = ("plain", "paired", "inner", "input")  # of the problems that it serves
    any_question: ClassVar[bool] = True  # whether it follows the goal's question, or only seeks the best

    def stops(self, evidence: Evidence, belief: Belief) -> Array:
        """(B,) true for the runs that stop now, with the belief's leader. It must change nothing."""
        raise UsageError(f"the rule {type(self).__name__} must define stops(evidence, belief)")

    def judge(self, evidence: Evidence, belief: Belief) -> Ruling:
        """For a rule that also says whom to sample. It changes nothing."""
        if (stop := np.asarray(self.stops(evidence, belief))).shape != (evidence.runs,) or stop.dtype != bool:
            raise UsageError(
                f"{type(self).__name__}.stops must give true or false for each of {evidence.runs} runs, "
                f"not {stop.dtype} of shape {stop.shape}"
            )
        return Ruling(stop)

    def update(self, evidence: Evidence, belief: Belief) -> None:
        """Bring `evidence.proof` up to date with the latest samples, if this rule keeps a state there."""
        return

    def pacing_for(self, evidence: Evidence) -> Sampler | None:
        """How it would have samples paired, if not as the sampler does. See `Evidence.allocation`."""
        return None


class SpendBudget(Rule):
    """Never stops: the loop ends a run when its budget is spent."""

    def stops(self, evidence: Evidence, belief: Belief) -> Array:
        return np.zeros(evidence.runs, dtype=bool)
