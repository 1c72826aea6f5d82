"""The samples that an agent needs for a given share of good selections, measured to a given precision.

An agent has a dial, from 0 up, that makes it stricter. A pilot turns the dial in whole steps until the share
is reached. Fresh runs on either side of that place then give a line, from which the samples are read.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsenv.core import Array
from rsenv.workbench.reports.curves import depth, resolved

_EITHER_SIDE = 0.4  # steps of the dial; a frontier is as good as straight over so short a way


class Runs(NamedTuple):
    samples: Array
    good: Array

    @classmethod
    def joined(cls, parts: list["Runs"]) -> "Runs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def beyond(self, level: float) -> float:
        """How far their share of good selections is past `level`, in `depth`."""
        return float(depth(self.good.mean(), len(self.good)) - depth(level, len(self.good)))


# From a place of the dial and the number of a batch. Batches with different numbers are independent.
Play = Callable[[float, int], Runs]


class Place(NamedTuple):
    dial: float
    samples: float


class Need(NamedTuple):
    samples: float
    error: float  # relative
    good: float  # above the level where even the loosest setting passes it
    runs: int


def pilot(play: Play, level: float, steps: int) -> Place:
    """Roughly where the level is reached; with infinite samples if it never is."""
    points = []
    for dial in range(steps):
        points.append(play(dial, 0))
        if points[-1].beyond(level) >= 0:
            past, spent = zip(*((it.beyond(level), it.samples.mean()) for it in points[-2:]), strict=True)
            return Place(*(float(np.interp(0, past, each)) for each in (range(dial + 1)[-2:], spent)))
    return Place(steps - 1, np.inf)


def measured(play: Play, level: float, near: float, precision: float, most_pairs: int) -> Need:
    """Plays pairs of batches around the dial's place `near`, until the relative error is `precision`."""
    dials = (max(near - _EITHER_SIDE, 0), near + _EITHER_SIDE) if near else (0, 0)
    sides: tuple[list[Runs], list[Runs]] = [], []
    for pair in range(most_pairs):
        for number, (side, dial) in enumerate(zip(sides, dials, strict=True), 1 + 2 * pair):
            side.append(play(dial, number))
        loose, strict = map(Runs.joined, sides)
        need = _on_line(loose, strict, level) if near else _as_played(Runs.joined([loose, strict]))
        if need.error <= precision:
            break
    return need


def _as_played(runs: Runs) -> Need:
    samples, size = runs.samples.mean(), len(runs.samples)
    return Need(samples, runs.samples.std() / samples / size**0.5, runs.good.mean(), size)


def _on_line(loose: Runs, strict: Runs, level: float) -> Need:
    """The error is by the delta method, from each run's effect on its side's point."""
    rise, size = strict.beyond(level) - loose.beyond(level), len(loose.good) + len(strict.good)
    if rise <= 0:
        return Need(np.nan, np.inf, level, size)
    growth = np.log(strict.samples.mean() / loose.samples.mean())
    along, variance = -loose.beyond(level) / rise, 0.0
    for side, weight in ((loose, 1 - along), (strict, along)):
        errors = (1 - side.good) / (1 - resolved(side.good.mean(), len(side.good)))
        effects = side.samples / side.samples.mean() + growth / rise * errors
        variance += weight**2 * effects.var() / len(effects)
    return Need(loose.samples.mean() * np.exp(along * growth), variance**0.5, level, size)
