"""The permutation-equivariant network. It plays in numpy, since importing torch takes longer than a study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsenv.agents.networks.checkpoint import check_finite, under
from rsenv.agents.networks.features import FEATURES, Shortlists
from rsenv.core import Array
from rsenv.errors import UsageError

_ROWS_AT_ONCE = 1024  # keeps a pass inside the processor's cache


class Reader(Protocol):
    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        """(G, M) a number for each system, or −∞ where there is none, and (G, 2) two for the whole state."""


class Operations(NamedTuple):
    """Of numpy or of torch."""

    layer: Callable[[str, Any], Any]  # applies the linear layer of this name
    silu: Callable[[Any], Any]
    join: Callable[[list[Any], int], Any]


def layer_shapes(width: int) -> dict[str, tuple[int, int, bool]]:
    """Each layer's inputs and outputs, and whether it has biases."""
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
    matrices: dict[str, Array]  # (inputs, outputs)
    biases: dict[str, Array]

    @classmethod
    def from_tensors(cls, tensors: dict[str, Array], prefix: str) -> "SetWeights":
        own = under(prefix, tensors)
        shapes = layer_shapes(own.get("embed.bias", np.zeros(0)).size)
        expected = {f"{name}.weight": (outputs, inputs) for name, (inputs, outputs, _) in shapes.items()}
        biases = {f"{name}.bias": (outputs,) for name, (_, outputs, biased) in shapes.items() if biased}
        if {name: each.shape for name, each in own.items()} != expected | biases:
            raise UsageError(f"the checkpoint's weights do not fit the network {prefix!r}")
        check_finite(own)
        matrices = {name: np.ascontiguousarray(own[f"{name}.weight"].T, np.float32) for name in shapes}
        return cls(matrices, {name.removesuffix(".bias"): own[name].astype(np.float32) for name in biases})

    def read(self, lists: Shortlists) -> tuple[Array, Array]:
        present, operations = lists.systems >= 0, Operations(self._layer, _silu, np.concatenate)
        rivals, step = present[:, 1:].astype(np.float32), _ROWS_AT_ONCE // present.shape[1]
        scores, state = np.empty(present.shape), np.empty((len(present), 2))
        for start in range(0, len(present), step):
            at = slice(start, start + step)
            scores[at], state[at] = forward(operations, lists.features[at], rivals[at])
        return np.where(present, scores, -np.inf), state

    def _layer(self, name: str, given: Array) -> Array:
        made = (given.reshape(-1, given.shape[-1]) @ self.matrices[name]).reshape(*given.shape[:-1], -1)
        if name in self.biases:
            made += self.biases[name]
        return made


def _silu(given: Array) -> Array:
    given *= 0.5
    return given + given * np.tanh(given)
