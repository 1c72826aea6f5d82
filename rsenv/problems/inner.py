"""What the shipped problems with an inner decision share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsenv.core import Array, Calls, Decisions, Sharing, Spec
from rsenv.errors import whole_number
from rsenv.problems.base import Instances, Problem


def batch_size(spec: Spec) -> int:
    return max(5_000 // spec.systems, 1)


def cap(spec: Spec) -> float:
    return 2_500.0 * spec.systems


@dataclass
class InnerInstances(Instances):
    """best: (B, K) each system's value at its best decision."""

    best: Array

    def optima(self) -> Array:
        return self.best

    def system_of(self, calls: Calls) -> Array:
        systems = self.best.shape[1]
        return calls.arm - systems * (calls.arm >= systems)


class ExactInstances(InnerInstances):
    """Instances whose mean output has a formula."""

    @abstractmethod
    def exact(self, run: Array, system: Array, x: Array) -> tuple[Array, Array]:
        """The mean outputs (N,) at the decisions `x` (N, D), and their slopes."""

    def value(self, system: Array, x: Array | None) -> Array:
        assert x is not None
        return self.exact(np.arange(len(system)), system, x)[0]


@dataclass(frozen=True)
class InnerProblem(Problem):
    systems: int = 16
    first_stage: int = 10

    def __post_init__(self) -> None:
        _ = self.spec

    def on_interval(self, low: float, high: float, **oracle: Any) -> Spec:
        """The spec of systems whose decisions all lie in this interval."""
        box = ((float(low), float(high)),)
        return self.on_boxes((box,) * whole_number("systems", self.systems, 2), **oracle)

    def on_boxes(self, boxes: tuple, sharing: Sharing = Sharing.NONE, **oracle: Any) -> Spec:
        first_stage = whole_number("first_stage", self.first_stage, 2)
        space = Decisions(boxes, **oracle)
        return Spec(systems=len(boxes), first_stage=first_stage, sharing=sharing, argument=space)

    @property
    def batch_size(self) -> int:
        return batch_size(self.spec)

    @property
    def cap(self) -> float:
        return cap(self.spec)
