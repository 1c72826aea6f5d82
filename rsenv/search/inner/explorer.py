"""One system's search and checks, round by round."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, Batch, filled
from rsenv.questions.limits import Limit
from rsenv.record.curves.base import first_gets_most
from rsenv.record.curves.held import Audit, Contest
from rsenv.record.curves.landscape import Ground, Landscape
from rsenv.record.curves.sites import Sites
from rsenv.record.curves.tangent_curve import REGION_SHARE, TangentCurve
from rsenv.record.optima import Optima
from rsenv.search.inner import rounds
from rsenv.search.inner.ascent import Ascent
from rsenv.search.inner.gradient_test import FEWEST_ROWS, GradientTest
from rsenv.search.inner.rounds import Round
from rsenv.search.inner.search import HELD, KINDS, SURFACE
from rsenv.spec import Sharing

GROWTH = 0.35  # of a system's calls, between two fits of its surface
# An ascent is held against the surface after so many calls a coordinate, and then as its calls so multiply.
_FIRST_LOOK, _LOOK_GROWTH = 12, 3
_LADDER_SHARE, _SUSPECT_SHARE = 0.02, 0.08  # of a system's calls
_TEST_SHARES = (0.02, 0.4)  # of those too, for its gradients: usually, and once its ascent has gone wrong
_MOST_STARTS = 5


class SearchTerms(NamedTuple):
    """What a search needs of the goal."""

    tolerance: float
    relative: float
    limits: tuple[Limit, ...]
    alpha: float
    floor: int  # the rows in which the rarest event shows
    workers: int
    budget: float
    is_promised: bool

    @property
    def outputs(self) -> list[str]:
        """Those that have a limit, in the order in which they follow the objective."""
        return sorted({each.output for each in self.limits})

    def ground(self, step: Array) -> Ground:
        limits = [(1 + self.outputs.index(it.output), it.limit, it.side, it.tolerance) for it in self.limits]
        return Ground(step, self.tolerance, self.relative, np.array(limits).reshape(-1, 4))


class Doubts(NamedTuple):
    """About a system's decision."""

    suspects: Array  # (m, D) other decisions that are to be held against it
    cleared: list[Array]  # those that have been, and were no better
    rows: int  # of the next comparison


@dataclass
class Pending(Batch):
    """Of each system's rounds; all (B, K)."""

    round: Array  # of objects: the one under way
    doubts: Array  # of objects: any `Doubts`
    left: Array  # the round's calls
    rows: Array  # of all its rounds so far
    unscanned: Array  # its `scan_points` are yet to be tried
    starts: Array  # of its ascent
    look_at: Array  # the calls at which that is next held against the surface
    looked_value: Array  # its estimate when it last was
    test: GradientTest

    @classmethod
    def begin(cls, cells: tuple[int, int], tested: int) -> Self:
        counters = filled(cells, left=0, rows=0, unscanned=False, starts=0, look_at=0, looked_value=-np.inf)
        return cls(
            np.full(cells, None), np.full(cells, None), **counters, test=GradientTest.begin(cells, tested)
        )


@dataclass
class Explorer:
    record: Optima
    state: Pending
    ascent: Ascent | None
    terms: SearchTerms
    run: int
    system: int

    def __post_init__(self) -> None:
        self.at, self.size = (self.run, self.system), int(self.record.space.dimensions[self.system])
        self.step = self.record.space.step[self.system, : self.size]
        self.is_shared = self.record.spec.sharing is not Sharing.NONE
        self.contest: Contest | None = self.record.contests[self.run]
        self.hold = self.contest.holds.get(self.system) if self.contest else None

    @property
    def landscape(self) -> Landscape:
        return self.record.landscapes[self.at]

    @cached_property
    def calls(self) -> int:
        return int(self.record.effort[self.run, self.system :: self.record.spec.systems].sum())

    @property
    def centre(self) -> Array:
        """The decision that is to be checked."""
        if self.hold and (point := self.hold.columns[0].point) is not None:
            return point
        return self.record.optimum.position[self.at][: self.size]

    @cached_property
    def margin(self) -> float:
        return self.terms.tolerance + self.terms.relative * abs(float(self.record.optimum.value[self.at]))

    @cached_property
    def room(self) -> float:
        """By how much another decision would have to be better for that to change the answer."""
        found = self.record.optimum.take(self.run)
        least = found.value - np.sqrt(found.variance + found.variance[self.system])
        return self.margin + max(float(least.max() - found.value[self.system]), 0.0)

    @property
    def _worth_a_move(self) -> float:
        """Settling gains under an ascent's own error would only starve it. A later look will be sharper."""
        is_rough = self.record.climbing[self.at] and not self.hold
        return (self.room + self.margin) / 2 + is_rough * float(self.record.optimum.variance[self.at]) ** 0.5

    def plan(self, asked: int) -> Round | None:
        """The next round, given that so many calls are `asked` for now. None leaves them to the ascent."""
        record, state, at = self.record, self.state, self.at
        if self.landscape is None:
            calls = min(record.spec.opening[self.system], 2 * rounds.SPREAD)
            return self._round(rounds.opening_points(self.step, record.spec.first_stage), calls)
        if state.unscanned[at]:
            return self._round(rounds.scan_points(self.landscape), 0, fewest_rows=1)
        if record.climbing[at] and self.calls >= state.look_at[at] and not self._owes_test:
            self._look()
        if doubts := state.doubts[at]:
            return self._comparison(np.vstack([self.centre, doubts.suspects]), _SUSPECT_SHARE, doubts.rows)
        if found := self._audit():
            return found
        if self.contest and (wanted := self.contest.next_rows(self.system, asked)):
            return Round.at(np.array([each.point for each in wanted[0]]), KINDS * wanted[1] + HELD, wanted[0])
        if record.climbing[at]:
            return None
        reading = self.landscape.latest
        calls = 0 if reading.is_coarse else max(asked, GROWTH * self.calls)
        return self._round(reading.worth_calls, max(calls, self.terms.workers))

    def evaluation(self, calls: int) -> Round | None:
        """Calls at the decision. None leaves them to the ascent."""
        if self.record.climbing[self.at] and not self.hold:
            return None
        return replace(self._round(self.centre[None], calls, fewest_rows=1), evaluates=True)

    def finish(self, done: Round) -> None:
        record, at, results = self.record, self.at, done.whole_rows()
        outputs, gradients = np.split(results, [1 + len(self.terms.outputs)], axis=2)
        if not (rows := len(results)):
            return
        if done.tests_gradients:
            terms = self.margin, record.optimum.position[at]
            if self._test.refutes(done.points[:rows], outputs[..., 0], gradients, *terms):
                self._drop_gradients()
            return
        for place, column in enumerate(done.columns):
            column.put(done.streams[:rows] // KINDS, np.c_[outputs[:, place, :1], gradients[:, place]])
        sites = Sites.of(done.points[0], outputs, self.is_shared)
        if self.landscape is None:  # the sampler has it reviewed once all openings are in
            record.landscapes[at] = Landscape.of(self.terms.ground(self.step), sites)
            record.climbing[at] = self.size and gradients.size and not record.misled[self.run].any()
            self.state.unscanned[at] = self.terms.is_promised and len(rounds.scan_points(self.landscape))
            return
        record.landscapes[at], self.state.unscanned[at] = self.landscape.with_sites(sites), False
        is_due = self.calls >= (1 + GROWTH) * self.landscape.fitted_at and not record.climbing[at]
        if done.compares and rows > 1:
            self._judge(done.points[0], outputs[..., 0])
        elif is_due or not (done.columns or done.evaluates):
            self.review(moves=not done.evaluates)

    def review(self, moves: bool = True) -> None:
        """Fit the surface to all that it has been given."""
        record, at, found = self.record, self.at, self.record.optimum
        if record.climbing[at] and self.state.starts[at]:
            self._look()
            return
        record.landscapes[at] = self.landscape.fitted().read(self.calls, moves)
        record.withdrawn[at] |= self.landscape.is_stalled and self.terms.is_promised and not self.hold
        reading = self.landscape.latest
        # Without a promise the answer is the best decision that was found, whatever others might hide.
        found.value[at] = reading.value if self.terms.is_promised else reading.own_value
        found.variance[at], found.dof[at], found.shortfall[at], record.limited[at] = reading[2:6]
        found.position[at][: self.size] = self.landscape.decision
        record.surveyed[at], record.reported[at] = not self.state.unscanned[at], False
        if record.climbing[at] and record.surveyed[at]:
            self._climb_from(self.landscape.decision)
        elif self.hold and self.size:
            self._suspect(self.landscape)
        else:
            self.state.doubts[at] = None

    def weigh_frozen_rows(self) -> None:
        """A lucky ascent rests while its frozen decision is called, so those outputs must correct it."""
        assert self.contest is not None
        column, found = self.contest.answers[self.system], self.record.optimum
        if not self.record.climbing[self.at] or len(column.numbers) < 2 * (steps := self._curve.record.count):
            return
        if len(outputs := column.numbers[~np.isnan(column.numbers[:, 0]), 0]) > 2 * steps + 1:
            found.value[self.at] = outputs.mean() + found.shortfall[self.at]
            found.variance[self.at] = outputs.var() / len(outputs) + found.shortfall[self.at] ** 2

    def _round(self, points: Array, calls: float, fewest_rows: int = 2) -> Round:
        return Round.at(points, self._streams(max(int(calls) // len(points), fewest_rows)))

    def _comparison(self, points: Array, share: float, fewest_rows: int) -> Round:
        self.record.surveyed[self.at] = False
        return replace(self._round(points, share * self.calls, fewest_rows), compares=len(points) > 1)

    def _streams(self, rows: int) -> Array:
        self.state.rows[self.at] += rows
        return KINDS * (self.state.rows[self.at] - np.arange(rows)[::-1]) + SURFACE

    @property
    def _test(self) -> GradientTest:
        return self.state.test.take((self.run, slice(self.system, self.system + 1)))

    @cached_property
    def _curve(self) -> TangentCurve:
        assert isinstance(self.record.curve, TangentCurve)
        return self.record.curve.take(self.at)

    @property
    def _owes_test(self) -> bool:
        """Whether it leads, and a promise would rest on gradients that have hardly been tested."""
        is_untested = self._test.count < FEWEST_ROWS or self._test.retest.item() > 0
        leads = self.record.optimum.value[self.run].argmax() == self.system
        return bool(self.terms.is_promised and leads and is_untested and not self.record.surveyed[self.at])

    def _passes(self) -> bool:
        """An answer's test must have had the rows to meet a rare jump, too."""
        if self.contest and self.system in self.contest.references and self._test.count < self.terms.floor:
            return False
        return self._test.passes(self.room, self._curve.record.slope, self.record.optimum.position[self.at])

    def _audit(self) -> Round | None:
        """A round that tests what the search or the certificate assumes, if one is due."""
        hold, had = self.hold, self.state.test.rows.count[self.at]
        if hold and hold.audit == Audit.GRADIENTS and (not hold.is_path or self._passes()):
            hold.audit = Audit.LADDER
        if hold and hold.audit == Audit.LADDER and not hold.unsettled.any():
            hold.audit, rng = Audit.NOTHING, np.random.default_rng(self.calls)
            return self._comparison(rounds.ladder(self.landscape, self.centre, rng), _LADDER_SHARE, 3)
        if not self.record.climbing[self.at]:
            return None
        due = self.state.test.retest[self.at]
        if not due and hold and hold.audit == Audit.GRADIENTS:
            if had > max(2 * self.terms.floor, FEWEST_ROWS, self._curve.calls):
                return None  # a long test must not starve the estimate, which may yet make it needless
            due = max(FEWEST_ROWS, (1 + GROWTH) * had)
        elif not due and self._owes_test:
            due = FEWEST_ROWS
        elif not due:
            has_failed = int(self.state.starts[self.at] > 1)
            due = max(_TEST_SHARES[has_failed] * self.calls / 3, FEWEST_ROWS * has_failed)
            if due < 2 * had + 2 or self._passes():
                return None
        fall, rows = max(4 * self.margin, float(self._curve.record.noise) ** 0.5), max(int(due - had), 1)
        points = self._test.points(self.centre, fall, rows, np.random.default_rng(self.calls))
        return Round(points, self._streams(rows), tests_gradients=True)

    def _look(self) -> None:
        """Hold the ascent against the surface, which is told what the ascent has seen."""
        steps, cloud = self._curve.record, self.landscape.cloud
        self.state.look_at[self.at] = _LOOK_GROWTH * self.calls
        self.state.looked_value[self.at] = self.record.optimum.value[self.at]
        landscape = replace(
            self.landscape, cloud=cloud._replace(centre=self.centre.copy(), root=cloud.root / 4)
        )
        if steps.count > 1:
            figures = map(float, (steps.count, steps.value, steps.squares[0]))
            landscape = landscape.with_sites(Sites.alone(self.centre, self.is_shared, *figures))
        self._suspect(landscape.fitted())

    def _suspect(self, landscape: Landscape) -> None:
        earlier = self.state.doubts[self.at] or Doubts(self.centre, [], rounds.FEWEST_TO_COMPARE)
        suspects = landscape.suspects(self.centre, self._worth_a_move, earlier.cleared)
        self.state.doubts[self.at] = earlier._replace(suspects=suspects) if len(suspects) else None
        self.record.surveyed[self.at] = not len(suspects)

    def _judge(self, points: Array, values: Array) -> None:
        """The surface only names suspects. The outputs decide, since a kink or a cliff can mislead it."""
        (better, is_cleared), earlier = (
            rounds.compared(values, self._worth_a_move),
            self.state.doubts[self.at],
        )
        if better is None:
            rows = max(len(values), rounds.FEWEST_TO_COMPARE) * (2 if earlier and not is_cleared.all() else 1)
            cleared = [*(earlier.cleared if earlier else ()), *points[1:][is_cleared]]
            self.state.doubts[self.at] = Doubts(points, cleared, rows)
            self.review()
            return
        if self.contest:
            self.contest.give_up(self.system, self.calls, is_failure=self.hold is not None)
        self.state.doubts[self.at] = self.hold = None
        if not self.record.climbing[self.at]:
            self.review()
        elif self.state.starts[self.at] < _MOST_STARTS:
            self._climb_from(points[better])
        else:
            self._drop_gradients()

    def _climb_from(self, point: Array) -> None:
        record, at, earlier = self.record, self.at, int(self.state.starts[self.at])
        assert self.ascent is not None
        assert record.curve is not None
        padding, used = (0, record.space.size - self.size), record.space.used[self.system]
        position = np.pad(point, padding, constant_values=0.5)
        level = np.array(REGION_SHARE * self.terms.alpha * first_gets_most(earlier))
        record.curve.put(at, TangentCurve.begin(self.margin, used, level))
        self.ascent.put(at, Ascent.begin(position, np.pad(self.landscape.cloud.reach / 2**earlier, padding)))
        record.optimum.position[at], record.surveyed[at] = position, False
        self.state.starts[at] += 1
        self.state.looked_value[at] = -np.inf
        self.state.look_at[at] = self.calls + _FIRST_LOOK * (1 + self.size)

    def _drop_gradients(self) -> None:
        """They come from one simulator, so no system's are trusted any more."""
        self.record.misled[self.at] = True
        for system in np.flatnonzero(self.record.climbing[self.run]).tolist():
            self.record.climbing[self.run, system] = False
            if self.contest:
                self.contest.give_up(system, 0)
            replace(self, system=system).review()
