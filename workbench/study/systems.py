"""The systems of a study: as a user lists them, or as `grid` and `named` make them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rsenv.base.describing import quoted, readable
from rsenv.errors import UsageError, known_name
from rsenv.workbench.seeding.factors import Factors

MOST_SYSTEMS = 1_000_000


class Systems(list[Any]):
    """The objects that a simulator is given, with a name for each. A slice of it is a plain list."""

    def __init__(self, systems: Iterable[Any], names: Sequence[Any] | None = None, hint: str = "") -> None:
        super().__init__(systems)
        self._names, self.hint = names, hint  # the hint is for the message of a simulator that fails at once

    @property
    def is_named(self) -> bool:
        return self._names is not None

    @property
    def names(self) -> Sequence[Any]:
        return self if self._names is None else self._names

    def index_of(self, what: str, system: Any) -> int:
        """The place of a system, given its name, itself, or the text that it is shown as."""
        for listed in (self.names, self, map(readable, self.names), map(_levels, self)):
            places = [at for at, each in enumerate(listed) if _are_same(each, system)]
            if len(places) > 1:
                raise UsageError(f"the {what} {quoted(system):.80} is listed {len(places)} times")
            if places:
                return places[0]
        known_name(what, system, [readable(name) for name in self.names[:50]])
        raise AssertionError  # a known name was found above

    def entry(self, mapping: Any, place: int) -> Any:
        """What a mapping by name, or by system, holds for one of these. Raises KeyError or TypeError."""
        try:
            return mapping[self.names[place]]
        except (KeyError, TypeError):
            return mapping[self[place]]


def _levels(system: Any) -> Any:
    return ", ".join(map(readable, system.values())) if isinstance(system, Factors) else system


def _are_same(one: Any, other: Any) -> bool:
    try:
        return one is other or bool(one == other)
    except (TypeError, ValueError):  # arrays and frames
        return False


def grid(**factors: Iterable[Any]) -> list[Any]:
    """Every combination of the factors' levels, as systems. Each has its factors as attributes and as keys.

    >>> plans = rsenv.grid(nurses=[2, 3], doctors=[1, 2])
    >>> len(plans), plans[1].nurses, plans[1]["doctors"]
    (4, 2, 2)
    """
    if not factors:
        raise UsageError("give at least one factor with its levels, as in grid(nurses=[2, 3, 4])")
    for name in filter(lambda name: hasattr(dict, name), factors):
        raise UsageError(
            f"a system is a dict, which has its own attribute {name!r}: call the factor n_{name}"
        )
    levels = [_listed(f"the levels of {name}", each) for name, each in factors.items()]
    for name in (name for name, each in zip(factors, levels, strict=True) if not each):
        raise UsageError(f"the factor {name} has no level")
    if (size := math.prod(map(len, levels))) > MOST_SYSTEMS:
        raise UsageError(f"this grid has {size:,} systems, and a study takes at most {MOST_SYSTEMS:,}")
    return [Factors(zip(factors, each, strict=True)) for each in itertools.product(*levels)]


def named(systems: Any) -> Systems:
    """Systems with names: a mapping from name to system, or a data frame with one system in each row.

    The simulator is given the system, and results show the name. A row has its columns as attributes and
    as keys, and is named by the frame's index unless that only counts the rows.

    >>> plans = rsenv.named({"now": 2, "more": 3})
    >>> result = rsenv.select(lambda nurses, rng: rng.normal(nurses), plans, tolerance=0.5, seed=0)
    >>> result.name, result.best
    ('more', 3)
    """
    if hasattr(systems, "columns"):
        if len(set(systems.columns)) < len(systems.columns):
            raise UsageError("the frame has two columns of the same name")
        has_index = hasattr(systems, "index")
        rows = [Factors(row) for row in (systems.to_dict("records") if has_index else systems.to_dicts())]
        if not has_index or (systems.index.dtype.kind in "iu" and systems.index.name is None):
            return Systems(rows, [readable(row) for row in rows])
        names, listed = systems.index.tolist(), rows
    elif hasattr(systems, "items"):
        names, listed = [name for name, _ in systems.items()], [each for _, each in systems.items()]
    else:
        raise UsageError(f"named takes a mapping from name to system, or a data frame, not {systems!r:.80}")
    if len(set(names)) < len(names):
        raise UsageError(f"two systems are named {Counter(names).most_common(1)[0][0]!r:.80}")
    return Systems(listed, names)


def list_systems(systems: Iterable[Any], fewest: int = 2) -> Systems:
    if isinstance(systems, Systems):
        if len(systems.names) != len(systems):
            raise UsageError("systems were added or removed after rsenv.named: call it again on all of them")
        return systems
    hint = ""
    if isinstance(systems, Mapping) or hasattr(systems, "columns"):
        given, meant = ("keys", "values") if isinstance(systems, Mapping) else ("column names", "rows")
        hint = f". The systems are the {given} of what you passed: for its {meant}, pass rsenv.named(...)"
    listed = Systems(_listed("systems", systems), hint=hint)
    if len(listed) < fewest:
        raise UsageError(f"selection needs at least two systems, not {len(listed)}{hint}")
    return listed


def _listed(what: str, things: Iterable[Any]) -> list[Any]:
    if isinstance(things, str | bytes) or not isinstance(things, Iterable):
        raise UsageError(f"{what} must be a list of those to choose from, not {things!r:.80}")
    if isinstance(things, set | frozenset):
        raise UsageError(
            f"{what} must have an order, so that a seed means the same each time: use sorted(...)"
        )
    listed = list(itertools.islice(things, MOST_SYSTEMS + 1))
    if len(listed) > MOST_SYSTEMS:
        raise UsageError(f"a study takes at most {MOST_SYSTEMS:,} systems")
    return listed
