"""Making a worker's modules those of the study. Like `remote`, this travels to the workers."""

import io
import os
import pickle  # noqa: TID251  (work travels as pickles; nothing is stored as one)
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from importlib import import_module, invalidate_caches
from pathlib import PurePath
from types import ModuleType
from typing import Any

import cloudpickle

from rsenv.workbench.seeding.contents import is_users

Place = tuple[str, str | None]  # a module, and a name in it; None stands for all its names


class Arrival:
    """The study's modules in this process. `notes` has what the sender should know, as (kind, subject).

    `homes` has the file and the like of each module, `packed` all their values, and `numbers` the public
    numbers of modules and of their classes, which is all that travels of a library.
    """

    def __init__(
        self, paths: list[str], homes: dict[str, dict], numbers: dict[Place, dict], packed: bytes
    ) -> None:
        self.notes: set[tuple[str, str]] = set()
        self.modules: dict[str, ModuleType] = {}
        self._values: dict[str, dict[str, Any]] = {}
        self._loaded, self._count = set[str](), 0
        self._cargo = paths, homes, numbers, packed

    def settle(self, is_sender: bool) -> None:
        paths, homes, numbers, packed = self._cargo
        if not is_sender:
            sys.path[:] = dict.fromkeys([*paths, *sys.path])
            scratch = self._import_afresh(homes)
            try:
                sent = self.unpack(packed)
            except Exception as error:
                self.notes.add(("failed", f"{type(error).__name__}: {error}"))
                sent, scratch = {}, self._import_afresh(homes)
            for name, values in sent.items():
                vars(sys.modules[name]).update(values)
            for (name, owner), values in numbers.items():
                with suppress(Exception):  # the simulator meets the error itself, if it needs this library
                    for key, value in values.items():
                        setattr(
                            getattr(import_module(name), owner) if owner else import_module(name), key, value
                        )
            for (name, key), own in scratch.items():
                if vars(sys.modules[name]).get(key) != own:
                    setattr(sys.modules[name], key, own)
                    self.notes.add(("own", f"{name}.{key}"))
            self.modules = {name: sys.modules[name] for name in _users_modules()}
        self._values = {name: dict(vars(sys.modules[name])) for name in homes}
        self._loaded = set(sys.modules)
        del self._cargo

    def unpack(self, packed: bytes) -> Any:
        def load(place: Place) -> Any:
            return vars(sys.modules[place[0]]) if place[1] is None else self._values[place[0]].get(place[1])

        return type("Reader", (pickle.Unpickler,), {"persistent_load": staticmethod(load)})(
            io.BytesIO(packed)
        ).load()

    def resume(self) -> None:
        """Take the process back from another study."""
        if self.modules:
            _forget_modules()
            sys.modules.update(self.modules)

    def note_imports(self) -> None:
        """Of the modules that a call has loaded from their files."""
        if self._count != (count := len(sys.modules)):
            self.notes |= {("imported", name) for name in _users_modules() if name not in self._loaded}
            self._count = count

    def _import_afresh(self, homes: dict[str, dict]) -> dict[tuple[str, str], Any]:
        """For the effects of importing, and the values that cannot travel. Returns scratch files' paths."""
        _forget_modules()
        began = time.time() - 0.01  # files' clocks are coarse
        for name in sorted(homes):
            try:
                import_module(name)
            except (Exception, SystemExit):  # as on a cluster that lacks the file
                vars(sys.modules.setdefault(name, ModuleType(name))).update(homes[name])
        self._values = {name: dict(vars(sys.modules[name])) for name in homes}
        return {
            (name, key): value
            for name, values in self._values.items()
            for key, value in values.items()
            if isinstance(value, str | PurePath)
            and not key.startswith("__")
            and _is_scratch(str(value), began)
        }


def shape_of(kind: type) -> tuple[list[str], set[str]]:
    members = [repr(each) for each in kind] if issubclass(kind, Enum) else []
    return [each.__name__ for each in kind.__mro__] + members, {it for it in vars(kind) if it[0] != "_"}


def class_for(
    imported: Any, shape: tuple[list[str], set[str]], make: Callable[..., type], parts: tuple
) -> type:
    """The class that gets the attributes sent. The imported one, if it fits, keeps its metaclass's work."""
    fits = isinstance(imported, type) and (own := shape_of(imported))[0] == shape[0] and own[1] <= shape[1]
    return imported if fits else make(*parts)


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**options)(function)


def keep_compiled(function: Any, _: Any) -> None:
    with suppress(RuntimeError):  # its file is not here
        function.enable_caching()


def _is_scratch(text: str, since: float) -> bool:
    """Whether importing made this path for this process alone."""
    return str(os.getpid()) in text or (
        os.path.exists(text) and os.path.getctime(text) >= since and os.path.isabs(text)
    )


def _users_modules() -> list[str]:
    return [name for name in list(sys.modules) if is_users(name) and not name.endswith("main__")]


def _forget_modules() -> None:
    """And the classes and compiled functions that cloudpickle and numba would hand out again."""
    for name in _users_modules():
        del sys.modules[name]
    invalidate_caches()
    cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()
    if numba := sys.modules.get("numba.core.dispatcher"):
        numba.Dispatcher._memo.clear()
