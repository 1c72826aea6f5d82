"""The wager of a frozen decision's outputs against a system's chord or tangents.

With tangents, a gain depends on where the optimum lies in a box. So these wagers grow by a factor whose
logarithm is concave in that place, and has a bound for the whole box.
docs/proofs/inner-decisions.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.proofs.betting import Betting
from rsenv.proofs.hindsight import Tail
from rsenv.proofs.wagers import bet_sizes
from rsenv.record.differences import PairHistory

_FEW_ROWS = 6.0  # a variance from so many is doubled, since one that is too small makes for ruinous bets
_PLAN_ROWS = 20.0  # what the expected noise is worth; the first rows may have no jump among them


class Gains(NamedTuple):
    """Of n rows. Where the optimum is at z in [−1, 1]^D, a row gains `middle` + `slopes`·z."""

    middle: Array  # (n,)
    slopes: Array  # (n, D)
    typical: Array  # (n,) the gain at a place that was settled before the row, to size the bets by
    drift: Array  # (n,) by how much the worst place has been worse, on the earlier rows
    swing: Array  # (n,) the variance that it adds

    @classmethod
    def plain(cls, gains: Array) -> "Gains":
        return cls(gains, np.zeros((len(gains), 0)), gains, *np.zeros((2, len(gains))))

    @classmethod
    def of_tangents(cls, gains: Array, steps: Array, low: Array, high: Array) -> "Gains":
        """`gains` (n,) less G·(y − x), for y in a box. `steps` (n, 4, D) holds G, x and each row's box."""
        gradient, position, *ends = steps.swapaxes(0, 1)
        usual, reach = np.vstack([position[:1], _before(position)[1:]]), np.array(ends) - position
        middle, typical = (gains - (gradient * (y - position)).sum(axis=1) for y in ((low + high) / 2, usual))
        drift = (_before(gradient) * (np.array(ends) - usual)).max(axis=0).sum(axis=1)
        return cls(
            middle,
            gradient * (high - low) / 2,
            typical,
            drift,
            (_before(gradient**2) * (reach**2).max(axis=0)).sum(axis=1),
        )

    def growth(self, betting: Betting, edge: float, noise: float, run: int) -> Array:
        """(n,) a bound under the log of what a stake becomes. `edge` and `noise` are as planned."""
        length, surprise = np.arange(len(self.middle)), self.typical - edge
        lead, worst = _before(surprise), np.r_[0.0, np.minimum.accumulate(surprise)[:-1]]
        variance = (_before((surprise - surprise[0]) ** 2) - (lead - surprise[0]) ** 2).clip(0) + self.swing
        variance = variance * (1 + _FEW_ROWS / length.clip(1)) + noise * _PLAN_ROWS / (_PLAN_ROWS + length)
        bets = bet_sizes(
            betting,
            PairHistory(length, lead - self.drift, variance, worst - self.drift, np.full(len(length), run)),
            edge,
        )
        move, moves = np.minimum(bets * self.middle, 1.0), bets[:, None] * self.slopes
        tilt = abs(np.cumsum((1 - move[:, None]) * moves, axis=0)).sum(axis=1)
        return np.cumsum(move - move**2 / 2) - tilt - abs(moves.T @ moves).sum() / 2

    def holds_in_hindsight(self, rarest: float | None, alpha: float) -> bool:
        """The second wager."""
        deviations = self.typical - self.typical.mean()
        tail = len(deviations), deviations @ deviations, -deviations.min(), deviations.max()
        return bool(Tail(*np.array(tail)[:, None]).margin(rarest, alpha)[0] <= self.typical.mean())


def _before(values: Array) -> Array:
    """The mean of the earlier rows; 0 for the first."""
    return ((values.cumsum(axis=0) - values).T / np.arange(len(values)).clip(1)).T
