"""Packing work together with the user's modules that it reaches, by value and as they stand."""

import io
import marshal
import random
import sys
from collections.abc import Iterator
from functools import cached_property, lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from rsenv.workbench.executors import arrival
from rsenv.workbench.executors.arrival import Arrival, Place
from rsenv.workbench.seeding.contents import is_installed, is_users, modules_named

_NOT_MODELS = {*sys.stdlib_module_names, "__main__", "rsenv", "numpy", "scipy", "pandas", "numba", "torch"}
_CACHE = type(lru_cache(len))
_IMMUTABLE = (str, bytes, int, float, complex, tuple, frozenset, type(None))


class _Reference(NamedTuple):
    """Stands for what a worker finds in this place."""

    place: Place


class Packer:
    """Finds the modules that things reach. What those hold is then packed as a reference to them."""

    def __init__(self) -> None:
        self.reached: set[str] = set()
        self.left: dict[Place, Any] = {}  # what cannot travel
        self._values: dict[str, dict[str, Any]] = {}  # of the user's modules
        self._places: dict[int, Place] = {}

    @property
    def size(self) -> int:
        return len(self._values)

    def pack(self, thing: Any) -> bytes:
        while True:
            known = len(self._values)
            packed = self._dump(thing, self._places).getvalue()
            while new := [
                it for it in self.reached - self._values.keys() if it != "__main__" and is_users(it)
            ]:
                self._take_in(new)
            if len(self._values) == known:
                return packed

    def arrival(self) -> Arrival:
        """All the modules found so far."""
        sent = {
            name: {key: each for key, each in values.items() if (name, key) not in self.left}
            for name, values in self._values.items()
        }
        packed = self._dump(sent, {id(each): place for place, each in self.left.items()}, whole=True)
        homes = {
            name: {
                key: list(it) if key == "__path__" else it
                for key, it in vars(sys.modules[name]).items()
                if key in ("__file__", "__package__", "__path__")
            }
            for name in sent
        }
        numbers = dict(each for name in self.reached for each in _public_numbers(name))
        paths = [each for each in sys.path if isinstance(each, str) and not is_installed(each)]
        return Arrival(paths, homes, numbers, packed.getvalue())

    def _take_in(self, names: list[str]) -> None:
        for name in names:
            values = {key: each for key, each in vars(sys.modules[name]).items() if not key.startswith("__")}
            self._values[name] = values
            self._places |= {id(it): (name, key) for key, it in values.items() if type(it) not in _IMMUTABLE}
        for name, key, value in ((it, *each) for it in names for each in self._values[it].items()):
            place = self._places.pop(id(value), None)
            try:
                self._dump(value, self._places, whole=True)
            except Exception:
                self.left[name, key] = value
                place = place or (name, key)
            self._places |= {id(value): place} if place else {}

    def _dump(self, thing: Any, places: dict[int, Place], whole: bool = False) -> io.BytesIO:
        pickler = _Pickler(file := io.BytesIO(), places, self.reached, set(self._values) if whole else set())
        # A module's functions go on sharing its names, where cloudpickle would give them copies.
        pickler.globals_ref |= {id(vars(sys.modules[it])): _Reference((it, None)) for it in self._values}
        pickler.dump(thing)
        return file


class _Pickler(cloudpickle.Pickler):
    """Refers to the things in `places`, and packs the functions and classes of the modules `by_value`."""

    def __init__(
        self, file: io.BytesIO, places: dict[int, Place], reached: set[str], by_value: set[str]
    ) -> None:
        super().__init__(file)
        self._places, self._reached, self._by_value = places, reached, by_value

    def persistent_id(self, thing: Any) -> Place | None:
        return thing.place if type(thing) is _Reference else self._places.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is CodeType:  # with its file's name, for tracebacks
            return marshal.loads, (marshal.dumps(thing),)
        if kind is cached_property:
            return kind, (thing.func,), {"attrname": thing.attrname}
        if thing is np.random.mtrand._rand or thing is vars(random)["_inst"]:  # the worker seeds its own
            return getattr, (random, "_inst") if kind is random.Random else (np.random.mtrand, "_rand")
        if kind.__module__ == "numba.core.registry" and thing.stats.cache_path:
            return *thing.__reduce__()[:2], True, None, None, arrival.keep_compiled
        if kind is ModuleType:
            self._reached |= {thing.__name__} & sys.modules.keys()
        if kind not in (FunctionType, _CACHE) and not isinstance(thing, type):
            return NotImplemented
        home = thing.__globals__.get("__name__") if kind is FunctionType else thing.__module__
        if kind is FunctionType and is_users(home):
            self._reached.update(modules_named(thing))
        if home in sys.modules and "<" not in thing.__qualname__:  # a closure or a lambda travels by itself
            self._reached |= {home, thing.__module__} & sys.modules.keys()
        if kind is _CACHE and (home in self._by_value or home == "__main__" or "<" in thing.__qualname__):
            return arrival.cached, (thing.__wrapped__, thing.cache_parameters())
        if thing.__module__ not in self._by_value:
            return super().reducer_override(thing)
        if kind is FunctionType:
            return self._dynamic_function_reduce(thing)
        make, parts, *rest = cloudpickle.cloudpickle._dynamic_class_reduce(thing)
        is_named = vars(sys.modules[home]).get(thing.__name__) is thing
        imported = _Reference((home, thing.__name__)) if is_named else None
        return arrival.class_for, (imported, arrival.shape_of(thing), make, parts), *rest


def _public_numbers(name: str) -> Iterator[tuple[Place, dict[str, Any]]]:
    names = (
        {}
        if (name.partition(".")[0] in _NOT_MODELS and not is_users(name)) or name == "__main__"
        else dict(vars(sys.modules[name]))
    )
    classes = {key: vars(it) for key, it in names.items() if isinstance(it, type) and it.__module__ == name}
    for owner, values in [(None, names), *classes.items()]:
        if found := {
            key: it for key, it in values.items() if key[0] != "_" and type(it) in (bool, int, float)
        }:
            yield (name, owner), found
