"""Systems with normal outputs: random means, the slippage configuration, and spaced means."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rsenv.core import Array, Belief, Calls, Evidence, Goal, Outputs, Prior, Sharing, Spec, compiled
from rsenv.errors import positive_number, share, true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import correlated_normals, draw_keys, sharing_of
from rsenv.spec import noise_range


@dataclass
class NormalInstances(Instances):
    """mean, deviation: (B, K). `prior` is the distribution that the means were drawn from, if any."""

    mean: Array
    deviation: Array
    known_variance: bool
    prior: Prior | None = None
    correlation: float = 0.0
    keys: Array | None = None  # (B,) for the noise that systems share

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        noise = correlated_normals(calls, self.keys, self.correlation, rng)
        return Outputs(_shift_and_scale(noise, calls.run, calls.arm, self.mean, self.deviation))

    def optima(self) -> Array:
        return self.mean

    def likelihood(self) -> Array:
        return self.deviation**2

    def blank(self, spec: Spec, goal: Goal) -> Evidence:
        evidence = super().blank(spec, goal)
        if self.known_variance:
            evidence.known_noise = self.deviation**2
        return evidence

    def exact_belief(self, evidence: Evidence) -> Belief | None:
        if self.prior is None or evidence.spec.sharing is not Sharing.NONE or evidence.goal.is_compound:
            return None
        return replace(evidence, record=replace(evidence.record, known_noise=self.deviation**2)).belief()


@compiled
def _shift_and_scale(noise: Array, runs: Array, systems: Array, mean: Array, deviation: Array) -> Array:
    for call in range(len(noise)):
        noise[call] = mean[runs[call], systems[call]] + deviation[runs[call], systems[call]] * noise[call]
    return noise


@dataclass(frozen=True)
class _NormalOutputs(Problem):
    """`noise_variance` is a number, or a (low, high) range from which each system's is drawn uniformly.

    `correlation` is that of two systems' outputs when they share random numbers, as they then do by default.
    """

    prior_is_exact = True
    pace = 300_000

    systems: int = 10
    noise_variance: float | tuple[float, float] = 1.0
    known_variance: bool = True
    first_stage: int = 20
    delta: float = 0.5
    correlation: float = field(default=0.0, kw_only=True)
    crn: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        noise_range(self.noise_variance)
        true_or_false("known_variance", self.known_variance)
        positive_number("delta", self.delta)
        _ = self.spec

    @property
    def prior(self) -> Prior | None:
        return None

    @cached_property
    def spec(self) -> Spec:
        systems = whole_number("systems", self.systems, 0)
        sharing = sharing_of(self.crn, share("correlation", self.correlation) > 0)
        noise_known = self.known_variance and sharing is Sharing.NONE  # that of a pair's difference never is
        first_stage = whole_number("first_stage", self.first_stage, 0 if noise_known else 2)
        return Spec(
            systems=systems, first_stage=first_stage, delta=self.delta, prior=self.prior, sharing=sharing
        )

    @abstractmethod
    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array: ...

    def draw(self, runs: int, rng: np.random.Generator) -> NormalInstances:
        shape = (runs, self.spec.systems)
        means = self.means(shape, rng)
        noise = rng.uniform(*noise_range(self.noise_variance), shape)
        keys = draw_keys(runs, rng) if self.correlation else None
        prior = self.spec.prior if self.prior_is_exact else None
        return NormalInstances(means, np.sqrt(noise), self.known_variance, prior, self.correlation, keys)


@dataclass(frozen=True)
class Normal(_NormalOutputs):
    """Means drawn from N(0, `prior_variance`), a prior that agents know (Zhou and Peng 2024)."""

    systems: int = 5
    noise_variance: float | tuple[float, float] = 0.1
    first_stage: int = 10
    delta: float = 0.05
    prior_variance: float = 0.1

    @property
    def prior(self) -> Prior:
        return Prior(0.0, positive_number("prior_variance", self.prior_variance), self.noise_variance)

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return rng.normal(0.0, np.sqrt(self.prior_variance), shape)


@dataclass(frozen=True)
class Slippage(_NormalOutputs):
    """One system is `delta` ahead of all the others, in shuffled order."""

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return float(self.delta) * (rng.integers(shape[1], size=(shape[0], 1)) == np.arange(shape[1]))


@dataclass(frozen=True)
class Monotone(_NormalOutputs):
    """Means spaced `delta` apart, in shuffled order."""

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return float(self.delta) * rng.permuted(np.broadcast_to(np.arange(shape[1]), shape), axis=1)


@dataclass(frozen=True)
class Spaced(_NormalOutputs):
    """Means uniform on [0, K × `delta`], given that all are `delta` apart (Russo, Welch and Pacchiano 2026).

    There is no first stage, and a run has at most 25 samples for each system. Agents are told a normal
    prior with the right mean and variance; a policy that is trained here can learn the rest.
    """

    always_capped = True
    prior_is_exact = False

    systems: int = 4
    noise_variance: float | tuple[float, float] = 0.25
    first_stage: int = 0
    delta: float = 0.4

    @property
    def prior(self) -> Prior:
        # In units of delta, the mean of rank i (from 0) is i plus the ith smallest of K uniform numbers.
        systems = whole_number("systems", self.systems, 2)
        rank = np.arange(systems)
        part = (rank + 1) / (systems + 1)
        variance = np.var(rank + part) + np.mean(part * (1 - part)) / (systems + 2)
        return Prior(self.delta * systems / 2, float(self.delta**2 * variance), self.noise_variance)

    def means(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return self.delta * rng.permuted(np.sort(rng.random(shape), axis=1) + np.arange(shape[1]), axis=1)

    @property
    def cap(self) -> float:
        return 25.0 * self.spec.systems
