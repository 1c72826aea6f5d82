"""The jobs that the planner has weights for, and those weights."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rsenv.agents.networks.checkpoint import check_finite, under
from rsenv.agents.networks.released import features
from rsenv.agents.networks.released.betting import ENDS
from rsenv.agents.networks.released.layers import Layers
from rsenv.core import Array, Spec


@dataclass(frozen=True)
class Job:
    """A promise, for systems with or without an inner decision."""

    promise: str
    inner: bool

    @classmethod
    def of(cls, promise: str, spec: Spec) -> "Job":
        return cls(promise, spec.argument.coordinates > 0)

    @property
    def name(self) -> str:
        return f"inner-{self.promise}" if self.inner else self.promise

    @property
    def bets(self) -> bool:
        return self.promise == "certified"

    @property
    def stops(self) -> bool:
        return self.promise == "average"

    @property
    def describers(self) -> list[Callable[[features.Cells], features.Features]]:
        certificate = features.inner_wagers if self.inner else features.wagers
        return [features.standing, *[features.decisions] * self.inner, *[certificate] * self.bets]


@dataclass(frozen=True, eq=False)
class Planner:
    """The networks for one job, by name: `value` and `allocate`, and for bets `bet`, `deposit` and `split`.

    `scale` is the centre and spread of one problem's means, if they were trained to know its levels.
    """

    job: Job
    networks: dict[str, Layers] = field(repr=False)
    scale: tuple[float, float] | None = None

    @classmethod
    def from_tensors(cls, job: Job, tensors: dict[str, Array]) -> "Planner | None":
        """None if they hold nothing for this job."""
        if not (own := under(job.name, tensors)):
            return None
        networks = {}
        for name in ("value", "allocate", *list(ENDS) * job.bets):
            sizes, weights = own.get(f"{name}.sizes", np.zeros(0)), own.get(f"{name}.weights", np.zeros(0))
            networks[name] = Layers.of(f"{job.name}.{name}", sizes, weights)
        check_finite(own)
        return cls(job, networks, tuple(own["scale"].tolist()) if "scale" in own else None)
