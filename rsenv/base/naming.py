"""Turning the names and settings that users type into objects."""

import dataclasses
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from rsenv.errors import known_name

NOT_A_SETTING = {"setting": False}  # as a field's metadata


class LazyClass(NamedTuple):
    """A class or other object that is imported only when it is wanted."""

    path: str  # "module:Class"
    summary: str

    def load(self) -> Any:
        module, name = self.path.split(":")
        return getattr(import_module(module), name)


def settings_of(configurable: Any) -> dict[str, Any]:
    """The fields of a dataclass instance, by name, but for those marked `NOT_A_SETTING`."""
    if not dataclasses.is_dataclass(configurable):
        return {}
    names = [each.name for each in dataclasses.fields(configurable) if each.metadata != NOT_A_SETTING]
    return {name: getattr(configurable, name) for name in names}


def configured(name: str, configurable: Any, settings: Mapping[str, Any]) -> Any:
    """A copy of a dataclass instance with `settings` applied."""
    for key in settings:
        known_name(f"setting of {name}", key, settings_of(configurable))
    return dataclasses.replace(configurable, **settings) if settings else configurable
