"""The proofs for systems that have a decision. docs/proofs/inner-decisions.md has the argument."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array, pick
from rsenv.models.belief import Belief
from rsenv.models.optima import BestDecisions
from rsenv.proofs.base import Comparisons, Proof, clipped, leads_between
from rsenv.proofs.betting import Betting
from rsenv.proofs.contest import Judge
from rsenv.record.curves.base import BoundedCurve
from rsenv.record.curves.solved import SolvedCurve
from rsenv.record.curves.tangent_curve import TangentCurve
from rsenv.record.differences import Pairs
from rsenv.record.optima import Optima

_UPPER_SHARE, _LOWER_SHARE, _OWN_SHARE = 0.4, 0.45, 0.15  # of α, with a solver


class CredibleOptima(Proof):
    """Bounds from the posterior. They prove nothing, and are only shown."""

    def intervals(self, record: Optima, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """The lower bound is on the value of the current decision, and the upper one on the optimum."""
        return self._credible(record, lower_level, upper_level)

    def other_intervals(self, record: Optima, name: str, level: float) -> tuple[Array, Array]:
        mean, variance, dof = BestDecisions().of_output(record, name)
        radius = -stdtrit(dof, level) * np.sqrt(variance)
        return mean - radius, mean + radius

    def leads(self, record: Optima, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        return leads_between(self._credible(record, alpha / 2, alpha / 2), pairs)

    def rests_on(self, record: Optima) -> Array:
        """Estimates leave out a solver's probes, and an ascent's opening, tests and early steps."""
        if isinstance(record.curve, SolvedCurve):
            return record.outputs.count - record.curve.probed.count.sum(axis=-1).astype(np.int64)
        if not isinstance(record.curve, TangentCurve):
            return record.outputs.count
        return np.where(record.climbing, record.curve.record.count.astype(np.int64), record.outputs.count)

    def with_wagers(self, record: Optima, claims: Comparisons, betting: Betting) -> Proof:
        return SolverBounds() if isinstance(record.curve, BoundedCurve) else InnerCertificate(claims, betting)

    def _credible(self, record: Optima, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        belief, shortfall = BestDecisions().belief(record), record.optimum.shortfall
        error = np.where(record.reported | ~BestDecisions().knows(record), np.inf, np.sqrt(belief.variance))
        lower = belief.mean - shortfall + stdtrit(belief.dof, lower_level) * error
        return clipped(record, lower, belief.mean - stdtrit(belief.dof, upper_level) * error)


class SolverBounds(CredibleOptima):
    has_wagers = True

    def intervals(self, record: Optima, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        curve, unseen = record.curve, record.unseen_squares()
        assert isinstance(curve, BoundedCurve)
        return clipped(record, curve.lower(lower_level, unseen), curve.upper(upper_level, unseen))

    def leads(self, record: Optima, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        """The reference's lead over itself is its optimum's over its decision, which is never proven 0."""
        if sharp:
            return super().leads(record, pairs, alpha)
        levels = _LOWER_SHARE * alpha / max(pairs.behind, 1), _UPPER_SHARE * alpha / pairs.ahead
        leads = leads_between(self.intervals(record, *levels), pairs)
        lower, upper = self.intervals(record, *[_OWN_SHARE * alpha / 2] * 2)
        leads[np.arange(record.runs), pairs.reference] = (
            pick(upper - lower, pairs.reference) if record.tolerance else np.inf
        )
        return leads


@dataclass(frozen=True)
class InnerCertificate(CredibleOptima):
    """Its state is in `Optima.contests`."""

    has_wagers = True

    claims: Comparisons
    betting: Betting

    def update(self, record: Optima, pairs: Pairs, alpha: float, belief: Belief) -> None:
        for run in range(record.runs):
            Judge(record, run, self.claims, self.betting, alpha).update(belief)

    def leads(self, record: Optima, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        if sharp:
            return super().leads(record, pairs, alpha)
        return np.where(self.shown(record, pairs.reference), record.tolerance, np.inf)

    def shown(self, record: Optima, reference: Array) -> Array:
        found = np.zeros(record.surveyed.shape, bool)
        for run, (contest, answer) in enumerate(zip(record.contests, reference.tolist(), strict=True)):
            if contest and contest.references and (answer in contest.references) == (self.claims.sign > 0):
                found[run] = list(map(contest.is_done, range(record.spec.systems)))
        return found & record.surveyed

    def rests_on(self, record: Optima) -> Array:
        found = np.zeros(record.surveyed.shape, np.int64)
        for run, contest in enumerate(record.contests):
            for system, hold in contest.holds.items() if contest else ():
                found[run, system] = hold.lengths()[0]
        return found
