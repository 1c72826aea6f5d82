"""Checking a user's input data, and handing them out."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rsenv.core import Array
from rsenv.errors import UsageError, positive_number, whole_number
from rsenv.inputs import InputData
from rsenv.spec.inputs import Source

_LARGEST = 1e150  # squares of larger numbers overflow
_FEWEST = 2
ENDED = object()  # stands for an observation past the end of the data


class Feed:
    """Checked input data, handed out by position. `name` is how messages speak of them."""

    def __init__(self, name: str, data: InputData) -> None:
        self.name, self._stream, self._taken = name, data.observations, 0
        self.shape = () if data.columns is None else (whole_number(f"columns of {name}", data.columns, 1),)
        self.rows: Array | None = None
        if not callable(self._stream) and not isinstance(self._stream, Iterator):
            self.rows = self._table(data)
            self.shape = self.rows.shape[1:]
        size = len(self.rows) if self.rows is not None and data.cost is None else None
        cost = float(size is None) if data.cost is None else positive_number(f"the cost of {name}", data.cost)
        self.source = Source(cost, *self._range(data.valid), size)
        if self.rows is not None:
            self.check_estimate(self.rows.mean(axis=0))

    def observation(self, position: int, rng: np.random.Generator) -> Any:
        """The observation at a position counted from 1, or ENDED."""
        if self.rows is not None:
            return self.rows[position - 1] if position <= len(self.rows) else ENDED
        try:
            observation = self._stream(rng) if callable(self._stream) else self._next_at(position)
        except StopIteration:
            observation = ENDED
        if observation is None and callable(self._stream):
            observation = ENDED
        if observation is ENDED and position <= _FEWEST:
            raise self._too_few(position - 1)
        return observation

    def _next_at(self, position: int) -> Any:
        """A resumed study has had the iterator's earlier items, so they are passed over."""
        while self._taken < position - 1:
            next(self._stream)
            self._taken += 1
        # An observation that was refused is asked for again, and the next one then takes its place.
        observation, self._taken = next(self._stream), position
        return observation

    def _too_few(self, count: int) -> UsageError:
        held = "has one observation" if count else "is empty"
        return UsageError(f"{self.name} {held}: it takes at least two to tell how sure an estimate is")

    def read(self, observation: Any) -> list[float]:
        """An observation as finite numbers, none if ENDED, or a UsageError on what it was instead."""
        if observation is ENDED:
            return []
        values = _as_numbers(observation)
        if values is None or not (np.abs(values) < _LARGEST).all():
            raise UsageError(f"gave {observation!r:.80}, but input data must be finite numbers")
        if values.shape != self.shape:
            expected = f"a row of {self.shape[0]} numbers" if self.shape else "a single number"
            raise UsageError(
                f"gave {observation!r:.80}, not {expected}: InputData(..., columns=N) declares rows of N"
            )
        return values.ravel().tolist()

    def outside(self, estimate: Any) -> bool:
        return bool(((np.ravel(estimate) < self.source.low) | (np.ravel(estimate) > self.source.high)).any())

    def check_estimate(self, estimate: Any) -> None:
        if self.outside(estimate):
            ends = self.source.low, self.source.high
            found, low, high = (np.squeeze(each).tolist() for each in (estimate, *ends))
            raise UsageError(
                f"the estimate from {self.name} is {found}, outside its valid range ({low}, {high})"
            )

    def _table(self, data: InputData) -> Array:
        given = data.observations
        unlisted = str | bytes | Mapping | set | frozenset
        listable = isinstance(given, Iterable) and not isinstance(given, unlisted)
        rows = _as_numbers(given if hasattr(given, "__array__") else list(given)) if listable else None
        if rows is None or rows.ndim not in (1, 2):
            raise UsageError(
                f"{self.name} must be numbers, equally long rows of numbers, an iterator, or a function of "
                f"rng, not {given!r:.80}"
            )
        if len(rows) < _FEWEST or not rows.size:
            raise self._too_few(rows.size)
        if self.shape and rows.shape[1:] != self.shape:
            raise UsageError(f"{self.name} should have {self.shape[0]} columns, but has shape {rows.shape}")
        bad = np.argwhere(~(np.abs(rows) < _LARGEST))
        if len(bad):
            raise UsageError(
                f"observation {bad[0, 0] + 1} of {self.name} holds {rows[tuple(bad[0])]}, "
                f"which is not a finite number under {_LARGEST:g}"
            )
        return rows

    def _range(self, valid: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
        width, ends = self.shape or (1,), (-np.inf, np.inf) if valid is None else valid
        try:
            low, high = (np.broadcast_to(np.asarray(end, float), width) for end in ends)
        except (TypeError, ValueError):
            low = high = np.full(width, np.nan)
        if not (low < high).all():
            raise UsageError(
                f"the valid range of {self.name} must be (low, high) with low under high, each a number or "
                f"one for each column, not {valid!r:.80}"
            )
        return tuple(low.tolist()), tuple(high.tolist())


def _as_numbers(given: Any) -> Array | None:
    """A copy as floats; None for text, ragged rows and the like. Masked entries become NaN."""
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "biufO" or (array.dtype.kind == "O" and str in map(type, array.flat)):
            return None
        return np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        return None
