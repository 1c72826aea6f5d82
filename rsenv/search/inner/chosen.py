"""The sampler for systems whose decisions the agent chooses, in place of a self-tuning search."""

from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, spread_out
from rsenv.errors import UsageError
from rsenv.messages import Allocation, Work
from rsenv.record.curves.regression import Regression
from rsenv.record.optima import Optima
from rsenv.search.base import Sampler
from rsenv.search.inner.calling import feasible, simulate_at, spread_opening
from rsenv.search.inner.search import KINDS


class Tries(NamedTuple):
    """An `Allocation.detail`: where each run's calls are made, or its choice is returned."""

    position: Array  # (B, K, D) in the unit cube
    ending: Array  # (N,) the runs that return it


class ChosenCalls(Sampler):
    """Without `Tries`, a system's calls go to each of its offers in turn."""

    def carry_out(self, paid: Allocation, record: Optima) -> Work:
        curve, tries = record.curve, paid.detail
        assert isinstance(curve, Regression)
        if not curve.unit[:, 0].any():
            yield from _open(record, curve)
            return
        run, arm = np.divmod(np.flatnonzero(paid.counts > 0), record.spec.arms)
        system, sizes = record.spec.system_of_arm[arm], paid.counts[run, arm]
        if tries is None:
            position = curve.offers[run, system, curve.calls[run, system] % curve.offers.shape[2]]
            curve.calls[run, system] += 1
        elif isinstance(tries, Tries):
            position = feasible(record, system, tries.position[run, system])
            if len(tries.ending) and paid.choice is not None:
                named = paid.choice[tries.ending]
                record.frozen[tries.ending, named] = feasible(
                    record, named, tries.position[tries.ending, named]
                )
        else:
            raise UsageError(
                "this agent has a search of its own, so it needs an environment without decision="
            )
        if len(run):
            cell, number = spread_out(sizes)
            streams = KINDS * (record.outputs.count[run, system][cell] + number)
            outputs = yield from simulate_at(record, run, arm, cell, position[cell], streams)
            curve.add(run, system, position, sizes, outputs.value)
            record.effort[run, arm] += sizes


def _open(record: Optima, curve: Regression) -> Work:
    system, position, outputs = yield from spread_opening(record)
    curve.set_scales(system, outputs)
    run, twice = np.arange(record.runs).repeat(len(system)), np.full(outputs.size // 2, 2)
    curve.add(run, np.tile(system, record.runs), np.tile(position, (record.runs, 1)), twice, outputs.ravel())
