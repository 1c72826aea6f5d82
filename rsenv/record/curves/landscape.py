"""What one system's surface says: its best decision, what that is worth, and which others are in question."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from rsenv.base.batch import Array
from rsenv.record.curves.base import TINY
from rsenv.record.curves.cloud import Cloud, middle, normal_pairs, spread_points
from rsenv.record.curves.process import CommonCurve, Process, process_of, warp_for
from rsenv.record.curves.sites import Sites
from rsenv.spec.decisions import snapped

DRAWS = 128
_FAR_POINTS, _BEST_SITES = 48, 16  # candidates that may lie anywhere in the box
_SCALES = np.array([1.0, 1.0, 0.3, 2.2])[:, None, None]  # of the cloud, for the near ones
# The search narrows until a typical candidate falls under the decision by so many standard errors: where the
# curve is smooth, and at a kink. But it stays above so many shortfalls, and so many tolerances.
_FALLS_IN_ERRORS, _FALL_IN_SHORTFALLS, _LEAST_FALL = (3.0, 1.2), 3.0, 0.1
_FARTHEST_FALL = 5.0  # times that, for a candidate that is called
_LEAST_DOUBT = 1.3  # times the standard error of a mean of all calls: no surface is believed to know more
_KINK_SCALES, _KINK_POWERS = (
    (1.6, 4.0),
    (1.6, 1.84),
)  # of the cloud; and the powers of a sure kink, and of none
_CLEAR_SHAPE = 12.0  # standard errors of fall, at which a power can be told
# Of the typical fall, what the top may be above the surface: at a kink, and for each further coordinate.
# `benchmarks/inner_decisions.py posterior` tries them, on the family on which they were set.
_HIDDEN, _LOPSIDED = 1.1, 0.02
_PATIENCE, _PATIENCE_IN_NOISE = 1500, 500  # calls, and for each (deviation / tolerance)², before a stall
_SUSPECT, _OTHER_HILL = 1.8, 3.5  # standard errors of a gain; beyond a dip, so many fewer will do
_COARSE = 5.0  # deviations of one call
_RARELY = 0.015  # of the draws: a candidate that wins fewer is not worth a call


class Ground(NamedTuple):
    """What is known of a system beforehand."""

    step: Array  # (D,) between whole numbers in the unit cube; 0 for a continuous coordinate
    tolerance: float
    relative: float
    limits: Array  # (L, 4) each constraint's column among the outputs, limit, side and tolerance

    def margin(self, value: float) -> float:
        return self.tolerance + self.relative * abs(value)


class Outlook(NamedTuple):
    """Of the posterior."""

    value: float  # of the optimum
    own_value: float  # of the decision
    variance: float
    dof: float
    shortfall: float  # of the decision
    limited: Array  # (L, 2) the mean and variance of each constraint's output there
    worth_calls: Array  # (m, D) the decision, and others that would tell most
    runner_up: Array  # (D,) the decision to fall back on
    is_coarse: bool = False  # whether new points would tell more than repeating them


@dataclass(frozen=True, eq=False)
class Landscape:
    """It never changes."""

    ground: Ground
    cloud: Cloud
    sites: Sites
    opening: Sites  # the first block
    common: Process | None = None  # the other systems' curve
    processes: tuple[Process, ...] = ()  # of each output
    reading: Outlook | None = None
    kink: Array = field(default_factory=lambda: np.zeros(2))  # as `_kink` gives them, over the last fits
    is_stalled: bool = False  # far more calls than a smooth or kinked curve needs have not settled it
    fitted_at: int = 0  # calls

    @classmethod
    def of(cls, ground: Ground, opening: Sites) -> Self:
        return cls(ground, Cloud.widest(ground.step), opening, opening)

    @property
    def decision(self) -> Array:
        return self.cloud.centre

    @property
    def latest(self) -> Outlook:
        assert self.reading is not None
        return self.reading

    @cached_property
    def noise(self) -> tuple[Array, Array]:
        return self.sites.noise()

    def noise_here(self) -> Array:
        """(3, O) as in `Sites.noise`, at the decision."""
        apart = abs((self.sites.points - self.decision) / self.cloud.reach).sum(axis=1)
        return self.noise[0][(self.sites.calls / (1 + apart**2)).argmax()]

    def with_sites(self, new: Sites) -> "Landscape":
        return replace(self, sites=self.sites.joined(new, min(64 + 16 * len(self.decision), 480)))

    def fitted(self) -> "Landscape":
        """With processes that have seen all the sites."""
        sites, ground, found = self.sites, self.ground, []
        for output, values in enumerate(sites.means.T):
            last, limit = self.processes[output] if self.processes else None, ground.limits[:, 0] == output
            if output:
                centre, margin = ground.limits[limit][0, 1::2]
            else:
                centre = values.max() if last is None else last.means(self.decision[None])[0]
                centre = centre if len(ground.limits) else max(centre, np.sort(values)[-2:][0])
                margin = ground.margin(centre)
            least = 1e-4 * margin + 1e-9 * abs(centre) + 1e-7 * middle(abs(values - centre)) or 1e-12
            variances = self.noise[0][..., output] + [least**2 + (margin * output) ** 2, 0, 0]
            distance = max(middle(abs(values - centre)), margin, least)
            warp = warp_for(centre, distance, np.sqrt(self.noise_here()[:2, output].sum()))
            common = None
            if self.common is not None and not output:
                common = CommonCurve(self.common, centre - self.common.means(self.decision[None])[0])
            seen = sites.points, values, sites.covariance(variances)
            found.append(process_of(*seen, warp, self.cloud.reach, last, common))
        return replace(self, processes=tuple(found))

    def far_points(self) -> Array:
        """Candidates anywhere in the box: evenly spread ones, and the best sites."""
        size, sites = len(self.decision), self.sites
        ends = np.array([[0.0], [1.0]]) * np.ones(size)
        spread = snapped(np.vstack([spread_points(size, _FAR_POINTS), ends]), self.ground.step)
        return np.vstack([spread, sites.points[self._order(sites.points)[:_BEST_SITES]]])

    def read(self, calls: int, moves: bool = True) -> "Landscape":
        """With the best decision, a cloud that suits what is now known, and a `reading`."""
        if self.is_stalled:
            return self._read_best_site(calls)
        size, ground, far = len(self.decision), self.ground, self.far_points()
        normals = normal_pairs(calls % 61, min(12 + 6 * size, 128), size)
        cloud = (
            self.cloud.climbed(self._order, np.vstack([self.decision, far]), normals) if moves else self.cloud
        )
        near = normals[: 4 * (quarter := 4 + min(2 * size, 20))].reshape(4, quarter, size) * _SCALES
        points = np.vstack([cloud.centre, *map(cloud.points, near, (True, True, False, False)), far])
        values, rooms = self._draws(points)
        gains, typical = values - values[0], slice(1, 1 + 2 * quarter)
        feasible, margin = (rooms >= 0).all(axis=0), ground.margin(values[0].mean())
        is_possible, allowed = feasible.any(axis=0), np.where(feasible, gains, -np.inf)
        shortfalls = np.where(is_possible, allowed.max(axis=0), 0.0)

        # The standard error of a typical candidate's fall under the decision, and how far it should fall.
        (own, shared, _), moved = self.noise_here()[:, 0], (points[typical] != cloud.centre).any(axis=1)
        doubt = max(
            middle(gains[typical].std(axis=1)[moved | ~moved.any()]),
            _LEAST_DOUBT * np.sqrt(own * size / calls),
        )
        shown, possible = self._kink(cloud, normals[:40], doubt)
        kink = (np.array([shown, possible]) + self.kink) / 2 if self.reading else np.array([0.0, possible])
        nearby = allowed[: 1 + 4 * quarter].max(axis=0).clip(0).mean()
        wanted = max(
            np.interp(kink[0], (0, 1), _FALLS_IN_ERRORS) * doubt,
            _FALL_IN_SHORTFALLS * nearby,
            _LEAST_FALL * margin,
            TINY,
        )
        slack = _FALLS_IN_ERRORS[0] * rooms[:, 0].std(axis=1) + ground.limits[:, 3]
        falls = self._falls(cloud.centre, candidates := cloud.points(normals, mirrored=True), wanted, slack)
        moved = (candidates != cloud.centre).any(axis=1)
        fall = max(wanted * middle(falls[moved | ~moved.any()]), doubt)

        # Among many coordinates the candidates are too few to find what a doubt on the slope could gain.
        slope = middle(((gains[typical][::2] - gains[typical][1::2]) / 2).var(axis=1))
        unseen = max(slope * size / 4 / (fall + TINY) - shortfalls.clip(0).mean(), 0.0) * (size > 1)
        if (ground.step < cloud.reach / 2).any():  # nothing hides between whole numbers
            unseen += (_HIDDEN * kink[1] * size**0.6 + _LOPSIDED * (size - 1)) * fall
        optima, shortfall = values[0] + shortfalls + unseen, shortfalls.clip(0).mean() + unseen
        # A gain beyond the noise is a guess: it widens the estimate, but must not make a leader.
        value = min(optima.mean(), values[0].mean() + margin + np.sqrt(own + shared) / 2)
        error = max(optima.std(), (np.quantile(optima, 0.975) - value) / 2)

        # On shared streams each further point leaves fewer streams, which alone tell the system's level.
        pairs = min(size + (shared <= own), 60) * (shared <= own or values[0].std() < 2 * shortfall)
        winners = points[_winners(allowed, max(margin, wanted) / 2, 2 + size // 2)]
        reading = Outlook(
            value,
            values[0].mean(),
            error**2 + unseen**2 / 2,
            self._dof,
            shortfall,
            self._limited(rooms[:, 0], is_possible.mean()),
            distinct(np.vstack([cloud.centre, candidates[falls < _FARTHEST_FALL][: 2 * pairs], winners])),
            points[_runner_up(points, gains, rooms, ground.limits[:, 3])],
            shortfall > max(margin, values[0].std()) and fall > _COARSE * np.sqrt(own),
        )
        cloud = cloud.reshaped(normals, falls)
        found = replace(self, cloud=cloud, reading=reading, kink=kink, fitted_at=calls)
        is_late = calls > size * (_PATIENCE + _PATIENCE_IN_NOISE * size * own / (margin**2 + TINY))
        if size and is_late and shortfall > margin / 2 > 0 and self.cloud.reach.max() < 2 * cloud.reach.max():
            return replace(found, is_stalled=True).read(calls)
        return found

    @property
    def _dof(self) -> float:
        return max(self.noise[1].max(), 2.0)

    def _read_best_site(self, calls: int) -> "Landscape":
        points = self.sites.points[self._order(self.sites.points)]
        values, rooms = self._draws(points[:1])
        limited, others = self._limited(rooms[:, 0], 0.0), distinct(points)
        reading = Outlook(
            values.mean(), values.mean(), values.var(), self._dof, 0.0, limited, points[:1], others[:2][-1]
        )
        return replace(self, cloud=self.cloud._replace(centre=points[0]), reading=reading, fitted_at=calls)

    def _kink(self, cloud: Cloud, normals: Array, doubt: float) -> tuple[float, float]:
        """From 0 to 1, how far the data show a kink, and how far they allow one.

        At a kink the mean falls from the decision in proportion to the distance, and not to its square.
        """
        points = np.array([cloud.points(scale * (1 + self.kink[0] / 2) * normals) for scale in _KINK_SCALES])
        # The slope at a bound would pass for a kink in the other coordinates. But a peak may hide beside it.
        points = np.where(on_bound := cloud.centre % 1 == 0, cloud.centre, points)
        means = self.processes[0].means(np.vstack([cloud.centre, *points]))
        falls, lengths = (means[0] - means[1:]).reshape(2, -1), np.linalg.norm(points - cloud.centre, axis=2)
        if not (telling := (lengths[1] > 1.8 * lengths[0]) & (falls > 0).all(axis=0)).any():
            return float(on_bound.all()), 1.0
        (near, far), (short, long) = falls[:, telling].mean(axis=1), lengths[:, telling].mean(axis=1)
        shown = float(np.interp(np.log(far / near) / np.log(long / short), _KINK_POWERS, (1, 0)))
        clarity = min(far / (_CLEAR_SHAPE * doubt + TINY), 1.0)
        return shown * clarity, max(shown, on_bound.mean() ** 2, 1 - clarity)

    def suspects(self, centre: Array, margin: float, cleared: list[Array]) -> Array:
        """(m, D) a few decisions that seem to beat this one, or to lie on another hill that might."""
        process, far = (
            self.processes[0],
            distinct(np.vstack([centre, *cleared, self.decision, self.far_points()])),
        )
        far = far[len(distinct(np.vstack([centre, *cleared]))) :]
        values = process.draws(np.vstack([centre, far]), normal_pairs(0, DRAWS // 2, 256).T)
        gain, error = (values[1:] - values[0]).mean(axis=1), (values[1:] - values[0]).std(axis=1) + TINY
        on_the_way = centre + np.array([0.4, 0.6, 0.8])[:, None, None] * (far - centre)
        dip = values[1:].mean(axis=1) - process.means(np.concatenate(on_the_way)).reshape(3, -1).min(axis=0)
        score = (gain - margin / 2) / error + _OTHER_HILL * (dip > 1.5 * error)
        return far[np.argsort(-score)[: min(np.count_nonzero(score > _SUSPECT), 3)]]

    def _rooms(self, outputs: list[Array]) -> Array:
        """(L, ...) how far these values of each output are inside each limit."""
        rooms = [side * (limit - outputs[int(at)]) for at, limit, side, _ in self.ground.limits]
        return np.array(rooms).reshape(-1, *outputs[0].shape)

    def _draws(self, points: Array) -> tuple[Array, Array]:
        """(m, S) of the objective, and (L, m, S) of the rooms."""
        outputs = [
            each.draws(points, normal_pairs(at, DRAWS // 2, 256).T) for at, each in enumerate(self.processes)
        ]
        return outputs[0], self._rooms(outputs)

    def _order(self, points: Array) -> Array:
        """The best first: by how far they break the constraints, and then by the objective."""
        outputs = [each.means(points) for each in self.processes]
        broken = (-self._rooms(outputs).T / self.ground.limits[:, 3]).clip(0).sum(axis=1)
        return np.lexsort((-outputs[0], broken))

    def _falls(self, centre: Array, points: Array, fall: float, slack: Array) -> Array:
        """(m,) how much worse than the centre they are: in units of `fall`, and of each limit's `slack`."""
        outputs = [each.means(np.vstack([centre, points])) for each in self.processes]
        broken = (-self._rooms(outputs).T / slack).clip(0).sum(axis=1)
        return ((outputs[0][0] - outputs[0]).clip(0) / fall + (broken - broken[0]).clip(0))[1:]

    def _limited(self, rooms: Array, chance_possible: float) -> Array:
        """A decision that breaks a limit stands for its system, so it is left as likely to keep it as any."""
        (_, limit, side, _), room = self.ground.limits.T, rooms.mean(axis=1)
        error = np.maximum(rooms.std(axis=1), room.clip(None, 0) / ndtri(min(chance_possible, 0.3)))
        return np.column_stack([limit - side * room, error**2 + TINY])


def distinct(points: Array) -> Array:
    """In their order. On shared streams a second call at a decision would only repeat the first."""
    return np.array(list({each.tobytes(): each for each in points}.values()))


def _winners(gains: Array, worth: float, most: int) -> list[int]:
    """A few candidates that between them account for the draws (m, S) in which any gains over `worth`."""
    found: list[int] = []
    wins, expected = gains > worth, gains.clip(0).mean(axis=1)
    while len(found) < most and (shares := wins.mean(axis=1)).max() > _RARELY:
        found.append(int(shares.argmax()))
        wins = wins & ~wins[found[-1]]
    return found or [int(expected.argmax())] * int(expected.max() > worth / 2)  # a rare gain, but a large one


def _runner_up(points: Array, gains: Array, rooms: Array, tolerances: Array) -> int:
    """The best candidate that is safely within the limits, if the first is not; else its likeliest rival."""
    is_safe = (rooms.mean(axis=2) - rooms.std(axis=2) > tolerances[:, None] / 2).all(axis=0)
    merit = gains.mean(axis=1) + 2 * gains.std(axis=1) * is_safe[0]
    return int(np.lexsort((-merit, ~is_safe, (points == points[0]).all(axis=1)))[0])
