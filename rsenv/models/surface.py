"""The model `surface`: a joint posterior of all systems' means, from their factors."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, stdtr

from rsenv.base.batch import Array, one_hot, pick
from rsenv.models.base import IndependentMeans, Model, belief_of, shared_out
from rsenv.models.belief import Belief
from rsenv.models.risk import Calibrated, Risk, Signs
from rsenv.record.differences import Pairs
from rsenv.record.surface.record import OBJECTIVE, SurfaceRecord

DOF = 20.0  # Student's tails allow for the error in the fitted constants


@dataclass(frozen=True)
class Surface(Model):
    risk: Risk = field(default_factory=Calibrated)

    def belief(self, record: SurfaceRecord, reference: Array | None = None) -> Belief:
        fits = record.fits[OBJECTIVE]
        if any(each is None for each in fits):  # the opening is under way
            return IndependentMeans().belief(record)
        mean = np.array([each.means for each in fits])
        centre = mean.argmax(axis=1) if reference is None else reference
        gaps = [each.gaps(at) for each, at in zip(fits, centre.tolist(), strict=True)]
        joint, noise = np.swapaxes(gaps, 0, 1)
        variance = shared_out(joint, centre)
        return belief_of(record, mean, variance, np.full(mean.shape, DOF), noise, record.outputs.count.copy())

    def of_output(self, record: SurfaceRecord, name: str | None) -> tuple[Array, Array, Array]:
        fits = record.fits[name]
        if any(each is None for each in fits):
            return super().of_output(record, name)
        mean, variance = np.swapaxes([(each.means, each.variances * each.slopes**2) for each in fits], 0, 1)
        return mean, variance, np.full(mean.shape, DOF)

    def knows(self, record: SurfaceRecord) -> Array:
        return (record.outputs.count > 0) | record.fits[OBJECTIVE].astype(bool)[:, None]

    def leads(self, record: SurfaceRecord, pairs: Pairs) -> tuple[Array, Array]:
        """(B, K) each system's lead, and its standard error."""
        gaps = self.belief(record, pairs.reference)
        return pairs.sign * (gaps.mean - pick(gaps.mean, pairs.reference)[:, None]), np.sqrt(gaps.variance)

    def chance_within_tolerance(self, record: SurfaceRecord, pairs: Pairs, belief: Belief) -> Array:
        lead, error = self.leads(record, pairs)
        beyond = stdtr(DOF, (lead - record.tolerance) / error)
        return 1 - (beyond * ~one_hot(pairs.reference, record.spec.systems)).sum(axis=1)

    def signs(self, record: SurfaceRecord, belief: Belief) -> dict[str, Array]:
        fits, chances, is_tried = record.fits[OBJECTIVE], ndtr(-belief.z), record.outputs.count > 0
        misfit, own = np.zeros(chances.shape), chances.sum(axis=1)
        for run, each in enumerate(fits):
            misfit[run, each.systems] = each.misfit
        kernels, signs = [each.constants.kernel for each in fits], Signs.of(record, belief, own)
        width = np.array([each.constants.warp.width / each.constants.noise.scale for each in fits])
        by_run = {
            "roughness": np.log([it.own / it.smooth for it in kernels]) / 4 + 1,
            "relief": np.log(width) / 2,
        }
        is_equal = belief.mean >= belief.of_leader(belief.mean) - belief.tolerance[:, None]
        return {name: np.broadcast_to(each[:, None], misfit.shape) for name, each in by_run.items()} | {
            "misfit": misfit / 2,
            "is_surface": np.ones(len(own)),
            "coordinates": np.log([len(each.lengths) for each in kernels]),
            "noise": signs.noise - 1,
            "hand_risk": np.log(self.risk.chance_bad(record, belief, own)) + 3,
            "top_misfit": signs.misfit,
            "best_surprise": misfit.max(axis=1) - 2,
            "shortest_length": np.log([each.lengths.min() for each in kernels]) + 1,
            "tried": np.log(is_tried.mean(axis=1)) / 2 + 1,
            "untried_error": np.log((chances * ~is_tried).sum(axis=1) + 1e-6) / 3 + 2,
            "equals": np.log(is_equal.sum(axis=1)) / 2,
        }

    def trusted(self, record: SurfaceRecord, belief: Belief, chance_good: Array) -> Array:
        return 1 - self.risk.chance_bad(record, belief, 1 - chance_good)
