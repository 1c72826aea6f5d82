"""The factors of a user's systems."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from rsenv.errors import UsageError
from rsenv.spec.factors import MOST_SYSTEMS, FactorTable

_MOST_READ = 1000  # values of one system; more are data, and no factors


def read_factors(systems: Sequence[Any], given: Any, is_wanted: bool) -> FactorTable | None:
    """From the argument `factors`, or else from the systems. A bare number is one only if `is_wanted`."""
    if given is None:
        rows = systems
    elif hasattr(given, "columns"):
        rows = given.to_dict("records") if hasattr(given, "index") else given.to_dicts()
    elif isinstance(given, Mapping):
        raise UsageError("factors takes an array or a data frame with a row for each system, or a function")
    else:
        rows = [given(each) for each in systems] if callable(given) else given
    if isinstance(rows, str) or not hasattr(rows, "__len__") or len(rows) != len(systems):
        raise UsageError(f"factors must have a row for each of the {len(systems):,} systems")
    is_given = given is not None
    if not _levels(rows[0], is_wanted or is_given) or (len(rows) > MOST_SYSTEMS and not is_wanted):
        return None
    levels = [_levels(each, is_wanted or is_given) for each in rows]
    names = dict.fromkeys(name for each in levels for name in each)
    return (
        FactorTable.of({name: [each.get(name) for each in levels] for name in names})
        if len(names) <= _MOST_READ
        else None
    )


def _levels(system: Any, takes_numbers: bool) -> dict[str, Any]:
    """By name. A list among them gives a factor for each of its places."""
    if isinstance(system, dict) and set(map(type, system.values())) <= {int, float, str, bool}:
        return system
    if dataclasses.is_dataclass(system) and not isinstance(system, type):
        system = {each.name: getattr(system, each.name) for each in dataclasses.fields(system)}
    elif hasattr(system, "_asdict"):
        system = system._asdict()
    elif _is_short_list(system):
        system = {f"factor {at + 1}": each for at, each in enumerate(system)}
    elif isinstance(system, Real | str) and takes_numbers:
        system = {"system": system}
    if not isinstance(system, Mapping):
        return {}
    found: dict[str, Any] = {}
    for name, value in system.items():
        found |= (
            {f"{name}[{at}]": it for at, it in enumerate(value)}
            if _is_short_list(value)
            else {str(name): value}
        )
    return {name: each.item() if isinstance(each, np.generic) else each for name, each in found.items()}


def _is_short_list(thing: Any) -> bool:
    is_list = isinstance(thing, tuple | list) or (isinstance(thing, np.ndarray) and thing.ndim == 1)
    return is_list and len(thing) <= _MOST_READ
