"""The input data seen so far, and what they say of the inputs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rsenv.batch import Array, Batch
from rsenv.bounds import student_radius
from rsenv.inputs.spec import InputSpec
from rsenv.moments import Moments

# A stream must repeat one value this often before it is taken for a constant.
_CONSTANT_AFTER = 300
_PROBE_IN_ERRORS = 3.0  # about as far as the bounds on an input reach


@dataclass
class Estimates(Batch):
    """seen: statistics of the observations of each of D inputs. dry: (B, S) sources that have run out."""

    spec: InputSpec
    seen: Moments
    dry: Array

    @classmethod
    def empty(cls, spec: InputSpec, runs: int) -> "Estimates":
        return cls(spec, Moments.empty(runs, spec.inputs), np.zeros((runs, len(spec.sources)), dtype=bool))

    def add(self, source: int, run: Array, values: Array) -> None:
        """Take in N observations of a source: (N,), (N, its inputs)."""
        for column, which in enumerate(np.flatnonzero(self.spec.source_of_input == source)):
            self.seen.add(run, np.full(len(run), which), np.ascontiguousarray(values[:, column]))
        self.dry |= self.count >= self.spec.sizes

    @property
    def count(self) -> Array:
        """(B, S) observations so far."""
        return self.seen.count[:, self.spec.first_inputs]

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
        seen, sources, each = self.seen, self.spec.source_of_input, level / (2 * self.spec.inputs)
        # Data that were all there in the first stage are looked at once, so a bound for a fixed size holds.
        whole = self.dry[:, sources] & (seen.count <= self.spec.opening[self.spec.systems + sources])
        once = -stdtrit(np.maximum(seen.count - 1, 1), each) * self.error
        radius = np.where(whole, once, student_radius(seen.count, seen.squares, each))
        unproven = (seen.squares == 0) & (seen.count < _CONSTANT_AFTER) & ~self.dry[:, sources]
        return np.where(unproven, np.inf, radius)
