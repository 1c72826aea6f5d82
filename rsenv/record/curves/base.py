"""What a system's calls say of its mean output as a function of its decision, in the unit cube."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rsenv.base.batch import Array, Batch, filled
from rsenv.base.bounds import student_radius

TINY = 1e-150
_FIRST_SHARE = 0.85


@dataclass
class Optimum(Batch):
    """The posterior of each cell's optimum."""

    value: Array
    variance: Array
    dof: Array
    shortfall: Array  # how far the value at `position` is expected to be under the optimum
    position: Array  # (..., D) the decision to return

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        """For positions of this shape, (..., D)."""
        numbers = filled(shape[:-1], value=0.0, variance=1.0, dof=1.0, shortfall=0.0)
        return cls(position=np.full(shape, 0.5), **numbers)


@dataclass
class Curve(Batch):
    tolerance: Array
    used: Array  # (..., D) false for padding
    calls: Array

    @classmethod
    def fresh(cls, tolerance: float, used: Array, **subclass_fields: Any) -> Self:
        """Cells that have seen nothing."""
        return cls(
            used=used.copy(), **filled(used.shape[:-1], tolerance=tolerance, calls=0), **subclass_fields
        )


class BoundedCurve(Curve, ABC):
    """A solver's. Its bounds are anytime-valid, and add `unseen` to the outputs' sum of squares."""

    def checked(self) -> Array:
        """Whether there are calls enough to tell how good the decision is."""
        return np.ones(self.calls.shape, dtype=bool)

    @abstractmethod
    def lower(self, level: float, unseen: Array) -> Array:
        """Under the value of the current decision."""

    @abstractmethod
    def upper(self, level: float, unseen: Array) -> Array:
        """Over the optimum."""


def share_of(level: Array | float, serial: Array) -> Array:
    """The level of the `serial`-th of any number of attempts, from 0. Together they come to `level`."""
    return level / ((serial + 1.0) * (serial + 2.0))


def first_gets_most(serial: int) -> float:
    """The same for a level of 1, where there is seldom a second attempt."""
    return _FIRST_SHARE * (1 - _FIRST_SHARE) ** serial


def radius(count: Array, squares: Array | float, level: Any) -> Array:
    """The core's anytime radius; infinite for an empty sample."""
    return student_radius(np.maximum(count, 1.0), np.maximum(squares, TINY), level)


def expected_gain(slope: Array, error: Array | float, curvature: Array, position: Array) -> Array:
    """What the best move on a parabola in the unit cube would gain, given the slopes' standard `error`."""
    slopes = np.stack([slope - error, slope + error])
    moves = np.minimum(np.maximum(slopes / np.maximum(curvature, TINY), -position), 1 - position)
    return (moves * (slopes - curvature * moves / 2)).sum(axis=(0, -1)) / 2
