"""Checkpoints: one safetensors file that carries its own card, and a JSON copy of the card beside it."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rsenv.checkpoints
from rsenv.base.files import write_whole
from rsenv.base.formats import Format, TensorFormat
from rsenv.base.naming import LazyClass
from rsenv.core import Array, Method
from rsenv.errors import UsageError, known_name

SHIPPED = Path(rsenv.checkpoints.__file__).parent

# Each class has `from_checkpoint(path)`.
_PLAYERS = {
    "alpharank": LazyClass("rsenv.agents.networks.alpharank:AlphaRank", "from rsenv pretrain"),
    "learned": LazyClass("rsenv.agents.networks.learned:Learned", "from rsenv pretrain"),
    "policy": LazyClass("rsenv.agents.networks.trained:TrainedPolicy", "from rsenv train"),
}


class Checkpoint(NamedTuple):
    """`card` has `version`, `agent` and `sha256`, and whatever its trainer recorded."""

    tensors: dict[str, Array]
    card: dict[str, Any]


def under(prefix: str, tensors: dict[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name.removeprefix(start): each for name, each in tensors.items() if name.startswith(start)}


def check_finite(tensors: dict[str, Array]) -> None:
    if not all(np.isfinite(each).all() for each in tensors.values()):
        raise UsageError("the checkpoint's weights are not all finite")


def checksum(tensors: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(name.encode() + np.ascontiguousarray(tensors[name]).tobytes())
    return digest.hexdigest()


CHECKPOINT = TensorFormat(Format("checkpoint", 2), "card", checksum)


def write_checkpoint(path: Path, tensors: dict[str, Array], card: dict[str, Any]) -> None:
    tensors = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    text = CHECKPOINT.write(path, tensors, card)
    write_whole(path.with_suffix(".json"), f"{text}\n".encode())


def read_checkpoint(path: Path) -> Checkpoint:
    path = path.with_suffix(".safetensors") if path.suffix == ".json" else path
    if not path.is_file():
        raise UsageError(f"there is no checkpoint file {path}")
    with CHECKPOINT.read(path) as (tensors, card):
        return Checkpoint(tensors, card | {"agent": card["agent"]})  # a card without one is damaged


def load_agent(path: Path) -> Method:
    kind = known_name(f"kind of agent in {path}", read_checkpoint(path).card["agent"], _PLAYERS)
    return _PLAYERS[kind].load().from_checkpoint(path)
