"""The top few, a baseline, constraints and a relative tolerance, alone or together."""

from dataclasses import dataclass, replace

import numpy as np

from rsenv.base.batch import Array, one_hot, pick
from rsenv.errors import UsageError
from rsenv.models.belief import Belief
from rsenv.proofs.betting import Betting
from rsenv.proofs.floor import are_close
from rsenv.proofs.plain import MeanBounds
from rsenv.questions.base import Grades, Known, Question, Truth
from rsenv.questions.belief import CompoundBelief
from rsenv.questions.claims import ClaimBetting, Proven, proven
from rsenv.questions.terms import Terms, members_of, to_systems
from rsenv.record.differences import Pairs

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

    def places_of(self, known: Known, answer: Array) -> Array:
        return answer[:, None] if self.top == 1 else self.places(known)

    def pairs(self, answer: Array, systems: int) -> Pairs:
        # Any of the true top may be wrongly left out; with constraints, every system may be a bad answer.
        return Pairs(answer, sign=1, ahead=self.top, behind=systems - (not self.limits))

    def loss(self, optima: Array, value: Array) -> Array:
        return (optima.max(axis=1) - value).clip(0)

    @np.errstate(all="ignore")
    def belief(self, known: Known) -> CompoundBelief:
        record, places, systems = known.record, self.places(known), known.record.spec.systems
        standing = self.standing(known, places)
        members, pair = standing.members, standing.pairs.t
        vouch, dismiss = (
            standing.within.t.min(axis=1, initial=np.inf),
            standing.past.t.max(axis=1, initial=-np.inf),
        )
        size = members.sum(axis=1)
        leader = np.where(size > 0, pick(places, size - 1), vouch.argmax(axis=1))
        in_pair = ~members & (_PREFERENCE_FOR_PAIRS * pair.min(axis=1) >= dismiss)
        held = to_systems(np.where(in_pair[:, None], pair, np.inf).min(axis=2), places, systems, np.inf)
        z = np.where(members, np.minimum(held, vouch), np.maximum(pair.min(axis=1), dismiss)).clip(1e-6, 1e6)
        alone = np.where(members, vouch < held, ~in_pair)

        values = known.posterior(leader)
        values = replace(values, count=np.maximum(values.count, record.outputs.count))
        merits, variance = self.merits(values.mean, record.tolerance), values.variance
        behind = (pick(merits, leader)[:, None] - merits).clip(0) ** 2 / (
            variance + pick(variance, leader)[:, None]
        )
        distance = (behind * (size == self.top)[:, None] + np.minimum(vouch, 0) ** 2) * ~members
        marks = {"places": places, "alone": alone, "unsettled": values.active, "distance": distance}
        race = _as_race(values, leader, z, alone)
        return CompoundBelief(**vars(values), **marks, standing=standing, whole_race=race)

    def betting(self, usual: Betting) -> Betting:
        return ClaimBetting()

    def proven(self, known: Known, answer: Array, alpha: float) -> Proven:
        pairs = self.pairs(answer, known.record.spec.systems)
        return proven(self, known, self.places_of(known, answer), pairs, alpha)

    def open_comparisons(self, known: Known, answer: Array, alpha: float) -> Array:
        places, shown = self.places_of(known, answer), self.proven(known, answer, alpha)
        members = members_of(places, systems := known.record.spec.systems)
        rivals = ~members & ~shown.dismissed & ~shown.cleared.all(axis=1)
        # The last place is the leader's, which keeps up with its rivals anyway.
        short = (rivals[:, None] & ~shown.cleared).any(axis=2) & (places[:, -1:] >= 0)
        short[:, -1] = False
        return rivals | (members & ~shown.vouched) | to_systems(short, places, systems, False)

    def need_floor(self, known: Known, answer: Array, alpha: float) -> Array:
        record, places = known.record, self.places_of(known, answer)
        members, seen, last = members_of(places, record.spec.systems), record.outputs, places[:, -1]
        behind = (pick(seen.mean, last)[:, None] - seen.mean) * ((last >= 0)[:, None] & ~members)
        close = are_close(record, behind, pick(seen.reaches.max(axis=0), last)[:, None], alpha)
        for limit in self.limits:
            its = record.others[limit.output]
            jump = np.maximum(its.outputs.ranges, np.sqrt(its.unseen_jump())).max(axis=1, keepdims=True)
            close &= are_close(its, -limit.room(its.outputs.mean) * ~members, jump, alpha)
        return close & any(each.allowed_for for each in (record, *record.others.values()))

    def chance_good(self, known: Known, belief: Belief, answer: Array) -> Array:
        return self.standing(known, self.places_of(known, answer)).chance_good()

    def lead_intervals(self, known: Known, answer: Array, alpha: float) -> tuple[Array, Array]:
        """Its wagers are about other margins than the tolerance, so they give no bounds."""
        if not isinstance(known.proof, MeanBounds):
            return super().lead_intervals(known, answer, alpha)
        pairs, leads = self.pairs(answer, known.record.spec.systems), MeanBounds().leads
        return -leads(known.record, pairs.reversed(), alpha), leads(known.record, pairs, alpha)

    def grade(self, truth: Truth, known: Known, answer: Array) -> Grades:
        places, optima = self.places_of(known, answer), truth.optima()
        members, decisions = members_of(places, optima.shape[1]), known.record.decisions()
        feasible, acceptable = np.ones((2, *optima.shape), dtype=bool)
        for limit in self.limits:
            room = limit.room(truth.other_means()[limit.output])
            feasible, acceptable = feasible & (room >= 0), acceptable & (room >= -limit.tolerance)
        values = [truth.value(it, None if decisions is None else pick(decisions, it)) for it in places.T]
        # An empty place loses as much as the worst system would.
        is_full, lowest = places[:, -1] >= 0, optima.min(axis=1)
        weakest = np.where(is_full, np.min(values, axis=0), lowest)
        rivals = feasible & ~members
        lead, margins = optima - weakest[:, None], self.comparisons.margins(optima, known.record.tolerance)
        beaten = (rivals & ((lead > margins) | ~is_full[:, None])).any(axis=1)
        if self.top == 1:  # its own best decision is a rival too
            rivals = rivals | members
            beaten |= (members & (lead > known.record.tolerance + self.relative * np.abs(optima))).any(axis=1)
        best_left = np.where(feasible & ~members, optima, -np.inf).max(axis=1)
        exact = best_left <= np.where(is_full, np.where(members, optima, np.inf).min(axis=1), -np.inf)
        gap = self.loss(np.where(rivals, optima, -np.inf), weakest)
        return Grades(
            exact & (feasible >= members).all(axis=1), ~beaten & (acceptable >= members).all(1), gap
        )

    def check_progress(self, known: Known, alpha: float) -> None:
        for limit in self.limits:  # stored outputs have passed no other check
            seen = known.record.others[limit.output].outputs
            limit.check_range("a replication has", seen.low.min(), seen.high.max())
        if not self.relative or known.record.outputs.count.max() < _FEWEST_TO_REFUSE:
            return
        if (best := int(self.places(known)[0, -1])) < 0:
            return
        with np.errstate(all="ignore"):
            lower, upper = (each[0, best] for each in known.proof.intervals(known.record, alpha, alpha))
        if lower <= 0 <= upper and (count := known.record.outputs.count[0, best]) >= _FEWEST_TO_REFUSE:
            raise UsageError(
                f"a tolerance of {100 * self.relative:g}% is a share of the best system's mean, and after "
                f"{count:,} replications that mean may still be zero: give the tolerance as a number"
            )


def _as_race(values: Belief, leader: Array, z: Array, alone: Array) -> Belief:
    """Means and variances under which `leader` is the best, and every other system is `z` behind it."""
    is_leader, of_leader = one_hot(leader, z.shape[1]), pick(values.variance, leader)[:, None]
    z = z * (1 + _TIE_BREAK * of_leader / (values.variance + of_leader))
    urgent = is_leader & alone & (z <= z.min(axis=1, keepdims=True))
    variance = np.where(urgent, _URGENT * values.variance.max(axis=1, keepdims=True), values.variance)
    mean = -z * np.sqrt(variance + pick(variance, leader)[:, None]) * ~is_leader
    noise = variance * values.count.clip(1)
    arrays = mean, variance, np.full(z.shape, np.inf), noise, values.count, values.price
    return Belief.of(*arrays, first_stage=values.first_stage)


def terms_of(question: Question) -> Compound:
    return question if isinstance(question, Compound) else Compound()
