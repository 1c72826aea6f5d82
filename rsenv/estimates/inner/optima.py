"""The estimator for systems that are each worth their best decision."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammainc

from rsenv.base.batch import Array, filled, one_hot, pick
from rsenv.estimates.base import Pairs, SeparateBounds
from rsenv.estimates.belief import Belief
from rsenv.estimates.betting import Betting
from rsenv.estimates.guard import Guard
from rsenv.estimates.inner.curves import TINY, Curve, Optimum
from rsenv.estimates.inner.row_wagers import Claim, RowWagers
from rsenv.estimates.inner.rows import Rows
from rsenv.estimates.inner.scan import Scan
from rsenv.estimates.jumps import LEAST_JUMP, UNSEEN_JUMPS
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions

# On the variance under a promise: the search chooses which calls count, and so flatters them. Without it,
# `benchmarks/inner_decisions.py posterior` falls just short on `newsvendor`.
_CAUTION = 1.2
_FALLEN = 3.0  # standard errors
_YOUNG = 12  # calls of a climb, for each coordinate
_UNSETTLED_SHARE = 0.25  # of α: under the average promise, the chance allowed of a poor decision


class InnerProgress(NamedTuple):
    """The parts of a certificate, as they stand."""

    lower: Array  # (B, K) bounds on the values of the decisions
    upper: Array  # (B, K) and on the optima
    own: Array  # (B,) the bound on the base's shortfall
    wealth: Array  # (B, K) as in `RowWagers`


@dataclass
class Optima(SeparateBounds):
    """A system has C places for a *climb*: a search from one start, with a curve of its own."""

    doubts_leader = True

    proven_level: float  # the most that the `Curve.level`s of one system's climbs add up to
    curve: Curve  # (B, K, C) what a climb's calls say of the output as a function of the decision
    peaks: Optimum  # (B, K, C)
    live: Array  # (B, K, C)
    share: Array  # (B, K, C) of any level that its system has
    origin: Array  # (B, K, C, D) where it began
    first_reach: Array  # (B, K, C) and on what scale
    scan: Scan | None
    optimum: Optimum  # (B, K) from all of these
    lead: Array  # (B, K) the climb that gives the decision
    surveyed: Array  # (B, K) the scan is fine enough for a promise, and casts no doubt on the climbs
    audited: Array  # (B, K) the estimate that the scan was last held against
    withdrawn: Array  # (B, K) start after start has been contradicted
    effort: Array  # (B, 2K) calls
    rows: Rows
    wagers: RowWagers
    reported: Array  # (B, K) a paper's procedure has put its own findings in `optimum`, so no bound holds

    @classmethod
    def begin(cls, spec: Spec, curve: Curve, scan: Scan | None) -> Self:
        climbs, unscanned = curve.calls.shape, scan is None
        arrays = filled(climbs, live=unscanned, share=1.0, first_reach=0.0) | filled(
            (climbs[0], spec.arms), effort=0
        )
        arrays |= filled(
            climbs[:2], lead=0, surveyed=unscanned, audited=-np.inf, withdrawn=False, reported=False
        )
        estimates = {
            "peaks": Optimum.none(curve.used.shape),
            "optimum": Optimum.none(curve.used[:, :, 0].shape),
        }
        terms = {"proven_level": float(curve.level.max())}
        return cls.fresh(
            spec,
            curve.tolerance,
            climbs[0],
            curve=curve,
            scan=scan,
            rows=Rows.begin(climbs[0], spec.systems, curve.used.shape[-1]),
            wagers=RowWagers.begin(climbs[0], spec.systems, curve.tolerance),
            origin=np.full(curve.used.shape, 0.5),
            **arrays,
            **estimates,
            **terms,
        )

    @property
    def bound_shares(self) -> tuple[float, float]:
        return self.curve.shares.lower, self.curve.shares.upper

    @property
    def scanned(self) -> Scan:
        assert self.scan is not None
        return self.scan

    @property
    def calls(self) -> Array:
        """(B, K)."""
        return self.effort[:, : self.spec.systems] + self.effort[:, self.spec.systems :]

    @property
    def contradicted(self) -> Array:
        """(B, K) the systems whose samples contradict what the promise assumes."""
        return self.curve.contradicted[..., 0] if self.scan is None else self.withdrawn

    def leading(self, cells: tuple[Array, ...]) -> tuple[Array, ...]:
        """The index of these (run, system) cells' leading climbs."""
        return (*cells, self.lead[cells])

    def gather(self, cells: tuple[Array, ...], may_switch: bool) -> None:
        """Bring `lead` and `optimum` up to date with the climbs of these cells."""
        peaks, live, calls = self.peaks.take(cells), self.live[cells], self.curve.calls[cells]
        error = np.sqrt(peaks.variance)
        # A young challenger's estimate is too rough to take the lead.
        settled = np.where(
            calls >= _YOUNG * self.space.dimensions[cells[1], None], peaks.value - error, -1 / TINY
        )
        if may_switch:
            self.lead[cells] = np.where(live, settled, -np.inf).argmax(axis=1)
        lead = self.lead[cells]
        found = peaks.take((np.arange(len(lead)), lead))
        racing = live.sum(axis=1) > 1
        hope = np.where(live & (calls > 1), peaks.value + error, -np.inf).max(axis=1) - found.value
        found.variance = np.where(racing, np.maximum(found.variance, hope.clip(0) ** 2), found.variance)
        # An audit vouches for the estimate that it saw, and not for a far lower one.
        self.surveyed[cells] &= (
            found.value + _FALLEN * pick(error, lead) + self.tolerance >= self.audited[cells]
        )
        self.optimum.put(cells, found)
        self.reported[cells] = False
        if self.curve.shares.wagers:
            self.rows.rely_on(cells, self.curve.rows_relied_on()[self.leading(cells)] * ~racing)

    @property
    def space(self) -> Decisions:
        return Decisions.of(self.spec)

    def report(self, cells: tuple[Array, ...], x: Array, value: Array | None = None) -> None:
        """Record a procedure's decisions (M, D) for these (run, system) cells, and any values (M,)."""
        self.optimum.position[cells] = self.space.position(cells[1], x)
        self.reported[cells] = True
        if value is not None:
            self.optimum.value[cells] = value

    def effort_by_arm(self) -> Array:
        return self.effort

    def decisions(self) -> Array:
        return self.space.place(np.arange(self.spec.systems), self.optimum.position)

    def belief(self, base: Array | None = None) -> Belief:
        """The posterior of each system's optimum."""
        optimum, count = self.optimum, self.calls
        weight = np.maximum(count, 1)
        mean, variance = optimum.value.copy(), optimum.variance + self._unseen() / weight**2 + TINY
        if self.scan is not None:
            variance *= _CAUTION
        if (prior := self.spec.prior) is not None:
            trust = prior.variance / (prior.variance + variance)
            mean, variance = prior.mean + trust * (mean - prior.mean), trust * variance
        belief = self.belief_from(mean, variance, optimum.dof.copy(), variance * weight, count)
        return replace(belief, first_stage=int(self.spec.opening.max()))

    def chance_within_tolerance(self, pairs: Pairs, belief: Belief) -> Array:
        """The chosen system must be near its own optimum, and its shortfall uses up some of the tolerance."""
        left = np.maximum(belief.tolerance - pick(self.optimum.shortfall, pairs.base), 0.0)
        return replace(belief, tolerance=left).chance_good(pairs.base) * self._chance_near_optimum(pairs.base)

    def settled(self, system: Array, alpha: float) -> Array:
        return self._chance_near_optimum(system) >= 1 - _UNSETTLED_SHARE * alpha

    def statistics(self) -> Array:
        """Both arms of a system have the estimate of its optimum, and the variance that one call is worth."""
        figures = np.dstack([self.optimum.value, self.belief().noise, self.decisions()])
        return np.dstack([self.effort, np.tile(figures, (1, 2, 1))])

    def extra_features(self, belief: Belief) -> Array:
        shortfall = self.optimum.shortfall
        evaluates = np.broadcast_to(np.arange(self.spec.arms) >= self.spec.systems, self.effort.shape)
        against_tolerance = np.tile(shortfall / (shortfall + self.tolerance + TINY), 2)
        against_error = np.tile(shortfall / (shortfall + np.sqrt(belief.variance)), 2)
        share_of_calls = self.effort / np.tile(np.maximum(belief.count, 1), 2)
        return np.stack([evaluates, against_tolerance, against_error, share_of_calls], axis=-1)

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """The lower bound is on the value of the current decision, and the upper one on the optimum."""
        return self.lead_intervals(lower_level, max(upper_level - self.proven_level, upper_level / 2))

    def lead_intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        unseen, own = self._unseen()[..., None], self.lead[..., None]
        lower = np.take_along_axis(self.curve.lower(lower_level * self.share, unseen), own, axis=2)[..., 0]
        upper = np.where(self.live, self.curve.upper(upper_level * self.share, unseen), -np.inf).max(axis=2)
        unbounded = self.reported | ~self.live.any(axis=2)
        return self.clipped(
            np.where(unbounded, -np.inf, lower), np.where(unbounded | ~self.surveyed, np.inf, upper)
        )

    def leads(self, pairs: Pairs, alpha: float, sharp: bool = False) -> Array:
        """The base's lead over itself is that of its optimum over its decision, which is never proven 0."""
        leads, shares = super().leads(pairs, alpha), self.curve.shares
        if shares.wagers and pairs.sign > 0:
            shown = self.wagers.margins(self.rows, pairs.base, shares.wagers * alpha / pairs.ahead)
            if np.isfinite(shown).any():
                wagered = shown + self._shortfall_in_pairs(pairs, alpha)[:, None]
                leads = np.where(self.surveyed & ~self.reported, np.minimum(leads, wagered), leads)
        own = np.arange(self.runs), pairs.base
        shortfall = self._most_shortfall(pairs.base, shares.own * alpha)
        if (racing := self.live[own].sum(axis=1) > 1).any():  # the other hill may be the higher
            lower, upper = self.lead_intervals(shares.lower * alpha / pairs.behind, shares.upper * alpha)
            shortfall = np.where(racing & self.surveyed[own], (upper - lower)[own], shortfall)
        leads[own] = shortfall if self.tolerance else np.inf
        return leads

    def progress(self, pairs: Pairs, alpha: float) -> InnerProgress:
        shares = self.curve.shares
        bounds = self.lead_intervals(shares.lower * alpha / pairs.behind, shares.upper * alpha / pairs.ahead)
        return InnerProgress(
            *bounds, self._most_shortfall(pairs.base, shares.own * alpha), self.wagers.wealth
        )

    def wager(self, pairs: Pairs, alpha: float, belief: Belief, betting: Betting, guard: Guard) -> None:
        """Make any deposit, and settle the wagers of the base against the rivals that have new rows."""
        if not (share := self.curve.shares.wagers) or pairs.sign < 0:
            return
        level = share * alpha / pairs.ahead
        self.wagers.deposit(self.rows, belief, betting)
        fresh = self.wagers.follow(self.rows, pairs.base, level) & ~one_hot(pairs.base, self.spec.systems)
        margin = (1 - 1e-9) * self.tolerance - self._shortfall_in_pairs(pairs, alpha)
        cells = np.nonzero(fresh & np.isfinite(margin)[:, None] & (self.wagers.shown > margin[:, None]))
        if len(cells[0]):
            claim = Claim(
                pairs, cells, self.curve.take(self.leading(cells)).corners(), margin[cells[0]], level
            )
            self.wagers.settle(self.rows, claim, betting, guard, np.sqrt(self._unseen() / UNSEEN_JUMPS))

    def _shortfall_in_pairs(self, pairs: Pairs, alpha: float) -> Array:
        """(B,) a wager is about the base's optimum, so its decision's shortfall is added."""
        return self._most_shortfall(pairs.base, self.curve.shares.others * alpha / pairs.behind)

    def _most_shortfall(self, system: Array, level: float) -> Array:
        """(B,) of this system's decision; infinite unless it has one climb that the scan does not doubt."""
        climb = self.leading(own := (np.arange(self.runs), system))
        shortfall = self.curve.take(climb).most_shortfall(level * self.share[climb], self._unseen()[own])
        return np.where(self.surveyed[own] & (self.live[own].sum(axis=1) < 2), shortfall, np.inf)

    def _chance_near_optimum(self, system: Array) -> Array:
        """A shortfall is a sum of squared errors, one for each coordinate, so it is taken to be gamma."""
        shape = self.space.dimensions[system] / 2
        room = self.tolerance / (pick(self.optimum.shortfall, system) + TINY)
        checked = pick(self.curve.checked()[..., 0], system) & self.surveyed.all(axis=1)
        return gammainc(shape, shape * room) * checked

    def _unseen(self) -> Array:
        """(B, K) squares for jumps not yet seen. Outputs far from the optimum would overstate their size."""
        return UNSEEN_JUMPS * np.minimum(self.unseen_jump(), (LEAST_JUMP * self.tolerance) ** 2 or np.inf)
