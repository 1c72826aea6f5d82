"""The record of systems that each have a decision: what their searches have seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, filled
from rsenv.record.base import Record
from rsenv.record.curves.base import Curve, Optimum
from rsenv.record.series import LEAST_JUMP, UNSEEN_JUMPS
from rsenv.spec import Spec
from rsenv.spec.decisions import Decisions


@dataclass
class Optima(Record):
    """Its arrays begin (B, K), unless they say otherwise."""

    relative: float  # as in `Terms`
    limited_outputs: tuple[str, ...]  # that of each constraint
    curve: Curve | None  # what a solver, or the ascent by gradients, has found
    landscapes: Array  # of objects: each system's surface, unless there is a solver
    climbing: Array  # the ascent gives its decision, and not the surface
    optimum: Optimum
    limited: Array  # (B, K, L, 2) as in `Outlook`
    surveyed: Array  # its search is under way, and no other decision casts doubt on it
    misled: Array  # its outputs have contradicted its gradients
    withdrawn: Array  # it cannot be certified
    contests: Array  # (B,) of objects: the rows for a certificate, in runs that seek one
    frozen: Array  # (B, K, D) a decision that is being certified, or NaN
    effort: Array  # (B, 2K) calls
    reported: Array  # a paper's procedure has put its own findings in `optimum`, so no bound holds

    @classmethod
    def begin(
        cls,
        spec: Spec,
        tolerance: float,
        runs: int,
        relative: float,
        limited: tuple[str, ...],
        curve: Curve | None,
    ) -> Self:
        cells = runs, spec.systems
        points = (*cells, Decisions.of(spec).size)
        return cls.fresh(
            spec,
            tolerance,
            runs,
            relative=relative,
            limited_outputs=limited,
            curve=curve,
            landscapes=np.full(cells, None),
            optimum=Optimum.none(points),
            limited=np.full((*cells, len(limited), 2), np.nan),
            contests=np.full(runs, None),
            frozen=np.full(points, np.nan),
            effort=np.zeros((runs, spec.arms), np.int64),
            **filled(cells, climbing=False, surveyed=True, misled=False, withdrawn=False, reported=False),
        )

    @property
    def calls(self) -> Array:
        return self.effort[:, : self.spec.systems] + self.effort[:, self.spec.systems :]

    @property
    def space(self) -> Decisions:
        return Decisions.of(self.spec)

    @property
    def margins(self) -> Array:
        """The tolerance, in the output's unit."""
        return self.tolerance + self.relative * np.abs(self.optimum.value)

    def report(self, cells: tuple[Array, ...], x: Array, value: Array | None = None) -> None:
        """Record a procedure's decisions (M, D) for these (run, system) cells, and any values (M,)."""
        self.optimum.position[cells] = self.space.position(cells[1], x)
        self.reported[cells] = True
        if value is not None:
            self.optimum.value[cells] = value

    def effort_by_arm(self) -> Array:
        return self.effort

    def positions(self) -> Array:
        """(B, K, D) the `decisions` in the unit cube."""
        return np.where(np.isnan(self.frozen), self.optimum.position, self.frozen)

    def decisions(self) -> Array:
        return self.space.place(np.arange(self.spec.systems), self.positions())

    def unseen_squares(self) -> Array:
        """Squares for jumps not yet seen. Outputs far from the optimum would overstate their size."""
        largest = (LEAST_JUMP * self.margins) ** 2
        return UNSEEN_JUMPS * np.minimum(self.unseen_jump(), np.where(largest > 0, largest, np.inf))
