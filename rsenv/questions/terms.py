"""The terms of a question that asks for more than the best, and what the estimates say under them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.base.batch import Array, pick
from rsenv.proofs.base import Comparisons
from rsenv.questions.base import Known
from rsenv.questions.belief import Scores, Standing
from rsenv.questions.limits import Limit

# Notes in which an agent that judges by more than the model puts its own places, and marks those runs.
DECIDED, IS_DECIDED = "decided", "is decided"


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

    @property
    def comparisons(self) -> Comparisons:
        return Comparisons(1, self.top, self.relative, self.baseline)

    def places(self, known: Known) -> Array:
        """The answer so far. A close call goes to the side on which it is quicker to prove."""
        record = known.record
        # Pairs of unequal length can disagree on the order; the most sampled system shares most with all.
        values = self.merits(known.posterior(record.outputs.count.argmax(axis=1)).mean, record.tolerance)
        eligible = ~np.isnan(values) & (known.model.knows(record) if self.limits else True)
        for limit in self.limits:
            eligible &= limit.room(known.model.of_output(record, limit.output)[0]) >= -limit.tolerance / 2
        order = np.argsort(np.where(eligible, -values, np.inf), axis=1, kind="stable")[:, : self.top]
        places = np.where(np.take_along_axis(eligible, order, axis=1), order, -1)
        return (
            np.where(known.notes[IS_DECIDED], known.notes[DECIDED], places)
            if DECIDED in known.notes
            else places
        )

    def merits(self, values: Array, tolerance: float) -> Array:
        """(B, K) the values, with half the tolerance added to the baseline's."""
        if self.baseline is None:
            return values
        start = (tolerance + self.relative * np.abs(values)) / 2
        return values + start * ~self.comparisons.may_lead(values.shape[1])

    @np.errstate(all="ignore")
    def standing(self, known: Known, places: Array) -> Standing:
        record, parts = known.record, []
        for member in places.clip(0).T:
            belief = known.posterior(member)
            own = [pick(each, member)[:, None] for each in (belief.mean, belief.variance, belief.dof)]
            own[0] = own[0] - known.model.shortfall(record, member)[:, None]
            room = own[0] - belief.mean + self.comparisons.margins(belief.mean, record.tolerance)
            parts.append((room / np.sqrt(own[1] + belief.variance), np.minimum(own[2], belief.dof)))
        pairs = Scores.stacked(parts, record.outputs.count)
        pairs.t = np.where(places[..., None] < 0, -np.inf, pairs.t)
        return Standing(members_of(places, record.spec.systems), pairs, *self.limit_scores(known))

    def limit_scores(self, known: Known) -> tuple[Scores, Scores]:
        """`Standing.within` and `past`."""
        record, within, past = known.record, [], []
        for limit in self.limits:
            mean, variance, dof = known.model.of_output(record, limit.output)
            room, error = limit.room(mean), np.sqrt(variance)
            within.append(((room + limit.tolerance) / error, dof))
            past.append((-room / error, dof))
        return Scores.stacked(within, record.outputs.count), Scores.stacked(past, record.outputs.count)


def members_of(places: Array, systems: int) -> Array:
    """(B, K) which systems are in the answer."""
    return to_systems(places >= 0, places, systems, False)


def to_systems(values: Array, places: Array, systems: int, otherwise: float) -> Array:
    """(B, top) a value for each place -> (B, K) one for each system."""
    spread = np.full((len(places), systems + 1), otherwise)
    np.put_along_axis(spread, places % (systems + 1), values, axis=1)
    return spread[:, :systems]
