"""Wagers on pairs: a wealth that seldom grows large if a rival leads by more than the tolerance.

docs/promises.md has the proof. Only the wagers of one system, the base, are kept up to date. Those of
another are worked out again from the table of replications, so memory is linear in the number of systems.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from rsenv.base.batch import Array, Batch
from rsenv.base.compiling import compiled
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting, PairHistory, Purse
from rsenv.estimates.differences import Differences
from rsenv.estimates.means import Means
from rsenv.spec import Sharing

LARGEST_MOVE = 0.9  # of the wealth, in one replication
_MOST_DEPOSITS = 10
_HALVINGS = 14  # in the search for a margin


class Bets(NamedTuple):
    """N bets, each pair's in order; all (N,)."""

    run: Array
    rival: Array
    replication: Array
    lead: Array  # of the base in that replication
    size: Array


@dataclass
class Deposits(Batch):
    start: Array  # (B, deposits) the first replication that each bets on
    amounts: Array  # (B, deposits, K)
    total: Array  # (B, deposits) their sum over systems
    paid: Array  # (B, K) their sum over deposits
    made: Array  # (B,)

    @classmethod
    def opened(cls, runs: int, systems: int, opening: float) -> Self:
        shape = (runs, _MOST_DEPOSITS)
        arrays = np.zeros((*shape, systems)), np.zeros(shape), np.zeros((runs, systems))
        deposits = cls(np.zeros(shape, np.int64), *arrays, np.zeros(runs, np.int64))
        deposits.pay(np.full((runs, systems), opening / systems), np.zeros(runs, np.int64))
        deposits.made[:] = 1
        return deposits

    @property
    def purse(self) -> Purse:
        reserve = np.maximum(1 - self.total.sum(axis=1), 0.0) * (self.made < _MOST_DEPOSITS)
        return Purse(self.paid, reserve, self.made)

    def pay(self, amounts: Array, start: Array) -> None:
        """Pay as much of `amounts` (B, K) as the reserve allows, to bet from replication `start` (B,) on."""
        amounts, reserve = np.nan_to_num(amounts, posinf=0.0).clip(0), self.purse.reserve
        rows = np.flatnonzero((amounts.sum(axis=1) > 0) & (reserve > 0))
        amounts = amounts[rows] * np.minimum(reserve[rows] / amounts[rows].sum(axis=1), 1.0)[:, None]
        at = rows, self.made[rows]
        self.start[at], self.amounts[at], self.total[at] = start[rows], amounts, amounts.sum(axis=1)
        self.paid[rows] += amounts
        self.made[rows] += 1


@dataclass
class Wagers(Batch):
    betting: Betting
    sign: int  # as in `Pairs`: 1 if the base is to be shown not far under its rivals, and -1 for not far over
    deposits: Deposits
    gaps: Differences  # of each rival from the base
    wealth: Array  # (B, K)
    peak: Array  # (B, K) the most that it has been
    drawn: Array  # (B, K) the deposits that it has had

    @classmethod
    def begin(cls, means: Means, betting: Betting, sign: int) -> Self:
        shape = runs, systems = means.outputs.count.shape
        deposits = Deposits.opened(runs, systems, betting.opening(systems))
        gaps = Differences.begin(means.spec, means.tolerance, runs)
        return cls(betting, sign, deposits, gaps, np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64))

    def update(self, means: Means, belief: Belief) -> None:
        """Make any deposit, for replications that no system has had, and settle the leader's bets so far."""
        if (amounts := self.betting.deposits(belief, self.deposits.purse)) is not None:
            self.deposits.pay(amounts, means.replications.length.max(axis=1))
        self.follow(means, belief.leader)

    def follow(self, means: Means, base: Array) -> None:
        if len(changed := (base != self.gaps.base).nonzero()[0]):
            self.wealth[changed] = self.peak[changed] = self.drawn[changed] = 0
        self._settle(self._place(means, base), self._margins(means))

    def of_base(self, means: Means, base: Array) -> Self:
        """The wagers of `base` (B,) on all replications so far. Treat them as read-only."""
        if np.array_equal(base, self.gaps.base) and self.gaps.has_read(means.replications):
            return self
        other = self.take(np.arange(len(base)))
        other.follow(means, base)
        return other

    def least_margins(self, means: Means, base: Array, level: float, low: Array, high: Array) -> Array:
        """(B, K) the least margin, in place of the tolerance, at which the same bets reach 1 / `level`.

        It is sought between `low` and `high` (B, K), and is infinite where `high` is not enough.
        """
        fresh = self.begin(means, self.betting, self.sign)
        fresh.deposits, found = self.deposits, np.full(low.shape, np.inf)
        bets = fresh._place(means, base)
        if ends := means.spec.output_range:  # under this margin a bet could lose more than it has
            low = np.maximum(low, (1 - 1 / LARGEST_MOVE) * (ends[1] - ends[0]))
        margin = high = np.maximum(high, low)
        for _ in range(_HALVINGS):
            fresh.wealth[:] = fresh.peak[:] = fresh.drawn[:] = 0
            fresh._settle(bets, margin)
            enough = fresh.peak * level >= 1
            found, low, high = (
                np.where(enough, margin, found),
                np.where(enough, low, margin),
                np.where(enough, margin, high),
            )
            margin = (low + high) / 2
        return found

    def bets_needed(self, means: Means, level: float) -> Array:
        """(B, K) about how many more bets take each wealth to 1 / `level`, at the mean and spread so far."""
        seen = self.gaps.outputs
        moments = seen.count, seen.mean, seen.squares, seen.low, seen.high
        history = self._history(np.indices(seen.count.shape)[0].ravel(), *map(np.ravel, moments))
        outcomes = history.lead + np.multiply.outer((-1, 1), np.sqrt(history.variance))
        moves = self._sizes(means, history, means.tolerance) * (outcomes + means.tolerance)
        growth = np.log1p(moves.clip(*self._moves)).mean(axis=0).reshape(seen.count.shape)
        needed = np.where(growth > 0, -np.log(self.wealth * level) / growth, np.inf)
        return np.where(self.peak * level >= 1, 0.0, needed)

    @property
    def _moves(self) -> tuple[float, float]:
        """The least and the most that a bet can gain, as a share of the wealth."""
        return (-1.0, np.inf) if self.gaps.spec.output_range else (-LARGEST_MOVE, LARGEST_MOVE)

    def _margins(self, means: Means) -> Array:
        return np.full(self.wealth.shape, means.tolerance)

    def _history(
        self, run: Array, count: Array, mean: Array, squares: Array, low: Array, high: Array
    ) -> PairHistory:
        """From the moments of the rivals' outputs less the base's."""
        worst = np.where(count > 0, -high if self.sign > 0 else low, 0.0)
        return PairHistory(count, -self.sign * mean, squares / np.maximum(count - 1, 1), worst, run)

    def _sizes(self, means: Means, history: PairHistory, tolerance: Any, relative: float = 0.0) -> Array:
        # Within a stated range no bet can lose more than its limit, so no loss is ever clipped.
        ends, most = means.spec.output_range, float(np.finfo(float).max)
        if ends:
            most = LARGEST_MOVE / (ends[1] - ends[0] + relative * max(map(abs, ends)))
        return np.fmin(np.fmax(self.betting.bets(history, tolerance), 0.0), most)

    def _place(self, means: Means, base: Array) -> Bets:
        bets, history = self._read(means, base)
        return bets._replace(size=self._sizes(means, history, means.tolerance))

    def _read(self, means: Means, base: Array) -> tuple[Bets, PairHistory]:
        """The bets that are yet to be settled, but for their sizes, and what each may go by."""
        run, rival, replication, gap, before = self.gaps.follow(base, means.replications, with_history=True)
        history = self._history(run, *before)
        if means.known_noise is not None and means.spec.sharing is Sharing.NONE:
            noise = means.known_noise
            history = history._replace(variance=noise[run, rival] + noise[run, base[run]])
        return Bets(run, rival, replication, -self.sign * gap, np.empty(0)), history

    def _settle(self, bets: Bets, margin: Array) -> None:
        paid = self.deposits
        deposits = paid.start, paid.amounts, paid.total, paid.made
        _settle(
            tuple(bets), self.gaps.base, margin, *self._moves, *deposits, self.wealth, self.peak, self.drawn
        )


@dataclass
class LenientWagers(Wagers):
    """Rivals may also lead by a `relative` share of their own mean, but the `baseline` by nothing."""

    sums: Array  # (B, K) of the rivals' outputs that have been bet on
    relative: float
    baseline: int | None

    def _margins(self, means: Means) -> Array:
        return super()._margins(means) * (np.arange(means.spec.systems) != self.baseline)

    def _place(self, means: Means, base: Array) -> Bets:
        self.sums[base != self.gaps.base] = 0.0
        bets, history = self._read(means, base)
        own, before = means.replications.with_running_sums(*bets[:3], self.sums)
        earlier, may_lead = before / history.length.clip(1), bets.rival != self.baseline
        # Whichever sign is guessed from the earlier outputs, the mean of this term is at most the share.
        lead = bets.lead + self.relative * may_lead * np.sign(earlier) * own
        # Against the baseline, a base is only tried if it seems half the tolerance ahead.
        edge = (means.tolerance + self.relative * np.abs(earlier)) / (2 - may_lead)
        return bets._replace(lead=lead, size=self._sizes(means, history, edge, self.relative))


def peak_wealth(
    deposits: Deposits, cells: tuple[Array, ...], cell: Array, replication: Array, gain: Array, size: Array
) -> Array:
    """(M,) the most that a wager of each (run, system) has been worth. It has the system's own deposits.

    The others, all (N,), describe the bets, each cell's in order.
    """
    run, amounts = cells[0], deposits.amounts[cells[0], :, cells[1]]
    (margin, wealth, peak), drawn = np.zeros((3, len(run), 1)), np.zeros((len(run), 1), np.int64)
    bets, limits = (cell, np.zeros_like(cell), replication, gain, size), (-LARGEST_MOVE, LARGEST_MOVE)
    paid = deposits.start[run], amounts[..., None], amounts, deposits.made[run]
    _settle(bets, np.zeros_like(run), margin, *limits, *paid, wealth, peak, drawn)
    return peak[:, 0]


@register_jitable
def stake(own: Array, rivals: Array, whole: Array) -> Array:
    """What a system's wager against a rival gets of a deposit, of which these parts are theirs.

    A rival makes no wager against itself, so the others share its part.
    """
    return own * whole / np.maximum(np.maximum(whole - rivals, own), 1e-6 * whole + 1e-300)


@compiled
def _settle(
    bets: tuple,
    base: Array,
    margin: Array,
    worst: float,
    best: float,
    start: Array,
    amounts: Array,
    total: Array,
    made: Array,
    wealth: Array,
    peak: Array,
    drawn: Array,
) -> None:
    runs, rivals, replications, leads, sizes = bets
    for bet in range(len(runs)):
        at = run, rival = runs[bet], rivals[bet]
        while drawn[at] < made[run] and start[run, drawn[at]] <= replications[bet]:
            paid = amounts[run, drawn[at]]
            wealth[at] += stake(paid[base[run]], paid[rival], total[run, drawn[at]])
            drawn[at] += 1
        wealth[at] *= 1 + min(max(sizes[bet] * (leads[bet] + margin[at]), worst), best)
        peak[at] = max(peak[at], wealth[at])
