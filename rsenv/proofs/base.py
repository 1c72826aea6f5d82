"""What every proof answers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.models.belief import Belief
from rsenv.proofs.betting import Betting
from rsenv.record.differences import Pairs
from rsenv.record.series import Series


class Comparisons(NamedTuple):
    """The claims of a question that set one system against another."""

    sign: int = (
        1  # as in `Pairs`: 1 if a reference is to be shown not far under its rivals; -1 for not far over
    )
    places: int = 1  # how many systems are a reference at once
    relative: float = 0.0  # a rival may lead by this share of its own mean, beside the tolerance
    baseline: int | None = None  # but this one by nothing

    def may_lead(self, systems: int) -> Array:
        """(K,) all but the baseline, which gives way only to a better system."""
        return np.arange(systems) != self.baseline

    def margins(self, values: Array, tolerance: float) -> Array:
        """(B, K) by how much each system, if it is worth `values`, may lead a reference."""
        return (tolerance + self.relative * np.abs(values)) * self.may_lead(values.shape[1])


class Proof(ABC):
    """Anytime-valid bounds from a record. A *certificate* also has wagers, and so a state of its own."""

    has_wagers: ClassVar[bool] = False

    @abstractmethod
    def intervals(self, record: Any, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """(B, K) lower and upper bounds on each value; the chance that one ever fails is its level."""

    @abstractmethod
    def leads(self, record: Any, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        """(B, K) upper bounds on the leads. With probability 1 − `alpha`, those that matter always hold.

        Unless they are to be `sharp`, a bound need only be on the right side of the tolerance.
        """

    def other_intervals(self, record: Any, name: str, level: float) -> tuple[Array, Array]:
        """`intervals` on the means of an output that has a limit."""
        raise TypeError(f"{type(self).__name__} takes no constraints")

    def shown(self, record: Any, reference: Array) -> Array | None:
        """(B, K) the systems proven not to lead `reference` (B,) by their margins, if it keeps a list."""
        return None

    def rests_on(self, record: Any) -> Array:
        """(B, K) the replications behind each system's bounds."""
        return record.outputs.count

    def with_wagers(self, record: Any, claims: Comparisons, betting: Betting) -> "Proof":
        """The certificate for runs that have had their first stage, where there is one."""
        return self

    def anew(self, record: Any) -> "Proof":
        """One like this, for other runs that have had only their first stage."""
        return self

    def update(self, record: Any, pairs: Pairs, alpha: float, belief: Belief) -> None:
        """Make any deposit, and settle the bets on the latest rows. `belief` is the question's."""
        return


def leads_between(bounds: tuple[Array, Array], pairs: Pairs) -> Array:
    """`Proof.leads` from separate bounds: one system's upper bound less the other's lower bound."""
    lower, upper = bounds
    if pairs.sign > 0:
        leads = upper - pick(lower, pairs.reference)[:, None]
    else:
        leads = pick(upper, pairs.reference)[:, None] - lower
    leads[np.arange(len(leads)), pairs.reference] = 0.0
    return leads


def clipped(series: Series, lower: Array, upper: Array) -> tuple[Array, Array]:
    return (lower, upper) if series.ends is None else (lower.clip(*series.ends), upper.clip(*series.ends))
