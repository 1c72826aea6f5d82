"""The certificate for a compound question. docs/proofs/questions.md has the proof.

It is made of three kinds of claim: a rival is *cleared* against a selected system, a selected system is
*vouched for* on a constraint, or a rival is *dismissed* for breaking one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.models.belief import Belief
from rsenv.proofs.betting import HandMade, Purse
from rsenv.proofs.plain import Certificate, finite
from rsenv.proofs.thresholds import Threshold, shown_positive
from rsenv.questions.base import Known
from rsenv.questions.belief import CompoundBelief
from rsenv.questions.terms import Terms, members_of
from rsenv.record.differences import Pairs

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
        first, size = purse.deposits == 1, belief.chosen.sum(axis=1)
        poor = belief.chosen & (purse.paid.T * size < self.later_share * purse.reserve).T
        weights = np.where(first[:, None], np.exp(-self.focus * belief.distance) + 1e-300, poor)
        paid = np.where(first, self.first_share, self.later_share * poor.sum(axis=1) / size.clip(1))
        return weights * (paid * purse.reserve / weights.sum(axis=1).clip(1e-300))[:, None]


@np.errstate(all="ignore")
def proven(terms: Terms, known: Known, places: Array, pairs: Pairs, alpha: float) -> Proven:
    record, proof = known.record, known.proof
    if not isinstance(proof, Certificate):
        return _by_intervals(terms, known, places, alpha)
    members, dismissing = (
        members_of(places, record.spec.systems),
        _DISMISSAL_SHARE * alpha * bool(terms.limits),
    )
    cleared = [
        proof.cleared(record, pairs._replace(reference=member.clip(0)), alpha - dismissing, place)
        for place, member in enumerate(places.T)
    ]
    vouched, dismissed = members.copy(), np.zeros_like(members)
    for limit in terms.limits:
        its, each = record.others[limit.output], dismissing / len(terms.limits)
        # Whichever of the two claims is tried has room of at least half the tolerance.
        within = Threshold(-limit.side, limit.limit + limit.side * limit.tolerance, limit.tolerance / 2, True)
        past = Threshold(limit.side, limit.limit, limit.tolerance / 2, False)
        vouched &= shown_positive(
            its, within, vouched, proof, proof.levels(record, pairs, alpha - dismissing)
        )
        dismissed |= shown_positive(
            its, past, ~members & ~dismissed, proof, proof.levels(record, pairs, each)
        )
    return Proven(np.stack(cleared, axis=1) & (places >= 0)[..., None], vouched, dismissed)


def _by_intervals(terms: Terms, known: Known, places: Array, alpha: float) -> Proven:
    """Where no wagers are kept: from bounds on every mean, which all hold together."""
    record, shown = known.record, [known.proof.shown(known.record, member) for member in places.T]
    if shown[0] is not None:
        cleared = np.stack(shown, axis=1)  # type: ignore[arg-type]
        return Proven(cleared, np.all(cleared, axis=1), np.zeros_like(shown[0]))
    level = alpha / (2 * record.spec.systems * (1 + len(terms.limits)))
    lower, upper = known.proof.intervals(record, level, level)
    least = upper - terms.comparisons.margins(finite(upper), record.tolerance)
    cleared = np.stack([least <= pick(lower, member)[:, None] for member in places.T], axis=1)
    # A selected system's decision must be near its own best.
    vouched = (upper - lower <= record.tolerance + terms.relative * np.maximum(lower, -upper)) | (
        not known.model.doubts_leader
    )
    dismissed = np.zeros_like(vouched)
    for limit in terms.limits:
        rooms = limit.room(np.array(known.proof.other_intervals(record, limit.output, level)))
        vouched &= rooms.min(axis=0) >= -limit.tolerance
        dismissed |= rooms.max(axis=0) < 0
    return Proven(cleared & (places >= 0)[..., None], vouched, dismissed)
