"""The certificate for plain systems: wagers on pairs, beside separate bounds, under the guard."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.estimates.base import Pairs, SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting
from rsenv.estimates.differences import Differences
from rsenv.estimates.guard import Guard, tail_of_pairs
from rsenv.estimates.means import Certificate, Means
from rsenv.estimates.own_bounds import OwnBounds
from rsenv.estimates.wagers import Wagers

_SEARCH_RANGES = 2.0  # a bound further out than this many ranges of the differences is left to the others


class Progress(NamedTuple):
    """How far each rival is from being cleared; all (B, K). Its *room* is the tolerance less its lead."""

    wealth: Array  # as a share of what clears it
    edge: Array  # the room, over the deviation of one difference
    guard: Array  # the guard's margin, over the room
    apart: Array  # what the two separate bounds add to the lead, over the room
    base_part: Array  # the base's share of that


@dataclass
class WagerCertificate(Certificate):
    wagers: Wagers
    bounds: OwnBounds

    @classmethod
    def begin(cls, means: Means, betting: Betting, guard: Guard, sign: int) -> Self:
        return cls(Wagers.begin(means, betting, sign), OwnBounds.begin(means, guard, betting.first_look))

    def anew(self, means: Means) -> Self:
        return self.begin(means, self.wagers.betting, self.bounds.guard, self.wagers.sign)

    def update(self, means: Means, belief: Belief) -> None:
        self.wagers.update(means, belief)

    def leads(self, means: Means, pairs: Pairs, alpha: float, sharp: bool) -> Array:
        wagers = self.wagers.of_base(means, pairs.base)
        if pairs.sign != wagers.sign:  # the wagers say nothing of this side
            gaps = replace(wagers.gaps, own_ranges=means.outputs.ranges)
            apart = SeparateBounds.leads(means, pairs, alpha / 2)
            return np.minimum(apart, gaps.paired_leads(pairs, alpha / 2))
        level, tails, seen = (
            self.levels(means, pairs, alpha)[0],
            self.bounds.tails(means),
            wagers.gaps.outputs,
        )
        leads = np.add(*self.apart(means, pairs, alpha, tails))
        won = wagers.peak * level >= 1
        won[rows := np.arange(means.runs), pairs.base] = False
        if sharp or won.any():
            least = pairs.sign * seen.mean + self.caution_of(means, pairs, wagers.gaps, tails)
            wagered = np.where(won, means.tolerance, np.inf)
            if sharp:
                most = np.minimum(wagered, least + _SEARCH_RANGES * seen.ranges)
                wagered = np.minimum(wagered, wagers.least_margins(means, pairs.base, level, least, most))
            leads = np.fmin(leads, np.maximum(wagered, least))
        leads[rows, pairs.base] = 0.0
        return np.fmin(leads, np.inf)  # in place of NaN

    def caution(self, means: Means, pairs: Pairs) -> Array:
        """(B, K) how far beyond its estimate the guard holds each lead to be possible."""
        return self.caution_of(
            means, pairs, self.wagers.of_base(means, pairs.base).gaps, self.bounds.tails(means)
        )

    def pairs_needed(self, means: Means, pairs: Pairs, alpha: float) -> Array:
        """(B, K) about how many more replications would clear each rival, if they brought no surprise."""
        wagers = self.wagers.of_base(means, pairs.base)
        by_guard = wagers.gaps.outputs.count * (self.progress(means, pairs, alpha).guard - 1)
        return np.fmax(wagers.bets_needed(means, self.levels(means, pairs, alpha)[0]), by_guard)

    @np.errstate(all="ignore")
    def progress(self, means: Means, pairs: Pairs, alpha: float) -> Progress:
        wagers, tails = self.wagers.of_base(means, pairs.base), self.bounds.tails(means)
        level, seen, own = self.levels(means, pairs, alpha)[0], wagers.gaps.outputs, means.outputs.mean
        rivals, base = self.apart(means, pairs, alpha, tails)
        lead, of_base = pairs.sign * seen.mean, base + pairs.sign * pick(own, pairs.base)[:, None]
        room = np.maximum(means.tolerance - lead, 0.0)
        return Progress(
            wealth=np.where(wagers.peak * level >= 1, 1.0, wagers.wealth * level),
            edge=room / np.sqrt(seen.variance),
            guard=self.caution_of(means, pairs, wagers.gaps, tails) / room,
            apart=(rivals + base - lead) / room,
            base_part=of_base / (of_base + rivals - pairs.sign * own),
        )

    def apart(self, means: Means, pairs: Pairs, alpha: float, tails: Array) -> tuple[Array, Array]:
        """The rivals' own bounds (B, K) and the base's (B, 1), signed so that their sum bounds the leads."""
        _, rivals_level, base_level = self.levels(means, pairs, alpha)
        base_tail, rivals_tail = tails[:: pairs.sign]
        base = pick(self.bounds.upper(means, -pairs.sign, base_level, base_tail), pairs.base)
        return self.bounds.upper(means, pairs.sign, rivals_level, rivals_tail), base[:, None]

    def levels(self, means: Means, pairs: Pairs, alpha: float) -> tuple[float, float, float]:
        """The chances of error that a wager, a rival's own bound and the base's own bound may each have."""
        share = self.wagers.betting.separate_share(means.spec.systems)
        fixed, free = (pairs.ahead, pairs.behind)[:: pairs.sign]
        return (1 - share) * alpha / fixed, share * alpha / 2 / fixed, share * alpha / 2 / free

    def caution_of(self, means: Means, pairs: Pairs, gaps: Differences, tails: Array) -> Array:
        if not means.needs_guard:
            return tails[0]
        seen = gaps.outputs
        tail = tail_of_pairs(means.outputs, tails, pairs, seen.count, seen.squares)
        tail = np.maximum(tail, self.bounds.guard.largest_jump(seen))
        if seen.repeats.any():
            tail = np.maximum(tail, np.sqrt(gaps.unseen_jump_within(means.outputs.ranges)))
        return self.bounds.guard.margin(tail, seen.count)
