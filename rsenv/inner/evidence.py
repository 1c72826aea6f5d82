"""Everything observed of systems that each have a decision to optimise."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammainc

from rsenv.allocation import Allocation, Calls, Outputs, Work
from rsenv.batch import Array, Batch, pick
from rsenv.belief import Belief
from rsenv.evidence import Evidence
from rsenv.inner.ascent import Ascent
from rsenv.inner.cells import filled
from rsenv.inner.sample_average import SampleAverage, Tallies
from rsenv.inner.search import TINY, Estimate, Search, Terms
from rsenv.inner.spec import InnerSpec
from rsenv.inner.stencil import Stencil
from rsenv.spec import Goal

# How a certificate's chance of error is shared. The rest, 5% over all systems, goes to `Terms.level`.
_UPPER_SHARE, _LOWER_SHARE, _SHORTFALL_SHARE = 0.4, 0.45, 0.1
_USUAL_ALPHA = 0.05  # for the intervals of a run that has no confidence of its own
_UNSEEN_JUMPS, _LARGEST_JUMP_IN_TOLERANCES = 4.0, 30.0
_MOST_CALLS_AT_ONCE = 1 << 21


@dataclass
class Routine(Batch):
    """An `Allocation.detail` that takes the place of the self-tuning optimiser, for a paper's procedure."""

    def carry_out(self, evidence: "InnerEvidence", counts: Array) -> Work:
        """Make the calls of `counts` (B, 2K), and `report` what they found."""
        raise NotImplementedError


@dataclass
class InnerEvidence(Evidence):
    """search: each system's self-tuning optimiser. estimate: what it says so far. effort: (B, 2K) calls.

    reported: (B, K) a `Routine` has put its own findings in `estimate`, and so no bound holds.
    undecided: the next call will show whether the simulator returns gradients.
    """

    spec: InnerSpec
    search: Search
    estimate: Estimate
    effort: Array
    reported: Array
    undecided: bool

    @classmethod
    def begin(cls, spec: InnerSpec, goal: Goal, runs: int) -> "InnerEvidence":
        shape = (runs, spec.systems)
        used = np.broadcast_to(spec.used, (runs, *spec.used.shape))
        alpha = _USUAL_ALPHA if goal.fixed_budget else goal.alpha
        terms = Terms(float(goal.tolerance), alpha / (20 * spec.systems), goal.workers)
        search: Search
        if spec.solver is not None:
            search = SampleAverage.begin(terms, used, spec)
        else:
            search = Ascent.begin(terms, used) if spec.gradient else Stencil.begin(terms, used, spec.crn)
        numbers = filled(shape, optimum=0.0, variance=1.0, dof=1.0, shortfall=0.0)
        return cls.blank(
            spec,
            goal,
            runs,
            search=search,
            estimate=Estimate(position=np.full(used.shape, 0.5), **numbers),
            effort=np.zeros((runs, spec.arms), dtype=np.int64),
            reported=np.zeros(shape, dtype=bool),
            undecided=spec.gradient is None,
        )

    # Gathering evidence.

    def carry_out(self, allocation: Allocation) -> Work:
        if isinstance(allocation.detail, Routine):
            yield from allocation.detail.carry_out(self, allocation.counts)
            self.effort += allocation.counts
            return
        for first_arm in (0, self.spec.systems):
            left = allocation.counts[:, first_arm : first_arm + self.spec.systems].copy()
            if self.undecided and left.any():
                yield from self._first_call(left, first_arm)
            while left.any():
                cells = np.nonzero(left)
                part = self.search.at(cells)
                sizes = np.minimum(left[cells], part.room())
                if self.spec.solver is None:
                    sizes = np.minimum(sizes, max(_MOST_CALLS_AT_ONCE // len(sizes), 1))
                yield from self._advance(part, cells, sizes, first_arm)
                left[cells] -= sizes

    def _advance(self, part: Search, cells: tuple[Array, ...], sizes: Array, first_arm: int) -> Work:
        run, system = cells
        ask = partial(self._simulate if self.spec.solver is None else self._collect, run, system + first_arm)
        self.estimate.put(cells, (yield from part.advance(sizes, ask, evaluating=first_arm > 0)))
        self.search.put(cells, part)
        self.effort[run, system + first_arm] += sizes
        self.reported[cells] = False

    def _first_call(self, left: Array, first_arm: int) -> Work:
        """Both optimisers begin at the middle of the box, so one call there can choose between them."""
        cells, one = tuple(np.argwhere(left)[:1].T), np.ones(1, dtype=np.int64)
        outputs = yield next(self._advance(self.search.at(cells), cells, one, first_arm))
        self.undecided = False
        if outputs.gradient is not None:
            self.search = Ascent.begin(self.search.terms, self.search.used)
        work = self._advance(self.search.at(cells), cells, one, first_arm)
        next(work)
        left[cells] -= 1
        try:
            work.send(outputs)
        except StopIteration:
            return

    def _simulate(
        self, runs: Array, arms: Array, cell: Array, position: Array, stream: Array
    ) -> Generator[Calls, Outputs, Outputs]:
        spec, run, arm = self.spec, runs[cell], arms[cell]
        system = spec.system_of_arm[arm]
        outputs = yield Calls(run, arm, spec.place(system, position), spec.stream(system, stream))
        self.outputs.add(run, system, outputs.value)
        return (
            outputs
            if outputs.gradient is None
            else Outputs(outputs.value, outputs.gradient * spec.width[system])
        )

    def _collect(self, runs: Array, arms: Array, sizes: Array) -> Generator[Calls, Outputs, Outputs]:
        return (yield Tallies(runs, arms, size=sizes))

    def report(self, cells: tuple[Array, ...], x: Array, value: Array | None = None) -> None:
        """Record a routine's decisions (M, D) for these (run, system) cells, and any values (M,)."""
        spec, system = self.spec, cells[1]
        self.estimate.position[cells] = (x - spec.low[system]) / np.where(spec.used, spec.width, 1)[system]
        self.reported[cells] = True
        if value is not None:
            self.estimate.optimum[cells] = value

    # What it says.

    def effort_by_arm(self) -> Array:
        return self.effort

    def decisions(self) -> Array:
        return self.spec.place(np.arange(self.spec.systems), self.estimate.position)

    def belief(self) -> Belief:
        """The posterior of each system's optimum."""
        estimate, systems = self.estimate, self.spec.systems
        count = self.effort[:, :systems] + self.effort[:, systems:]
        weight = np.maximum(count, 1)
        mean, variance = estimate.optimum.copy(), estimate.variance + self._unseen() / weight**2 + TINY
        if (prior := self.spec.prior) is not None:
            trust = prior.variance / (prior.variance + variance)
            mean, variance = prior.mean + trust * (mean - prior.mean), trust * variance
        belief = self.belief_from(mean, variance, estimate.dof.copy(), variance * weight)
        return replace(belief, count=count, first_stage=int(self.spec.opening.max()))

    def _chance_near_own_optimum(self, choice: Array) -> Array:
        """A shortfall is a sum of squared errors, one for each coordinate, so it is taken to be gamma."""
        shape = self.spec.dimensions[choice] / 2
        room = self.goal.tolerance / (pick(self.estimate.shortfall, choice) + TINY)
        return gammainc(shape, shape * room) * pick(self.search.checked(), choice)

    def chance_good(self, belief: Belief, choice: Array | None = None) -> Array:
        """The chosen system must be near its own optimum, and its shortfall uses up some of the tolerance."""
        choice = belief.leader if choice is None else choice
        left = np.maximum(belief.tolerance - pick(self.estimate.shortfall, choice), 0.0)
        return replace(belief, tolerance=left).chance_good(choice) * self._chance_near_own_optimum(choice)

    def settled(self, belief: Belief) -> Array:
        alpha = _USUAL_ALPHA if self.goal.fixed_budget else self.goal.alpha
        return self._chance_near_own_optimum(belief.leader) >= 1 - alpha / 4

    def extra_features(self, belief: Belief) -> Array:
        """Of an arm: whether it evaluates; its system's shortfall against the tolerance, and against the
        standard error; the arm's share of the system's calls."""
        shortfall = self.estimate.shortfall
        scales = (self.goal.tolerance + TINY, np.sqrt(belief.variance))
        features = np.zeros((self.runs, self.spec.arms, self.spec.extra_features))
        features[:, self.spec.systems :, 0] = 1
        features[..., 1:3] = np.tile(
            np.stack([shortfall / (shortfall + each) for each in scales], -1), (2, 1)
        )
        features[..., 3] = self.effort / np.tile(np.maximum(belief.count, 1), 2)
        return features

    def intervals(self, lower_level: float, upper_level: float) -> tuple[Array, Array]:
        """The lower bound is on the value of the current decision, and the upper one on the optimum."""
        unseen, search = self._unseen(), self.search
        upper = search.upper(max(upper_level - search.terms.level, upper_level / 2), unseen)
        lower = np.where(self.reported, -np.inf, search.lower(lower_level, unseen))
        upper = np.where(self.reported, np.inf, upper)
        ends = self.spec.output_range
        return (lower, upper) if ends is None else (lower.clip(*ends), upper.clip(*ends))

    def obstacles(self, leader: Array) -> Array:
        """The leader is its own obstacle until its decision is proven near its optimum.

        A bad selection of another system than the best needs its lower bound or the best's upper bound to
        fail; a bad selection of the best, the bound on its shortfall. Only a run that is to end on a
        certificate asks this, so the optimisers work towards one from now on.
        """
        self.search.terms = self.search.terms._replace(certifying=self.goal.tolerance > 0)
        alpha, tolerance, rows = self.goal.alpha, self.goal.tolerance, np.arange(self.runs)
        upper_level = _UPPER_SHARE * alpha + self.search.terms.level
        lower, upper = self.intervals(_LOWER_SHARE * alpha / (self.spec.systems - 1), upper_level)
        blocking = upper - pick(lower, leader)[:, None] > tolerance
        own = self.search.at((rows, leader)).most_shortfall(
            _SHORTFALL_SHARE * alpha, pick(self._unseen(), leader)
        )
        blocking[rows, leader] = (own > tolerance) | (tolerance == 0)
        return blocking

    def _unseen(self) -> Array:
        """(B, K) squares for jumps not yet seen. Outputs far from the optimum would overstate their size."""
        largest = (_LARGEST_JUMP_IN_TOLERANCES * self.goal.tolerance) ** 2 or np.inf
        return _UNSEEN_JUMPS * np.minimum(self.unseen_jump(), largest)
