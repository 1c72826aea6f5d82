"""The input data seen so far, and what they say of the inputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from rsenv.base.batch import Array, Batch
from rsenv.estimates.bounds import student_radius
from rsenv.estimates.moments import Moments
from rsenv.spec.inputs import Inputs

# A stream must repeat one value this often before it is taken for a constant: a 1% event would have shown.
_CONSTANT_AFTER = 300
_PROBE_IN_ERRORS = 3.0  # about as far as the bounds on an input reach


@dataclass
class DataEstimates(Batch):
    inputs: Inputs
    first_stage: int
    seen: Moments  # of the observations of each of D inputs
    dry: Array  # (B, S) the sources that have run out

    @classmethod
    def empty(cls, inputs: Inputs, first_stage: int, runs: int) -> Self:
        dry = np.zeros((runs, len(inputs.sources)), dtype=bool)
        return cls(inputs, first_stage, Moments.empty(runs, inputs.size), dry)

    def add(self, source: int, run: Array, values: Array) -> None:
        """Take in N observations of a source: (N,), (N, its inputs)."""
        for column, which in enumerate(np.flatnonzero(self.inputs.source_of_input == source)):
            self.seen.add(run, np.full(len(run), which), np.ascontiguousarray(values[:, column]))
        self.dry |= self.count >= self.inputs.available

    @property
    def count(self) -> Array:
        """(B, S) observations so far."""
        return self.seen.count[:, self.inputs.first_inputs]

    @property
    def variance(self) -> Array:
        """(B, D) of one observation."""
        return self.seen.squares / np.maximum(self.seen.count - 1, 1)

    @property
    def error(self) -> Array:
        """(B, D) the standard error of each estimate."""
        return np.sqrt(self.variance / np.maximum(self.seen.count, 1))

    def probe_steps(self) -> Array:
        """(B, D) how far a probe moves each input. Data that have not varied give no scale of their own."""
        size = np.abs(self.seen.mean)
        fallback = np.where(size > 0, size, 1.0) / 10
        return np.where(self.error > 0, np.maximum(_PROBE_IN_ERRORS * self.error, 1e-12 * size), fallback)

    def radius(self, level: float) -> Array:
        """(B, D) distances from the truth that, with probability 1 − `level`, no estimate ever exceeds."""
        seen, sources, each = self.seen, self.inputs.source_of_input, level / (2 * self.inputs.size)
        # Data that were all there in the first stage are looked at once, so a bound for a fixed size holds.
        in_hand = np.isfinite(self.inputs.available[sources])
        whole = self.dry[:, sources] & (in_hand | (seen.count <= self.first_stage))
        once = -stdtrit(np.maximum(seen.count - 1, 1), each) * self.error
        radius = np.where(whole, once, student_radius(seen.count, seen.squares, each))
        unproven = (seen.squares == 0) & (seen.count < _CONSTANT_AFTER) & ~self.dry[:, sources]
        return np.where(unproven, np.inf, radius)
