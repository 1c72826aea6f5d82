"""One system's search and checks, round by round."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rsenv.base.batch import Array, Batch, filled
from rsenv.record.curves.base import first_gets_most
from rsenv.record.curves.held import Audit, Contest
from rsenv.record.curves.landscape import Ground, Landscape, common_curves
from rsenv.record.curves.sites import Sites
from rsenv.record.curves.tangent_curve import REGION_SHARE, TangentCurve
from rsenv.record.optima import Optima
from rsenv.search.inner.ascent import Ascent
from rsenv.search.inner.rounds import (
    FEWEST_TO_COMPARE,
    SPREAD,
    GradientTest,
    Round,
    compared,
    gradient_round,
    ladder,
    opening_points,
    scan_points,
)
from rsenv.search.inner.search import HELD, KINDS, SURFACE
from rsenv.spec import Sharing

GROWTH = 0.35  # of a system's calls, between two fits of its surface
_MATURE, _LOOK_GROWTH = (
    12,
    3,
)  # an ascent is first held against the surface after so many calls a coordinate
_LADDER_SHARE, _SUSPECT_SHARE = 0.02, 0.08  # of a system's calls
_TEST_SHARES = (0.02, 0.4)  # of those too, for its gradients: usually, and once its ascent has gone wrong
_FEWEST_TESTS, _MOST_STARTS = 12, 5
_FEWEST_KIN = 3  # systems, for a common curve


class SearchTerms(NamedTuple):
    limits: Array  # as in `Ground`
    alpha: float
    floor: int  # rows in which the rarest event shows
    workers: int
    is_promised: bool


class Doubts(NamedTuple):
    """About a system's decision."""

    suspects: Array  # (m, D) other decisions that are to be held against it
    cleared: list[Array]  # those that have been, and were no better
    rows: int  # of the next comparison


@dataclass
class Pending(Batch):
    """Of each system's rounds; all (B, K)."""

    round: Array  # of objects: the one under way
    left: Array  # its calls
    rows: Array  # of all its rounds so far
    look_at: Array  # the calls at which its ascent is next held against the surface
    starts: Array  # of its ascent
    doubts: Array  # of objects: any `Doubts`
    unscanned: Array  # its `scan_points` are yet to be tried
    test: GradientTest
    spans: Array  # (B, K, D) of its rows
    retest: Array  # the rows that it is to have at once

    @classmethod
    def begin(cls, cells: tuple[int, int], tested: int) -> Self:
        arrays = filled(
            cells, round=None, doubts=None, left=0, rows=0, look_at=0, starts=0, retest=0, unscanned=False
        )  # type: ignore[arg-type]
        return cls(**arrays, test=GradientTest.empty(cells, 3 * tested), spans=np.zeros((*cells, tested)))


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
        self.is_shared = self.record.spec.sharing is not Sharing.NONE
        self.contest: Contest | None = self.record.contests[self.run]
        self.hold = self.contest.holds.get(self.system) if self.contest else None

    @property
    def landscape(self) -> Landscape:
        return self.record.landscapes[self.at]

    @property
    def calls(self) -> int:
        return int(self.record.effort[self.run, self.system :: self.record.spec.systems].sum())

    @property
    def centre(self) -> Array:
        """The decision that is to be checked."""
        if self.hold and (point := self.hold.columns[0].point) is not None:
            return point
        return self.record.optimum.position[self.at][: self.size]

    @cached_property
    def room(self) -> float:
        """By how much another decision would have to be better for that to matter."""
        found = self.record.optimum.take(self.run)
        least = found.value - np.sqrt(found.variance + found.variance[self.system])
        return float(self.record.margins[self.at] + max(least.max() - found.value[self.system], 0))

    @property
    def concern(self) -> float:
        return (self.room + float(self.record.margins[self.at])) / 2

    def plan(self, asked: int) -> Round | None:
        """The next round, given that so many calls are `asked` for now. None leaves them to the ascent."""
        record, state, at = self.record, self.state, self.at
        if self.landscape is None:
            points = opening_points(record.space.step[self.system, : self.size], record.spec.first_stage)
            return self._round(points, min(record.spec.opening[self.system], 2 * SPREAD))
        if state.unscanned[at]:
            return Round.at(scan_points(self.landscape), self._streams(1))
        if record.climbing[at] and self.calls >= state.look_at[at]:
            self._look()
        if doubts := state.doubts[at]:
            points = np.vstack([self.centre, doubts.suspects])
            return replace(self._round(points, _SUSPECT_SHARE * self.calls, doubts.rows), compares=True)
        if found := self._check():
            return found
        if self.contest and (wanted := self.contest.next_rows(self.system, asked)):
            return Round.at(np.array([each.point for each in wanted[0]]), KINDS * wanted[1] + HELD, wanted[0])
        if record.climbing[at]:
            return None
        return self._round(
            self.landscape.reading.worth_calls, max(asked, GROWTH * self.calls, self.terms.workers)
        )

    def evaluation(self, calls: int) -> Round:
        return self._round(self.centre[None], calls, fewest_rows=1)

    def finish(self, done: Round) -> None:
        record, at, results, count = self.record, self.at, done.whole_rows(), 1 + len(self.record.others)
        outputs, gradients = results[..., :count], results[..., count:]
        if not len(results):
            return
        if done.tests_gradients:
            test = self._test()
            padded = np.pad(done.points[: len(results)], ((0, 0), (0, 0), (0, record.space.size - self.size)))
            test.take_in(padded, outputs[..., 0], gradients)
            is_refuted, retest = (
                test.refutes(record.margins[at], record.optimum.position[at]),
                self.state.retest[at],
            )
            # The test is made often, so a first refutation only calls for another, on new rows.
            self.state.retest[at] = 2 * test.count.item() * is_refuted
            if is_refuted:
                self._drop_gradients() if retest else test.clear(slice(None))
            return
        for place, column in enumerate(done.columns):
            column.put(
                done.streams[: len(results)] // KINDS, np.c_[outputs[:, place, :1], gradients[:, place]]
            )
        sites = Sites.of(done.points[0], outputs, self.is_shared)
        if self.landscape is None:
            step = record.space.step[self.system, : self.size]
            ground = Ground(step, record.tolerance, record.relative, self.terms.limits)
            record.landscapes[at] = Landscape.of(ground, sites)
            record.climbing[at] = bool(self.size and gradients.size and not record.misled[self.run].any())
            self.state.unscanned[at] = self.terms.is_promised and len(scan_points(self.landscape)) > 0
            return
        record.landscapes[at], self.state.unscanned[at] = self.landscape.with_sites(sites), False
        if done.compares and len(results) > 1:
            self._judge(done.points[0], outputs[..., 0])
        elif not done.columns or (
            self.calls >= (1 + GROWTH) * self.landscape.fitted_at and not record.climbing[at]
        ):
            self.review()

    def review(self) -> None:
        """Fit the surface to all that it has been given."""
        if self.record.climbing[self.at] and self.state.starts[self.at]:
            self._look()
            return
        self._read()
        if self.record.climbing[self.at] and not self.state.unscanned[self.at]:
            self._climb_from(self.landscape.decision)
        elif self.hold and self.size:
            self._suspect(self.landscape)
        else:
            self.state.doubts[self.at] = None

    def _read(self) -> None:
        record, at, found = self.record, self.at, self.record.optimum
        record.landscapes[at] = self.landscape.fitted().read(self.calls)
        if self.landscape.is_stalled:
            record.landscapes[at] = self.landscape.read(self.calls)
            record.withdrawn[at] |= self.terms.is_promised and not self.hold
        reading = self.landscape.reading
        # Without a promise the answer is the best decision that was found, whatever others might hide.
        found.value[at] = reading.value if self.terms.is_promised else reading.own_value
        found.variance[at], found.dof[at], found.shortfall[at], record.limited[at] = reading[2:6]
        found.position[at][: self.size] = self.landscape.decision
        record.surveyed[at], record.reported[at] = not self.state.unscanned[at], False

    def _round(self, points: Array, calls: float, fewest_rows: int = 2) -> Round:
        return Round.at(points, self._streams(max(int(calls) // len(points), fewest_rows)))

    def _streams(self, rows: int) -> Array:
        self.state.rows[self.at] += rows
        return KINDS * (self.state.rows[self.at] - np.arange(rows)[::-1]) + SURFACE

    def _test(self) -> GradientTest:
        return self.state.test.take((self.run, slice(self.system, self.system + 1)))

    def _curve(self) -> TangentCurve:
        assert isinstance(self.record.curve, TangentCurve)
        return self.record.curve.take(self.at)

    def _passes(self) -> bool:
        """Whether the gradients are shown to be good enough. An answer's must have met any rare jump too."""
        is_answer = self.contest is not None and self.system in self.contest.references
        if (
            self.state.test.count[self.at] < max(self.terms.floor * is_answer, _FEWEST_TESTS)
            or self.state.retest[self.at]
        ):
            return False
        return self._test().passes(
            self.room, self._curve().record.slope, self.record.optimum.position[self.at]
        )

    def _check(self) -> Round | None:
        """A round that tests what the search or the certificate assumes, if one is due."""
        hold = self.hold
        if hold and hold.audit == Audit.GRADIENTS and self._passes():
            hold.audit = Audit.LADDER
        if hold and hold.audit == Audit.LADDER and not hold.unsettled.any():
            hold.audit = Audit.NOTHING
            points = ladder(self.landscape, self.centre, np.random.default_rng(self.calls))
            return replace(self._round(points, _LADDER_SHARE * self.calls, 3), compares=len(points) > 1)
        if not self.record.climbing[self.at]:
            return None
        had, is_suspect = self.state.test.count[self.at], self.state.starts[self.at] > 1
        if self.state.retest[self.at]:
            due = self.state.retest[self.at]
        elif hold and hold.audit == Audit.GRADIENTS:
            due = max(_FEWEST_TESTS, (1 + GROWTH) * had)
        elif (due := _TEST_SHARES[int(is_suspect)] * self.calls / 3) < 2 * had + 2 or self._passes():
            return None
        if due <= had:
            return None
        fall, spans = (
            max(4 * self.record.margins[self.at], np.sqrt(self._curve().record.noise)),
            self.state.spans[self.at],
        )
        fitting = self._test().spans(fall, self.size)
        if not had or (fitting < spans / 3).any():
            self.state.spans[self.at] = spans = np.minimum(fitting, spans) if had or spans.any() else fitting
            self._test().clear(slice(None))
        return gradient_round(
            self.centre,
            spans[: self.size],
            self._streams(int(due - had) + 1),
            np.random.default_rng(self.calls),
        )

    def _look(self) -> None:
        """Hold the ascent against the surface, which is told what the ascent has seen."""
        steps, at = self._curve().record, self.at
        self.state.look_at[at] = _LOOK_GROWTH * self.calls
        site = Sites.alone(self.centre, steps.count, steps.value, steps.squares[0], self.is_shared)
        cloud = self.landscape.cloud
        landscape = replace(
            self.landscape, cloud=cloud._replace(centre=self.centre.copy(), root=cloud.root / 4)
        )
        self._suspect((landscape.with_sites(site) if steps.count > 1 else landscape).fitted())

    def _suspect(self, landscape: Landscape) -> None:
        earlier = self.state.doubts[self.at] or Doubts(self.centre, [], FEWEST_TO_COMPARE)
        suspects = landscape.suspects(self.centre, self.concern, earlier.cleared)
        self.state.doubts[self.at] = earlier._replace(suspects=suspects) if len(suspects) else None
        self.record.surveyed[self.at] = not len(suspects)

    def _judge(self, points: Array, values: Array) -> None:
        """The surface only names suspects. The outputs decide, since a kink or a cliff can mislead it."""
        better, is_cleared = compared(values, self.concern)
        earlier = self.state.doubts[self.at]
        rows = max(len(values), FEWEST_TO_COMPARE) * (1 if is_cleared.all() or not earlier else 2)
        self.state.doubts[self.at] = Doubts(
            points, [*(earlier.cleared if earlier else ()), *points[1:][is_cleared]], rows
        )
        if better is not None:
            self.state.doubts[self.at] = None
            if self.contest:
                self.contest.failures[self.system] += self.hold is not None
                self.contest.give_up(self.system)
            self.hold = None
        if better is None or not self.record.climbing[self.at]:
            self.review()
        elif self.state.starts[self.at] < _MOST_STARTS:
            self._climb_from(points[better])
        else:
            self._drop_gradients()

    def _climb_from(self, point: Array) -> None:
        record, at, earlier = self.record, self.at, int(self.state.starts[self.at])
        assert self.ascent is not None
        assert record.curve is not None
        padding = 0, record.space.size - self.size
        position = np.pad(point, padding, constant_values=0.5)
        level = np.array(REGION_SHARE * self.terms.alpha * first_gets_most(earlier))
        record.curve.put(at, TangentCurve.begin(record.margins[at], record.space.used[self.system], level))
        self.ascent.put(
            at, Ascent.begin(position, np.pad(self.landscape.cloud.reach * 0.5**earlier, padding))
        )
        record.optimum.position[at], record.surveyed[at] = position, False
        self.state.starts[at] += 1
        self.state.look_at[at] = self.calls + _MATURE * (1 + self.size)

    def _drop_gradients(self) -> None:
        """They come from one simulator, so no system's are trusted any more."""
        self.record.misled[self.at] = True
        for system in np.flatnonzero(self.record.climbing[self.run]).tolist():
            self.record.climbing[self.run, system] = False
            if self.contest:
                self.contest.give_up(system)
            replace(self, system=system).review()
        self.hold = None


def share_curves(record: Optima, run: int) -> None:
    """Give each system the curve that the others of its dimension have shown in their openings."""
    kin: dict[bytes, list[int]] = {}
    for system, landscape in enumerate(record.landscapes[run]):
        if landscape is not None and not record.climbing[run, system]:
            kin.setdefault(landscape.opening.points.tobytes(), []).append(system)
    for key, systems in kin.items():
        if key and len(systems) >= _FEWEST_KIN and not 0:
            landscapes = record.landscapes[run, systems]
            curves = common_curves([each.opening for each in landscapes], landscapes[0].cloud.reach)
            record.landscapes[run, systems] = [
                replace(*it[:1], common=it[1]) for it in zip(landscapes, curves, strict=True)
            ]
