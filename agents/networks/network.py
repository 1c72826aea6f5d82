"""The permutation-equivariant network, and the allocator that plays from one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
import torch
from torch import Tensor, nn

from rsenv.agents.networks.checkpoint import SHIPPED, Checkpoint, read_checkpoint, under
from rsenv.agents.networks.features import FEATURES, Shortlists
from rsenv.base.naming import NOT_A_SETTING
from rsenv.core import Allocator, Array, Belief, Goal, Spec, block_size, pick
from rsenv.errors import UsageError

_ROWS_AT_ONCE = 4096  # keeps a pass inside the processor's cache


@contextmanager
def one_thread() -> Iterator[None]:
    """Small batches gain nothing from threads, and results must not depend on how many there are."""
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)


class SetNetwork(nn.Module):
    """Maps a shortlist to a number for each system and two for the whole state.

    All systems share the weights, and rivals meet only through a sum, so their order does not matter.
    """

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.embed = nn.Linear(FEATURES, width)
        self.own = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(2))
        self.context = nn.ModuleList(nn.Linear(2 * width, width) for _ in range(2))
        self.system_head = nn.Linear(width, 1)
        self.state_head = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU(), nn.Linear(width, 2))

    def forward(self, features: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        """(G, M, FEATURES), (G, M) booleans -> (G, M), (G, 2)."""
        rivals = present[:, 1:, None] * 0.25

        def pooled(hidden: Tensor) -> Tensor:
            return torch.cat([hidden[:, 0], (hidden[:, 1:] * rivals).sum(dim=1)], dim=1)

        hidden = nn.functional.silu(self.embed(features))
        for own, context in zip(self.own, self.context, strict=True):
            hidden = hidden + nn.functional.silu(own(hidden) + context(pooled(hidden))[:, None])
        return self.system_head(hidden)[..., 0], self.state_head(pooled(hidden))

    @torch.inference_mode()
    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        """`forward` on arrays. Rows with no system get −∞."""
        device, present = self.embed.weight.device, lists.systems >= 0
        step = _ROWS_AT_ONCE // present.shape[1]
        pieces = (torch.from_numpy(each).to(device).split(step) for each in (lists.features, present))
        with one_thread():
            by_system, by_state = zip(*map(self.forward, *pieces), strict=True)
        scores = np.where(present, torch.cat(by_system).cpu().numpy(), -np.inf)
        return scores.astype(float), torch.cat(by_state).cpu().numpy().astype(float)

    def tensors(self, prefix: str) -> dict[str, Array]:
        return {f"{prefix}.{name}": each.cpu().numpy().copy() for name, each in self.state_dict().items()}

    @classmethod
    def from_tensors(cls, tensors: dict[str, Array], prefix: str) -> "SetNetwork":
        own = {name: torch.tensor(each) for name, each in under(prefix, tensors).items()}
        try:
            with torch.device("meta"):  # no random start, so the user's torch seed is left alone
                network = cls(len(own["embed.weight"]))
            network.load_state_dict(own, assign=True)
        except (KeyError, RuntimeError) as error:
            raise UsageError(f"the checkpoint's weights do not fit the network: {error}") from error
        if not all(each.isfinite().all() for each in own.values()):
            raise UsageError("the checkpoint's weights are not all finite")
        return network


@dataclass(frozen=True)
class NetworkAllocator(Allocator, ABC):
    """An allocator whose scores come from a pretrained network."""

    name: ClassVar[str]
    growth = 0.1
    default_guarantee = "average"

    checkpoint: str | None = None  # the shipped one by default
    # A network to play in its place: one that is in training, or is loaded already.
    weights: SetNetwork | None = field(default=None, kw_only=True, repr=False, metadata=NOT_A_SETTING)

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
    def network(self) -> SetNetwork:
        return self.weights or SetNetwork.from_tensors(self.stored.tensors, "policy")

    @property
    def fingerprint(self) -> str:
        return self.stored.card["sha256"]

    def fit(self, spec: Spec, goal: Goal) -> Self:
        super().fit(spec, goal)
        _ = self.network
        return self

    @abstractmethod
    def look(self, belief: Belief) -> Shortlists:
        """The shortlists to allocate from."""

    def allocate(self, belief: Belief, rng: np.random.Generator) -> Array:
        lists = self.look(belief)
        return self.best_blocks(belief, lists, self.network.read(lists)[0])

    def best_blocks(self, belief: Belief, lists: Shortlists, scores: Array) -> Array:
        """(B, K) a block for the best system of each shortlist."""
        counts = np.zeros(belief.mean.shape, dtype=np.int64)
        chosen = lists.run, pick(lists.systems, scores.argmax(axis=1))
        counts[chosen] = block_size(belief.count[chosen], self.growth)
        return counts
