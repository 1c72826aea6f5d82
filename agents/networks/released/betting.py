"""The networks' bets, deposits and split of α. Each is a correction to the hand-made choice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, softmax

from rsenv.agents.networks.released.features import Features
from rsenv.agents.networks.released.layers import Layers, rows_of
from rsenv.core import Array, Belief, pick
from rsenv.proofs.betting import Betting, HandMade, PairHistory, Purse

ENDS = ("bet", "deposit", "split")

_CONTENDING = 3.5  # standard errors behind the leader; a system further off gets the hand-made weight
_FAR_FROM_DUE = -2.0


@dataclass(eq=False)
class Steered(Betting):
    hand: HandMade
    bet: Layers
    deposit: Layers
    split: Layers
    setting: Features

    def bets(self, history: PairHistory, tolerance: float) -> Array:
        hand, setting = self.hand, self.setting
        rows = rows_of(len(history.run), _of_pair(history, tolerance) | setting)
        edge, daring = np.exp(self.bet(rows).clip(-3, 3)).T
        # Where outputs may be skewed, the limit on what a fall may cost keeps a loss from being clipped.
        if not (setting["known_noise"] or setting["ranged"]):
            daring = np.minimum(daring, 1.0)
        bets = hand.bets_on(edge * hand.edge(history, tolerance), history, tolerance, daring)
        return bets * (history.length >= (0 if setting["known_noise"] else hand.first_bet))

    def deposits(self, belief: Belief, purse: Purse) -> Array | None:
        urgency, share = self.hand.due(belief, purse)
        if not len(near := np.flatnonzero((urgency > _FAR_FROM_DUE) & (purse.reserve > 0))):
            return None
        belief, amounts = belief.take(near), np.zeros(purse.paid.shape)
        distance, weight = self.hand.distances(belief), np.log(self.hand.chances(belief))
        run, system = own = np.nonzero(distance < _CONTENDING**2)
        features = _of_purse(belief, Purse(*(each[near] for each in purse)), own, distance, weight)
        said = self.deposit(rows_of(len(run), features | self.setting))
        weight[own] += said[:, 0]
        _, more, sooner = said[system == belief.leader[run]].T
        paid = expit(logit(share[near]) + more) * purse.reserve[near] * (urgency[near] + sooner > 0)
        amounts[near] = softmax(weight, axis=1) * paid[:, None]
        return amounts

    def opening(self, systems: int) -> float:
        return min(self.hand.opening(systems) * float(np.exp(self._split[0])), 1.0)

    def separate_share(self, systems: int) -> float:
        return float(expit(logit(self.hand.separate_share(systems)) + self._split[1]))

    @property
    def first_look(self) -> float:  # type: ignore[override]
        return float(expit(logit(self.hand.first_look) + self._split[2]))

    @cached_property
    def _split(self) -> Array:
        return self.split(rows_of(1, self.setting))[0].clip(-3, 3)


@np.errstate(all="ignore")
def _of_pair(history: PairHistory, tolerance: float) -> Features:
    deviation, root = np.sqrt(history.variance), np.sqrt(history.length + 1)
    return {
        "length": np.log(root) - 1.5,
        "youth": 4 / root**2,
        "lead": (history.lead * root / deviation).clip(-4, 6) / 2,
        "tolerance": np.log((tolerance * root / deviation).clip(0.05, 20)),
        "edge": np.log(((history.lead.clip(0) + tolerance) / deviation).clip(0.02, 5)) + 1,
        "fall": ((history.lead - history.worst) / deviation).clip(max=6) / 2 - 1,
    }


@np.errstate(all="ignore")
def _of_purse(
    belief: Belief, purse: Purse, own: tuple[Array, ...], distance: Array, weight: Array
) -> Features:
    run, longest = own[0], belief.count.max(axis=1).clip(1)
    joint = pick(belief.variance, belief.leader) + pick(belief.variance, belief.z.argmin(axis=1))
    return {
        "is_leader": belief.is_leader[own],
        "distance": np.sqrt(distance[own]),
        "squared_distance": distance[own] / 4,
        "paid": np.log((purse.paid[own] / purse.reserve[run]).clip(0.02, 20)) / 2,
        "reserve": np.log(purse.reserve[run].clip(1e-3)) / 2 + 0.5,
        "first": purse.deposits[run] == 1,
        "deposits": purse.deposits[run] / 4,
        "longest": np.log(longest[run]) / 2 - 1.5,
        "to_longest": np.log(belief.count[own].clip(1) / longest[run]),
        "tolerance": np.log(belief.tolerance / np.sqrt(joint) + 0.02)[run] / 1.5,
        "contenders": np.log(np.exp(weight).sum(axis=1))[run],
    }
