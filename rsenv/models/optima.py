"""The model of systems that are each worth their best decision."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainc

from rsenv.base.batch import Array, pick
from rsenv.models.base import Model, belief_of
from rsenv.models.belief import Belief
from rsenv.record.curves.base import TINY, BoundedCurve
from rsenv.record.curves.regression import Regression
from rsenv.record.differences import Pairs
from rsenv.record.optima import Optima

# On the variance: an ascent chooses which calls count, and so flatters them. Without it,
# `benchmarks/inner_decisions.py posterior` falls just short on `newsvendor`.
_CAUTION = 1.2
_CELLS_AT_ONCE = 128  # keeps the work in the processor's cache


class BestDecisions(Model):
    doubts_leader = True

    def belief(self, record: Optima, reference: Array | None = None) -> Belief:
        """The posterior of each system's optimum."""
        optimum, count = record.optimum, record.calls
        weight = np.maximum(count, 1)
        mean, variance = optimum.value.copy(), optimum.variance + record.unseen_squares() / weight**2 + TINY
        variance *= np.where(record.climbing, _CAUTION, 1.0)
        if (prior := record.spec.prior) is not None:
            trust = prior.variance / (prior.variance + variance)
            mean, variance = prior.mean + trust * (mean - prior.mean), trust * variance
        belief = belief_of(record, mean, variance, optimum.dof.copy(), variance * weight, count)
        return replace(belief, first_stage=int(record.spec.opening.max()))

    def of_output(self, record: Optima, name: str | None) -> tuple[Array, Array, Array]:
        """At each system's decision."""
        limited = record.limited[:, :, record.limited_outputs.index(name)]
        return limited[..., 0], limited[..., 1], record.optimum.dof

    def knows(self, record: Optima) -> Array:
        return (
            record.reported
            | (record.optimum.dof > 1)
            | ((record.calls > 0) & isinstance(record.curve, BoundedCurve))
        )

    def shortfall(self, record: Optima, system: Array) -> Array:
        return pick(record.optimum.shortfall, system)

    def chance_within_tolerance(self, record: Optima, pairs: Pairs, belief: Belief) -> Array:
        """The chosen system's shortfall uses up some of the tolerance."""
        left = np.maximum(belief.tolerance - self.shortfall(record, pairs.reference), 0.0)
        return replace(belief, tolerance=left).chance_good(pairs.reference)

    def chance_tuned(self, record: Optima, system: Array) -> Array:
        """A shortfall is a sum of squared errors, one for each coordinate: it is taken to be gamma."""
        shape = record.space.dimensions[system].clip(1) / 2
        room = pick(record.margins, system) / (self.shortfall(record, system) + TINY)
        checked = record.curve.checked() if isinstance(record.curve, BoundedCurve) else record.surveyed
        found = gammainc(shape, shape * room) * pick(checked, system) * record.surveyed.all(axis=1)
        return np.where(system < 0, 1.0, found)


class RegressedOptima(BestDecisions):
    """For decisions that the agent chooses. A curve is read only when a belief is wanted."""

    def belief(self, record: Optima, reference: Array | None = None) -> Belief:
        curve = record.curve
        assert isinstance(curve, Regression)
        stale = np.nonzero(curve.is_stale)
        for start in range(0, len(stale[0]), _CELLS_AT_ONCE):
            cells = tuple(each[start : start + _CELLS_AT_ONCE] for each in stale)
            record.optimum.put(cells, curve.read(cells, record.space.step[cells[1]]))
        return super().belief(record, reference)

    def signs(self, record: Optima, belief: Belief) -> dict[str, Array]:
        curve = record.curve
        assert isinstance(curve, Regression)
        return {
            "misfit": 4 * np.log(curve.residual),
            "roughness": np.arcsinh(curve.roughness) / 2,
            "sharpness": curve.sharpness / 2,
            "relief": np.log(curve.amplitude),
            "own_decisions": np.ones(record.runs),
            "coordinates": np.log(record.space.dimensions[belief.leader].clip(1)),
            "noise": np.log(curve.unit[:, 0] / (belief.tolerance + curve.unit[:, 0] / 100)) - 1,
            "hand_risk": np.log(1.001 - self.chance_tuned(record, belief.leader)) / 2 + 1.5,
        }
