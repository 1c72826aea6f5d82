"""Pretraining in rounds: improve a network by rollouts, evaluate it, and keep it if it is better."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from rsenv.agents.networks.checkpoint import Checkpoint, under
from rsenv.agents.networks.modules import load_tensors, tensors_of
from rsenv.base.batch import Array
from rsenv.problems.scoring import Generators, Purpose

Figures = dict[str, Any]
_LAST_RATE_SHARE, _TUNING_SHARE = 0.04, 0.2


@dataclass(frozen=True)
class Plan:
    """`size` scales the rollouts of a round. `start` names the weights to go on from, or None for scratch."""

    groups: Sequence[Any]  # where episodes come from
    rounds: int
    size: float
    seed: int
    start: Path | str | None = None

    def rng(self, purpose: Purpose, part: int = 0) -> np.random.Generator:
        return Generators.of(self.seed, purpose, part).agent


class Recipe(ABC):
    """How an agent's networks improve in a round, and how they are judged."""

    agent: ClassVar[str]
    measure: ClassVar[str]  # what `evaluate` returns; lower is better
    rate: ClassVar[float]

    def __init__(self, plan: Plan, make: Callable[[], dict[str, nn.Module]]) -> None:
        self.plan, self.device = plan, torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self.networks: dict[str, Any] = {
            name: it.to(self.device) for name, it in seeded(make, plan.seed).items()
        }
        parameters = [
            each for network in self.networks.values() for each in network.parameters() if each.requires_grad
        ]
        self.optimiser = torch.optim.Adam(parameters, self.rate, betas=(0.9, 0.99), fused=True)

    @abstractmethod
    def improve(self, is_first: bool, kept: Checkpoint | None, rng: np.random.Generator) -> dict[str, float]:
        """A round, given the best weights so far. Returns figures to log."""

    @abstractmethod
    def evaluate(self) -> float:
        """The loss of the present networks, always on the same validation episodes."""

    @abstractmethod
    def start_from(self, start: Checkpoint) -> float:
        """Take over what can be of these weights. Returns their loss."""

    def cpu_seconds(self) -> float:
        return time.process_time()

    def card(self) -> Figures:
        """What it takes, besides the weights, to play them."""
        return {}

    def weights(self) -> dict[str, Array]:
        return {
            name: it for prefix, net in self.networks.items() for name, it in tensors_of(net, prefix).items()
        }

    def play_round(self, number: int, kept: Checkpoint | None, is_trained: bool, is_first: bool) -> Figures:
        cooling = (1 + np.cos(np.pi * number / max(self.plan.rounds - 1, 1))) / 2
        share = max(float(cooling), _LAST_RATE_SHARE) * (_TUNING_SHARE if is_trained else 1.0)
        self.optimiser.param_groups[0]["lr"], rng = (
            self.rate * share,
            self.plan.rng(Purpose.TRAINING, number + 1),
        )
        return seeded(lambda: self.improve(is_first, kept, rng), self.plan.seed + number + 1)

    def descend(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        for network in self.networks.values():
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        self.optimiser.step()

    def tensor(self, array: Array) -> Any:
        return torch.from_numpy(array.astype(np.float32) if array.dtype == float else array).to(self.device)

    def state(self) -> dict[str, Array]:
        """All that the next round depends on."""
        moments = self.optimiser.state_dict()["state"]
        flat = {f"adam.{at}.{name}": each for at, entry in moments.items() for name, each in entry.items()}
        return self.weights() | {name: each.cpu().numpy().copy() for name, each in flat.items()}

    def load_state(self, tensors: dict[str, Array]) -> None:
        for prefix, network in self.networks.items():
            load_tensors(network, tensors, prefix)
        moments: dict[int, dict[str, Tensor]] = {}
        for key, each in under("adam", tensors).items():
            at, name = key.split(".")
            moments.setdefault(int(at), {})[name] = torch.tensor(each.item() if name == "step" else each)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})


def seeded(work: Callable[[], Any], seed: int) -> Any:
    """It leaves torch's own generator as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return work()
