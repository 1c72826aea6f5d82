"""The network of `alpharank`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsenv.agents.networks.dense import Dense, Shapes, dense_layers, in_pieces, silu
from rsenv.core import Array
from rsenv.envs.standing import FEATURES


class Shortlists(NamedTuple):
    """G shortlists of M rows; the first B are the runs' own, in order, and any others follow."""

    run: Array  # (G,)
    systems: Array  # (G, M) the leader, then rivals by z-score, then -1
    features: Array  # (G, M, FEATURES)


class Reader(Protocol):
    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        """(G, M) a number for each system, or −∞ where there is none, and (G, 2) two for the whole state."""


class Operations(NamedTuple):
    """Of numpy or of torch."""

    layer: Callable[[str, Any], Any]  # applies the linear layer of this name
    silu: Callable[[Any], Any]
    join: Callable[[list[Any], int], Any]


def layer_shapes(width: int) -> Shapes:
    shapes = {"embed": (FEATURES, width, True)}
    shapes |= {f"own.{at}": (width, width, False) for at in range(2)}
    shapes |= {f"context.{at}": (2 * width, width, True) for at in range(2)}
    return shapes | {
        "system_head": (width, 1, True),
        "state_head.0": (2 * width, width, True),
        "state_head.2": (width, 2, True),
    }


def forward(operations: Operations, features: Any, rivals: Any) -> tuple[Any, Any]:
    """(G, M, FEATURES), and (G, M − 1) ones for the rivals that are present -> (G, M), (G, 2).

    All systems share the weights, and rivals meet only through a sum, so their order does not matter.
    """
    layer, silu, join = operations

    def pooled(hidden: Any) -> Any:
        return join([hidden[:, 0], 0.25 * (rivals[:, None] @ hidden[:, 1:])[:, 0]], 1)

    hidden = silu(layer("embed", features))
    for at in range(2):
        hidden = hidden + silu(layer(f"own.{at}", hidden) + layer(f"context.{at}", pooled(hidden))[:, None])
    return layer("system_head", hidden)[..., 0], layer(
        "state_head.2", silu(layer("state_head.0", pooled(hidden)))
    )


@dataclass(frozen=True, eq=False)
class SetWeights:
    layers: dict[str, Dense]

    @classmethod
    def from_tensors(cls, tensors: dict[str, Array], prefix: str) -> "SetWeights":
        return cls(dense_layers(tensors, prefix, layer_shapes))

    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        present = lists.systems >= 0
        operations = Operations(lambda name, given: self.layers[name](given), silu, np.concatenate)
        scores, state = in_pieces(partial(forward, operations), lists.features, present[:, 1:].astype("f4"))
        return np.where(present, scores, -np.inf), state
