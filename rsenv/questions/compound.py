"""The top few, a baseline, constraints and a relative tolerance, alone or together."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from rsenv.base.batch import Array, one_hot, pick
from rsenv.errors import UsageError
from rsenv.estimates.base import Estimator, Pairs
from rsenv.estimates.belief import Belief
from rsenv.estimates.certificate import WagerCertificate
from rsenv.estimates.compound_belief import CompoundBelief
from rsenv.estimates.guard import Guard
from rsenv.estimates.means import Means
from rsenv.questions.base import Grades, Question, Truth
from rsenv.questions.claims import ClaimBetting, ClaimCertificate, Proven, proven
from rsenv.questions.terms import Terms, members_of, to_systems

_PREFERENCE_FOR_PAIRS = 2.0  # samples for a pair test the rival's constraints too
_URGENT = 100.0  # the leader's variance over the others', while its own constraints are the closest call
_TIE_BREAK = 0.02  # of a pair's two systems, the one that is known less well is this much the closer call
_FEWEST_TO_REFUSE = 50  # replications; after so many, a mean that may be zero is under half a deviation


@dataclass(frozen=True, repr=False)
class Compound(Terms, Question):
    """docs/questions.md says when an answer is good, and proves the certificate."""

    doubts_leader = True

    @property
    def sought(self) -> str:  # type: ignore[override]
        best = "the best" if self.top == 1 else f"the best {self.top}"
        return f"{best} under the constraints" if self.limits else best

    def __repr__(self) -> str:
        """Journals know the question by this."""
        terms = f"top={self.top}, baseline={self.baseline}, subject_to={list(self.limits)}"
        return f"{terms}, relative tolerance={self.relative}"

    def places_of(self, estimator: Estimator, answer: Array) -> Array:
        return answer[:, None] if self.top == 1 else self.places(estimator)

    def pairs(self, answer: Array, systems: int) -> Pairs:
        # Any of the true top may be wrongly left out; with constraints, every system may be a bad answer.
        return Pairs(answer, sign=1, ahead=self.top, behind=systems - (not self.limits))

    def loss(self, optima: Array, value: Array) -> Array:
        return (optima.max(axis=1) - value).clip(0)

    @np.errstate(all="ignore")
    def belief(self, estimator: Estimator) -> CompoundBelief:
        places, systems = self.places(estimator), estimator.spec.systems
        members, (within, past) = members_of(places, systems), self.limit_scores(estimator)
        vouch, dismiss = within.t.min(axis=1, initial=np.inf), past.t.max(axis=1, initial=-np.inf)
        size = members.sum(axis=1)
        leader = np.where(size > 0, pick(places, size - 1), vouch.argmax(axis=1))
        pair = self.pair_scores(estimator, places).t
        in_pair = ~members & (_PREFERENCE_FOR_PAIRS * pair.min(axis=1) >= dismiss)
        held = to_systems(np.where(in_pair[:, None], pair, np.inf).min(axis=2), places, systems, np.inf)
        z = np.where(members, np.minimum(held, vouch), np.maximum(pair.min(axis=1), dismiss)).clip(1e-6, 1e6)
        alone, is_leader = np.where(members, vouch < held, ~in_pair), one_hot(leader, systems)

        objective = estimator.belief(leader)
        variance, count = objective.variance.copy(), np.maximum(objective.count, estimator.outputs.count)
        merits, of_leader = self.merits(estimator, objective.mean), pick(variance, leader)[:, None]
        behind = (pick(merits, leader)[:, None] - merits).clip(0) ** 2 / (variance + of_leader)
        distance = (behind * (size == self.top)[:, None] + np.minimum(vouch, 0) ** 2) * ~members
        z *= 1 + _TIE_BREAK * of_leader / (variance + of_leader)
        urgent = is_leader & alone & (z <= z.min(axis=1, keepdims=True))
        variance = np.where(urgent, _URGENT * variance.max(axis=1, keepdims=True), variance)
        mean = -z * np.sqrt(variance + pick(variance, leader)[:, None]) * ~is_leader
        arrays = mean, variance, np.full(z.shape, np.inf), variance * count.clip(1), count, objective.price
        seen = vars(Belief.of(*arrays, first_stage=objective.first_stage))
        marks = {"members": members, "alone": alone, "unsettled": seen["active"], "distance": distance}
        return CompoundBelief(**seen, objective=objective, places=places, **marks)

    def certificate(self, means: Means, betting: object, guard: Guard) -> WagerCertificate:
        return ClaimCertificate.under(self, means, guard, ClaimBetting())

    def proven(self, estimator: Estimator, answer: Array, alpha: float) -> Proven:
        pairs = self.pairs(answer, estimator.spec.systems)
        return proven(self, estimator, self.places_of(estimator, answer), pairs, alpha)

    def open_comparisons(self, estimator: Estimator, answer: Array, alpha: float) -> Array:
        places, shown = self.places_of(estimator, answer), self.proven(estimator, answer, alpha)
        members = members_of(places, systems := estimator.spec.systems)
        rivals = ~members & ~shown.dismissed & ~shown.cleared.all(axis=1)
        # The last place is the leader's, which keeps up with its rivals anyway.
        short = (rivals[:, None] & ~shown.cleared).any(axis=2) & (places[:, -1:] >= 0)
        short[:, -1] = False
        return rivals | (members & ~shown.vouched) | to_systems(short, places, systems, False)

    @np.errstate(all="ignore")
    def chance_good(self, estimator: Estimator, belief: Belief, answer: Array) -> Array:
        """A lower bound: the chances of all the ways to be wrong are added up."""
        places = self.places_of(estimator, answer)
        within, past = (stdtr(each.dof, -each.t) for each in self.limit_scores(estimator))
        t, dof = self.pair_scores(estimator, places)
        left_out = np.minimum(stdtr(dof, -t).sum(axis=1), past.min(axis=1, initial=1.0))
        wrong = np.where(members_of(places, estimator.spec.systems), within.sum(axis=1), left_out)
        return (1 - wrong.sum(axis=1)).clip(0)

    def grade(self, truth: Truth, estimator: Estimator, answer: Array) -> Grades:
        places, optima = self.places_of(estimator, answer), truth.optima()
        members, decisions = members_of(places, optima.shape[1]), estimator.decisions()
        feasible, acceptable = np.ones((2, *optima.shape), dtype=bool)
        for limit in self.limits:
            room = limit.room(truth.other_means()[limit.output])
            feasible, acceptable = feasible & (room >= 0), acceptable & (room >= -limit.tolerance)
        values = [truth.value(it, None if decisions is None else pick(decisions, it)) for it in places.T]
        # An empty place loses as much as the worst system would.
        is_full, lowest = places[:, -1] >= 0, optima.min(axis=1)
        weakest = np.where(is_full, np.min(values, axis=0), lowest)
        rivals = feasible & ~members
        lead, margins = optima - weakest[:, None], self.margins(optima, estimator.tolerance)
        beaten = (rivals & ((lead > margins) | ~is_full[:, None])).any(axis=1)
        if self.top == 1:  # its own best decision is a rival too
            rivals = rivals | members
            beaten |= (members & (lead > estimator.tolerance)).any(axis=1)
        best_left = np.where(feasible & ~members, optima, -np.inf).max(axis=1)
        exact = best_left <= np.where(is_full, np.where(members, optima, np.inf).min(axis=1), -np.inf)
        gap = self.loss(np.where(rivals, optima, -np.inf), weakest)
        return Grades(
            exact & (feasible >= members).all(axis=1), ~beaten & (acceptable >= members).all(1), gap
        )

    def check_progress(self, estimator: Estimator, alpha: float) -> None:
        if not self.relative or estimator.outputs.count.max() < _FEWEST_TO_REFUSE:
            return
        if (best := int(self.places(estimator)[0, -1])) < 0:
            return
        with np.errstate(all="ignore"):
            lower, upper = (each[0, best] for each in estimator.intervals(alpha, alpha))
        if lower <= 0 <= upper and (count := estimator.outputs.count[0, best]) >= _FEWEST_TO_REFUSE:
            raise UsageError(
                f"a tolerance of {100 * self.relative:g}% is a share of the best system's mean, and after "
                f"{count:,} replications that mean may still be zero: give the tolerance as a number"
            )


def terms_of(question: Question) -> Compound:
    return question if isinstance(question, Compound) else Compound()
