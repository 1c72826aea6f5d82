"""Small dense networks, played by compiled code so that each run of a batch can have its own weights."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rsenv.core import Array, compiled
from rsenv.errors import UsageError

_REACH = 4.0  # of a feature; they are scaled to lie well within it in training
_AT_ONCE = 128  # rows


class Layers(NamedTuple):
    """A network of rectified linear units, whose last layer sees the inputs too."""

    sizes: tuple[int, ...]  # of the inputs, each hidden layer and the outputs
    weights: Array  # (variants, P) the matrices of `shapes`, one after the other

    @classmethod
    def silent(cls, sizes: tuple[int, ...], rng: np.random.Generator) -> "Layers":
        """With random hidden layers, and outputs of zero."""
        *hidden, last = shapes(sizes)
        parts = [rng.normal(0, rows**-0.5, rows * columns) for rows, columns in hidden]
        return cls(sizes, np.concatenate([*parts, np.zeros(np.prod(last))], dtype=np.float32)[None])

    def __call__(self, rows: Array, variant: Array | None = None) -> Array:
        """(N, inputs) -> (N, outputs). `variant` (N,) says which weights each row gets."""
        if rows.shape[1] != self.sizes[0]:
            raise UsageError(
                f"a network of the checkpoint takes {self.sizes[0]} features, not {rows.shape[1]}"
            )
        if variant is None or len(self.weights) == 1:
            variant = np.zeros(len(rows), dtype=np.int64)
        return _forward(np.ascontiguousarray(rows.T), np.array(self.sizes), self.weights, variant).T


def shapes(sizes: tuple[int, ...]) -> list[tuple[int, int]]:
    """Of each layer's matrix. Its last row holds the biases."""
    *hidden, (last, outputs) = pairwise(sizes)
    return [*((inputs + 1, width) for inputs, width in hidden), (last + sizes[0] + 1, outputs)]


def rows_of(size: int, features: dict[str, Any]) -> Array:
    """(N, features) a network's inputs, from N values or one value of each feature."""
    columns = np.empty((len(features), size), dtype=np.float32)
    for at, values in enumerate(features.values()):
        columns[at] = values
    _bound(columns.ravel())
    return columns.T


@compiled
def _bound(values: Array) -> None:
    for at, value in enumerate(values):
        values[at] = 0.0 if np.isnan(value) else min(max(value, -_REACH), _REACH)


@compiled
def _forward(columns: Array, sizes: Array, weights: Array, variant: Array) -> Array:
    """(inputs, N) -> (outputs, N). Neighbours that have the same weights are worked out side by side."""
    inputs, again, end = sizes[0], sizes[:-1].sum(), 0
    found, units = np.empty((sizes[-1], len(variant))), np.empty((sizes.sum() + inputs, _AT_ONCE), np.float32)
    while (first := end) < len(variant):
        while end < min(first + _AT_ONCE, len(variant)) and variant[end] == variant[first]:
            end += 1
        own, size, used, lowest = weights[variant[first]], end - first, 0, 0
        for column, row in np.ndindex(inputs, size):
            units[column, row] = units[again + column, row] = columns[column, first + row]
        for layer in range(1, len(sizes)):
            last, width = layer == len(sizes) - 1, sizes[layer]
            given = sizes[layer - 1] + inputs * last
            for unit in range(width):
                made = units[lowest + given + unit]
                for row in range(size):
                    made[row] = own[used + given * width + unit]
                for at in range(given):
                    weight, values = own[used + at * width + unit], units[lowest + at]
                    for row in range(size):
                        made[row] += weight * values[row]
                for row in range(0 if last else size):
                    made[row] = max(made[row], np.float32(0))
            used, lowest = used + (given + 1) * width, lowest + given
        for column, row in np.ndindex(len(found), size):
            found[column, first + row] = units[lowest + column, row]
    return found
