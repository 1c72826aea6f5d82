"""The free choices of the certificate by wagers: how much to bet, and on which systems to deposit.

No choice can break the proof, since a wager shows a bet only earlier replications, and enforces the limits.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from rsenv.base.batch import Array, pick
from rsenv.errors import UsageError
from rsenv.models.belief import Belief
from rsenv.record.differences import PairHistory

_TINY = 1e-300
_FAR = 30.0  # standard deviations
_ROOT = (2 / np.pi) ** 0.5


class Purse(NamedTuple):
    """What has become of each rival's purse of 1."""

    paid: Array  # (B, K) to the wagers of each system
    reserve: Array  # (B,) what is left
    deposits: Array  # (B,) how many there have been, the opening one included


class Betting(ABC):
    """The bets of the certified rule. A subclass defines `bets`; no choice of them can break the proof.

    Example:
        >>> class Kelly(rsenv.Betting):
        ...     def bets(self, history, tolerance):
        ...         return (history.lead + tolerance) / (history.variance + 1 / (1 + history.length))
        >>> rule = rsenv.Certified(Kelly())
        >>> rsenv.compare("monotone", ["top-two"], guarantee=rule, runs=50).results[0].guarantee
        'certified'
    """

    # Of a separate bound's level, this goes to one look at the first stage, where anytime bounds are widest.
    first_look: float = 0.6

    @abstractmethod
    def bets(self, history: PairHistory, tolerance: float) -> Array:
        """(N,) the share of its wealth that each wager gains for a unit of difference plus tolerance.

        `history` has (N,) arrays on each pair's earlier replications: their number `length`, and the mean
        `lead`, the `variance` and the `worst` of their differences. A bet may use only its own entries.
        """

    def opening(self, systems: int) -> float:
        """The share of the purse that is spread evenly before any replication."""
        return HandMade().opening(systems)

    def deposits(self, belief: Belief, purse: Purse) -> Array | None:
        """(B, K) what to pay now to each system's wagers, out of the reserve; or None for nothing."""
        return HandMade().deposits(belief, purse)

    def separate_share(self, systems: int) -> float:
        """The share of α that goes to the separate bounds instead."""
        return HandMade().separate_share(systems)


def check_bets(betting: Betting) -> None:
    """A later entry of a history tells how an earlier bet came out, so a bet that read it would be no bet."""
    lead, variance, fall = np.random.default_rng(0).random((3, 6))
    history = PairHistory(np.arange(5.0, 11), lead, variance, lead - fall, np.zeros(6, np.int64))
    alone = [betting.bets(PairHistory(*(each[[at]] for each in history)), 0.1) for at in range(6)]
    if np.shape(together := betting.bets(history, 0.1)) != (6,) or not np.allclose(
        np.ravel(alone), together, equal_nan=True
    ):
        raise UsageError(
            f"{type(betting).__name__}.bets must give one bet for each entry, from that entry alone"
        )


@dataclass(frozen=True)
class HandMade(Betting):
    """Bets in proportion to edge over variance (Kelly 1956), and pays the systems that are likely to win.

    `benchmarks/tune_wagers.py` tunes these numbers.
    """

    boldness: float = 1.4  # times the tolerance, in the edge
    trust: float = 0.3  # times the lead seen so far
    doubt: float = 3.0  # the squared z-score of a lead at which it gets half of that trust
    restraint: float = 0.25  # times the squared edge, added to the variance
    prior_rows: float = 50.0  # what the prior on a small lead is worth, in the least edge
    stake: float = 0.9  # the share of its wealth that the worst fall so far may cost a wager
    first_bet: int = 3  # the replications that a pair has had before
    spread: float = 1.2  # the opening is this over the rivals, to the power `spread_power`
    spread_power: float = 1.5
    first_share: float = 0.93  # of the reserve, paid after the first stage
    focus: float = 1.4  # that goes by exp(−focus × z²), with z a system's distance from the leader
    later_share: float = 0.5  # of the reserve, paid to a leader that has had less
    separate: float = 0.05  # the separate bounds' share of α with one rival
    separate_growth: float = 0.07  # and what each factor of e in the rivals adds to it
    first_look: float = 0.6

    def bets(self, history: PairHistory, tolerance: float) -> Array:
        bets = self.bets_on(self.edge(history, tolerance), history, tolerance)
        return bets * (history.length >= self.first_bet)

    def bets_on(
        self, edge: Array, history: PairHistory, tolerance: float, daring: Array | float = 1.0
    ) -> Array:
        """`daring` multiplies the `stake`."""
        variance, room, rows = history.variance + _TINY, history.lead + tolerance, history.length
        # The room to expect, given that it is positive. It does not vanish with the tolerance.
        error = np.sqrt(variance / (rows + self.prior_rows))
        z = (room / error * rows / (rows + self.prior_rows)).clip(-_FAR, _FAR)
        edge = np.maximum(edge, error * (z + _ROOT / erfcx(-z / 2**0.5)))
        # A system that is best on average may trail on most days, and must not lose its wealth on those.
        behind = np.minimum(room / np.sqrt(variance), 0).clip(-_FAR)
        bets = edge / (variance + self.restraint * edge**2) * np.exp(-rows * behind**2 / 2)
        return np.fmin(bets, daring * self.stake / (history.lead - history.worst + _TINY))

    def opening(self, systems: int) -> float:
        return min(self.spread / (systems - 1) ** self.spread_power, 1.0)

    def deposits(self, belief: Belief, purse: Purse) -> Array | None:
        urgency, share = self.due(belief, purse)
        if not len(due := np.flatnonzero(urgency > 0)):
            return None
        amounts, belief = np.zeros(purse.paid.shape), belief.take(due)
        chance = self.chances(belief) * (belief.is_leader | self._to_all(purse)[due, None])
        amounts[due] = chance * ((share * purse.reserve)[due] / chance.sum(axis=1))[:, None]
        return amounts

    def due(self, belief: Belief, purse: Purse) -> tuple[Array, Array]:
        """(B,) each: a number that is above 0 where a deposit is due, and its share of the reserve."""
        first, paid = purse.deposits == 1, pick(purse.paid, belief.leader)
        urgency = np.log(self.later_share * purse.reserve + _TINY) - np.log(paid + _TINY)
        return np.where(first, np.inf, urgency), np.where(first, self.first_share, self.later_share)

    def separate_share(self, systems: int) -> float:
        return min(self.separate + self.separate_growth * np.log(systems - 1), 0.8)

    def edge(self, history: PairHistory, tolerance: float) -> Array:
        """What a bet expects to gain on."""
        lead = np.maximum(history.lead, 0)
        evidence = history.length * lead**2
        trusted = self.trust * lead * evidence / (evidence + self.doubt * (history.variance + _TINY))
        return trusted + self.boldness * tolerance

    def distances(self, belief: Belief) -> Array:
        """(B, K) the squared z-score of each system's gap to the leader."""
        joint = belief.variance + belief.of_leader(belief.variance)
        return (belief.of_leader(belief.mean) - belief.mean) ** 2 / joint

    def chances(self, belief: Belief) -> Array:
        """(B, K) roughly each system's chance of being the best, over the leader's."""
        return np.exp(-self.focus * self.distances(belief)) + _TINY

    def _to_all(self, purse: Purse) -> Array:
        """(B,) where a deposit goes by the chances, and not to the leader alone."""
        return purse.deposits == 1


@dataclass(frozen=True)
class Gradual(HandMade):
    """For systems with a decision. A wager's `tolerance` is then the gain that the search expected of it."""

    doubt_of_plan: float = 0.5  # the deviation of the true gain, as a share of the expected one
    prior_rows: float = 1e6  # that gain is never near zero, so no least edge is needed
    first_share: float = 0.85

    def due(self, belief: Belief, purse: Purse) -> tuple[Array, Array]:
        return np.full(len(purse.reserve), np.inf), np.full(len(purse.reserve), self.first_share)

    def chances(self, belief: Belief) -> Array:
        return np.maximum(super().chances(belief), belief.chosen)

    def _to_all(self, purse: Purse) -> Array:
        return np.ones(len(purse.reserve), dtype=bool)

    def edge(self, history: PairHistory, tolerance: float) -> Array:
        weight = history.length * (self.doubt_of_plan * tolerance) ** 2
        return tolerance + history.lead * weight / (weight + history.variance + _TINY)
