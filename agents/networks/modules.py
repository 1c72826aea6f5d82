"""Value networks as torch modules: ours, and what a user's must do."""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from rsenv.agents.networks.checkpoint import Checkpoint, check_finite, under
from rsenv.agents.networks.graph import StoredGraph, graph_of
from rsenv.agents.networks.value import (
    APPRAISED,
    FeatureNames,
    NumpyLayers,
    Playable,
    SetLayers,
    described,
    layer_shapes,
)
from rsenv.core import Array
from rsenv.envs.candidates import Candidates
from rsenv.envs.layout import CANDIDATES
from rsenv.errors import UsageError


class ValueNetwork(SetLayers, nn.Module):
    """Our network over the observation "candidates". docs/training.md says what it gives.

    Args:
        features: the names of those that it reads; all by default. The first must be `is_leader`.
        width: of its hidden layers.

    Example:
        >>> from rsenv.pretrain import load_network
        >>> env = gymnasium.make("rsenv/FixedPrecision-v0", observation="candidates")
        >>> observation, info = env.reset(seed=0)
        >>> rows, _, shared = env.unwrapped.layout.split(torch.tensor(observation)[None])
        >>> mask = torch.tensor(info["action_mask"][None, :-1], dtype=torch.bool)
        >>> good, sampling = load_network("learned")(rows, shared, mask)
        >>> sampling.shape
        torch.Size([1, 16])
    """

    activate, highest = staticmethod(nn.functional.silu), staticmethod(torch.amax)
    per_row = 1

    def __init__(self, features: FeatureNames | None = None, width: int = 64) -> None:
        super().__init__()
        features = features or FeatureNames()
        if features.rows[0] != "is_leader":
            raise UsageError("the first feature of a ValueNetwork must be is_leader")
        shapes = layer_shapes(features, self.per_row, width)
        self.features = features
        self.layers = nn.ModuleDict({name: nn.Linear(*shape) for name, shape in shapes.items()})


def features_of(network: nn.Module) -> FeatureNames:
    return own if isinstance(own := getattr(network, "features", None), FeatureNames) else FeatureNames()


def tensors_of(network: nn.Module, prefix: str) -> dict[str, Array]:
    return {f"{prefix}.{name}": each.cpu().numpy().copy() for name, each in network.state_dict().items()}


def load_tensors(network: nn.Module, tensors: dict[str, Array], prefix: str) -> None:
    check_finite(own := under(prefix, tensors))
    try:
        network.load_state_dict({name: torch.tensor(each) for name, each in own.items()})
    except RuntimeError as error:
        raise UsageError(f"the checkpoint's weights do not fit the network {prefix!r}") from error


def network_of(stored: Checkpoint) -> Any:
    """It keeps the checkpoint as `stored`, so that training can go on from it."""
    names, own = described(stored)[0], under("policy", stored.tensors)
    with torch.random.fork_rng(devices=[]):
        if "graph" in stored.card:
            network: Any = StoredGraph(stored.card["graph"], own)
        else:
            network = ValueNetwork(names, len(own.get("layers.embed.bias", [0])))
    load_tensors(network, stored.tensors, "policy")
    network.features, network.stored = names, stored
    return network


def card_of(network: nn.Module) -> dict[str, Any]:
    """What it takes, besides the weights, to play the network. Raises a UsageError if it cannot be stored."""
    names = features_of(network)
    card = {"features": {part: list(each) for part, each in names._asdict().items()}}
    return card if type(network) is ValueNetwork else card | {"graph": graph_of(network, _example(names))}


def playable(network: Any) -> Playable:
    """Our own plays in numpy, from a copy of its weights."""
    if not isinstance(network, nn.Module):
        raise UsageError(f"weights must be a torch.nn.Module over the candidates, not {network!r:.60}")
    names, stored = features_of(network), getattr(network, "stored", None)
    appraises = stored.card["appraises"] if isinstance(stored, Checkpoint) else APPRAISED
    if type(network) is ValueNetwork:
        return Playable(NumpyLayers.of(tensors_of(network, "it"), "it", names).forward, names, appraises)
    return Playable(partial(_play, network), names, appraises)


def check_network(network: nn.Module) -> None:
    if unknown := features_of(network).missing() * (not hasattr(network, "stored")):
        raise UsageError(f"there is no feature {unknown[0]!r}: rsenv.pretrain.FeatureNames() has them all")
    _play(network, *_example(features_of(network)))


def called(network: nn.Module, seen: Candidates) -> tuple[torch.Tensor, torch.Tensor]:
    """On its own device. Any network but ours always gets all the rows."""
    device, used = next(network.parameters(), torch.zeros(0)).device, seen.mask.shape[1]
    rows, shared, mask = (torch.as_tensor(each, device=device) for each in seen)
    if type(network) is not ValueNetwork:
        rows, mask = (
            nn.functional.pad(it, (0, 0) * (it.ndim - 2) + (0, CANDIDATES - used)) for it in (rows, mask)
        )
    try:
        good, sampling = network(rows, shared, mask)
        if (good.shape, sampling.shape) != (mask.shape[:1], mask.shape):
            raise ValueError(f"its outputs have the shapes {list(good.shape)} and {list(sampling.shape)}")
    except Exception as error:
        raise UsageError(
            f"a value network takes rows {list(rows.shape)}, shared {list(shared.shape)} and a mask, and "
            f"gives tensors {[len(mask)]} and {list(mask.shape)}. {type(network).__name__} does not: {error}"
        ) from error
    return good, sampling[:, :used]


@torch.no_grad()
def _play(network: nn.Module, *seen: Array) -> list[Array]:
    was_training = network.training
    found = called(network.eval(), Candidates(*seen))
    network.train(was_training)
    return [each.cpu().numpy() for each in found]


def _example(names: FeatureNames) -> Candidates:
    rows, shared = (
        np.random.default_rng(0).random(it, "f4")
        for it in ((5, CANDIDATES, len(names.rows)), (5, len(names.shared)))
    )
    return Candidates(rows, shared, np.arange(CANDIDATES) < np.arange(3, 8)[:, None])
