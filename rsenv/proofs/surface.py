"""Bounds from a surface's posterior. They prove nothing, and are only shown."""

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array
from rsenv.models.surface import DOF, Surface
from rsenv.proofs.base import Proof, clipped
from rsenv.record.differences import Pairs
from rsenv.record.surface.record import OBJECTIVE, SurfaceRecord


class CredibleBounds(Proof):
    def intervals(self, record: SurfaceRecord, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        return clipped(record, *self.other_intervals(record, OBJECTIVE, min(lower_level, upper_level)))

    def other_intervals(self, record: SurfaceRecord, name: str | None, level: float) -> tuple[Array, Array]:
        mean, variance, dof = Surface().of_output(record, name)
        radius = -stdtrit(dof.min(), level) * np.sqrt(variance)
        return mean - radius, mean + radius

    def leads(self, record: SurfaceRecord, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        lead, error = Surface().leads(record, pairs)
        leads = lead - stdtrit(DOF, alpha / 2) * error
        leads[np.arange(record.runs), pairs.reference] = 0.0
        return leads
