"""Every result of a study, in the order told, at about 40 bytes each."""

import dataclasses
import re
from array import array
from collections.abc import Iterator, Mapping
from enum import Enum
from typing import Any, NamedTuple

_ROW = 4  # arm, replication, and where its numbers start and stop
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DEEPEST = 8


class Entry(NamedTuple):
    """`x` is in its `as_json` form, and `output` is what `Setup.read` gave."""

    arm: int
    replication: int
    x: Any
    output: list[float]


class Ledger:
    def __init__(self) -> None:
        self._rows, self._numbers = array("q"), array("d")
        self._xs: dict[int, Any] = {}
        self._blanks = 0

    def __len__(self) -> int:
        return len(self._rows) // _ROW

    def __iter__(self) -> Iterator[Entry]:
        for slot in range(len(self)):
            arm, replication = self._rows[slot * _ROW : slot * _ROW + 2]
            yield Entry(arm, replication, self.x(slot), self.output(slot))

    @property
    def samples(self) -> int:
        """An entry without numbers only marks where a source of data ended."""
        return len(self) - self._blanks

    def add(self, entry: Entry) -> int:
        """Returns its slot."""
        slot, start = len(self), len(self._numbers)
        self._numbers.extend(entry.output)
        if entry.x is not None:
            self._xs[slot] = entry.x
        self._rows.extend((entry.arm, entry.replication, start, len(self._numbers)))
        self._blanks += not entry.output
        return slot

    def x(self, slot: int) -> Any:
        return self._xs.get(slot)

    def output(self, slot: int) -> list[float]:
        return self._numbers[self._rows[slot * _ROW + 2] : self._rows[slot * _ROW + 3]].tolist()

    def slots(self) -> dict[tuple[int, int], int]:
        """The latest slot of each (arm, replication)."""
        keys = zip(self._rows[0::_ROW], self._rows[1::_ROW], strict=True)
        return {key: slot for slot, key in enumerate(keys)}


def as_json(value: Any, depth: int = 0) -> Any:
    """A JSON value that stands for `value`, the same in every process. Journals depend on its form."""
    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}"
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else repr(value)
    if hasattr(value, "__qualname__"):
        return value.__qualname__
    if depth == _DEEPEST:
        return type(value).__name__
    if isinstance(value, list | tuple):
        return [as_json(each, depth + 1) for each in value]
    if isinstance(value, set | frozenset):
        return sorted((as_json(each, depth + 1) for each in value), key=repr)
    if dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.compare}
    if isinstance(value, Mapping):
        return {str(as_json(key, depth + 1)): as_json(each, depth + 1) for key, each in value.items()}
    return _ADDRESS.sub("", repr(value))  # not its attributes, which a simulator may change
