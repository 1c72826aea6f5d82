"""The errors users see, and the checks of single values that raise them."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


class UsageError(ValueError):
    """Bad input. The message names the cause; the command line prints it without a traceback."""


class SimulatorError(RuntimeError):
    """A user's simulator failed or returned something unusable.

    `study` holds every sample taken so far, and can be continued.
    """

    def __init__(self, message: str, study: Any = None) -> None:
        super().__init__(message)
        self.study = study


class SolverError(Exception):
    """A user's solver failed on the system of this number. A study passes it on as a SimulatorError."""

    def __init__(self, system: int, cause: str) -> None:
        super().__init__(cause)
        self.system = system


def known_name(what: str, name: Any, names: Collection[str]) -> str:
    """Return `name` if it is one of `names`; otherwise raise, suggesting the nearest."""
    if isinstance(name, str) and name in names:
        return name
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise UsageError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(names) or '(there is none)'}")


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, or explain why it is not a whole number of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise UsageError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise UsageError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = finite_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise UsageError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {value!r}")
    return number


def probability(name: str, value: Any) -> float:
    number = finite_number(name, value)
    if not 0 < number < 1:
        hint = f" (for {number:g}%, write {number / 100:g})" if 1 < number < 100 else ""
        raise UsageError(f"{name} must lie strictly between 0 and 1, not {value!r}{hint}")
    return number


def share(name: str, value: Any) -> float:
    if not 0 <= (number := finite_number(name, value)) <= 1:
        raise UsageError(f"{name} must lie from 0 to 1, not {value!r}")
    return number


def interval(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as a finite (low, high) with low under high."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be a pair (low, high), not {value!r}") from None
    low, high = finite_number(f"the low end of {name}", low), finite_number(f"the high end of {name}", high)
    if low >= high:
        raise UsageError(f"{name} must have its low end under its high end, not {value!r}")
    return low, high


def true_or_false(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise UsageError(f"{name} must be true or false, not {value!r}")
    return bool(value)
