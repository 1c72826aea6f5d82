"""What is known beforehand of a problem whose inputs are estimated from data."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from rsenv.batch import Array
from rsenv.inputs.history import calls_to_reach
from rsenv.spec import Goal, Spec

if TYPE_CHECKING:
    from rsenv.inputs.evidence import InputEvidence


class Source(NamedTuple):
    """Independent observations whose mean is the estimate of one or more inputs.

    cost: of one observation. low, high: for each input, the range in which the simulator works.
    size: of a data set that is already in hand, and is read whole in the first stage.
    """

    cost: float = 1.0
    low: tuple[float, ...] = (-np.inf,)
    high: tuple[float, ...] = (np.inf,)
    size: int | None = None


class IdealConstants(Protocol):
    """What the ideal SE-IU of Wu and Zhou (2019) takes as known. No other agent may read it."""

    @property
    def data_scales(self) -> Array:
        """(D,) the sub-Gaussian parameter ν of each input's observations."""

    def within(self, reach: float) -> tuple[Array, Array]:
        """(K,) each: the largest output deviation and Lipschitz constant within `reach` of the truth."""


@dataclass(frozen=True, kw_only=True)
class InputSpec(Spec):
    """Arm i < K makes one simulator call for system i, and arm K + s collects one observation of source s.

    crn: whether all systems share the random numbers of a replication.
    """

    kind = "input"
    extra_features = 4

    sources: tuple[Source, ...]
    crn: bool = True
    ideal: IdealConstants | None = None

    @cached_property
    def source_of_input(self) -> Array:
        """(D,) the source that each input is estimated from."""
        return np.repeat(np.arange(len(self.sources)), [len(source.low) for source in self.sources])

    @property
    def inputs(self) -> int:
        return len(self.source_of_input)

    @cached_property
    def valid(self) -> Array:
        """(2, D) the low and high end of each input's range."""
        return np.concatenate([[source.low, source.high] for source in self.sources], axis=1, dtype=float)

    @cached_property
    def sizes(self) -> Array:
        """(S,) the size of each data set in hand, and infinity for a stream."""
        return np.array([source.size or np.inf for source in self.sources], dtype=float)

    @cached_property
    def prices(self) -> Array:
        return np.r_[self.costs or np.ones(self.systems), [source.cost for source in self.sources]]

    @cached_property
    def opening(self) -> Array:
        calls = calls_to_reach(np.full(self.systems, self.first_stage), self.inputs)
        return np.r_[calls, [source.size or self.first_stage for source in self.sources]]

    def by_source(self, values: Array) -> Array:
        """Sum over each source's inputs: (..., D) -> (..., S)."""
        return np.add.reduceat(values, self.first_inputs, axis=-1)

    @cached_property
    def first_inputs(self) -> Array:
        """(S,) where each source's inputs begin."""
        return np.searchsorted(self.source_of_input, np.arange(len(self.sources)))

    def blank(self, runs: int, goal: Goal) -> "InputEvidence":
        from rsenv.inputs.evidence import InputEvidence

        return InputEvidence.begin(self, goal, runs)
