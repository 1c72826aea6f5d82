"""A planner's small dense networks."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rsenv.core import Array
from rsenv.errors import UsageError

_REACH = 4.0  # of a feature


class Layers(NamedTuple):
    """Rectified linear units, whose last layer sees the inputs too. A matrix's last row holds the biases."""

    matrices: list[Array]

    @classmethod
    def of(cls, name: str, sizes: Array, weights: Array) -> "Layers":
        if sizes.ndim == 1 and len(sizes) > 1 and sizes.dtype == np.int64 and sizes.min() > 0:
            *hidden, (last, outputs) = pairwise(sizes)
            shapes = [*((inputs + 1, width) for inputs, width in hidden), (last + sizes[0] + 1, outputs)]
            if weights.shape == ((ends := np.prod(shapes, axis=1).cumsum())[-1],):
                return cls(list(map(np.reshape, np.split(weights, ends[:-1]), shapes)))
        raise UsageError(f"the checkpoint's weights do not fit the network {name}")

    def __call__(self, rows: Array) -> Array:
        """(N, inputs) -> (N, outputs)."""
        if rows.shape[1] != (inputs := len(self.matrices[0]) - 1):
            raise UsageError(f"a network of the checkpoint takes {inputs} features, not {rows.shape[1]}")
        hidden, last = rows, self.matrices[-1]
        for matrix in self.matrices[:-1]:
            hidden = np.maximum(hidden @ matrix[:-1] + matrix[-1], 0)
        return (np.hstack([hidden, rows]) @ last[:-1] + last[-1]).astype(float)


def rows_of(size: int, features: dict[str, Any]) -> Array:
    """(N, features) a network's inputs, from N values or one value of each feature."""
    columns = np.empty((len(features), size), dtype=np.float32)
    for at, values in enumerate(features.values()):
        columns[at] = values
    return np.nan_to_num(columns.T.clip(-_REACH, _REACH))
