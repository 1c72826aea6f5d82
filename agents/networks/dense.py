"""Linear layers in numpy, for playing: importing torch takes longer than a study."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsenv.agents.networks.checkpoint import check_finite, under
from rsenv.core import Array
from rsenv.errors import UsageError

Shapes = dict[str, tuple[int, int, bool]]  # each layer's inputs and outputs, and whether it has biases
_ROWS_AT_ONCE = 1024  # keeps a pass inside the processor's cache


class Dense(NamedTuple):
    matrix: Array  # (inputs, outputs)
    bias: Array | None

    def __call__(self, given: Array) -> Array:
        made = (given.reshape(-1, given.shape[-1]) @ self.matrix).reshape(*given.shape[:-1], -1)
        if self.bias is not None:
            made += self.bias
        return made


def dense_layers(
    tensors: dict[str, Array], prefix: str, shapes_at: Callable[[int], Shapes]
) -> dict[str, Dense]:
    """`shapes_at` gives the layers for a width, which is that of the layer `embed`."""
    own = {name: each.astype(np.float32) for name, each in under(prefix, tensors).items()}
    shapes = shapes_at(own.get("embed.bias", np.zeros(0)).size)
    expected = {f"{name}.weight": (outputs, inputs) for name, (inputs, outputs, _) in shapes.items()}
    biases = {f"{name}.bias": (outputs,) for name, (_, outputs, biased) in shapes.items() if biased}
    if {name: each.shape for name, each in own.items()} != expected | biases:
        raise UsageError(f"the checkpoint's weights do not fit the network {prefix!r}")
    check_finite(own)
    return {name: Dense(own[f"{name}.weight"].T.copy(), own.get(f"{name}.bias")) for name in shapes}


def in_pieces(forward: Callable[..., Any], rows: Array, *others: Array) -> tuple[Array, Array]:
    """The two outputs of `forward` for `rows` (G, M, ·) and other arrays that begin (G,)."""
    step = _ROWS_AT_ONCE // rows.shape[1]
    pieces = (forward(*(it[at : at + step] for it in (rows, *others))) for at in range(0, len(rows), step))
    first, second = (np.concatenate(each, dtype=float) for each in zip(*pieces, strict=True))
    return first, second


def silu(given: Array) -> Array:
    """It overwrites its argument."""
    given *= 0.5
    return given + given * np.tanh(given)
