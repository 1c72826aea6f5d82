"""The certificate for a compound question. docs/questions.md has the proof.

It is made of three kinds of claim: a rival is *cleared* against a selected system, a selected system is
*vouched for* on a constraint, or a rival is *dismissed* for breaking one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting, HandMade, Purse
from rsenv.estimates.certificate import WagerCertificate
from rsenv.estimates.compound_belief import CompoundBelief
from rsenv.estimates.guard import Guard
from rsenv.estimates.means import Means
from rsenv.estimates.own_bounds import OwnBounds
from rsenv.estimates.thresholds import Threshold, shown_positive
from rsenv.estimates.wagers import Deposits, LenientWagers, Wagers
from rsenv.questions.terms import Terms, members_of

_DISMISSAL_SHARE = 0.3  # of α


class Proven(NamedTuple):
    cleared: Array  # (B, top, K) each system against the one in each place
    vouched: Array  # (B, K) on every constraint; judged for the answer's systems only
    dismissed: Array  # (B, K) on some constraint; judged for the others only


@dataclass(frozen=True)
class ClaimBetting(HandMade):
    """Pays all the systems that may end up in the answer."""

    first_share: float = 0.85

    def deposits(self, belief: Belief, purse: Purse) -> Array | None:
        assert isinstance(belief, CompoundBelief)
        first, size = purse.deposits == 1, belief.members.sum(axis=1)
        poor = belief.members & (purse.paid.T * size < self.later_share * purse.reserve).T
        weights = np.where(first[:, None], np.exp(-self.focus * belief.distance) + 1e-300, poor)
        paid = np.where(first, self.first_share, self.later_share * poor.sum(axis=1) / size.clip(1))
        return weights * (paid * purse.reserve / weights.sum(axis=1).clip(1e-300))[:, None]


@dataclass
class ClaimCertificate(WagerCertificate):
    """`wagers` holds the deposits. Each place of the answer has a copy of them, in wagers of its own."""

    terms: Terms
    by_place: dict[int, Wagers]

    @classmethod
    def under(cls, terms: Terms, means: Means, guard: Guard, betting: Betting) -> "ClaimCertificate":
        plain, by_place = WagerCertificate.begin(means, betting, guard, sign=1), dict[int, Wagers]()
        for place in range(terms.top):
            own = plain.wagers.take(np.arange(means.runs))
            sums = np.zeros(own.wealth.shape)
            by_place[place] = LenientWagers(
                **vars(own), sums=sums, relative=terms.relative, baseline=terms.baseline
            )
        return cls(plain.wagers, plain.bounds, terms, by_place)

    def anew(self, means: Means) -> "ClaimCertificate":
        return self.under(self.terms, means, self.bounds.guard, self.wagers.betting)

    def update(self, means: Means, belief: Belief) -> None:
        """`belief` is that of the question, for the answer as it stands."""
        assert isinstance(belief, CompoundBelief)
        if (amounts := self.wagers.betting.deposits(belief, self.wagers.deposits.purse)) is not None:
            for each in (self.wagers, *self.by_place.values()):
                each.deposits.pay(amounts, means.replications.length.max(axis=1))
        for wagers, member in zip(self.by_place.values(), belief.places.clip(0).T, strict=True):
            wagers.follow(means, member)

    def leads(self, means: Means, pairs: Pairs, alpha: float, sharp: bool) -> Array:
        return means.leads_from_statistics(pairs, alpha)

    def cleared(self, place: int, means: Means, pairs: Pairs, alpha: float) -> Array:
        """(B, K) the systems that are shown not to lead the base by more than their margins."""
        terms, tails = self.terms, self.bounds.tails(means)
        upper, minus_lower = self.apart(means, pairs, alpha, tails)
        wagers = self.by_place[place].of_base(means, pairs.base)
        guarded = wagers.gaps.outputs.mean + self.caution_of(means, pairs, wagers.gaps, tails)
        won = wagers.peak * self.levels(means, pairs, alpha)[0] >= 1
        won &= guarded <= terms.margins(means.outputs.mean, means.tolerance)
        return won | (upper + minus_lower <= terms.margins(_finite(upper), means.tolerance))

    def beyond(self, means: Means, claim: Threshold, among: Array, pairs: Pairs, alpha: float) -> Array:
        """(B, K) of the systems `among`, those whose mean of this output is shown to be as claimed."""
        levels, deposits = self.levels(means, pairs, alpha), self.wagers.deposits
        if not claim.vouches:  # only the true best can be wrongly dismissed, so each has a whole purse
            deposits = Deposits.opened(len(among), means.spec.systems, 1.0)
            deposits.amounts[:, 0] = 1.0
        own_level = levels[2] if claim.vouches else 2 * levels[1]
        bounds = OwnBounds.begin(means, self.bounds.guard, self.bounds.first_look)
        return shown_positive(means, claim, among, deposits, bounds, levels[0], own_level)


@np.errstate(all="ignore")
def proven(terms: Terms, estimator: Estimator, places: Array, pairs: Pairs, alpha: float) -> Proven:
    members = members_of(places, estimator.spec.systems)
    certificate = estimator.certificate if isinstance(estimator, Means) else None
    if not isinstance(certificate, ClaimCertificate):
        return _by_intervals(terms, estimator, places, alpha)
    means, dismissing = Means.of(estimator), _DISMISSAL_SHARE * alpha * bool(terms.limits)
    cleared = [
        certificate.cleared(place, means, pairs._replace(base=member.clip(0)), alpha - dismissing)
        for place, member in enumerate(places.T)
    ]
    vouched, dismissed = members.copy(), np.zeros_like(members)
    for limit in terms.limits:
        its, each = terms.means_of(limit, means), dismissing / len(terms.limits)
        # Whichever of the two claims is tried has room of at least half the tolerance.
        within = Threshold(-limit.side, limit.limit + limit.side * limit.tolerance, limit.tolerance / 2, True)
        past = Threshold(limit.side, limit.limit, limit.tolerance / 2, False)
        vouched &= certificate.beyond(its, within, vouched, pairs, alpha - dismissing)
        dismissed |= certificate.beyond(its, past, ~members & ~dismissed, pairs, each)
    return Proven(np.stack(cleared, axis=1) & (places >= 0)[..., None], vouched, dismissed)


def _by_intervals(terms: Terms, estimator: Estimator, places: Array, alpha: float) -> Proven:
    """Where no wagers are kept: from bounds on every mean, which all hold together."""
    level = alpha / (2 * estimator.spec.systems * (1 + len(terms.limits)))
    lower, upper = estimator.intervals(level, level)
    least = upper - terms.margins(_finite(upper), estimator.tolerance)
    cleared = np.stack([least <= pick(lower, member)[:, None] for member in places.T], axis=1)
    # A selected system's decision must be near its own best.
    vouched = (upper - lower <= estimator.tolerance) | (not estimator.doubts_leader)
    dismissed = np.zeros_like(vouched)
    for limit in terms.limits:
        rooms = limit.room(np.array(terms.means_of(limit, estimator).intervals(level, level)))
        vouched &= rooms.min(axis=0) >= -limit.tolerance
        dismissed |= rooms.max(axis=0) < 0
    return Proven(cleared & (places >= 0)[..., None], vouched, dismissed)


def _finite(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, 0.0)
