"""Any means, as in best-arm identification."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsenv.core import Array, Spec
from rsenv.errors import (
    UsageError,
    finite_number,
    known_name,
    positive_number,
    share,
    true_or_false,
    whole_number,
)
from rsenv.problems.base import Instances, Problem
from rsenv.problems.normal import NormalInstances
from rsenv.problems.skewed import Tosses
from rsenv.problems.streams import draw_keys, orders

_CAP_IN_VARIANCES = 100.0  # for each system, over the square of its gap


@dataclass(frozen=True)
class Bandit(Problem):
    """Systems with these `means`, in a random order. `outputs` are "normal" or "coins".

    `noise_variance`, of normal outputs, is one number or one for each system. `delta`, the indifference
    zone of the procedures that need one, has no default, since the true gap is not theirs to know.
    """

    is_one_instance = True
    pace = 5_000

    means: tuple[float, ...] = (1.0, 0.85, 0.8, 0.7)
    outputs: str = "normal"
    noise_variance: Any = 1.0
    known_variance: bool = True
    first_stage: int = 2
    delta: float | None = None
    shuffle: bool = True

    def __post_init__(self) -> None:
        are_coins = known_name("outputs", self.outputs, ("normal", "coins")) == "coins"
        listed = np.atleast_1d(np.array(self.means, object)).tolist()
        check = share if are_coins else finite_number
        object.__setattr__(self, "means", tuple(check("each of the means", each) for each in listed))
        true_or_false("shuffle", self.shuffle)
        _ = self.spec, self._noise

    @cached_property
    def spec(self) -> Spec:
        is_known = true_or_false("known_variance", self.known_variance) and self.outputs == "normal"
        return Spec(
            systems=len(self.means),
            first_stage=whole_number("first_stage", self.first_stage, 0 if is_known else 2),
            delta=None if self.delta is None else positive_number("delta", self.delta),
            output_range=(0.0, 1.0) if self.outputs == "coins" else None,
        )

    @cached_property
    def _noise(self) -> Array:
        listed = np.atleast_1d(np.array(self.noise_variance, object)).tolist()
        if len(listed) not in (1, len(self.means)):
            raise UsageError(f"noise_variance is one number, or one for each of the {len(self.means)} means")
        return np.array([positive_number("noise_variance", each) for each in listed]) + np.zeros(
            len(self.means)
        )

    @property
    def cap(self) -> float:
        gaps = max(self.means) - np.array(self.means)
        if not gaps.any():
            return super().cap
        noise = 0.25 if self.outputs == "coins" else self._noise.max()
        needed = _CAP_IN_VARIANCES * noise / np.maximum(gaps, gaps[gaps > 0].min()) ** 2
        return max(super().cap, float(np.ceil(min(needed.sum(), 1e7))))

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        order = orders(runs, len(self.means), self.shuffle, rng)
        if self.outputs == "coins":
            return Tosses(np.array(self.means)[order], draw_keys(runs, rng), 0.0)
        return NormalInstances(np.array(self.means)[order], np.sqrt(self._noise)[order], self.known_variance)
