"""State that is kept for each system of each run: a cell."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rsenv.batch import Array, Batch, compiled


@dataclass
class Cells(Batch):
    """A batch whose arrays begin (B, K), or (M,) once some cells are picked out."""

    def at(self, index: Any) -> Self:
        """A copy of the cells that a mask or arrays of indices pick."""
        picked = object.__new__(type(self))
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                value = value[index]
            elif isinstance(value, Cells):
                value = value.at(index)
            picked.__dict__[name] = value
        return picked

    def put(self, rows: Any, other: Self) -> None:
        """Write back cells that `at` picked with the same index."""
        super().put(rows, other)


def filled(shape: tuple[int, ...], **firsts: float) -> dict[str, Array]:
    """Arrays of this shape, by name, each full of its first value."""
    return {name: np.full(shape, first) for name, first in firsts.items()}


@dataclass
class Scatter(Cells):
    """Running statistics of vectors of length P. mean: (..., P). products: (..., P, P), of deviations."""

    count: Array
    mean: Array
    products: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...], length: int) -> Self:
        return cls(np.zeros(shape), np.zeros((*shape, length)), np.zeros((*shape, length, length)))

    @property
    def squares(self) -> Array:
        """(..., P) each column's sum of squared deviations."""
        return self.products.diagonal(axis1=-2, axis2=-1)

    def add(self, cell: Array, vectors: Array) -> None:
        """Take in `vectors` (N, P). `cell` (N,) indexes the flattened cells; −1 leaves a vector out."""
        length = vectors.shape[1]
        flat = (
            self.count.reshape(-1),
            self.mean.reshape(-1, length),
            self.products.reshape(-1, length, length),
        )
        _add(*flat, cell, vectors)

    def clear(self, index: Any) -> None:
        self.count[index] = self.mean[index] = self.products[index] = 0


@compiled
def _add(count: Array, mean: Array, products: Array, cells: Array, vectors: Array) -> None:
    surprise = np.empty(vectors.shape[1])
    for row in range(len(cells)):
        cell = cells[row]
        if cell < 0:
            continue
        count[cell] += 1
        share = 1 / count[cell]
        for one in range(len(surprise)):
            surprise[one] = vectors[row, one] - mean[cell, one]
            mean[cell, one] += share * surprise[one]
        for one in range(len(surprise)):
            for other in range(len(surprise)):
                products[cell, one, other] += (1 - share) * surprise[one] * surprise[other]


def spread_out(sizes: Array) -> tuple[Array, Array]:
    """For `sizes` (M,) calls of M cells: each call's cell, and its number within the cell."""
    cell = np.repeat(np.arange(len(sizes)), sizes)
    return cell, np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
