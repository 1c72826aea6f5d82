"""The wager: a wealth that seldom grows large unless a series of gains has a positive mean.

docs/proofs/plain.md has the proof.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from rsenv.base.batch import Array, Batch
from rsenv.base.compiling import compiled
from rsenv.proofs.base import Comparisons
from rsenv.proofs.betting import Betting, Purse
from rsenv.record.base import Record
from rsenv.record.differences import Differences, PairHistory
from rsenv.record.series import Before

LARGEST_MOVE = 0.9  # of the wealth, in one replication
CLIPPED = -LARGEST_MOVE, LARGEST_MOVE
NO_REFERENCE = -1  # of a wager on one system's outputs, which has that system's own deposits
_MOST_DEPOSITS = 10
_SPELLS = np.unique(np.r_[0, 1.25 ** np.arange(8, 48)].astype(int))  # their first replications
_HALVINGS = 14  # in the search for a margin


class Bets(NamedTuple):
    """N bets, each series' in order; all (N,)."""

    run: Array
    system: Array
    replication: Array
    gain: Array  # before any margin is added
    size: Array


@dataclass
class Deposits(Batch):
    start: Array  # (B, deposits) the first replication that each bets on
    amounts: Array  # (B, deposits, K)
    total: Array  # (B, deposits) their sum over systems
    paid: Array  # (B, K) their sum over deposits
    made: Array  # (B,)
    # (B, spells, K) an agent's multiples of the bets against each rival, in each spell of replications
    boldness: Array | None = None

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
        reserve = np.maximum(1 - self.total @ np.ones(_MOST_DEPOSITS), 0.0) * (self.made < _MOST_DEPOSITS)
        return Purse(self.paid, reserve, self.made)

    def pay(self, amounts: Array, start: Array) -> None:
        """Pay as much of `amounts` (B, K) as the reserve allows, to bet from replication `start` (B,) on."""
        rows, reserve = np.unique(np.flatnonzero(amounts > 0) // amounts.shape[1]), self.purse.reserve
        amounts = np.nan_to_num(amounts[rows], posinf=0.0).clip(0)
        is_paid = (amounts.sum(axis=1) > 0) & (reserve[rows] > 0)
        rows, amounts = rows[is_paid], amounts[is_paid]
        amounts = amounts * np.minimum(reserve[rows] / amounts.sum(axis=1), 1.0)[:, None]
        at = rows, self.made[rows]
        self.start[at], self.amounts[at], self.total[at] = start[rows], amounts, amounts.sum(axis=1)
        self.paid[rows] += amounts
        self.made[rows] += 1

    def choose_boldness(self, boldness: Array, start: Array) -> None:
        """Multiply the bets by `boldness` (B, K), in the spells that begin at or after `start` (B,)."""
        assert self.boldness is not None
        np.copyto(self.boldness, boldness[:, None], where=(start[:, None] <= _SPELLS)[..., None])

    def allow_boldness(self) -> None:
        if self.boldness is None:
            self.boldness = np.ones((len(self.paid), len(_SPELLS), self.paid.shape[1]), np.float32)

    def scaled(self, bets: Bets, history: PairHistory, reach: float) -> Bets:
        """No agent may raise a bet so far that the worst fall seen, or a stated `reach`, would be clipped."""
        if self.boldness is None:
            return bets
        boldness = self.boldness[bets.run, _SPELLS.searchsorted(bets.replication, "right") - 1, bets.system]
        most = LARGEST_MOVE / np.maximum(history.lead - history.worst, max(reach, 1e-300))
        return bets._replace(size=np.minimum(bets.size * boldness, np.maximum(bets.size, most)))


@dataclass
class Wealth(Batch):
    """Of one wager for each system; all (B, K)."""

    now: Array
    peak: Array  # the most that it has been
    drawn: Array  # the deposits that it has had

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64))

    def settle(
        self, bets: Bets, margin: Array, moves: tuple[float, float], paid: Deposits, reference: Array
    ) -> Self:
        """`moves` are the least and the most that one bet can add, as a share of the wealth."""
        deposits = paid.start, paid.amounts, paid.total, paid.made
        _settle(tuple(bets), reference, margin, *moves, *deposits, self.now, self.peak, self.drawn)
        return self

    def won(self, level: float) -> Array:
        """The claims that are shown, with this chance of error for all that one purse funds."""
        return self.peak * level >= 1


def bet_sizes(betting: Betting, history: PairHistory, edge: Any, reach: Any = 0.0) -> Array:
    """(N,) what `betting` asks for, but so that a gain within ±`reach` is never clipped."""
    most = np.fmin(LARGEST_MOVE / np.maximum(reach, 1e-308), np.finfo(float).max)
    return np.fmin(np.fmax(betting.bets(history, edge), 0.0), most)


@dataclass
class PairWagers(Batch):
    """That no rival leads one system, the reference, by more than its margin.

    Another reference's wagers are worked out again from the rows, so memory is linear in the systems.
    """

    claims: Comparisons
    gaps: Differences  # of each rival from the reference
    wealth: Wealth
    sums: Array  # (B, K) of the rivals' outputs that have been bet on, under a relative tolerance

    @classmethod
    def begin(cls, record: Record, claims: Comparisons) -> Self:
        shape = record.outputs.count.shape
        return cls(claims, Differences.begin(record), Wealth.none(shape), np.zeros(shape))

    def follow(self, record: Record, reference: Array, betting: Betting, paid: Deposits) -> None:
        if len(changed := (reference != self.gaps.reference).nonzero()[0]):
            self.wealth.clear(changed)
            self.sums[changed] = 0.0
        margin = np.full(self.sums.shape, record.tolerance * self.claims.may_lead(self.sums.shape[1]))
        self.wealth.settle(
            self._place(record, reference, betting, paid), margin, self._moves, paid, self.gaps.reference
        )

    def least_margins(
        self, record: Record, betting: Betting, paid: Deposits, level: float, low: Array, high: Array
    ) -> Array:
        """(B, K) the least margin, in place of the tolerance, at which the same bets are won.

        It is sought between `low` and `high` (B, K), and is infinite where `high` is not enough.
        """
        reference, found = self.gaps.reference, np.full(low.shape, np.inf)
        bets = self.begin(record, self.claims)._place(record, reference, betting, paid)
        if ends := record.ends:  # under this margin a bet could lose more than it has
            low = np.maximum(low, (1 - 1 / LARGEST_MOVE) * (ends[1] - ends[0]))
        margin = high = np.maximum(high, low)
        for _ in range(_HALVINGS):
            won = Wealth.none(low.shape).settle(bets, margin, self._moves, paid, reference).won(level)
            found, low, high = (
                np.where(won, margin, found),
                np.where(won, low, margin),
                np.where(won, margin, high),
            )
            margin = (low + high) / 2
        return found

    def bets_needed(self, record: Record, betting: Betting, level: float) -> Array:
        """(B, K) about how many more bets would win each wager, at the mean and spread so far."""
        seen = self.gaps.outputs
        so_far = Before(*(getattr(seen, name).ravel() for name in Before._fields))
        history = PairHistory.of(so_far, -self.claims.sign, np.indices(seen.count.shape)[0].ravel())
        outcomes = history.lead + np.multiply.outer((-1, 1), np.sqrt(history.variance))
        moves = bet_sizes(betting, history, record.tolerance, self._reach(record)) * (
            outcomes + record.tolerance
        )
        growth = np.log1p(moves.clip(*self._moves)).mean(axis=0).reshape(seen.count.shape)
        needed = np.where(growth > 0, -np.log(self.wealth.now * level) / growth, np.inf)
        return np.where(self.wealth.won(level), 0.0, needed)

    @property
    def _moves(self) -> tuple[float, float]:
        return (-1.0, np.inf) if self.gaps.ends else CLIPPED

    def _reach(self, record: Record) -> float:
        ends = record.ends
        return ends[1] - ends[0] + self.claims.relative * max(map(abs, ends)) if ends else 0.0

    def _place(self, record: Record, reference: Array, betting: Betting, paid: Deposits) -> Bets:
        """The bets that are yet to be settled."""
        run, rival, replication, gap, before = self.gaps.follow(reference, record, with_history=True)
        claims, edge = self.claims, record.tolerance
        gain, history = -claims.sign * gap, PairHistory.of(before, -claims.sign, run)
        if (noise := record.known_noise) is not None and not record.spec.in_pairs:
            history = history._replace(variance=noise[run, rival] + noise[run, reference[run]])
        if claims.relative or claims.baseline is not None:
            own, sums = record.rows.with_running_sums(run, rival, replication, self.sums)
            earlier, may_lead = sums / history.length.clip(1), rival != claims.baseline
            # Whichever sign is guessed from the earlier outputs, the mean of this term is at most the share.
            gain = gain + claims.relative * may_lead * np.sign(earlier) * own
            # Against the baseline, a reference is only tried if it seems half the tolerance ahead.
            edge = (edge + claims.relative * np.abs(earlier)) / (2 - may_lead)
        sizes = bet_sizes(betting, history, edge, reach := self._reach(record))
        return paid.scaled(Bets(run, rival, replication, gain, sizes), history, reach)


@register_jitable
def stake(own: Array, rivals: Array, whole: Array) -> Array:
    """What a system's wager against a rival gets of a deposit, of which these parts are theirs.

    A rival makes no wager against itself, so the others share its part.
    """
    return own * whole / np.maximum(np.maximum(whole - rivals, own), 1e-6 * whole + 1e-300)


@compiled
def _settle(
    bets: tuple,
    reference: Array,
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
    runs, systems, replications, gains, sizes = bets
    for bet in range(len(runs)):
        at = run, system = runs[bet], systems[bet]
        while drawn[at] < made[run] and start[run, drawn[at]] <= replications[bet]:
            paid, whole = amounts[run, drawn[at]], total[run, drawn[at]]
            wealth[at] += (
                paid[system]
                if reference[run] == NO_REFERENCE
                else stake(paid[reference[run]], paid[system], whole)
            )
            drawn[at] += 1
        wealth[at] *= 1 + min(max(sizes[bet] * (gains[bet] + margin[at]), worst), best)
        peak[at] = max(peak[at], wealth[at])
