"""An allocator that plays from a checkpoint."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from rsenv.agents.networks.checkpoint import SHIPPED, Checkpoint, read_checkpoint
from rsenv.base.naming import NOT_A_SETTING
from rsenv.core import Allocator, Goal, Method, Spec
from rsenv.errors import UsageError


@dataclass(frozen=True)
class NetworkAllocator(Allocator):
    """Subclasses define `network`, which raises a UsageError if the weights cannot be played."""

    name: ClassVar[str]
    default_guarantee = "average"

    checkpoint: str | None = None  # the shipped one by default
    # A network to play in its place: one that is in training, or is loaded already.
    weights: Any = field(default=None, kw_only=True, repr=False, metadata=NOT_A_SETTING)

    @classmethod
    def from_checkpoint(cls, path: Path) -> Self:
        return cls(checkpoint=str(path))

    @cached_property
    def stored(self) -> Checkpoint:
        path = Path(str(self.checkpoint)) if self.checkpoint else SHIPPED / f"{self.name}.safetensors"
        stored = read_checkpoint(path)
        if stored.card["agent"] != self.name:
            raise UsageError(f"{path} holds weights for {stored.card['agent']!r}, not for {self.name!r}")
        return stored

    @cached_property
    def network(self) -> Any:
        raise NotImplementedError

    @property
    def fingerprint(self) -> str:
        return self.stored.card["sha256"]

    def fit(self, spec: Spec, goal: Goal) -> Method:
        if self.weights is not None and self.checkpoint:
            raise UsageError("it can play its weights or its checkpoint, so give only one of them")
        _ = self.network
        return super().fit(spec, goal)
