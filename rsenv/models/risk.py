"""How likely it truly is that a surface's answer is bad. The model's own figure is far too low."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rsenv.base.batch import Array
from rsenv.models.belief import Belief
from rsenv.record.surface.record import OBJECTIVE, SurfaceRecord

_CLEAREST = 5.0  # standard errors; a lead beyond that says no more
_DEPTH = 4  # so many systems must have had a stream, for it to show how its noise varies


class Signs(NamedTuple):
    """What tells of the risk in B runs; all (B,)."""

    own: Array  # the logarithm of the model's own figure
    nearest: Array  # the z-score of the closest call
    age: Array  # the logarithm of the growth in calls since the leader took the lead
    led: Array  # the logarithm of its replications
    misfit: Array  # the logarithm of the mean squared error, in standard errors, in predicting the best tried
    shallow: Array  # with shared streams, one over the number that several systems have had

    @classmethod
    def of(cls, record: SurfaceRecord, belief: Belief, own_risk: Array) -> "Signs":
        fits, counts = record.fits[OBJECTIVE], record.outputs.count
        best = [it.misfit[np.argsort(-it.levels[it.systems])[: max(10, len(it.systems) // 4)]] for it in fits]
        depth = np.sort(counts, axis=1)[:, -min(_DEPTH, counts.shape[1])]
        return cls(
            own=np.log(own_risk.clip(1e-6)),
            nearest=belief.z.min(axis=1).clip(None, _CLEAREST),
            age=np.log(counts.sum(axis=1) / record.leaders[:, 1]),
            led=np.log1p(belief.of_leader(counts)[:, 0]),
            misfit=np.log([np.mean(each**2) + 0.01 for each in best]),
            shallow=record.spec.in_pairs / depth.clip(1),
        )


class Risk(ABC):
    """Pass another as `Surface(risk=...)`."""

    @abstractmethod
    def chance_bad(self, record: SurfaceRecord, belief: Belief, own_risk: Array) -> Array:
        """(B,). `own_risk` (B,) adds up the model's chances of all the ways to be wrong."""


@dataclass(frozen=True)
class Calibrated(Risk):
    """A logistic regression on the Signs, from `python benchmarks/calibrate_surface.py`."""

    weights: tuple[float, ...] = (0.28, 0, -1.09, 0, 0, 0.84)
    intercept: float = -0.1

    def chance_bad(self, record: SurfaceRecord, belief: Belief, own_risk: Array) -> Array:
        odds = self.intercept + np.array(self.weights) @ np.array(Signs.of(record, belief, own_risk))
        return np.where(own_risk < 1, expit(odds), 1.0)
