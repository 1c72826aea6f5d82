"""A record that keeps a surface over each of its outputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.record.base import Record
from rsenv.record.surface.fit import Seen, SurfaceFit, fit
from rsenv.record.table import Replications
from rsenv.spec import Spec

OBJECTIVE = None  # in the place of an output's name


@dataclass
class SurfaceRecord(Record):
    """`fits` has a SurfaceFit for each run, by output."""

    limits: tuple[tuple[str, float, int], ...]  # an output, its limit and the limit's side
    fits: dict[str | None, Array]
    is_frozen: Array  # (B,) whether later rows are for a certificate, and leave the surfaces as they are

    @classmethod
    def begin(
        cls, spec: Spec, tolerance: float, runs: int, limits: tuple[tuple[str, float, int], ...]
    ) -> Self:
        fits = {name: np.full(runs, None) for name in (OBJECTIVE, *(each[0] for each in limits))}
        record = cls.fresh(
            spec,
            tolerance,
            runs,
            limits=limits,
            fits=fits,
            is_frozen=np.zeros(runs, bool),
        )
        record.keep_rows()
        return record

    def refit(self, runs: Array) -> None:
        """Bring these runs' surfaces up to date, once all outputs of their latest calls are in."""
        for run in runs[~self.is_frozen[runs]].tolist():
            for name, limit in {name: limit for name, limit, _ in self.limits}.items():
                self.fits[name][run] = self._fit(self.others[name], run, limit, self.fits[name][run])
            last = self.fits[OBJECTIVE][run]
            broken = np.zeros(self.spec.systems)
            for name, limit, side in self.limits:
                its = self.fits[name][run]
                broken = np.maximum(broken, side * (its.means - limit) / its.constants.warp.width)
            focus = None if last is None or not broken.any() else last.means[broken == broken.min()].max()
            self.fits[OBJECTIVE][run] = self._fit(self, run, focus, last)

    def fit_from_scratch(self) -> None:
        """For rows that came all at once. A fit weighs them by the one before, so a second is better."""
        self.refit(runs := np.arange(self.runs))
        for each in (each for fits in self.fits.values() for each in fits):
            each.constants = each.constants._replace(calls=0)
        self.refit(runs)

    def _fit(
        self, series: Replications, run: int, focus: float | None, last: SurfaceFit | None
    ) -> SurfaceFit:
        assert self.spec.factors is not None
        table, seen = series.rows, series.outputs
        rows = Seen(table.records[run, :, 0], table.start[run], seen.count[run], seen.mean[run])
        return fit(self.spec.factors, self.spec.in_pairs, rows, series.tolerance, focus, last)
