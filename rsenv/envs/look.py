"""The state of a batch between two actions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsenv.core import Array, Belief, Evidence, Rule, Ruling


@dataclass
class Look:
    """The evidence, and what any rule says of it. All else is worked out when it is first wanted."""

    evidence: Evidence
    ruling: Ruling | None = None  # with all three of its arrays
    arms: Array | None = None  # (B or 1, rows) the arm that each row of an observation stands for, or -1
    masks: Array | None = None

    @classmethod
    def under(cls, rule: Rule | None, evidence: Evidence) -> "Look":
        """It brings the rule up to date, so take just one after each allocation."""
        look = cls(evidence)
        if rule is not None:
            rule.update(evidence, look.belief)
            (stop, active, due), cells = rule.judge(evidence, look.belief), look.belief.mean.shape
            active = np.ones(cells, bool) if active is None else active | look.belief.is_leader
            look.ruling = Ruling(stop, active, np.zeros(cells, np.int64) if due is None else due)
        return look

    @cached_property
    def belief(self) -> Belief:
        return self.evidence.belief()

    @cached_property
    def narrowed(self) -> Belief:
        """In it, the rivals that the rule has cleared are not active."""
        return self.belief.among(self.ruling.active if self.ruling else None)

    def take(self, rows: Any) -> "Look":
        ruling: Any = self.ruling
        return Look(self.evidence.take(rows), ruling and Ruling(*(each[rows] for each in ruling)))

    def replaced(self, rows: Array, other: "Look") -> "Look":
        """With the runs of `other` at these indices. This one must not be used again."""
        self.evidence.put(rows, other.evidence)
        for mine, theirs in zip(self.ruling or (), other.ruling or (), strict=True):
            mine[rows] = theirs  # type: ignore[index]
        return Look(self.evidence, self.ruling)
