"""The belief for an answer that is more than one system against all others."""

from dataclasses import dataclass, replace

from rsenv.base.batch import Array
from rsenv.estimates.belief import Belief


@dataclass
class CompoundBelief(Belief):
    """The leader is the answer's weakest system, and each other `z` is that of a system's closest call.

    Means and variances are made up to give those scores, so that any allocator can follow them.

    Attributes:
        objective: the true belief about the systems' values.
        places: (B, top) the answer's systems, best first; -1 for an empty place.
        members: (B, K) the same systems, marked.
        alone: (B, K) the systems whose closest call is about a constraint, and needs no other's samples.
        unsettled: (B, K) as `active`, but with the leader only if it has a call of its own.
        distance: (B, K) the squared standard errors by which each system misses the answer.
    """

    objective: Belief
    places: Array
    members: Array
    alone: Array
    unsettled: Array
    distance: Array

    @property
    def choice(self) -> Array:
        return self.places[:, 0]

    @property
    def chosen(self) -> Array:
        return self.members

    def among(self, rivals: Array | None) -> "CompoundBelief":
        return self if rivals is None else replace(self, active=rivals | self.is_leader, unsettled=rivals)
