"""The sampler for systems with a decision: effort buys calls of each system's own search."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.messages import Allocation, Calls, Outputs, Work
from rsenv.models.belief import Belief
from rsenv.record.curves.base import BoundedCurve, Curve
from rsenv.record.curves.cells import among
from rsenv.record.curves.common import share_curves
from rsenv.record.curves.sample_average import SampleAverage
from rsenv.record.curves.solved import SolvedCurve
from rsenv.record.curves.tangent_curve import TangentCurve
from rsenv.record.optima import Optima
from rsenv.search.base import Sampler
from rsenv.search.inner.ascent import Ascent
from rsenv.search.inner.calling import simulate_at, spread_opening
from rsenv.search.inner.explorer import GROWTH, Explorer, Pending, SearchTerms
from rsenv.search.inner.rounds import SCANNED_ON_A_LINE
from rsenv.search.inner.search import HELD, KINDS, SPARE, STEP, Collecting, DataCalls, Search, Turn
from rsenv.search.inner.solving import Solving
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions

_LEAST_STEP, _FEWEST_CALLS = 0.06, 4  # of a system's calls so far, when it is given any
_HEAD_START, _FIRST_REACH = 8, 0.1  # in first stages; and of the box, for an ascent without a surface
_STANDS_OUT = 3.5  # deviations of one call
_PLAIN_FALL = 2.0  # standard errors
_MOST_CALLS_AT_ONCE = 1 << 21  # bounds the memory


class Routine(ABC):
    """An `Allocation.detail` that takes the place of the self-tuning searches, as for a paper's procedure."""

    def runs_in(self, optima: Optima) -> Array:
        """(B,) the runs that it takes over."""
        return np.ones(optima.runs, bool)

    @abstractmethod
    def carry_out(self, optima: Optima, counts: Array) -> Work:
        """Make the calls of `counts` (B, 2K), and `report` what they found."""


@dataclass
class InnerSampler(Sampler, Batch):
    search: Search | None  # (B, K), as `Optima.curve`
    pending: Pending
    terms: SearchTerms
    # As in the record when it was last here.
    contests: Array
    climbing: Array
    surveyed: Array
    withdrawn: Array
    head_start: Array  # (B,) the calls that an ascent may have before its system gets a surface

    @classmethod
    def begin(cls, spec: Spec, terms: SearchTerms, runs: int) -> tuple[Self, Optima]:
        space, cells = Decisions.of(spec), (runs, spec.systems)
        search, curve = _fresh(space, np.indices(cells)[1], terms)
        limited = tuple(each.output for each in terms.limits)
        record = Optima.begin(spec, terms.tolerance, runs, terms.relative, limited, curve)
        marks = record.contests, record.climbing, record.surveyed, record.withdrawn, np.zeros(runs)
        return cls(
            search, Pending.begin(cells, space.size * isinstance(search, Ascent)), terms, *marks
        ), record

    def put_off_checks(self, record: Optima) -> None:
        """A surface takes milliseconds to fit, which a step of an environment cannot afford."""
        if isinstance(self.search, Ascent) and record.space.gradient:
            self.head_start[:] = _HEAD_START * record.spec.opening.max()

    def resume_checks(self, record: Optima) -> None:
        record.surveyed[(self.head_start[:, None] > 0) & ~record.landscapes.astype(bool)] = False
        self.head_start[:], self.surveyed = 0, record.surveyed

    def allocation(self, spec: Spec, counts: Array, had: Array, belief: Callable[[], Belief]) -> Allocation:
        """A system that is given calls gets enough to finish a round, since fewer would show nothing."""
        if isinstance(self.search, Collecting | Solving):
            return super().allocation(spec, counts, had, belief)
        wanted, owed, searching = (counts > 0) | ~self.surveyed, np.zeros_like(counts), ~self.climbing
        for run in np.flatnonzero(self.contests).tolist():
            contest = self.contests[run]
            searching[run, list(contest.holds)] = False
            for system in contest.references:
                owed[run, system] = len(contest.backlog(system))
                is_spare = wanted[run, system] and self.surveyed[run, system] and contest.is_done(system)
                if is_spare and (view := belief()).is_rival[run].any():  # its calls say nothing by themselves
                    wanted[run, [system, view.z[run].argmin()]] = False, True
        least = np.select(
            [self.pending.left > 0, self.pending.unscanned, searching],
            [self.pending.left, SCANNED_ON_A_LINE // 2 + 1, GROWTH * had],
            np.maximum(_LEAST_STEP * had, _FEWEST_CALLS + 1),
        )
        counts = np.maximum(counts, least.astype(np.int64).clip(self.terms.workers)) * wanted
        counts = np.where(owed.any(axis=1, keepdims=True), owed, counts)
        return super().allocation(spec, counts * ~self.withdrawn.any(axis=1, keepdims=True), had, belief)

    def carry_out(self, paid: Allocation, record: Optima) -> Work:
        if self.head_start.all() and not record.effort[:, 0].any():
            yield from self._start_ascents(record)
            return
        counts = paid.counts.copy()
        if isinstance(paid.detail, Routine):
            own = counts * paid.detail.runs_in(record)[:, None]
            yield from paid.detail.carry_out(record, own)
            record.effort += own
            counts -= own
        working, evaluating = np.hsplit(counts, 2)
        if (
            record.space.gradient is None
            and record.space.size > 1
            and working.any()
            and not record.effort.any()
        ):
            # The first call shows whether there are gradients, without which the promise may be refused.
            first = np.zeros_like(working)
            first[0, (record.space.dimensions * (working[0] > 0)).argmax()] = working[0].any()
            working -= first
            yield from self._spend(record, first, evaluating=False)
        yield from self._spend(record, working, evaluating=False)
        if evaluating.any():  # its rounds come between the calls of any others
            under_way = self.pending.round.copy(), self.pending.left.copy()
            self.pending.left[:] = 0
            yield from self._spend(record, evaluating, evaluating=True)
            self.pending.round[:], self.pending.left[:] = under_way
        is_spent = record.effort @ record.spec.prices + record.spec.prices.min() > self.terms.budget
        self._finish(record, np.nonzero((self.pending.left > 0) & is_spent[:, None]))
        for run in np.flatnonzero(record.contests).tolist():
            for system in record.contests[run].answers:
                self._explorer(record, run, system).weigh_frozen_rows()
        self.contests, self.climbing = record.contests, record.climbing
        self.surveyed, self.withdrawn = record.surveyed, record.withdrawn

    def _start_ascents(self, record: Optima) -> Work:
        """Each from the best point of the opening, unless it stands out so that a peak may hide by it."""
        owner, points, outputs = yield from spread_opening(record)
        found, means = record.optimum, outputs.mean(axis=2)
        for system in range(record.spec.systems):
            own = owner == system
            (second, best), noise = (
                np.sort(means[:, own])[:, -2:].T,
                outputs[:, own].var(axis=2, ddof=1).mean(axis=1),
            )
            found.position[:, system] = points[own][means[:, own].argmax(axis=1)]
            found.value[:, system], found.dof[:, system] = best, own.sum()
            found.variance[:, system] = noise + (best - second) ** 2
            record.climbing[:, system] = best - second < _STANDS_OUT * np.sqrt(noise)
        record.climbing &= record.space.dimensions > 0
        self.search = Ascent.begin(
            found.position, _FIRST_REACH * np.tile(record.space.used, (record.runs, 1, 1))
        )

    def _spend(self, record: Optima, left: Array, evaluating: bool) -> Work:
        while left.any():
            cells, advance = np.nonzero(left), self._advance
            if (planned := self._plan(record, cells, left, evaluating)).any():
                cells, advance = among(cells, planned), self._call_rounds
            yield from advance(record, cells, left, evaluating, max(_MOST_CALLS_AT_ONCE // len(cells[0]), 1))

    def _explorer(self, record: Optima, run: int, system: int) -> Explorer:
        ascent = self.search if isinstance(self.search, Ascent) else None
        return Explorer(record, self.pending, ascent, self.terms, run, system)

    def _plan(self, record: Optima, cells: tuple[Array, ...], left: Array, evaluating: bool) -> Array:
        """(M,) which of these cells have a round for their surface or their certificate."""
        pending = self.pending
        is_free = (pending.left[cells] == 0) & (not isinstance(record.curve, BoundedCurve))
        is_free &= ~record.climbing[cells] | (record.effort[cells] >= self.head_start[cells[0]])
        for run, system in np.transpose(among(cells, is_free)).tolist():
            explorer, asked = self._explorer(record, run, system), int(left[run, system])
            found = explorer.evaluation(asked) if evaluating else explorer.plan(asked)
            if found is not None:
                pending.round[run, system], pending.left[run, system] = found, found.size
        return pending.left[cells] > 0

    def _call_rounds(
        self, record: Optima, cells: tuple[Array, ...], left: Array, evaluating: bool, most: int
    ) -> Work:
        pending, (run, system) = self.pending, cells
        sizes, rounds = np.minimum(left[cells], pending.left[cells]).clip(max=most), pending.round[cells]
        ends, positions = sizes.cumsum(), np.full((sizes.sum(), record.space.size), 0.5)
        streams = np.empty(len(positions), np.int64)
        for its, end, size, rest in zip(rounds, ends, sizes, pending.left[cells], strict=True):
            points, streams[end - size : end] = its.calls(its.size - rest, size)
            positions[end - size : end, : points.shape[1]] = points
        arm, cell = system + evaluating * record.spec.systems, np.repeat(np.arange(len(sizes)), sizes)
        outputs = yield from simulate_at(record, run, arm, cell, positions, streams)
        columns = [outputs.value, *((outputs.others or {})[name] for name in self.terms.outputs)]
        if outputs.gradient is not None and isinstance(self.search, Ascent):
            columns.append(outputs.gradient)
        for its, results in zip(rounds, np.split(np.column_stack(columns), ends[:-1]), strict=True):
            its.results.append(results)
        record.effort[run, arm] += sizes
        left[cells] -= sizes
        pending.left[cells] -= sizes
        self._finish(record, among(cells, pending.left[cells] == 0))

    def _finish(self, record: Optima, cells: tuple[Array, ...]) -> None:
        opened = []
        for run, system in np.transpose(cells).tolist():
            explorer, done = self._explorer(record, run, system), self.pending.round[run, system]
            opened += [explorer] * (explorer.landscape is None)
            self.pending.round[run, system], self.pending.left[run, system] = None, 0
            explorer.finish(done)
        for run in {each.run for each in opened}:
            share_curves(record.landscapes[run], record.landscapes[run].astype(bool) & ~record.climbing[run])
        for each in opened:
            if each.landscape is not None:
                each.review()

    def _advance(
        self, record: Optima, cells: tuple[Array, ...], left: Array, evaluating: bool, most: int
    ) -> Work:
        """One turn of these cells' ascents or solvers; raw data come in any number."""
        assert self.search is not None
        assert record.curve is not None
        search, curve = self.search.take(cells), record.curve.take(cells)
        raw = record.space.solver is not None
        sizes = np.minimum(left[cells], search.room(self.terms.workers)).clip(0, None if raw else most)
        run, arm = cells[0], cells[1] + evaluating * record.spec.systems
        calls = KINDS * record.calls[cells]
        streams, paths, rooms = calls + STEP, {}, np.full(len(run), np.inf)
        for cell in np.flatnonzero(record.contests[run]).tolist():
            contest = record.contests[run[cell]]
            if hold := contest.holds.get(cells[1][cell]):
                paths[cell] = contest, hold.columns[0], hold.first + hold.lengths()[0]
                streams[cell], rooms[cell] = KINDS * paths[cell][2] + HELD, hold.room

        def keep(cell: Array, numbers: Array) -> None:
            for at, (contest, column, row) in paths.items():
                if len(own := numbers[slice(*np.searchsorted(cell, [at, at + 1]))]):
                    column.put(row + np.arange(len(own)), own)
                    contest.unseen = max(contest.unseen, row + len(own))

        ask = partial(_collect, run, arm) if raw else partial(simulate_at, record, run, arm)
        aims = evaluating, self.terms.is_promised, rooms
        found = yield from search.advance(
            curve, Turn(sizes, ask, *aims, self.terms.workers, streams, calls + SPARE, keep)
        )
        # For an ascent's first few calls, the surface knows more.
        is_told = curve.calls > _FEWEST_CALLS * isinstance(search, Ascent)
        record.optimum.put(among(cells, is_told), found.take(is_told))
        # An ascent that has lost height since it was held against the surface must be so again.
        highest = found.value + _PLAIN_FALL * np.sqrt(found.variance) + record.margins[cells]
        fallen = among(cells, is_told & (highest < self.pending.looked_value[cells]))
        record.surveyed[fallen], self.pending.look_at[fallen] = False, 0
        self.search.put(cells, search)
        record.curve.put(cells, curve)
        record.effort[run, arm] += sizes
        record.reported[cells] = False
        left[cells] -= sizes


def _fresh(space: Decisions, system: Array, terms: SearchTerms) -> tuple[Search | None, Curve | None]:
    used, tolerance = space.used[system], terms.tolerance
    if space.solver is not None:
        return Collecting(), SampleAverage.begin(tolerance, used, space)
    if space.own_solver is not None:
        return Solving.begin(system.shape), SolvedCurve.begin(tolerance, system, space)
    if space.gradient is False or terms.limits:  # an ascent cannot keep to a constraint
        return None, None
    curve = TangentCurve.begin(tolerance, used, np.zeros(system.shape))
    return Ascent.begin(*np.zeros((2, *used.shape))), curve


def _collect(runs: Array, arms: Array, sizes: Array) -> Generator[Calls, Outputs, Outputs]:
    return (yield DataCalls(runs, arms, size=sizes))
