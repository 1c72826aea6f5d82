"""The proofs for plain systems: bounds alone, or a certificate that adds wagers on pairs."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, Batch, pick
from rsenv.models.belief import Belief
from rsenv.proofs.base import Comparisons, Proof
from rsenv.proofs.betting import Betting
from rsenv.proofs.hindsight import pair_margin
from rsenv.proofs.separate import (
    first_stage_look,
    mean_intervals,
    own_upper,
    paired_leads,
    separate_leads,
)
from rsenv.proofs.wagers import Deposits, PairWagers
from rsenv.record.base import Record
from rsenv.record.differences import Pairs

_SEARCH_RANGES = 2.0  # a bound further out than this many ranges of the differences is left to the others


class MeanBounds(Proof):
    def intervals(self, record: Record, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        return mean_intervals(record, lower_level, upper_level)

    def other_intervals(self, record: Record, name: str, level: float) -> tuple[Array, Array]:
        return mean_intervals(record.others[name], level, level)

    def leads(self, record: Record, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        if record.spec.in_pairs:
            return paired_leads(record.differences(pairs.reference), pairs, alpha)
        return separate_leads(record, pairs, alpha)

    def with_wagers(self, record: Record, claims: Comparisons, betting: Betting) -> Proof:
        return self if record.table is None else Certificate.begin(record, claims, betting)


class Progress(NamedTuple):
    """How far each rival is from being cleared; all (B, K). Its *room* is the tolerance less its lead."""

    wealth: Array  # as a share of what clears it
    edge: Array  # the room, over the deviation of one difference
    hindsight: Array  # the second wager's margin, over the room
    apart: Array  # what the two separate bounds add to the lead, over the room
    reference_part: Array  # the reference's share of that


@dataclass
class Certificate(Batch, MeanBounds):
    has_wagers = True

    claims: Comparisons
    betting: Betting
    deposits: Deposits
    look: Array  # see `first_stage_look`
    by_place: dict[int, PairWagers]  # of the answer's systems as they last stood

    @classmethod
    def begin(cls, record: Record, claims: Comparisons, betting: Betting) -> Self:
        deposits = Deposits.opened(record.runs, record.spec.systems, betting.opening(record.spec.systems))
        by_place = {place: PairWagers.begin(record, claims) for place in range(claims.places)}
        return cls(claims, betting, deposits, first_stage_look(record), by_place)

    def anew(self, record: Record) -> Self:
        return self.begin(record, self.claims, self.betting)

    def update(self, record: Record, pairs: Pairs, alpha: float, belief: Belief) -> None:
        if (amounts := self.betting.deposits(belief, self.deposits.purse)) is not None:
            self.deposits.pay(amounts, record.rows.length.max(axis=1))  # for rows that no system has had
        for place, reference in enumerate(np.maximum(belief.selection, 0).T):
            self.by_place[place].follow(record, reference, self.betting, self.deposits)

    def wagers(self, record: Record, reference: Array, place: int = 0) -> PairWagers:
        """Those of `reference` (B,), on all rows so far. Treat them as read-only."""
        if not (found := self.by_place[place]).gaps.are_of(reference, record):
            (found := found.take(np.arange(len(reference)))).follow(
                record, reference, self.betting, self.deposits
            )
        return found

    def leads(self, record: Record, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        wagers = self.wagers(record, pairs.reference)
        if pairs.sign != self.claims.sign:  # the wagers say nothing of this side
            apart = separate_leads(record, pairs, alpha / 2)
            return np.minimum(apart, paired_leads(wagers.gaps, pairs, alpha / 2))
        level, seen = self.levels(record, pairs, alpha)[0], wagers.gaps.outputs
        leads, won = np.add(*self.apart(record, pairs, alpha)), wagers.wealth.won(level)
        won[rows := np.arange(record.runs), pairs.reference] = False
        if sharp or won.any():
            least = pairs.sign * seen.mean + pair_margin(record, wagers.gaps, pairs, alpha)
            wagered = np.where(won, record.tolerance, np.inf)
            if sharp:
                most = np.minimum(wagered, least + _SEARCH_RANGES * seen.ranges)
                found = wagers.least_margins(record, self.betting, self.deposits, level, least, most)
                wagered = np.minimum(wagered, found)
            leads = np.fmin(leads, np.maximum(wagered, least))
        leads[rows, pairs.reference] = 0.0
        return np.fmin(leads, np.inf)  # in place of NaN

    def cleared(self, record: Record, pairs: Pairs, alpha: float, place: int) -> Array:
        """(B, K) the systems that are shown not to lead the reference by more than their own margins."""
        wagers = self.wagers(record, pairs.reference, place)
        upper, minus_lower = self.apart(record, pairs, alpha)
        least = wagers.gaps.outputs.mean + pair_margin(record, wagers.gaps, pairs, alpha)
        won = wagers.wealth.won(self.levels(record, pairs, alpha)[0])
        won &= least <= self.claims.margins(record.outputs.mean, record.tolerance)
        return won | (upper + minus_lower <= self.claims.margins(finite(upper), record.tolerance))

    def pairs_needed(self, record: Record, pairs: Pairs, alpha: float) -> Array:
        """(B, K) about how many more replications would clear each rival, if they brought no surprise."""
        wagers = self.wagers(record, pairs.reference)
        by_second = wagers.gaps.outputs.count * (self.progress(record, pairs, alpha).hindsight - 1)
        return np.fmax(
            wagers.bets_needed(record, self.betting, self.levels(record, pairs, alpha)[0]), by_second
        )

    @np.errstate(all="ignore")
    def progress(self, record: Record, pairs: Pairs, alpha: float) -> Progress:
        wagers = self.wagers(record, pairs.reference)
        level, seen, own = self.levels(record, pairs, alpha)[0], wagers.gaps.outputs, record.outputs.mean
        rivals, reference = self.apart(record, pairs, alpha)
        lead, of_reference = (
            pairs.sign * seen.mean,
            reference + pairs.sign * pick(own, pairs.reference)[:, None],
        )
        room = np.maximum(record.tolerance - lead, 0.0)
        return Progress(
            wealth=np.where(wagers.wealth.won(level), 1.0, wagers.wealth.now * level),
            edge=room / np.sqrt(seen.variance),
            hindsight=pair_margin(record, wagers.gaps, pairs, alpha) / room,
            apart=(rivals + reference - lead) / room,
            reference_part=of_reference / (of_reference + rivals - pairs.sign * own),
        )

    def apart(self, record: Record, pairs: Pairs, alpha: float) -> tuple[Array, Array]:
        """The rivals' own bounds (B, K) and the reference's (B, 1), signed so that they sum to the leads'."""
        _, rivals_level, reference_level = self.levels(record, pairs, alpha)
        terms = self.betting.first_look, alpha
        reference = own_upper(record, self.look, -pairs.sign, reference_level, *terms)
        rivals = own_upper(record, self.look, pairs.sign, rivals_level, *terms)
        return rivals, pick(reference, pairs.reference)[:, None]

    def levels(self, record: Record, pairs: Pairs, alpha: float) -> tuple[float, float, float]:
        """The chances of error of a wager, of a rival's own bound and of the reference's own bound."""
        share = self.betting.separate_share(record.spec.systems)
        fixed, free = (pairs.ahead, pairs.behind)[:: pairs.sign]
        return (1 - share) * alpha / fixed, share * alpha / 2 / fixed, share * alpha / 2 / free


def finite(bounds: Array) -> Array:
    return np.where(np.isfinite(bounds), bounds, 0.0)
