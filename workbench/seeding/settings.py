"""Carrying the settings of imported modules to the workers, which import those modules afresh.

Like `replicator`, this travels to the workers.
"""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from importlib import import_module
from pathlib import PurePath
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from rsenv.workbench.seeding.reach import imported_by, is_users, reach

Place = tuple[str, str, str]  # a module, a class in it or "", and an attribute
_LARGEST_SENT = 1 << 20  # bytes; a larger value is only compared
_DEEPEST = 6


class Settings:
    """The values that the simulator's modules, and their classes, have in this process."""

    def __init__(self, *roots: Any) -> None:
        self.lazy: set[str] = set()  # modules that the simulator imports only when it runs
        names: set[str] = set()
        for _, thing in reach(*roots):
            if isinstance(thing, FunctionType) and is_users(thing.__module__):
                self.lazy.update(filter(is_users, imported_by(thing)))
            home = thing if isinstance(thing, FunctionType | type) else type(thing)
            names.add(thing.__name__ if type(thing) is ModuleType else str(home.__module__))
        self.values: dict[Place, tuple[bytes, bytes | None]] = {}
        for place, value in (each for name in sorted(names) for each in _settings_of(name)):
            with suppress(Exception):  # what cannot travel is made again when the module is imported
                packed = cloudpickle.dumps(value)
                self.values[place] = _digest(packed), packed if len(packed) <= _LARGEST_SENT else None

    def apply(self) -> list[str]:
        """Give this process the same values. Returns the names of those that differ and were left alone."""
        for name in self.lazy:
            with suppress(Exception):  # the simulator will meet the error itself, if it does import it
                import_module(name)
        left = []
        for (module, owner, name), (digest, packed) in self.values.items():
            if (holder := sys.modules.get(module)) is None:
                continue
            try:
                holder = getattr(holder, owner) if owner else holder
                own = vars(holder).get(name)
                if _is_plain(own) and _digest(cloudpickle.dumps(own)) == digest:
                    continue
                if packed is None:
                    raise _OwnValue
                setattr(holder, name, _merged(own, cloudpickle.loads(packed), sys.modules[module]))
            except Exception:
                left += [".".join(filter(None, (module, owner, name)))] if is_users(module) else []
        return left


class _OwnValue(Exception):
    """A value that may be meant to differ between processes."""


def _settings_of(module_name: str) -> Iterator[tuple[Place, Any]]:
    package, module = module_name.partition(".")[0], sys.modules.get(module_name)
    if module is None or package in (
        *sys.stdlib_module_names,
        "__main__",
        "rsenv",
        "numpy",
        "scipy",
        "pandas",
    ):
        return
    own = is_users(module_name)
    classes = (
        it for it in vars(module).items() if isinstance(it[1], type) and it[1].__module__ == module_name
    )
    for owner, holder in [("", module), *(each for each in classes if not issubclass(each[1], Enum))]:
        for name, value in list(vars(holder).items()):
            # Of a library only the public numbers count, since the rest is its own business.
            is_setting = _is_plain(value) if own else name[0] != "_" and type(value) in (bool, int, float)
            if is_setting and not name.startswith("__") and not _is_as_defined(value, module_name, name):
                yield (module_name, owner, name), value


def _is_as_defined(value: Any, module_name: str, name: str) -> bool:
    return isinstance(value, FunctionType) and (value.__module__, value.__name__) == (module_name, name)


def _is_plain(value: Any, depth: int = 0) -> bool:
    """Data, or a function in the place of another; but no generator, file or connection."""
    if value is None or isinstance(value, str | bytes | int | float | range | PurePath | Enum | FunctionType):
        return True
    if isinstance(value, np.ndarray | np.generic) or type(value).__module__.startswith("pandas"):
        return not isinstance(value, type)
    if _has_attributes(value):
        value = vars(value)
    parts = value.values() if isinstance(value, dict) else value
    is_container = isinstance(value, dict | list | tuple | set | frozenset)
    return is_container and depth < _DEEPEST and all(_is_plain(each, depth + 1) for each in parts)


def _has_attributes(value: Any) -> bool:
    is_own = isinstance(value, SimpleNamespace) or is_users(type(value).__module__)
    return is_own and isinstance(getattr(value, "__dict__", None), dict)


def _merged(own: Any, sent: Any, module: ModuleType) -> Any:
    """`sent`, put inside `own` where that can be done, since other names may refer to the same object."""
    if (
        type(own) is type(sent)
        and (isinstance(own, dict) or _has_attributes(own))
        and not isinstance(own, Enum)
    ):
        mine, theirs = (own, sent) if isinstance(own, dict) else (vars(own), vars(sent))
        merged = {key: _merged(mine.get(key), each, module) for key, each in theirs.items()}
        mine.clear()
        mine.update(merged)
        return own
    if isinstance(own, list) and isinstance(sent, list):
        own[:] = sent
        return own
    # Text that the source does not spell out was made on import, such as the path of a temporary folder.
    was_made = isinstance(own, str | PurePath) and own != sent and str(own) not in inspect.getsource(module)
    if was_made or (type(own) is int and own == os.getpid()):
        raise _OwnValue
    return sent


def _digest(packed: bytes) -> bytes:
    return hashlib.sha256(packed).digest()
