"""The constants that the papers' procedures ask for: from an agent's settings, or else the problem's."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from rsenv.core import Array, Decisions
from rsenv.errors import UsageError, finite_number, positive_number

_USUAL_DIFFERENCE = 0.02  # of each coordinate's range
_Agent = TypeVar("_Agent", bound=Any)


def tuned(agent: _Agent, space: Decisions, *names: str) -> _Agent:
    """A copy of the agent in which those of these settings that are None have the problem's values."""
    if space.whole is not None:
        raise UsageError(
            "it calls the simulator between whole numbers, which integer forbids; top-two does not"
        )
    unset = [name for name in names if getattr(agent, name) is None]
    return replace(agent, **{name: getattr(space.tuning, name) for name in unset})


def per_system(name: str, value: Any, space: Decisions, *, or_zero: bool = False) -> Array:
    """(K,) from one positive number, or one for each system."""
    if value is None:
        raise UsageError(
            f"it needs the setting {name}, which this problem does not supply; top-two needs none"
        )
    values = list(value) if isinstance(value, tuple | list | np.ndarray) else [value] * len(space.boxes)
    if len(values) != len(space.boxes):
        raise UsageError(
            f"{name} must be one number or {len(space.boxes)}, one for each system, not {len(values)}"
        )
    return np.array([positive_number(name, each, or_zero=or_zero) for each in values])


def within_bounds(name: str, value: Any, space: Decisions) -> Array:
    """(K, D) decisions with this value in every coordinate."""
    x = finite_number(name, value) * space.used
    if ((x < space.low) | (x > space.high)).any():
        raise UsageError(f"{name} must lie within the bounds of every system, and {value!r} does not")
    return x


def start_of(start: float | None, space: Decisions) -> Array:
    """(K, D); the middle of each box by default."""
    return space.low + space.width / 2 if start is None else within_bounds("start", start, space)


def difference_of(difference: float | None, space: Decisions) -> Array | None:
    """(K, D) the widths of finite differences, or None where there are gradients."""
    if space.gradient:
        return None
    if difference is None:
        return _USUAL_DIFFERENCE * space.width
    if 2 * positive_number("difference", difference) > space.width[space.used].min():
        raise UsageError(f"difference must be at most half of the narrowest range, not {difference!r}")
    return difference * space.used
