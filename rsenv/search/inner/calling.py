"""Calls at points of the unit cube, for any of the inner searches."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsenv.base.batch import Array, spread_out
from rsenv.messages import Calls, Outputs
from rsenv.record.curves.cloud import spread_points
from rsenv.record.optima import Optima
from rsenv.search.inner.search import KINDS, SPARE
from rsenv.spec.decisions import snapped


class Opening(NamedTuple):
    """Two calls at each of P points, which are the same in every run."""

    system: Array  # (P,) in order
    position: Array  # (P, D)
    outputs: Array  # (B, P, 2)


def simulate_at(
    optima: Optima, runs: Array, arms: Array, cell: Array, position: Array, stream: Array
) -> Generator[Calls, Outputs, Outputs]:
    """As `Turn.ask`, for cells of these `runs` and `arms` (M,)."""
    spec, space, run, arm = optima.spec, optima.space, runs[cell], arms[cell]
    system = spec.system_of_arm[arm]
    outputs = yield Calls(run, arm, space.place(system, position), spec.stream(system, stream))
    optima.outputs.add(run, system, outputs.value)
    for name, its in optima.others.items():
        its.add(run, system, (outputs.others or {})[name])
    gradient = None if outputs.gradient is None else outputs.gradient * space.width[system]
    return replace(outputs, gradient=gradient)


def feasible(record: Optima, system: Array, position: Array) -> Array:
    """(N, D) on whole numbers where they must be, and in the middle where a coordinate is padding."""
    space = record.space
    position = position if space.whole is None else snapped(position, space.step[system])
    return np.where(space.used[system], position, 0.5)


def spread_opening(record: Optima) -> Generator[Calls, Outputs, Opening]:
    """The whole first stage of all runs at once, on evenly spread points."""
    space, runs, pairs = record.space, record.runs, record.spec.opening[: record.spec.systems] // 2
    system, number = spread_out(pairs)
    points = np.full((len(system), space.size), 0.5)
    for each, size in enumerate(space.dimensions.tolist()):
        points[system == each, :size] = spread_points(size, int(pairs[each]))
    points, run = feasible(record, system, points), np.arange(runs).repeat(len(system))
    streams = np.tile(KINDS * (2 * number[:, None] + [0, 1]).ravel() + SPARE, runs)
    calls = np.arange(len(run)).repeat(2), np.tile(points.repeat(2, axis=0), (runs, 1)), streams
    outputs = yield from simulate_at(record, run, np.tile(system, runs), *calls)
    record.effort += record.spec.opening
    return Opening(system, points, outputs.value.reshape(runs, -1, 2))
