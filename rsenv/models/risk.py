"""How likely it truly is that a surface's answer is bad. The model's own figure is far too low."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from rsenv.base.batch import Array
from rsenv.models.belief import Belief
from rsenv.record.surface.record import OBJECTIVE, SurfaceRecord

_NOISIEST = 100.0  # tolerances; it stands in where the tolerance is relative, or there is none
_APART = 5.0  # times the model's own risk, where the factors explain little
_BEST_FIT = -1.0  # a closer fit than this is luck, or outputs without noise


class Signs(NamedTuple):
    """What tells of the risk in B runs; all (B,), and all logarithms."""

    own: Array  # the model's own figure
    led: Array  # the leader's replications
    noise: Array  # the deviation of one of its outputs, in tolerances
    misfit: Array  # the mean squared error, in standard errors, in predicting the best systems tried

    @classmethod
    def of(cls, record: SurfaceRecord, belief: Belief, own_risk: Array) -> "Signs":
        fits = record.fits[OBJECTIVE]
        best = [it.misfit[np.argsort(-it.levels[it.systems])[: max(10, len(it.systems) // 4)]] for it in fits]
        noise = np.array([each.constants.noise.scale for each in fits])
        return cls(
            own=np.log(own_risk.clip(1e-300)),
            noise=np.log(noise / np.maximum(record.tolerance, noise / _NOISIEST)).clip(0),
            led=np.log1p(belief.of_leader(belief.count)[:, 0]),
            misfit=np.log([np.mean(each**2) + 0.01 for each in best]).clip(_BEST_FIT),
        )


def least_risk(belief: Belief, own_risk: Array) -> Array:
    """(B,) the chance of the closest call alone; or 1, where the model expects some rival to be better."""
    return np.where(own_risk < 1, ndtr(-belief.z.min(axis=1)), 1.0)


class Risk(ABC):
    """Pass another as `Surface(risk=...)`."""

    @abstractmethod
    def chance_bad(self, record: SurfaceRecord, belief: Belief, own_risk: Array) -> Array:
        """(B,). `own_risk` (B,) adds up the model's chances of all the ways to be wrong."""


@dataclass(frozen=True)
class Calibrated(Risk):
    """A logistic regression on the Signs, from `python benchmarks/calibrate_surface.py`."""

    weights: tuple[float, ...] = (0.32, -0.5, 0.78, 0.91)
    intercept: float = -1.72

    def chance_bad(self, record: SurfaceRecord, belief: Belief, own_risk: Array) -> Array:
        odds = self.intercept + np.array(self.weights) @ np.array(Signs.of(record, belief, own_risk))
        # The sum overstates the risk only of rivals that move together, and independent terms do not.
        kernels = [each.constants.kernel for each in record.fits[OBJECTIVE]]
        apart = own_risk * [each.own > each.smooth / 3 for each in kernels]
        return np.maximum.reduce([expit(odds), least_risk(belief, own_risk), _APART * apart]).clip(None, 1)
