"""The input data seen so far, and what they say of the inputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from rsenv.base.batch import Array, Batch
from rsenv.estimates.bounds import coin_interval, student_radius
from rsenv.estimates.guard import Guard
from rsenv.estimates.moments import Moments
from rsenv.spec import Spec
from rsenv.spec.inputs import Inputs

# Data must repeat one value this often before it is taken for a constant: a 1% event would have shown.
_CONSTANT_AFTER = 300
FEWEST_TO_BOUND = 10  # observations; fewer say too little of their own shape
# Milder than for outputs, since data cannot always be added to. A jump in one input says nothing of another.
_GUARD = Guard(unseen=2.0, power=2.0, fading=200.0, jump=np.inf)
# A probe goes about as far as the bounds on an input reach, within these numbers of standard errors.
_PROBE_IN_ERRORS, _FARTHEST_PROBE, _PROBE_LEVEL = 3.0, 10.0, 0.025


@dataclass
class DataEstimates(Batch):
    inputs: Inputs
    first_stage: int
    guarded: bool  # see `Spec.guarded`
    seen: Moments  # of the observations of each of D inputs
    binary: Array  # (B, D) every observation has been 0 or 1
    dry: Array  # (B, S) the sources that have run out

    @classmethod
    def empty(cls, spec: Spec, runs: int) -> Self:
        inputs = Inputs.of(spec)
        marks = np.full((runs, inputs.size), spec.guarded), np.zeros((runs, len(inputs.sources)), dtype=bool)
        return cls(inputs, spec.first_stage, spec.guarded, Moments.empty(runs, inputs.size), *marks)

    def add(self, source: int, run: Array, values: Array) -> None:
        """Take in N observations of a source: (N,), (N, its inputs)."""
        for column, which in enumerate(np.flatnonzero(self.inputs.source_of_input == source)):
            self.seen.add(run, np.full(len(run), which), np.ascontiguousarray(values[:, column]))
            self.binary[run[~np.isin(values[:, column], (0, 1))], which] = False
        self.dry |= self.count >= self.inputs.available

    @property
    def count(self) -> Array:
        """(B, S) observations so far."""
        return self.seen.count[:, self.inputs.first_inputs]

    @property
    def variance(self) -> Array:
        """(B, D) of one observation."""
        return self.seen.variance

    @property
    def error(self) -> Array:
        """(B, D) the standard error of each estimate."""
        return np.sqrt(self.variance / np.maximum(self.seen.count, 1))

    def probe_steps(self) -> Array:
        """(2, B, D) how far a probe moves each input, down and up; 0 where there is no room."""
        mean, error = self.seen.mean, self.error
        fallback = np.where(mean != 0, np.abs(mean), 1.0) / 10  # data that have not varied give no scale
        steps = np.stack(
            [np.where(error > 0, np.maximum(_PROBE_IN_ERRORS * error, 1e-12 * abs(mean)), fallback)] * 2
        )
        if not self.guarded or not (self.dry.any() or self.binary.any()):
            return steps
        radii, fixed = self.radius(_PROBE_LEVEL), self.dry[:, self.inputs.source_of_input]
        steps = np.where(fixed, radii.clip(steps, steps * _FARTHEST_PROBE / _PROBE_IN_ERRORS), steps)
        return np.where(self.binary, radii, steps)

    def radius(self, level: float) -> Array:
        """(2, B, D) how far under and over each estimate its input may be, but with probability `level`."""
        seen, sources, each = self.seen, self.inputs.source_of_input, level / (2 * self.inputs.size)
        # Data that were all there in the first stage are looked at once, so a bound for a fixed size holds.
        in_hand, dry = np.isfinite(self.inputs.available[sources]), self.dry[:, sources]
        whole = dry & (in_hand | (seen.count <= self.first_stage))
        once = -stdtrit(np.maximum(seen.count - 1, 1), each) * self.error
        radius = np.where(whole, once, student_radius(seen.count, seen.squares, each))
        constant = (seen.squares == 0) & (seen.count < _CONSTANT_AFTER)
        if not self.guarded:
            return np.stack([np.where(constant & ~dry, np.inf, radius)] * 2)
        radii = np.maximum(radius, _GUARD.margin(_GUARD.tails(seen), seen.count))
        radii[:, constant | (seen.count < FEWEST_TO_BOUND)] = np.inf
        if (binary := self.binary).any():
            radii[:, binary] = _coin_radii(seen.count[binary], seen.mean[binary], whole[binary], each)
        return radii


def _coin_radii(count: Array, mean: Array, whole: Array, level: float) -> Array:
    """(2, N) exact for 0/1 data: Clopper and Pearson (1934) on `whole` sets, else anytime bounds."""
    ones = np.round(mean * count)
    low = np.where(ones > 0, betaincinv(ones, count - ones + 1, level), 0.0)
    high = np.where(ones < count, betaincinv(ones + 1, count - ones, 1 - level), 1.0)
    ends = np.where(whole, [low, high], coin_interval(count, mean, 2 * level))
    return np.abs(ends - mean)
