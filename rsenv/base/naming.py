"""Turning the names and settings that users type into objects."""

import dataclasses
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from rsenv.errors import UsageError, known_name

NOT_A_SETTING = {"setting": False}  # as a field's metadata


class UnknownSetting(UsageError):
    key: str


class LazyClass(NamedTuple):
    """A class or other object that is imported only when it is wanted."""

    path: str  # "module:Class"
    summary: str

    def load(self) -> Any:
        module, name = self.path.split(":")
        return getattr(import_module(module), name)


def registered_name(kind: type, registry: Mapping[str, LazyClass]) -> str | None:
    path = f"{kind.__module__}:{kind.__name__}"
    return next((name for name, entry in registry.items() if entry.path == path), None)


def settings_of(configurable: Any) -> dict[str, Any]:
    """The fields of a dataclass instance, by name, but for those marked `NOT_A_SETTING`."""
    if not dataclasses.is_dataclass(configurable):
        return {}
    names = [each.name for each in dataclasses.fields(configurable) if each.metadata != NOT_A_SETTING]
    return {name: getattr(configurable, name) for name in names}


def configured(name: str, configurable: Any, settings: Mapping[str, Any]) -> Any:
    """A copy of a dataclass instance with `settings` applied."""
    for key in settings:
        try:
            known_name(f"setting of {name}", key, settings_of(configurable))
        except UsageError as error:
            (unknown := UnknownSetting(str(error))).key = key
            raise unknown from None
    return dataclasses.replace(configurable, **settings) if settings else configurable
