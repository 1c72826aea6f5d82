"""The factors that set systems apart, and the systems that a surface tries first."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.describing import readable
from rsenv.errors import UsageError

MOST_FACTORS, MOST_SYSTEMS = 20, 200_000  # of a surface
OPENING_REPLICATIONS = 2  # the fewest that show the noise
_POINTS_PER_FACTOR = 8
_ALL_TRIED = 32  # up to so many systems, the opening tries each


@dataclass(frozen=True, eq=False)
class FactorTable:
    """K systems' levels of D factors, each of which varies.

    Attributes:
        names: of the factors.
        levels: for each factor, its levels in order.
        index: (K, D) each system's place among those levels.
        is_label: (D,) whether the levels have no order.
    """

    names: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    index: Array
    is_label: Array

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[Any]]) -> Self | None:
        """From each factor's value in every system. None if no factor varies."""
        found = [it for name, values in columns.items() for it in _coded(str(name), list(values))]
        if not found:
            return None
        names, levels, index, is_label = zip(*found, strict=True)
        return cls(names, levels, np.column_stack(index), np.array(is_label))

    @cached_property
    def points(self) -> Array:
        """(K, D). Ordered levels lie evenly in [0, 1], so 1, 10, 100 are as good as 1, 2, 3."""
        return self.index / np.where(self.is_label, 1, self.index.max(axis=0))

    @cached_property
    def scaled(self) -> Array:
        """(K, D) the same, with labels in [0, 1] too."""
        return self.index / self.index.max(axis=0)

    @cached_property
    def opening(self) -> Array:
        """The systems that are tried first."""
        systems, size = self.index.shape
        return self.spread(
            np.arange(systems), systems if systems <= _ALL_TRIED else _POINTS_PER_FACTOR * size + 4
        )

    def spread(self, among: Array, count: int, taken: Array | None = None) -> Array:
        """So many of these systems, each the farthest from those before it and from those `taken`."""
        points, chosen = self.points[among], list[int]()

        def distances(point: Array) -> Array:
            return np.minimum(abs(points - point), 1.0).sum(axis=1)

        nearest = np.full(len(among), np.inf)
        for each in () if taken is None else taken:
            nearest = np.minimum(nearest, distances(self.points[each]))
        for _ in range(min(count, len(among))):
            chosen.append(
                at := int(
                    nearest.argmax()
                    if chosen or taken is not None
                    else distances(points.mean(axis=0)).argmin()
                )
            )
            nearest = np.minimum(nearest, distances(points[at]))
            nearest[at] = -1.0
        return among[np.array(chosen, dtype=np.int64)]

    def beyond_limits(self) -> str:
        """Why no surface can be laid over them, if so."""
        systems, size = self.index.shape
        if size > MOST_FACTORS:
            return f"a surface takes at most {MOST_FACTORS} factors that vary, not {size:,}"
        return f"a surface takes at most {MOST_SYSTEMS:,} systems, not {systems:,}" * (systems > MOST_SYSTEMS)


def check_surface(factors: FactorTable | None) -> None:
    if factors is None:
        raise UsageError(
            "a surface needs factors that vary between the systems: list those as rsenv.grid, "
            "rsenv.named(frame), tuples, dicts or dataclasses of values, or give factors="
        )
    if cause := factors.beyond_limits():
        raise UsageError(cause)


def _level(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    return value if isinstance(value, float | str | Real) else readable(value)


def _coded(name: str, values: list[Any]) -> list[tuple[str, tuple[Any, ...], Array, bool]]:
    """None, one or two factors: missing numbers lie in the middle, and a second factor marks them."""
    keys = [each if type(each) in (int, str) else _level(each) for each in values]
    missing = [each is None for each in keys]
    present = [each for each in dict.fromkeys(keys) if each is not None]
    is_label = not all(isinstance(each, Real) for each in present)
    levels: list[Any] = present if is_label else sorted(present)
    if any(missing):
        levels.insert(len(levels) // 2, None)
    if len(levels) < 2 or (is_label and len(levels) == len(values)):  # names tell nothing of neighbours
        return []
    place = {level: at for at, level in enumerate(levels)}
    marks = (
        _coded(f"{name} is missing", missing) if not is_label and len(present) > 1 and any(missing) else []
    )
    return [(name, tuple(levels), np.array([place[each] for each in keys]), is_label), *marks]
