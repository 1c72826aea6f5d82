"""What the three self-tuning optimisers share. Each works in the unit cube, a round of calls at a time."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import stdtrit

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.bounds import student_radius
from rsenv.inner.cells import Cells, filled

TINY = 1e-150
# Samples contradict concavity when they would be this rare under it.
_PLAINLY = 1e-7

# Has calls made, given each one's cell (N,), position (N, D) and stream (N,); gradients come back with
# respect to the position. For raw data it takes only each cell's number of data.
Ask: TypeAlias = Callable[..., Generator[Calls, Outputs, Outputs]]


class Terms(NamedTuple):
    """The part of the goal that an optimiser reads.

    level: the chance that what a system's optimiser takes as proven is ever wrong.
    certifying: the run is to end on a certificate, so calls that only serve one are worth while.
    """

    tolerance: float
    level: float
    workers: int
    certifying: bool = False


@dataclass
class Estimate(Cells):
    """optimum, variance, dof: the posterior of a system's optimum. position: (..., D) the decision to return.

    shortfall: how far the value of that decision is expected to be under the optimum.
    """

    optimum: Array
    variance: Array
    dof: Array
    shortfall: Array
    position: Array


@dataclass
class Search(Cells):
    """used: (..., D) false for padding. contradicted: the samples plainly contradict concavity."""

    terms: Terms
    used: Array
    calls: Array
    contradicted: Array

    @classmethod
    def fresh(cls, terms: Terms, used: Array, **subclass_fields: Any) -> Self:
        """Cells that have seen nothing."""
        return cls(
            terms, used.copy(), **filled(used.shape[:-1], calls=0, contradicted=False), **subclass_fields
        )

    def room(self) -> Array:
        """How many calls may be made before the optimiser wants to see their outputs."""
        raise NotImplementedError

    def checked(self) -> Array:
        """Whether there are calls enough to have noticed a plain contradiction."""
        return np.ones(self.calls.shape, dtype=bool)

    def advance(self, sizes: Array, ask: Ask, evaluating: bool) -> Generator[Calls, Outputs, Estimate]:
        """Make `sizes` (M,) calls: the optimiser's next, or at the current decision if `evaluating`."""
        raise NotImplementedError

    # Anytime-valid bounds. `unseen` is added to the outputs' sum of squares. Beyond `level`, the last two
    # rely on what is proven at `terms.level`.

    def lower(self, level: float, unseen: Array) -> Array:
        """Under the value of the current decision."""
        raise NotImplementedError

    def upper(self, level: float, unseen: Array) -> Array:
        """Over the optimum."""
        raise NotImplementedError

    def most_shortfall(self, level: float, unseen: Array) -> Array:
        """Over the difference of the two."""
        raise NotImplementedError


def share_of(level: float, serial: Array) -> Array:
    """The level of the `serial`-th of any number of attempts, from 0. Together they come to `level`."""
    return level / ((serial + 1.0) * (serial + 2.0))


def radius(count: Array, squares: Array | float, level: Any) -> Array:
    """The core's anytime radius; infinite for an empty sample."""
    return student_radius(np.maximum(count, 1.0), np.maximum(squares, TINY), level)


def plainly(excess: Array, error: Array, dof: Array) -> Array:
    """Whether an `excess` with this standard `error` is beyond any doubt above zero."""
    suspect = excess > 5 * error
    if suspect.any():
        suspect &= excess > -stdtrit(np.maximum(dof, 1.0), _PLAINLY) * error
    return suspect


def best_move(slope: Array, curvature: Array, down: Array, up: Array) -> tuple[Array, Array]:
    """The move in [`down`, `up`] to the top of a parabola, and what it gains."""
    move = np.minimum(np.maximum(slope / np.maximum(curvature, TINY), down), up)
    return move, move * (slope - curvature * move / 2)


def expected_gain(slope: Array, error: Array | float, curvature: Array, position: Array) -> Array:
    """What the best move within the unit cube would gain, given the slopes' standard `error`."""
    _, gains = best_move(np.stack([slope - error, slope + error]), curvature, -position, 1 - position)
    return gains.sum(axis=(0, -1)) / 2
