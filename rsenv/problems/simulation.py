"""What the compiled simulation models share: a fixed list of designs, whose true values are known."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from rsenv.core import Array, Calls, Outputs, Spec
from rsenv.errors import true_or_false, whole_number
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, orders, sharing_of, states_of
from rsenv.spec.factors import FactorTable


@dataclass(frozen=True, kw_only=True)
class Simulation(Problem):
    """`shuffle` puts the designs in another order in each run, so that no agent can learn a position.

    `surface` says whether agents have one model over the factors; by default only the agent `surface` has.
    """

    factor_names: ClassVar[tuple[str, ...]] = ()  # of the designs' columns

    crn: bool | None = None
    first_stage: int = 10
    shuffle: bool = False
    surface: bool | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        true_or_false("shuffle", self.shuffle)
        _ = self.spec

    @abstractmethod
    def designs(self) -> Array:
        """(K, ...) what sets each system apart."""

    def factors(self) -> dict[str, Array]:
        return dict(zip(self.factor_names, self.designs().T, strict=False))

    @abstractmethod
    def outputs(self, designs: Array, states: Array) -> Array:
        """(N,) a replication of each of N designs, on the numbers that `uniform` gives for its state."""

    @abstractmethod
    def true_values(self) -> Array:
        """(K,). Larger is better, so a cost is negated."""

    @cached_property
    def spec(self) -> Spec:
        first_stage = whole_number("first_stage", self.first_stage, 2)
        designs, surface = self.designs(), self.surface is not None and true_or_false("surface", self.surface)
        factors = (
            None
            if self.shuffle
            else FactorTable.of({name: it.tolist() for name, it in self.factors().items()})
        )
        sharing = sharing_of(self.crn, True)
        return Spec(
            systems=len(designs), first_stage=first_stage, sharing=sharing, factors=factors, surface=surface
        )

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        return _Runs(draw_keys(runs, rng), orders(runs, self.spec.systems, self.shuffle, rng), self)


@dataclass
class _Runs(Instances):
    keys: Array  # (B,)
    order: Array  # (B, K) each system's design
    model: Simulation

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        designs = self.model.designs()[self.order[calls.run, calls.arm]]
        return Outputs(self.model.outputs(designs, states_of(calls, self.keys, rng)))

    def optima(self) -> Array:
        return self.model.true_values()[self.order]
