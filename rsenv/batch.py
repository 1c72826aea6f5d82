"""Arrays that hold many independent runs, one run to a row."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Every kernel is cached on disk, and divides as numpy does.
compiled: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.njit(cache=True, error_model="numpy")


@dataclasses.dataclass
class Batch:
    """A dataclass whose array fields all have one row for each run.

    A field may also hold another Batch or a dict of such arrays. Any other field is shared by all runs.
    """

    def take(self, rows: Any) -> Self:
        """A copy that holds the runs with these indices; or, for a slice, a view."""
        taken, fields = object.__new__(type(self)), self.__dict__
        for name in self.__dataclass_fields__:
            value = fields[name]
            if isinstance(value, np.ndarray):
                value = value[rows] if type(rows) is slice else value.take(rows, 0)
            elif isinstance(value, Batch):
                value = value.take(rows)
            elif isinstance(value, dict):
                value = {key: array[rows] for key, array in value.items()}
            taken.__dict__[name] = value
        return taken

    def put(self, rows: Array, other: Self) -> None:
        """Overwrite these runs with the runs of `other`. Dict entries that it lacks become zero."""
        for name in self.__dataclass_fields__:
            mine, theirs = self.__dict__[name], other.__dict__[name]
            if isinstance(mine, np.ndarray):
                mine[rows] = theirs
            elif isinstance(mine, Batch):
                mine.put(rows, theirs)
            elif isinstance(mine, dict):
                for key, array in mine.items():
                    array[rows] = theirs.get(key, 0)


def pick(values: Array, columns: Array) -> Array:
    """`values[run, columns[run]]` for every run: (B, K, ...), (B,) -> (B, ...)."""
    return values[np.arange(len(columns)), columns]


def one_hot(columns: Array, width: int) -> Array:
    """(B,) indices -> (B, width) booleans."""
    return columns[:, None] == np.arange(width)
