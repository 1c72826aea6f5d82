"""The sampler for systems whose decisions the agent chooses, in place of a self-tuning search."""

from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, spread_out
from rsenv.errors import UsageError
from rsenv.messages import Allocation, Work
from rsenv.record.curves.cloud import spread_points
from rsenv.record.curves.regression import Regression
from rsenv.record.optima import Optima
from rsenv.search.base import Sampler
from rsenv.search.inner.sampler import simulate_at
from rsenv.spec.decisions import snapped


class Tries(NamedTuple):
    """An `Allocation.detail`: where each run's calls are made, or its choice is returned."""

    position: Array  # (B, D) in the unit cube
    ending: Array  # (N,) the runs that return it


class ChosenCalls(Sampler):
    """Without `Tries`, a system's calls go to each of its offers in turn."""

    def carry_out(self, paid: Allocation, record: Optima) -> Work:
        curve, tries = record.curve, paid.detail
        assert isinstance(curve, Regression)
        if not curve.unit[:, 0].any():
            yield from _open(record, curve)
            return
        run, arm = np.divmod(np.flatnonzero(paid.counts), record.spec.arms)
        system, sizes = record.spec.system_of_arm[arm], paid.counts[run, arm]
        if tries is None:
            position = curve.offers[run, system, curve.calls[run, system] % curve.offers.shape[2]]
            curve.calls[run, system] += 1
        elif isinstance(tries, Tries):
            position = _feasible(record, system, tries.position[run])
            if len(tries.ending) and paid.choice is not None:
                named = paid.choice[tries.ending]
                record.frozen[tries.ending, named] = _feasible(record, named, tries.position[tries.ending])
        else:
            raise UsageError(
                "this agent has a search of its own, so it needs an environment without decision="
            )
        if len(run):
            cell, number = spread_out(sizes)
            streams = record.outputs.count[run, system][cell] + number
            outputs = yield from simulate_at(record, run, arm, cell, position[cell], streams)
            curve.add(run, system, position, sizes, outputs.value)
            record.effort[run, arm] += sizes


def _feasible(record: Optima, system: Array, position: Array) -> Array:
    space = record.space
    position = position if space.whole is None else snapped(position, space.step[system])
    return np.where(space.used[system], position, 0.5)


def _open(record: Optima, curve: Regression) -> Work:
    """Two calls at each of some evenly spread points."""
    space, runs, pairs = record.space, record.runs, record.spec.opening[: record.spec.systems] // 2
    system, number = spread_out(pairs)
    points = np.full((len(system), space.size), 0.5)
    for each, size in enumerate(space.dimensions.tolist()):
        points[system == each, :size] = spread_points(size, int(pairs[each]))
    run, own = np.arange(runs).repeat(len(system)), np.tile(system, runs)
    position, cell = np.tile(_feasible(record, system, points), (runs, 1)), np.arange(len(run)).repeat(2)
    streams = np.tile((2 * number[:, None] + [0, 1]).ravel(), runs)
    outputs = yield from simulate_at(record, run, own, cell, position[cell], streams)
    curve.set_scales(system, outputs.value.reshape(runs, -1, 2))
    curve.add(run, own, position, np.full(len(run), 2), outputs.value)
    record.effort += record.spec.opening
