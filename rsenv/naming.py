"""Turning the names and settings that users type into objects."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any, NamedTuple

from rsenv.errors import UsageError


class Entry(NamedTuple):
    """A named class, imported only when it is wanted."""

    path: str  # "module:Class"
    summary: str

    def load(self) -> Any:
        module, name = self.path.split(":")
        return getattr(import_module(module), name)


def known_name(what: str, name: Any, names: Collection[str]) -> str:
    """Return `name` if it is one of `names`; otherwise raise, suggesting the nearest."""
    if isinstance(name, str) and name in names:
        return name
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise UsageError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(names) or '(there is none)'}")


def settings_of(configurable: Any) -> dict[str, Any]:
    """The fields of a dataclass instance, by name."""
    if not dataclasses.is_dataclass(configurable):
        return {}
    return {each.name: getattr(configurable, each.name) for each in dataclasses.fields(configurable)}


def configured(name: str, configurable: Any, settings: Mapping[str, Any]) -> Any:
    """A copy of a dataclass instance with `settings` applied."""
    for key in settings:
        known_name(f"setting of {name}", key, settings_of(configurable))
    return dataclasses.replace(configurable, **settings) if settings else configurable
