"""What a problem is: settings that say how to draw instances, and instances that hold the truth."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rsenv.allocation import Calls, Outputs, Work
from rsenv.batch import Array, Batch, pick
from rsenv.evidence import Evidence
from rsenv.spec import Goal, Spec


@dataclass
class Instances(Batch):
    """The truth of B runs. Only the loop and the scorer touch it. Larger is better."""

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        raise NotImplementedError

    def optima(self) -> Array:
        """(B, K) each system's true value, at its best decision if it has one."""
        raise NotImplementedError

    def value(self, system: Array, x: Array | None) -> Array:
        """(B,) the true value of one system in each run, at the decision `x` (B, D) if it has one."""
        return pick(self.optima(), system)

    def blank(self, spec: Spec, goal: Goal) -> Evidence:
        """The evidence before any sample. Override it to disclose something, such as the variances."""
        return spec.blank(len(self.optima()), goal)

    def chance_good(self, evidence: Evidence, choice: Array) -> Array | None:
        """(B,) the exact probability of a good selection given the outputs, where the problem has one."""
        return None

    def answer(self, work: Work, rng: np.random.Generator) -> None:
        """Simulate every call that `work` asks for."""
        try:
            calls = next(work)
            while True:
                calls = work.send(self.simulate(calls, rng))
        except StopIteration:
            return


class Problem:
    """A distribution over instances. Subclasses are frozen dataclasses whose fields are the settings."""

    tolerance: ClassVar[float] = 0.0  # when the user gives none

    @property
    def spec(self) -> Spec:
        raise NotImplementedError

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        raise NotImplementedError

    @property
    def batch_size(self) -> int:
        """How many runs a comparison plays at once."""
        return max(50_000 // self.spec.systems, 1)

    @property
    def cap(self) -> float:
        """Where a rule that waits out near ties is cut off: with tolerance 0 its mean time is infinite."""
        return 40 * self.spec.opening_cost
