"""Ordinary costs: steady on most days, and large on a few."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import interval, probability, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, orders, own_normals, own_states, sharing_of, states_of, uniform
from rsenv.questions.limits import at_most

_LEVEL = 50.0  # the best mean cost, of which the tolerance is 2%
_OUTSIDE = 1.001  # times the tolerance
_NOISE, _BURDEN = (0.2, 5.0), (1.0, 10.0)  # an ordinary day's deviation; the most that events add to a mean


@dataclass
class _Days(Instances):
    cost: Array  # (B, K) the mean
    lost: Array | None  # (B, K) the mean of a second output, if it is that which the events strike
    burden: Array  # (B, K) what the events add to a mean
    chance: Array  # (B,) of an event
    spread: Array  # (B,) of the logarithm of its size
    is_shared: Array  # (B,) whether it strikes all systems on the same days
    noise: Array  # (B,)
    correlation: Array  # (B,) of that noise
    keys: Array

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        run, at, day = calls.run, (calls.run, calls.arm), states_of(calls, self.keys, rng)
        own, common, spread = own_normals(calls, rng, size=2).T, self.correlation[run], self.spread[run]
        noise = self.noise[run] * (np.sqrt(common) * ndtri(uniform(day, 0)) + np.sqrt(1 - common) * own[0])
        luck = np.where(self.is_shared[run], day, own_states(calls, rng))
        size = np.exp(spread * ndtri(uniform(luck, 2)) - spread**2 / 2) / self.chance[run]
        surprise = self.burden[at] * ((uniform(luck, 1) < self.chance[run]) * size - 1)
        if self.lost is None:
            return Outputs(-(self.cost[at] + noise + surprise))
        return Outputs(-(self.cost[at] + noise), others={"lost": self.lost[at] + own[1] + surprise})

    def optima(self) -> Array:
        return -self.cost

    def other_means(self) -> dict[str, Array]:
        return {} if self.lost is None else {"lost": self.lost}


@dataclass(frozen=True)
class Penalties(Problem):
    """Random cost models, negated, in which an event such as a stock-out strikes on a few days.

    Each run draws the event's `chance` from the range given, its size, the spread of its size, whether it
    strikes all systems at once, and the noise of an ordinary day. The best system pays for protection, so the
    others tend to look cheaper; they are dearer by one to three tolerances. If `limited`, the events fall on
    a second output, "lost", whose mean must be at most 10, and the systems that break that are the cheaper.
    """

    tolerance = 1.0
    pace = 20_000

    systems: int = 3
    chance: tuple[float, float] = (0.05, 0.2)
    limited: bool = False
    crn: bool | None = None
    first_stage: int = 10

    def __post_init__(self) -> None:
        _ = self.spec

    @cached_property
    def spec(self) -> Spec:
        for end in interval("chance", self.chance):
            probability("chance", end)
        return Spec(
            systems=whole_number("systems", self.systems, 0),
            first_stage=whole_number("first_stage", self.first_stage, 2),
            sharing=sharing_of(self.crn, True),
            outputs=("lost",) * true_or_false("limited", self.limited),
        )

    def asks(self) -> dict[str, Any]:
        return {"subject_to": [at_most("lost", _BURDEN[1], tolerance=1)]} if self.limited else {}

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        def log_uniform(ends: tuple[float, float]) -> Array:
            return ends[0] * (ends[1] / ends[0]) ** rng.random(runs)

        shape, is_best = (runs, self.systems), orders(runs, self.systems, True, rng) == 0
        gaps = ~is_best * _OUTSIDE * (1 + 2 * rng.random(shape) ** 2)
        burden = log_uniform(_BURDEN)[:, None] * np.where(is_best, rng.random(shape) ** 3, 1.0)
        cost, lost = (_LEVEL - gaps, _BURDEN[1] + gaps) if self.limited else (_LEVEL + gaps, None)
        events = log_uniform(self.chance), rng.uniform(0, 1, runs), rng.random(runs) < 0.5
        days = log_uniform(_NOISE), rng.random(runs)
        return _Days(cost, lost, burden, *events, *days, draw_keys(runs, rng))
