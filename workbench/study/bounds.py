"""Reading the arguments `bounds` and `integer`."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rsenv.errors import UsageError, interval, known_name
from rsenv.spec.decisions import Box
from rsenv.workbench.seeding.factors import Factors
from rsenv.workbench.study.systems import Systems

_WIDEST = 1e100  # a gradient times the width must not overflow when squared
_LARGEST_WHOLE = 1e12  # so that rounding errors stay far under 1
_NOT_AS_SCIPY = "Unlike SciPy, rsenv takes all the lows and then all the highs: ([low, low], [high, high])"


class Bounds(NamedTuple):
    """Of one system's decision, which may have no coordinate at all."""

    box: Box = ()
    whole: tuple[bool, ...] = ()
    scalar: bool = False  # whether the decision is a number, not an array
    names: tuple[str, ...] = ()  # of its coordinates, if it is a mapping
    note: str = ""  # on how they were read

    def as_given(self, x: Any) -> Any:
        """A decision as the simulator takes it, from its coordinates or from its JSON form."""
        if not self.box:
            return None
        x = self.coordinates(x)[: len(self.box)].astype(np.int64 if all(self.whole) else float)
        if self.names:
            return Factors(
                zip(
                    self.names,
                    (int(it) if whole else it for it, whole in zip(x.tolist(), self.whole, strict=True)),
                    strict=True,
                )
            )
        return x.item() if self.scalar else x

    def coordinates(self, x: Any) -> np.ndarray:
        """(D,) or whatever shape was given, for the caller to check."""
        if isinstance(x, Mapping):
            if x.keys() != set(self.names):
                raise UsageError(
                    f"returned the keys {list(x)!r:.80}, and the parameters are {list(self.names)}"
                )
            x = [x[name] for name in self.names]
        return np.atleast_1d(np.array(x, dtype=object))


def read_bounds(systems: Systems, bounds: Any, integer: Any) -> list[Bounds]:
    """Each argument holds for all systems, or is a mapping from system."""
    ends, flags = _by_system(bounds, systems), _by_system(integer, systems)
    if ends is None and flags is None:
        found = [_read("bounds", bounds, integer)] * len(systems)
    else:
        found = []
        for at, name in enumerate(systems.names):
            own = bounds if ends is None else _entry("bounds", ends, at, name)
            whole = integer if flags is None or own is None else _entry("integer", flags, at, name)
            found.append(Bounds() if own is None else _read(f"the bounds of {name!r:.80}", own, whole))
    if not any(each.box for each in found):
        raise UsageError("no system has a decision to tune: leave out bounds")
    if flags is None and (isinstance(integer, Mapping) or _are_names(integer)):
        for name in integer:
            known_name("parameter in integer", name, dict.fromkeys(it for each in found for it in each.names))
    return found


def _by_system(argument: Any, systems: Systems) -> dict[int, Any] | None:
    """Its entries by place. None unless it is a mapping that names a system, or has other keys than words."""
    found = {}
    for at in range(len(systems) if isinstance(argument, Mapping) else 0):
        try:
            found[at] = systems.entry(argument, at)
        except (KeyError, TypeError):
            continue
    is_nested = isinstance(argument, Mapping) and any(
        it is None or isinstance(it, Mapping) for it in argument.values()
    )
    return (
        found
        if found or is_nested or (isinstance(argument, Mapping) and not _are_names(list(argument)))
        else None
    )


def _entry(name: str, entries: dict[int, Any], place: int, system: Any) -> Any:
    if place not in entries:
        raise UsageError(f"{name} has no entry for system {system!r:.80}")
    return entries[place]


def _are_names(things: Any) -> bool:
    return (
        isinstance(things, list | tuple | set) and bool(things) and all(isinstance(it, str) for it in things)
    )


def _read(name: str, bounds: Any, integer: Any) -> Bounds:
    if isinstance(bounds, Mapping):
        return _named(name, bounds, integer)
    if isinstance(bounds, range):
        bounds, integer = _ends_of(name, bounds), True
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        return _box(name, (bounds.lb, bounds.ub), integer)
    is_listed = isinstance(bounds, list | tuple | np.ndarray) and np.iterable(bounds)
    has_pairs = is_listed and all(
        isinstance(it, list | tuple | np.ndarray) and np.size(np.array(it, object)) == 2 for it in bounds
    )
    try:
        found = _box(name, bounds, integer)
    except UsageError as error:
        raise UsageError(f"{error}. {_NOT_AS_SCIPY}" if has_pairs and len(bounds) else str(error)) from None
    if has_pairs and all(low < high for low, high in bounds):
        ranges = " and ".join(
            f"x[{axis}] from {low:g} to {high:g}" for axis, (low, high) in enumerate(found.box)
        )
        note = f"{name.capitalize()} were read as {ranges}. {_NOT_AS_SCIPY}. Named parameters leave no doubt."
        return found._replace(note=note)
    return found


def _named(name: str, bounds: Mapping[Any, Any], integer: Any) -> Bounds:
    if not _are_names(names := list(bounds)) and names:
        raise UsageError(f"{name} must name each parameter by a string, not {names!r:.80}")
    for taken in (each for each in names if hasattr(dict, each)):
        raise UsageError(f"x is a dict, which has its own attribute {taken!r}: call the parameter n_{taken}")
    if isinstance(integer, Mapping) or _are_names(integer):
        integer = [integer.get(it, False) if isinstance(integer, Mapping) else it in integer for it in names]
    parts = [
        _read(f"{parameter!r:.80} in {name}", bounds[parameter], flag)
        for parameter, flag in zip(names, _whole_coordinates(integer, len(names)), strict=True)
    ]
    for parameter in (each for each, part in zip(names, parts, strict=True) if not part.scalar):
        raise UsageError(f"{parameter!r:.80} in {name} must be one pair (low, high), or a range")
    return Bounds(tuple(it.box[0] for it in parts), tuple(it.whole[0] for it in parts), names=tuple(names))


def _ends_of(name: str, numbers: range) -> tuple[int, int]:
    if numbers.step != 1:
        raise UsageError(f"{name} must be a range with a step of 1, not {numbers}: scale it in the simulator")
    return numbers.start, numbers.stop - 1


def _box(name: str, bounds: Any, integer: Any) -> Bounds:
    try:
        low, high = np.broadcast_arrays(*(np.array(end, dtype=object) for end in bounds))
    except (TypeError, ValueError):
        raise UsageError(
            f"{name} must be a pair (low, high) of numbers, or of arrays of one length, not {bounds!r:.80}"
        ) from None
    if low.ndim > 1 or not low.size:
        raise UsageError(f"the ends of {name} must be numbers or flat arrays, not of shape {low.shape}")
    labels = [name] if low.ndim == 0 else [f"coordinate {axis} of {name}" for axis in range(low.size)]
    whole = _whole_coordinates(
        False if isinstance(integer, Mapping) or _are_names(integer) else integer, low.size
    )
    box = tuple(map(_range, labels, low.flat, high.flat, whole))
    if max(top - bottom for bottom, top in box) > _WIDEST:
        raise UsageError(f"{name} must be under {_WIDEST:g} wide")
    return Bounds(box, whole, low.ndim == 0)


def _whole_coordinates(integer: Any, size: int) -> tuple[bool, ...]:
    flags = list(integer) if isinstance(integer, list | tuple) or np.ndim(integer) else [integer] * size
    # Not 0 and 1, which might be meant as the numbers of coordinates.
    if len(flags) != size or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise UsageError(
            f"integer must be True, False, or one of these for each of the {size} coordinate(s), "
            f"not {integer!r:.80}"
        )
    return tuple(map(bool, flags))


def _range(label: str, low: Any, high: Any, whole: bool) -> tuple[float, float]:
    low, high = interval(label, [low, high])
    if not whole:
        return low, high
    if max(-low, high) > _LARGEST_WHOLE:
        raise UsageError(f"with integer, {label} must lie within ±{_LARGEST_WHOLE:g}")
    least, most = math.ceil(low), math.floor(high)
    if least >= most:
        held = "no whole number" if least > most else f"only {least}, which leaves nothing to decide"
        raise UsageError(
            f"integer needs two whole numbers in {label}, and from {low:g} to {high:g} there is {held}"
        )
    return float(least), float(most)
