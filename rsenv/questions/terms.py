"""The terms of a question that asks for more than the best, and what the estimates say under them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.estimates.base import Estimator
from rsenv.estimates.means import Means
from rsenv.questions.limits import Limit


class Scores(NamedTuple):
    """Estimates that are hoped to be positive, in standard errors; and their degrees of freedom."""

    t: Array
    dof: Array

    @classmethod
    def stacked(cls, parts: list[tuple[Array, Array]], like: Array) -> "Scores":
        """(B, n, K) from n pairs of arrays (B, K). Where a system has no output yet, the score is 0."""
        t, dof = np.array(parts).reshape(len(parts), 2, *like.shape).transpose(1, 2, 0, 3)
        return cls(np.nan_to_num(t, posinf=1e300, neginf=-1e300), dof)


@dataclass(frozen=True, repr=False)
class Terms:
    """An answer is given as *places* (B, top): its systems, best first, and -1 where there is none.

    Attributes:
        top: how many systems to select.
        baseline: the system that is kept unless another is shown to be better.
        limits: the constraints.
        relative: the tolerance, as a share of a rival's own mean.
    """

    top: int = 1
    baseline: int | None = None
    limits: tuple[Limit, ...] = ()
    relative: float = 0.0

    def arguments(self) -> dict[str, Any]:
        """Those of `select` that say the same, as JSON values; none that has its default."""
        said: dict[str, Any] = {"top": self.top if self.top > 1 else None, "baseline": self.baseline}
        said |= {"subject_to": [repr(each) for each in self.limits] or None}
        said |= {"tolerance": f"{100 * self.relative:g}%" if self.relative else None}
        return {name: value for name, value in said.items() if value is not None}

    def as_arguments(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.arguments().items())

    def margins(self, values: Array, tolerance: float) -> Array:
        """(B, K) by how much each system, if it is worth `values`, may lead one that is selected."""
        return (tolerance + self.relative * np.abs(values)) * self.may_lead(values.shape[1])

    def may_lead(self, systems: int) -> Array:
        """(K,) all but the baseline, which gives way only to a better system."""
        return np.arange(systems) != self.baseline

    def places(self, estimator: Estimator) -> Array:
        """The answer so far. A close call goes to the side on which it is quicker to prove."""
        # Pairs of unequal length can disagree on the order; the most sampled system shares most with all.
        values = self.merits(estimator, estimator.belief(estimator.outputs.count.argmax(axis=1)).mean)
        eligible = ~np.isnan(values) & (estimator.outputs.count > 0 if self.limits else True)
        for limit in self.limits:
            eligible &= limit.room(self.means_of(limit, estimator).outputs.mean) >= -limit.tolerance / 2
        order = np.argsort(np.where(eligible, -values, np.inf), axis=1, kind="stable")[:, : self.top]
        return np.where(np.take_along_axis(eligible, order, axis=1), order, -1)

    def merits(self, estimator: Estimator, values: Array) -> Array:
        """(B, K) the values, with half the tolerance added to the baseline's."""
        if self.baseline is None:
            return values
        start = (estimator.tolerance + self.relative * np.abs(values)) / 2
        return values + start * ~self.may_lead(values.shape[1])

    def pair_scores(self, estimator: Estimator, places: Array) -> Scores:
        """(B, top, K) how far each system is from leading the one in each place by more than its margin."""
        parts = []
        for member in places.clip(0).T:
            belief = estimator.belief(member)
            own = [pick(each, member)[:, None] for each in (belief.mean, belief.variance, belief.dof)]
            room = own[0] - belief.mean + self.margins(belief.mean, estimator.tolerance)
            parts.append((room / np.sqrt(own[1] + belief.variance), np.minimum(own[2], belief.dof)))
        t, dof = Scores.stacked(parts, estimator.outputs.count)
        return Scores(np.where(places[..., None] < 0, -np.inf, t), dof)

    def limit_scores(self, estimator: Estimator) -> tuple[Scores, Scores]:
        """(B, limits, K) each: how far systems are within a limit's tolerance, and how far past the limit."""
        within, past = [], []
        for limit in self.limits:
            belief = self.means_of(limit, estimator).belief()
            room, error = limit.room(belief.mean), np.sqrt(belief.variance)
            within.append(((room + limit.tolerance) / error, belief.dof))
            past.append((-room / error, belief.dof))
        return Scores.stacked(within, estimator.outputs.count), Scores.stacked(past, estimator.outputs.count)

    @staticmethod
    def means_of(limit: Limit, estimator: Estimator) -> Means:
        return Means.of(estimator).others[limit.output]


def members_of(places: Array, systems: int) -> Array:
    """(B, K) which systems are in the answer."""
    return to_systems(places >= 0, places, systems, False)


def to_systems(values: Array, places: Array, systems: int, otherwise: float) -> Array:
    """(B, top) a value for each place -> (B, K) one for each system."""
    spread = np.full((len(places), systems + 1), otherwise)
    np.put_along_axis(spread, places % (systems + 1), values, axis=1)
    return spread[:, :systems]
