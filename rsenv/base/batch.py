"""Arrays that hold many independent runs, one run to a row."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclasses.dataclass
class Batch:
    """A dataclass whose array fields all have one row for each run.

    A field may also hold another Batch or a dict of either. Any other field is shared by all runs.
    """

    def take(self, rows: Any) -> Self:
        """A copy of the runs at this numpy index; for a slice, a view. Two arrays pick single systems."""
        taken, fields = object.__new__(type(self)), self.__dict__
        listed = type(rows) is np.ndarray and rows.dtype != bool  # `take` is quicker than indexing
        for name in self.__dataclass_fields__:
            value = fields[name]
            if (kind := type(value)) is np.ndarray:
                value = value.take(rows, 0) if listed else value[rows]
            elif kind is dict:
                value = {key: v.take(rows) if isinstance(v, Batch) else v[rows] for key, v in value.items()}
            elif isinstance(value, Batch):
                value = value.take(rows)
            taken.__dict__[name] = value
        return taken

    def put(self, rows: Any, other: Self) -> None:
        """Overwrite these runs with the runs of `other`. Dict entries that it lacks become zero."""
        for name in self.__dataclass_fields__:
            mine, theirs = self.__dict__[name], other.__dict__[name]
            if (kind := type(mine)) is np.ndarray:
                mine[rows] = theirs
            elif isinstance(mine, Batch):
                mine.put(rows, theirs)
            elif kind is dict:
                for key, each in mine.items():
                    if not isinstance(each, Batch):
                        each[rows] = theirs.get(key, 0)
                    else:
                        each.put(rows, theirs[key]) if key in theirs else each.clear(rows)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The runs of all these batches, which hold only arrays."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def clear(self, rows: Any) -> None:
        """Set these runs to zero, in a batch that holds only arrays."""
        for name in self.__dataclass_fields__:
            self.__dict__[name][rows] = 0


def filled(shape: tuple[int, ...], **firsts: float) -> dict[str, Array]:
    """Arrays of this shape, by name, each full of its first value."""
    return {name: np.full(shape, first) for name, first in firsts.items()}


def pick(values: Array, columns: Array) -> Array:
    """`values[run, columns[run]]` for every run: (B, K, ...), (B,) -> (B, ...)."""
    return values[np.arange(len(columns)), columns]


def any_in_rows(marks: Array) -> Array:
    """(B, K) booleans -> (B,). A product is several times quicker than `any` along a short axis."""
    return marks @ np.ones(marks.shape[1], bool)


def one_hot(columns: Array, width: int) -> Array:
    """(B,) indices -> (B, width) booleans."""
    return columns[:, None] == np.arange(width)


def spread_out(sizes: Array) -> tuple[Array, Array]:
    """For `sizes` (M,) calls of M cells: each call's cell, and its number within the cell."""
    cell = np.repeat(np.arange(len(sizes)), sizes)
    return cell, np.arange(len(cell)) - (np.cumsum(sizes) - sizes)[cell]
