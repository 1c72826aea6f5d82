"""The estimator for systems that are each worth their best decision."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammainc

from rsenv.base.batch import Array, filled, pick
from rsenv.estimates.base import Pairs, SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.inner.curves import TINY, Curve, Optimum
from rsenv.estimates.jumps import LEAST_JUMP, UNSEEN_JUMPS
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions

# Of α, besides the shares of `Optima`: for the best system's own shortfall, and for all `Curve.level`s.
_SHORTFALL_SHARE, PROVEN_SHARE = 0.1, 0.05
_UNSETTLED_SHARE = 0.25  # of α: under the average promise, the chance allowed of a poor decision


@dataclass
class Optima(SeparateBounds):
    upper_share, lower_share = 0.4, 0.45

    curve: Curve  # what each system's calls say of its output as a function of its decision
    optimum: Optimum
    effort: Array  # (B, 2K) calls
    reported: Array  # (B, K) a paper's procedure has put its own findings in `optimum`, so no bound holds

    @classmethod
    def begin(cls, spec: Spec, curve: Curve) -> Self:
        shape = runs, _ = curve.calls.shape
        numbers = filled(shape, value=0.0, variance=1.0, dof=1.0, shortfall=0.0)
        optimum = Optimum(position=np.full(curve.used.shape, 0.5), **numbers)
        arrays = filled(shape, reported=False) | filled((runs, spec.arms), effort=0)
        return cls.fresh(spec, curve.tolerance, runs, curve=curve, optimum=optimum, **arrays)

    @property
    def space(self) -> Decisions:
        return Decisions.of(self.spec)

    def report(self, cells: tuple[Array, ...], x: Array, value: Array | None = None) -> None:
        """Record a procedure's decisions (M, D) for these (run, system) cells, and any values (M,)."""
        space, system = self.space, cells[1]
        self.optimum.position[cells] = (x - space.low[system]) / np.where(space.used, space.width, 1)[system]
        self.reported[cells] = True
        if value is not None:
            self.optimum.value[cells] = value

    def effort_by_arm(self) -> Array:
        return self.effort

    def decisions(self) -> Array:
        return self.space.place(np.arange(self.spec.systems), self.optimum.position)

    def belief(self, base: Array | None = None) -> Belief:
        """The posterior of each system's optimum."""
        optimum, count = self.optimum, np.add(*np.hsplit(self.effort, 2))
        weight = np.maximum(count, 1)
        mean, variance = optimum.value.copy(), optimum.variance + self._unseen() / weight**2 + TINY
        if (prior := self.spec.prior) is not None:
            trust = prior.variance / (prior.variance + variance)
            mean, variance = prior.mean + trust * (mean - prior.mean), trust * variance
        belief = self.belief_from(mean, variance, optimum.dof.copy(), variance * weight, count)
        return replace(belief, first_stage=int(self.spec.opening.max()))

    def chance_within_tolerance(self, pairs: Pairs, belief: Belief) -> Array:
        """The chosen system must be near its own optimum, and its shortfall uses up some of the tolerance."""
        left = np.maximum(belief.tolerance - pick(self.optimum.shortfall, pairs.base), 0.0)
        return replace(belief, tolerance=left).chance_good(pairs.base) * self._chance_near_optimum(pairs.base)

    def settled(self, system: Array, alpha: float) -> Array:
        return self._chance_near_optimum(system) >= 1 - _UNSETTLED_SHARE * alpha

    def extra_features(self, belief: Belief) -> Array:
        shortfall = self.optimum.shortfall
        evaluates = np.broadcast_to(np.arange(self.spec.arms) >= self.spec.systems, self.effort.shape)
        against_tolerance = np.tile(shortfall / (shortfall + self.tolerance + TINY), 2)
        against_error = np.tile(shortfall / (shortfall + np.sqrt(belief.variance)), 2)
        share_of_calls = self.effort / np.tile(np.maximum(belief.count, 1), 2)
        return np.stack([evaluates, against_tolerance, against_error, share_of_calls], axis=-1)

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """The lower bound is on the value of the current decision, and the upper one on the optimum."""
        return self.lead_intervals(lower_level, max(upper_level - self.curve.level, upper_level / 2))

    def lead_intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        unseen = self._unseen()
        lower = np.where(self.reported, -np.inf, self.curve.lower(lower_level, unseen))
        return self.clipped(lower, np.where(self.reported, np.inf, self.curve.upper(upper_level, unseen)))

    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        """The base's lead over itself is that of its optimum over its decision, which is never proven 0."""
        leads, own = super().leads(pairs, alpha), (np.arange(self.runs), pairs.base)
        shortfall = self.curve.take(own).most_shortfall(_SHORTFALL_SHARE * alpha, self._unseen()[own])
        leads[own] = shortfall if self.tolerance else np.inf
        return leads

    def _chance_near_optimum(self, system: Array) -> Array:
        """A shortfall is a sum of squared errors, one for each coordinate, so it is taken to be gamma."""
        shape = self.space.dimensions[system] / 2
        room = self.tolerance / (pick(self.optimum.shortfall, system) + TINY)
        return gammainc(shape, shape * room) * pick(self.curve.checked(), system)

    def _unseen(self) -> Array:
        """(B, K) squares for jumps not yet seen. Outputs far from the optimum would overstate their size."""
        return UNSEEN_JUMPS * np.minimum(self.unseen_jump(), (LEAST_JUMP * self.tolerance) ** 2 or np.inf)
