"""The posterior of one output's means in one run."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from rsenv.base.batch import Array
from rsenv.record.surface import kernel, noise
from rsenv.record.surface.kernel import Kernel, cholesky
from rsenv.record.surface.noise import NestedRows, Noise
from rsenv.spec.factors import FactorTable

MOST_POINTS = 320  # in the Gaussian process; any others add only their own outputs
_MOST_FITTED = 140  # of those, in the search for its constants
_REFIT_AT = 1.4  # times the calls of the last search
_WIDTH = 4.0  # of a warp, in median distances of the tried systems from its centre, or in tolerances
_STEADIEST = 10  # the most sampled systems


class Warp(NamedTuple):
    """Leaves values near `centre` as they are, and compresses those far away, which would set all lengths."""

    centre: float
    width: float

    def of(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre) / self.width)

    def undone(self, levels: Array) -> Array:
        return self.centre + self.width * np.sinh(levels.clip(-50, 50))


class Hyperparameters(NamedTuple):
    kernel: Kernel
    noise: Noise
    warp: Warp
    calls: int  # when they were fitted


class Seen(NamedTuple):
    """One run's outputs, as an `OutputTable` has them."""

    outputs: Array
    starts: Array
    counts: Array
    means: Array

    def rows(self, systems: Array, origin: float) -> NestedRows:
        return NestedRows.of(self.outputs, self.starts[systems], self.counts[systems], origin)


@dataclass(eq=False)
class SurfaceFit:
    """It never changes once `fit` has made it. Its `levels` and `variances` are on the scale of the warp."""

    factors: FactorTable
    is_shared: bool
    constants: Hyperparameters
    systems: Array  # (n,) those in the Gaussian process; the first, the most sampled, is the anchor
    levels: Array  # (K,) the posterior means
    variances: Array  # (K,)
    deviations: Array  # (K,) of one output
    misfit: Array  # (n,) each one's error when it is predicted from the others, in standard errors
    _basis: Array  # (n, K) its products take the data's part out of the prior covariances
    _weights: Array  # (K,) the process's share of each mean; the rest is from the system's own outputs
    _gaps: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def means(self) -> Array:
        return self.constants.warp.undone(self.levels)

    @cached_property
    def slopes(self) -> Array:
        """(K,) of the chord from the warp's centre. It turns a deviation of levels into one of means."""
        levels = abs(self.levels).clip(1e-9, 50)
        return self.constants.warp.width * np.sinh(levels) / levels

    def covariances(self, system: int) -> Array:
        """(K,) in the Gaussian process alone."""
        prior, points = self.constants.kernel, self.factors.points
        found = prior.between(points[[system]], points, self.factors.is_label)[0]
        found[system] += prior.own
        return found - self._basis[:, system] @ self._basis

    def add_own_outputs(self, seen: Seen, systems: Array) -> None:
        """Of tried systems that the Gaussian process has no room for."""
        (_, its_noise, warp, _), anchor, counts = self.constants, self.systems[0], seen.counts[systems]
        own, error = seen.means[systems], self.deviations[systems] ** 2 / counts
        with_anchor, of_anchor = np.zeros(len(systems)), 0.0
        if self.is_shared:
            rows = seen.outputs[seen.starts[anchor] :][: seen.counts[anchor]]
            sums, share = np.cumsum(rows - warp.undone(self.levels[anchor])), its_noise.shares[0]
            luck = sums[np.minimum(counts, len(sums)) - 1] / counts / self.deviations[anchor]
            own, error = own - share * luck * self.deviations[systems], error * (1 - share**2)
            with_anchor, of_anchor = self.covariances(anchor)[systems], self.variances[anchor]
        error, before = error / (warp.width**2 + (own - warp.centre) ** 2), self.variances[systems]
        self._weights[systems] = weight = error / (error + (before - 2 * with_anchor + of_anchor).clip(0))
        self.levels[systems] += (1 - weight) * (warp.of(own) - self.levels[systems])
        self.variances[systems] = (
            weight**2 * before
            + 2 * weight * (1 - weight) * with_anchor
            + (1 - weight) ** 2 * (of_anchor + error)
        )

    def gaps(self, reference: int) -> tuple[Array, Array]:
        """(K,) the variance of each mean less this system's; and of one output, less what the two share."""
        if reference not in self._gaps:
            (prior, its_noise, *_), points = self.constants, self.factors.points
            where = points[[reference]], points, self.factors.is_label
            # A system's own outputs are read against the anchor's, and so share its error.
            weights, anchor = self._weights, self.systems[0]
            shared = weights[reference] * self.covariances(reference)
            if self.is_shared and weights[reference] < 1:
                shared += (1 - weights[reference]) * self.covariances(anchor)
            shared = weights * shared + (1 - weights) * shared[anchor] * self.is_shared
            shared[reference] = self.variances[reference]
            gaps = (self.variances + self.variances[reference] - 2 * shared).clip(1e-14 * prior.smooth)
            alike = its_noise.correlations(*where, prior.lengths)[0] if self.is_shared else 0.0
            stretch = self.slopes * np.maximum(self.slopes, self.slopes[reference])
            self._gaps[reference] = gaps * stretch, self.deviations**2 * (1 - alike**2)
        return self._gaps[reference]


def fit(
    factors: FactorTable,
    is_shared: bool,
    seen: Seen,
    tolerance: float,
    focus: float | None,
    last: SurfaceFit | None,
) -> SurfaceFit:
    """`focus` is the value near which the means matter; None for the highest. `last` is the fit before."""
    tried, calls = np.flatnonzero(seen.counts), int(seen.counts.sum())
    guess = seen.means if last is None else last.means
    constants = last.constants if last else None
    if constants is None or calls >= _REFIT_AT * constants.calls:
        few = _foremost(factors, seen.counts, guess, tried, focus, _MOST_FITTED)
        constants = _search(factors, is_shared, seen, few, guess, tolerance, focus, constants)
    prior, its_noise, warp, _ = constants
    systems = _foremost(factors, seen.counts, guess, tried, focus, MOST_POINTS)
    points, rows = factors.points[systems], seen.rows(systems, warp.centre)
    where = (points, factors.is_label, prior.lengths) if is_shared else None
    values, covariance, excess = noise.pooled(
        rows, its_noise.root(warp.of(guess[systems]), where), its_noise.smoothness
    )
    values += warp.centre
    if focus is None:  # new streams move all the means together
        drift = np.median((values - guess[systems])[:_STEADIEST])
        constants = constants._replace(warp=(warp := warp._replace(centre=guess[systems].max() + drift)))
    observed, covariance = _warped(warp, values, covariance)

    origin, places = observed.mean(), np.arange(len(systems))
    cross = prior.between(points, factors.points, factors.is_label)
    cross[places, systems] += prior.own
    root = cholesky(cross[:, systems] + covariance)
    pull = solve_triangular(root, observed - origin, lower=True, check_finite=False)
    undo = lapack.dtrtri(root, lower=1)[0]
    basis = blas.dtrmm(1.0, undo, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
    levels = origin + pull @ basis
    variances = (2 * prior.smooth + prior.own - np.einsum("nk,nk->k", basis, basis)).clip(
        1e-14 * prior.smooth
    )
    deviations = its_noise.deviations(levels)
    deviations[systems] *= np.sqrt(excess)

    misfit = (pull @ undo) / np.sqrt(np.einsum("nk,nk->k", undo, undo))
    figures = systems, levels, variances, deviations, misfit, basis, np.ones(len(levels))
    found = SurfaceFit(factors, is_shared, constants, *figures)
    if len(left := np.setdiff1d(tried, systems)):
        found.add_own_outputs(seen, left)
    return found


def _search(
    factors: FactorTable,
    is_shared: bool,
    seen: Seen,
    systems: Array,
    guess: Array,
    tolerance: float,
    focus: float | None,
    last: Hyperparameters | None,
) -> Hyperparameters:
    points, near = factors.points[systems], guess[systems]
    centre = near.max() if focus is None else focus
    width = max(_WIDTH * float(np.median(abs(near - centre))), _WIDTH * tolerance, 1e-9 * abs(centre))
    warp = Warp(centre, width or float(np.ptp(near)) or 1.0)
    rows = seen.rows(systems, centre)
    lengths = kernel.usual_lengths(points.shape[1]) if last is None else last.kernel.lengths
    where = (points, factors.is_label, lengths) if is_shared else None
    its_noise = noise.fitted(rows, warp.of(near), where, last and last.noise)
    # Where nothing was repeated the noise is unknown, and is taken for a good part of the spread.
    least = 1e-7 * warp.width if rows.counts[0] > 1 else warp.width / _WIDTH / 2
    its_noise = its_noise._replace(scale=max(its_noise.scale, least))
    values, covariance, _ = noise.pooled(rows, its_noise.root(warp.of(near), where), its_noise.smoothness)
    observed, covariance = _warped(warp, values + centre, covariance)
    prior = kernel.fitted(
        points, factors.is_label, observed - observed.mean(), covariance, last and last.kernel
    )
    return Hyperparameters(prior, its_noise, warp, int(seen.counts.sum()))


def _warped(warp: Warp, values: Array, covariance: Array) -> tuple[Array, Array]:
    slope = 1 / np.hypot(warp.width, values - warp.centre)
    return warp.of(values), covariance * np.outer(slope, slope)


def _foremost(
    factors: FactorTable, counts: Array, guess: Array, tried: Array, focus: float | None, most: int
) -> Array:
    """At most so many, by falling count: the most sampled, the nearest the focus, and a spread of others."""
    if len(tried) > most:
        away = -guess[tried] if focus is None else abs(guess[tried] - focus)
        ranks = np.minimum(*(each.argsort(kind="stable").argsort() for each in (away, -counts[tried])))
        order = tried[ranks.argsort(kind="stable")]
        first, rest = order[: most // 2], order[most // 2 :]
        tried = np.r_[first, factors.spread(rest, most - len(first), first[:1])]
    return tried[np.argsort(-counts[tried], kind="stable")]
