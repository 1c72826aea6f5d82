"""Pretraining in rounds: improve the network by rollouts, evaluate it, and keep it if it is better."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch

from rsenv.agents.networks.checkpoint import read_checkpoint, under, write_checkpoint
from rsenv.agents.networks.network import SetNetwork
from rsenv.base.batch import Array
from rsenv.errors import UsageError
from rsenv.pretrain.families import Group
from rsenv.problems.scoring import Generators, Purpose

_LAST_RATE_SHARE = 0.03
_SETTINGS_SINCE_0_1 = ", correlation=0.0, crn=None"  # of the normal problems, which older progress files lack


@dataclass(frozen=True)
class Plan:
    """`size` scales the rollouts of a round. `start` is a checkpoint to go on from, or None for scratch."""

    groups: Sequence[Group]
    rounds: int
    size: float
    seed: int
    start: Path | None = None

    def rng(self, purpose: Purpose, part: int = 0) -> np.random.Generator:
        return Generators.of(self.seed, purpose, part).agent


class Recipe(ABC):
    """How one agent's networks improve in a round, and how they are judged."""

    agent: ClassVar[str]
    towers: ClassVar[tuple[str, ...]]
    rate: ClassVar[float]
    measure: ClassVar[str]  # what `evaluate` returns; lower is better

    def __init__(self, plan: Plan) -> None:
        self.plan, self.device = plan, torch.device("cuda" if torch.cuda.is_available() else "cpu")
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(plan.seed)
            self.networks = {tower: SetNetwork().to(self.device) for tower in self.towers}
        self._parameters = [each for network in self.networks.values() for each in network.parameters()]
        self.optimiser = torch.optim.Adam(self._parameters, self.rate, betas=(0.9, 0.99), fused=True)

    @abstractmethod
    def improve(self, number: int, kept: dict[str, Array], rng: np.random.Generator) -> dict[str, float]:
        """Round `number`, from 0. `kept` holds the best weights so far, if any. Returns figures to log."""

    @abstractmethod
    def evaluate(self) -> float:
        """The loss of the present networks, always on the same validation episodes."""

    def descend(self, loss: torch.Tensor) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        for network in self.networks.values():
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        self.optimiser.step()

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.from_numpy(array.astype(np.float32) if array.dtype == float else array).to(self.device)

    def weights(self) -> dict[str, Array]:
        return {name: it for tower, net in self.networks.items() for name, it in net.tensors(tower).items()}

    def load_weights(self, tensors: dict[str, Array]) -> None:
        for tower, network in self.networks.items():
            network.load_state_dict(SetNetwork.from_tensors(tensors, tower).state_dict())

    def state(self) -> dict[str, Array]:
        """All that the next round depends on."""
        moments = self.optimiser.state_dict()["state"]
        flat = {f"adam.{at}.{name}": each for at, entry in moments.items() for name, each in entry.items()}
        return self.weights() | {name: each.cpu().numpy().copy() for name, each in flat.items()}

    def load_state(self, tensors: dict[str, Array]) -> None:
        self.load_weights(tensors)
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, each in under("adam", tensors).items():
            at, name = key.split(".")
            moments.setdefault(int(at), {})[name] = torch.tensor(each.item() if name == "step" else each)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})


def pretrain(recipe: Recipe, path: Path, command: str, report: Callable[[dict[str, Any]], None]) -> None:
    """Run the plan's rounds, keeping the best network at `path`.

    Progress is stored beside it after every round, and the same call resumes from there exactly.
    """
    plan, progress_path = recipe.plan, path.with_suffix(".progress.safetensors")
    identity, kept, history = f"{recipe.agent} {plan!r}", dict[str, Array](), list[dict[str, Any]]()
    if progress_path.exists():
        stored = read_checkpoint(progress_path)
        if stored.card.get("plan") not in (identity, identity.replace(_SETTINGS_SINCE_0_1, "")):
            raise UsageError(f"{progress_path} is from a run with other settings: choose another --out")
        recipe.load_state(stored.tensors)
        kept, history = under("kept", stored.tensors), stored.card["rounds"]
    elif path.exists():
        raise UsageError(f"{path} exists already: choose another --out")
    elif plan.start is not None:
        recipe.load_weights(read_checkpoint(plan.start).tensors)
        kept = recipe.weights()
        history = [{"round": 0, "loss": recipe.evaluate(), "kept": True, "seconds": 0}]

    def write_kept() -> None:
        card = {"agent": recipe.agent, "command": command, "seed": plan.seed, "measure": recipe.measure}
        totals = {"cpu_seconds": round(sum(each["seconds"] for each in history)), "rounds": history}
        write_checkpoint(path, kept, card | totals)

    for number in range(history[-1]["round"] if history else 0, plan.rounds):
        started = time.process_time()
        cooling = (1 + np.cos(np.pi * number / max(plan.rounds - 1, 1))) / 2
        warmth = 1.0 if plan.start is None else 0.2  # trained weights need only small steps
        recipe.optimiser.param_groups[0]["lr"] = recipe.rate * warmth * max(float(cooling), _LAST_RATE_SHARE)
        figures = recipe.improve(number, kept, plan.rng(Purpose.TRAINING, number + 1))
        loss = recipe.evaluate()
        better = loss < min((each["loss"] for each in history), default=np.inf)
        kept = recipe.weights() if better else kept
        seconds = round(time.process_time() - started, 1)
        history.append({"round": number + 1, "loss": loss, "kept": bool(better), "seconds": seconds})
        state = recipe.state() | {f"kept.{name}": each for name, each in kept.items()}
        write_checkpoint(progress_path, state, {"agent": "progress", "plan": identity, "rounds": history})
        write_kept()
        report(history[-1] | figures)
    write_kept()  # a kill may have come between the two writes of the last round
