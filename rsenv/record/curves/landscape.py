"""What one system's surface says: its best decision, what that is worth, and which others are in question."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from rsenv.base.batch import Array
from rsenv.record.curves.base import TINY
from rsenv.record.curves.cloud import Cloud, middle, normal_pairs, spread_points
from rsenv.record.curves.process import CommonCurve, Process, process_of
from rsenv.record.curves.sites import Sites
from rsenv.record.surface.fit import Warp
from rsenv.spec.decisions import snapped

P = lambda k, d: float(os.environ.get(k, d))

DRAWS = 128
FAR_POINTS = 48  # candidates that are spread over the whole box
_SCALES = np.array([1.0, 1.0, 0.3, 2.2])[:, None, None]  # of the cloud, for the near ones
_WIDTH, _WIDTH_IN_NOISE = 4.0, 10.0  # of a warp: in the sites' median distances, or tolerances; in deviations
# The search narrows until a typical candidate is so many standard errors, or tolerances, under the decision.
_FALL_IN_ERRORS, _FALL_AT_KINK, _LEAST_FALL = P("FALL", 3.0), P("KFALL", 1.2), P("LEAST", 0.1)
_KINK_SCALES, _KINK_POWERS = (1.6, 4.0), (P("P0", 1.6), P("P1", 1.84))
_LEAST_DOUBT = P("LD", 1.3)
_CLEAR_SHAPE, _LOPSIDED = P("CS", 12.0), P("LOP", 0.02)
_HIDDEN = P("HID", 1.1)  # of the typical fall: how far a lopsided kink may rise above the smooth surface
# A decision is suspect if it seems to gain by so many standard errors; beyond a dip, by so many fewer.
_SUSPECT, _OTHER_HILL = P("SUS", 1.8), 3.5
_RARELY = 0.015  # of the draws: a candidate that wins fewer is not worth a call


class Ground(NamedTuple):
    """What is known of a system beforehand."""

    step: Array  # (D,) between whole numbers in the unit cube; 0 for a continuous coordinate
    tolerance: float
    relative: float
    limits: Array  # (L, 4) each constraint's column among the outputs, limit, side and tolerance

    def margin(self, value: float) -> float:
        return self.tolerance + self.relative * abs(value)


class Reading(NamedTuple):
    """Of the posterior."""

    value: float  # of the optimum
    variance: float
    dof: float
    shortfall: float  # of the decision
    limited: Array  # (L, 2) the mean and variance of each constraint's output there
    worth_calls: Array  # (m, D) the decision, and others that would tell most
    runner_up: Array  # (D,) the decision to fall back on


@dataclass(frozen=True, eq=False)
class Landscape:
    """It never changes."""

    ground: Ground
    cloud: Cloud
    sites: Sites
    opening: Sites  # the first block
    common: Process | None = None  # the other systems' curve
    processes: tuple[Process, ...] = ()  # of each output
    reading: Reading | None = None
    kink: float = 0.0
    fitted_at: int = 0  # calls

    @classmethod
    def of(cls, ground: Ground, opening: Sites) -> Self:
        return cls(ground, Cloud.widest(ground.step), opening, opening)

    @property
    def decision(self) -> Array:
        return self.cloud.centre

    @cached_property
    def noise(self) -> tuple[Array, Array]:
        return self.sites.noise()

    def noise_here(self) -> Array:
        """(3, O) as in `Sites.noise`, at the decision."""
        apart = abs((self.sites.points - self.decision) / self.cloud.reach).sum(axis=1)
        return self.noise[0][(self.sites.count / (1 + apart**2)).argmax()]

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
            widths = middle(abs(values - centre)), margin, least
            width = max(_WIDTH * max(widths), _WIDTH_IN_NOISE * np.sqrt(self.noise_here()[:2, output].sum()))
            common = None
            if self.common is not None and not output:
                common = CommonCurve(self.common, centre - self.common.means(self.decision[None])[0])
            seen = sites.points, values, sites.covariance(variances)
            found.append(process_of(*seen, Warp(centre, width), self.cloud.reach, last, common))
        return replace(self, processes=tuple(found))

    def far_points(self) -> Array:
        """Candidates anywhere in the box: evenly spread ones, and the best sites."""
        size, sites = len(self.decision), self.sites
        ends = np.array([[0.0], [1.0]]) * np.ones(size)
        spread = snapped(np.vstack([spread_points(size, FAR_POINTS), ends]), self.ground.step)
        return np.vstack([spread, sites.points[self._order(sites.points)[:16]]])

    def read(self, calls: int) -> "Landscape":
        """With the best decision, a cloud that suits what is now known, and a `reading`."""
        size, ground, far = len(self.decision), self.ground, self.far_points()
        normals = normal_pairs(calls % 61, min(12 + 6 * size, 128), size)
        cloud = self.cloud.climbed(self._order, np.vstack([self.decision, far]), normals)
        near = normals[: 4 * (quarter := 4 + min(2 * size, 20))].reshape(4, quarter, size) * _SCALES
        points = np.vstack([cloud.centre, *map(cloud.points, near, (True, True, False, False)), far])
        values, rooms = self._draws(points)
        gains, own = values - values[0], slice(1, 1 + 2 * quarter)
        feasible = (rooms >= 0).all(axis=0)
        is_possible, best = feasible.any(axis=0), np.where(feasible, gains, -np.inf)
        shortfalls, margin = np.where(is_possible, best.max(axis=0), 0.0), ground.margin(values[0].mean())

        moved = (points[own] != cloud.centre).any(axis=1)
        least = _LEAST_DOUBT * np.sqrt(self.noise_here()[0, 0] * size / calls)
        doubt = max(middle(gains[own].std(axis=1)[moved | ~moved.any()]), least)
        kink = self._kink(cloud, normals[:40], doubt)
        kink = (kink + self.kink) / 2 if self.reading else kink
        fall = max(
            np.interp(kink, (0, 1), (_FALL_IN_ERRORS, _FALL_AT_KINK)) * doubt, _LEAST_FALL * margin, TINY
        )
        slack = _FALL_IN_ERRORS * rooms[:, 0].std(axis=1) + ground.limits[:, 3]
        falls = self._falls(cloud.centre, candidates := cloud.points(normals, mirrored=True), fall, slack)
        moved = (candidates != cloud.centre).any(axis=1)
        typical = fall * middle(falls[moved | ~moved.any()])
        # Among many coordinates the candidates are too few to find what a doubt on the slope could gain.
        slope = ((gains[own][::2] - gains[own][1::2]) / 2).var(axis=1)
        unseen = P("UNSEEN", 1) * middle(slope) * size / 4 / max(typical, np.sqrt(middle(slope)), TINY)
        unseen = max(unseen - shortfalls.clip(0).mean(), 0.0) * (size > 1)
        unseen += (
            (_HIDDEN * kink * size**0.6 + _LOPSIDED * (size - 1))
            * max(typical, doubt)
            * (ground.step < cloud.reach / 2).any()
        )
        optima = values[0] + shortfalls + unseen
        error = max(optima.std(), (np.quantile(optima, 0.975) - optima.mean()) / 2)

        wanted = [cloud.centre, *candidates[falls < 5][: 2 * min(size + 1, 60)]]
        wanted += list(points[_winners(best > max(margin, fall) / 2, 2 + size // 2)])
        reading = Reading(
            optima.mean(),
            error**2 + unseen**2 / 4,
            max(self.noise[1].max(), 2.0),
            shortfalls.clip(0).mean() + unseen,
            self._limited(rooms[:, 0], is_possible.mean()),
            distinct(np.array(wanted)),
            points[_runner_up(points, gains, rooms, ground.limits[:, 3])],
        )
        return replace(
            self, cloud=cloud.reshaped(normals, falls), reading=reading, kink=kink, fitted_at=calls
        )

    def _kink(self, cloud: Cloud, normals: Array, doubt: float) -> float:
        """From 0 to 1: whether the mean may fall from the decision in proportion to distance, not its square."""
        points = np.array([cloud.points(scale * (1 + self.kink / 2) * normals) for scale in _KINK_SCALES])
        # The slope at a bound would pass for a kink in the other coordinates. But a peak may hide beside it.
        points = np.where(on_bound := cloud.centre % 1 == 0, cloud.centre, points)
        means = self.processes[0].means(np.vstack([cloud.centre, *points]))
        falls, lengths = (means[0] - means[1:]).reshape(2, -1), np.linalg.norm(points - cloud.centre, axis=2)
        if not (telling := (lengths[1] > 1.8 * lengths[0]) & (falls > 0).all(axis=0)).any():
            return 1.0
        (near, far), (short, long) = falls[:, telling].mean(axis=1), lengths[:, telling].mean(axis=1)
        shown = np.interp(np.log(far / near) / np.log(long / short), _KINK_POWERS, (1, 0))
        return float(max(shown, on_bound.mean() ** 2, 1 - far / (_CLEAR_SHAPE * doubt + TINY)))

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


def _winners(wins: Array, most: int) -> list[int]:
    """A few candidates that between them account for the draws in which any `wins` (m, S)."""
    found: list[int] = []
    while len(found) < most and (shares := wins.mean(axis=1)).max() > _RARELY:
        found.append(int(shares.argmax()))
        wins = wins & ~wins[found[-1]]
    return found


def _runner_up(points: Array, gains: Array, rooms: Array, tolerances: Array) -> int:
    """The best candidate that is safely within the limits, if the first is not; else its likeliest rival."""
    is_safe = (rooms.mean(axis=2) - rooms.std(axis=2) > tolerances[:, None] / 2).all(axis=0)
    merit = gains.mean(axis=1) + 2 * gains.std(axis=1) * is_safe[0]
    return int(np.lexsort((-merit, ~is_safe, (points == points[0]).all(axis=1)))[0])


def common_curves(openings: list[Sites], reach: Array) -> list[Process]:
    """For each of some systems that opened at the same points, the curve that the others have on average."""
    means = np.array([each.means[:, 0] for each in openings])
    noises = np.array([each.noise()[0][:, 0, 0] / each.count for each in openings])
    found, others = [], len(openings) - 1
    for mean, noise in zip(means, noises, strict=True):
        values, variances = (
            (means.sum(axis=0) - mean) / others,
            (noises.sum(axis=0) - noise).clip(0) / others**2,
        )
        width = (
            max(_WIDTH * middle(values.max() - values), _WIDTH_IN_NOISE * np.sqrt(variances.mean())) or 1.0
        )
        noise = np.diag(variances + (1e-6 * width) ** 2)
        found.append(process_of(openings[0].points, values, noise, Warp(values.max(), width), reach))
    return found
