"""The search of a system that has the user's own solver: collect observations, and solve now and then."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rsenv.base.batch import Array, spread_out
from rsenv.record.curves.solved import PROBES, SolvedCurve
from rsenv.search.inner.search import Progress, Search, Turn

_LEAST_ROUND, _GROWTH = 4, 0.2  # so that the solver's runs grow with the logarithm of the calls
_FIRST_PROBES, _PROBE_SHARE = 12, 0.04  # a probe's calls: at least, and beside the others' while in doubt


@dataclass
class Solving(Search):
    """An observation serves every decision alike, so to evaluate is to optimise."""

    left: Array  # calls before the solver next runs

    @classmethod
    def begin(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.full(shape, _LEAST_ROUND))

    def room(self, workers: int) -> Array:
        return np.maximum(self.left, workers)

    def advance(self, curve: SolvedCurve, turn: Turn) -> Progress:
        (cell, number), sizes = spread_out(turn.sizes), turn.sizes
        count, calls = curve.probed.count, curve.calls[:, None]
        due = np.minimum(
            calls // PROBES // 2, np.maximum(_FIRST_PROBES, _PROBE_SHARE * calls * curve.doubtful_probes())
        )
        ends = ((due - count).clip(0) * turn.promising).astype(np.int64).cumsum(axis=1)
        probe = (number[:, None] >= ends[cell]).sum(axis=1)
        probing, points = (
            probe < PROBES,
            np.concatenate([curve.probes(), curve.found.position[:, None]], axis=1),
        )
        outputs = yield from turn.ask(cell, points[cell, probe], curve.calls[cell] + number)
        assert outputs.observation is not None
        curve.probed.add(np.where(probing, cell * PROBES + probe, -1), outputs.value[:, None])
        curve.add(cell[~probing], outputs.value[~probing], outputs.observation[~probing])
        sizes = np.bincount(cell[~probing], minlength=len(sizes))
        curve.calls += turn.sizes
        self.left -= sizes
        if (due := self.left <= 0).any():
            (part := curve.take(due)).review()
            curve.put(due, part)
            self.left[due] = np.maximum(_GROWTH * part.calls, _LEAST_ROUND)
        return curve.found
