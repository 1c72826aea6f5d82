"""The certificate for plain systems: wagers on pairs, beside separate bounds, under the guard."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array, pick
from rsenv.estimates.base import Pairs, SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting
from rsenv.estimates.differences import Differences
from rsenv.estimates.guard import Guard, tail_of_pairs
from rsenv.estimates.means import Certificate, Means
from rsenv.estimates.wagers import Wagers

_SEARCH_RANGES = 2.0  # a bound further out than this many ranges of the differences is left to the others


@dataclass
class WagerCertificate(Certificate):
    wagers: Wagers
    guard: Guard
    first_mean: Array  # (B, K) of the first stage
    first_error: Array  # (B, K) its standard error; NaN where the first stage is not known to be whole

    @classmethod
    def begin(cls, means: Means, betting: Betting, guard: Guard, sign: int) -> Self:
        first, whole = means.outputs.first, means.outputs.count >= means.spec.first_stage
        if means.spec.first_stage < 2:  # the noise is known, and the first stage has no look of its own
            first = np.full((*whole.shape, 2), np.nan)
        error = np.where(whole, first.std(axis=2, ddof=1) / np.sqrt(first.shape[2]), np.nan)
        return cls(Wagers.begin(means, betting, sign), guard, first.mean(axis=2), error)

    def anew(self, means: Means) -> Self:
        return self.begin(means, self.wagers.betting, self.guard, self.wagers.sign)

    def update(self, means: Means, belief: Belief) -> None:
        self.wagers.update(means, belief)

    def leads(self, means: Means, pairs: Pairs, alpha: float, sharp: bool) -> Array:
        wagers = self.wagers.of_base(means, pairs.base)
        if pairs.sign != wagers.sign:  # the wagers say nothing of this side
            gaps = replace(wagers.gaps, own_ranges=means.outputs.ranges)
            apart = SeparateBounds.leads(means, pairs, alpha / 2)
            return np.minimum(apart, gaps.paired_leads(pairs, alpha / 2))
        level, rivals_level, base_level = self._levels(means, pairs, alpha)
        tails, seen = self._tails(means), wagers.gaps.outputs
        base_tail, rivals_tail = tails[:: pairs.sign]
        base = self._bound(means, -pairs.sign, base_level, base_tail)
        leads = self._bound(means, pairs.sign, rivals_level, rivals_tail) + pick(base, pairs.base)[:, None]
        won = wagers.peak * level >= 1
        won[rows := np.arange(means.runs), pairs.base] = False
        if sharp or won.any():
            least = pairs.sign * seen.mean + self._caution(means, pairs, wagers.gaps, tails)
            wagered = np.where(won, means.tolerance, np.inf)
            if sharp:
                most = np.minimum(wagered, least + _SEARCH_RANGES * seen.ranges)
                wagered = np.minimum(wagered, wagers.least_margins(means, pairs.base, level, least, most))
            leads = np.fmin(leads, np.maximum(wagered, least))
        leads[rows, pairs.base] = 0.0
        return np.fmin(leads, np.inf)  # in place of NaN

    def caution(self, means: Means, pairs: Pairs) -> Array:
        """(B, K) how far beyond its estimate the guard holds each lead to be possible."""
        return self._caution(means, pairs, self.wagers.of_base(means, pairs.base).gaps, self._tails(means))

    def pairs_needed(self, means: Means, pairs: Pairs, alpha: float) -> Array:
        """(B, K) about how many more replications would clear each rival, if they brought no surprise."""
        wagers = self.wagers.of_base(means, pairs.base)
        seen = wagers.gaps.outputs
        edge = np.maximum(means.tolerance - pairs.sign * seen.mean, 0.0)
        by_guard = seen.count * (self.caution(means, pairs) / edge - 1)
        return np.fmax(wagers.bets_needed(means, self._levels(means, pairs, alpha)[0]), by_guard)

    def _levels(self, means: Means, pairs: Pairs, alpha: float) -> tuple[float, float, float]:
        """The chances of error that a wager, a rival's own bound and the base's own bound may each have."""
        share = self.wagers.betting.separate_share(means.spec.systems)
        fixed, free = (pairs.ahead, pairs.behind)[:: pairs.sign]
        return (1 - share) * alpha / fixed, share * alpha / 2 / fixed, share * alpha / 2 / free

    def _tails(self, means: Means) -> Array:
        return self.guard.tails(means.outputs) if means.needs_guard else np.zeros((2, *self.first_mean.shape))

    def _bound(self, means: Means, side: int, level: float, tail: Array) -> Array:
        """(B, K) an upper bound on `side` times each mean."""
        seen = means.outputs
        if not means.needs_guard:
            return side * seen.mean + means.radius(level)
        early = self.wagers.betting.first_look * level
        look = side * self.first_mean + _quantile(means.spec.first_stage - 1, early) * self.first_error
        proven = np.fmin(look, side * seen.mean + means.radius(level - early))
        if seen.repeats.any():
            tail = np.maximum(tail, np.sqrt(means.unseen_jump()))
        return np.maximum(proven, side * seen.mean + self.guard.margin(tail, seen.count))

    def _caution(self, means: Means, pairs: Pairs, gaps: Differences, tails: Array) -> Array:
        if not means.needs_guard:
            return tails[0]
        seen = gaps.outputs
        tail = tail_of_pairs(means.outputs, tails, pairs, seen.count, seen.squares)
        tail = np.maximum(tail, self.guard.largest_jump(seen))
        if seen.repeats.any():
            tail = np.maximum(tail, np.sqrt(gaps.unseen_jump_within(means.outputs.ranges)))
        return self.guard.margin(tail, seen.count)


@cache
def _quantile(dof: int, level: float) -> float:
    return -float(stdtrit(dof, level))
