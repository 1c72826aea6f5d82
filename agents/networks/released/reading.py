"""One look at the evidence: what the value network expects, and what the planner does about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit

from rsenv.agent import block_size, highest, relieve_neglect
from rsenv.agents.networks.released import features
from rsenv.agents.networks.released.jobs import Planner
from rsenv.agents.networks.released.layers import rows_of
from rsenv.core import Allocation, Array, Belief, Evidence, one_hot
from rsenv.search.base import Sampler

# The value network's outputs for a system. The first two are logs of multiples of its samples so far.
MEAN_NEED, LOW_NEED, BAD = range(3)
# The allocating network's. Each is added to a default, so that zeros play soundly.
AMOUNT, STOP = range(2)

_STEP, _INNER_STEP = 0.4, 0.15  # of what a system is likely to need
_LEAST_STEP, _LEAST_INNER_STEP = 0.01, 0.03  # of what it has had, for the system that needs most
_LEADERS_STEP = 0.1  # where it keeps up with its rivals anyway


@dataclass
class Reading:
    """Of the active systems of `belief`. `cost` (B,) is that of a sample, if the planner is to stop."""

    planner: Planner
    evidence: Evidence
    belief: Belief
    cost: Array | None = None

    def __post_init__(self) -> None:
        self.cells = features.Cells(self.evidence, self.belief)

    @cached_property
    @np.errstate(all="ignore")
    def rows(self) -> Array:
        cells, described = self.cells, features.setting(self.evidence)
        for describe in self.planner.job.describers:
            described |= describe(cells)
        if self.cost is not None:  # it alone says how sure to be
            described |= features.prices(cells, self.cost) | {"strictness": 0.0}
        if self.planner.scale is not None:
            described |= features.levels(cells, *self.planner.scale)
        return rows_of(len(cells.run), described)

    @cached_property
    def values(self) -> Array:
        return self.planner.networks["value"](self.rows).clip(-12, 12)

    @cached_property
    def actions(self) -> Array:
        own = self.values.clip(-8, 8) / 2
        rows = np.vstack([self.rows.T, own.T, self.cells.dense(own[:, BAD])[self.cells.other]], dtype="f4").T
        return self.planner.networks["allocate"](rows)

    @cached_property
    def choice(self) -> Array:
        """(B,) the leader; or, with a problem's levels known, the system that is most surely good."""
        if self.planner.scale is None or self.planner.job.inner or not self.planner.job.stops:
            return self.belief.leader
        return np.where(self.belief.active, self.cells.dense(self.values[:, BAD]), np.inf).argmin(axis=1)

    @property
    def chosen(self) -> Array:
        """(B,) the place of each run's choice among the rows."""
        return np.flatnonzero(self.cells.system == self.choice[self.cells.run])

    def not_worth_it(self) -> Array:
        """(B,) where to stop. By default, that is where doubling the pair costs more than its errors do."""
        assert self.cost is not None
        cells, at, spent = self.cells, self.chosen, self.cells.count * self.belief.price
        doubling = self.cost * (spent[cells.own] + spent[cells.other])[at]
        verdict = np.log(doubling) - log_expit(self.values[at, BAD]) + self.actions[at, STOP]
        return (verdict > 0) | (doubling > 1)

    def allocation(self, pending: Array | None = None, pacing: Sampler | None = None) -> Allocation:
        """The next calls, after any `pending` (B, K) ones."""
        evidence, belief = self.evidence, self.belief
        counts = self._counts(pending)
        relieve_neglect(
            counts, belief if pending is None else belief.expecting(pending), not self.planner.job.stops
        )
        return evidence.allocation(counts, belief, pending, pacing)

    def _counts(self, pending: Array | None) -> Array:
        cells, evidence, job = self.cells, self.evidence, self.planner.job
        follows = not job.inner and (job.bets or evidence.spec.in_pairs)  # the leader, its rivals
        step = np.where(cells.is_leader & follows, _LEADERS_STEP, _INNER_STEP if job.inner else _STEP)
        likely = (self.values[:, MEAN_NEED] + self.values[:, LOW_NEED]) / 2 + self.actions[:, AMOUNT]
        amounts = cells.dense(cells.count[cells.own] * np.minimum(step * np.exp(likely.clip(-20, 5)), 1.0))
        waiting = 0 if pending is None else pending
        eligible = self.belief.is_rival if follows else self.belief.active
        first = highest(amounts / (1 + waiting), eligible)
        least = block_size(cells.count, _LEAST_INNER_STEP if job.inner else _LEAST_STEP)
        counts = np.maximum(amounts.astype(np.int64) - waiting, first * least)
        if pending is None and (workers := evidence.goal.workers) > 1:
            counts += (
                one_hot(counts.argmax(axis=1), counts.shape[1]) * (-counts.sum(axis=1) % workers)[:, None]
            )
        return counts
