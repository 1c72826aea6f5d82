"""The sampler for systems with a decision: effort buys steps of each system's own optimiser."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from rsenv.base.batch import Array, Batch
from rsenv.estimates.inner.curves import Curve
from rsenv.estimates.inner.optima import PROVEN_SHARE, Optima
from rsenv.estimates.inner.sample_average import SampleAverage
from rsenv.estimates.inner.stencil_curve import StencilCurve
from rsenv.estimates.inner.tangent_curve import TangentCurve
from rsenv.messages import Allocation, Calls, Outputs, Work
from rsenv.sampling.base import Sampler
from rsenv.sampling.inner.ascent import Ascent
from rsenv.sampling.inner.search import Collecting, DataCalls, Search, Turn
from rsenv.sampling.inner.stencil import Stencil
from rsenv.spec import Sharing, Spec
from rsenv.spec.decisions import Decisions

_MOST_CALLS_AT_ONCE = 1 << 21  # bounds the memory


class Routine(ABC):
    """An `Allocation.detail` that takes the place of the self-tuning optimiser, for a paper's procedure."""

    @abstractmethod
    def carry_out(self, optima: Optima, counts: Array) -> Work:
        """Make the calls of `counts` (B, 2K), and `report` what they found."""


@dataclass
class InnerSampler(Sampler, Batch):
    certifying = "certifying"

    search: Search
    workers: int
    undecided: bool  # the next call will show whether the simulator returns gradients

    @classmethod
    def begin(
        cls, spec: Spec, tolerance: float, alpha: float, workers: int, runs: int
    ) -> tuple[Self, Optima]:
        space = Decisions.of(spec)
        used = np.broadcast_to(space.used, (runs, *space.used.shape))
        terms = float(tolerance), PROVEN_SHARE * alpha / spec.systems, used
        search: Search
        curve: Curve
        if space.solver is not None:
            search, curve = Collecting(), SampleAverage.begin(*terms, space)
        elif space.gradient:
            search, curve = Ascent.begin(used), TangentCurve.begin(*terms)
        else:
            search, curve = Stencil.begin(used, spec.sharing is not Sharing.NONE), StencilCurve.begin(*terms)
        return cls(search, workers, undecided=space.gradient is None), Optima.begin(spec, curve)

    def carry_out(self, paid: Allocation, estimator: Optima) -> Work:
        if isinstance(paid.detail, Routine):
            yield from paid.detail.carry_out(estimator, paid.counts)
            estimator.effort += paid.counts
            return
        for evaluating, left in zip((False, True), np.hsplit(paid.counts.copy(), 2), strict=True):
            advance = partial(self._advance, estimator, left, evaluating, paid.detail == self.certifying)
            if self.undecided and left.any():
                # Both optimisers begin at the middle of the box, so one call there can choose between them.
                first = tuple(np.argwhere(left)[:1].T)
                outputs = yield next(advance(first, 1))
                self._choose_optimiser(estimator, outputs)
                with suppress(StopIteration):
                    next(work := advance(first, 1))
                    work.send(outputs)
            while left.any():
                cells = np.nonzero(left)
                yield from advance(cells, max(_MOST_CALLS_AT_ONCE // len(cells[0]), 1))

    def _choose_optimiser(self, optima: Optima, first: Outputs) -> None:
        self.undecided, curve = False, optima.curve
        if first.gradient is not None:
            self.search = Ascent.begin(curve.used)
            optima.curve = TangentCurve.begin(curve.tolerance, curve.level, curve.used)

    def _advance(
        self,
        optima: Optima,
        left: Array,
        evaluating: bool,
        certifying: bool,
        cells: tuple[Array, ...],
        most: int,
    ) -> Work:
        """One turn of these (run, system) cells, taken off the calls `left`; raw data come in any number."""
        search, curve = self.search.take(cells), optima.curve.take(cells)
        raw = optima.space.solver is not None
        sizes = np.minimum(left[cells], search.room(self.workers)).clip(max=None if raw else most, min=0)
        run, arm = cells[0], cells[1] + evaluating * optima.spec.systems
        ask = partial(_collect, run, arm) if raw else partial(_simulate, optima, run, arm)
        turn = Turn(sizes, ask, evaluating, certifying)
        optima.optimum.put(cells, (yield from search.advance(curve, turn)))
        self.search.put(cells, search)
        optima.curve.put(cells, curve)
        optima.effort[run, arm] += sizes
        optima.reported[cells] = False
        left[cells] -= sizes


def _simulate(
    optima: Optima, runs: Array, arms: Array, cell: Array, position: Array, stream: Array
) -> Generator[Calls, Outputs, Outputs]:
    spec, space, run, arm = optima.spec, optima.space, runs[cell], arms[cell]
    system = spec.system_of_arm[arm]
    outputs = yield Calls(run, arm, space.place(system, position), spec.stream(system, stream))
    optima.outputs.add(run, system, outputs.value)
    gradient = None if outputs.gradient is None else outputs.gradient * space.width[system]
    return Outputs(outputs.value, gradient)


def _collect(runs: Array, arms: Array, sizes: Array) -> Generator[Calls, Outputs, Outputs]:
    return (yield DataCalls(runs, arms, size=sizes))
