"""All that a simulator and its systems hold, as digests. Like `replicator`, this travels to the workers."""

import dis
import hashlib
import math
import random
import sys
import sysconfig
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cached_property
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

SIMULATOR = "the simulator"
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_SCALARS = {str, bytes, float, complex, type(None)}
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.SeedSequence)
_LARGEST_LISTED = 1000  # a smaller array is the same as the list of its numbers


def is_installed(path: str) -> bool:
    return path.startswith(_INSTALLED) or "site-packages" in path or "dist-packages" in path


def is_users(name: Any) -> bool:
    """Whether a module is the user's own Python, and not a library."""
    if not isinstance(name, str) or name.partition(".")[0] == "rsenv":
        return False
    if name == "__main__" or name not in sys.modules:
        return True
    about = getattr(sys.modules[name], "__dict__", {})
    path = about.get("__file__") or next(iter(about.get("__path__", ())), "")
    return bool(path) and not is_installed(path) and not path.endswith((".so", ".pyd"))


def modules_named(function: FunctionType) -> list[str]:
    """The loaded modules of the user's that it may import when it runs."""
    package, words = function.__globals__.get("__package__"), _words(function.__code__)
    names = [*words, *(f"{package}.{word}" for word in words)]
    return [name for name in names if name in sys.modules and is_users(name)]


class Contents:
    """Looks into things as pickling them would, but gives the same digests in every process.

    A function or a class is known by its name. Its code is one of the `parts`, as is each global that the
    code names, so that a system stays the same when its code is repaired. Collections that are longer than
    `longest` are skipped.
    """

    def __init__(self, longest: float = math.inf) -> None:
        self.hidden: set[str] = set()  # the types of what cannot be looked into
        self.generators: list[tuple[str, Any]] = []
        self.words: set[str] = (
            set()
        )  # the names that the user's code uses, and the modules that they are from
        self._longest, self._within = longest, SIMULATOR
        self._seen: dict[int, tuple[Any, str]] = {}  # holding a thing keeps its id from being used again
        self._due: deque[tuple[str, Any]] = deque()

    def digest(self, thing: Any) -> str:
        return _digest(self._of(thing))

    def parts(self, simulate: Any) -> dict[str, str]:
        """A digest by name of all that the simulator reaches, and the things that were digested before."""
        found = defaultdict(set)
        self._due.append((SIMULATOR, simulate))
        while self._due:
            self._within, thing = self._due.popleft()
            found[self._within].add(self.digest(thing))
        return {name: _digest(sorted(digests)) for name, digests in found.items()}

    def _of(self, thing: Any) -> Any:
        if (kind := type(thing)) in _SCALARS:
            return thing
        if kind in (int, bool):
            return float(thing) if abs(thing) < 2**53 else hex(thing)
        if issubclass(kind, np.generic):
            return self._of(item) if type(item := thing.item()) is not kind else repr(item)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "itself"
            try:
                digest = _digest(self._inside(thing))
            except Exception:  # as from a lock or a connection, or from nesting that is too deep
                self.hidden.add(digest := kind.__name__)
            self._seen[id(thing)] = thing, digest
        return [self._seen[id(thing)][1]]

    def _inside(self, thing: Any) -> Any:
        kind = type(thing)
        is_own = is_users(kind.__module__)
        if isinstance(thing, _GENERATORS) or (kind.__name__, kind.__module__) == ("Generator", "torch._C"):
            self.generators.append((self._within, thing))
            return "generator"  # whose state says nothing of the model
        if isinstance(thing, dict | list | tuple | set | frozenset):
            if len(thing) > self._longest:
                return None
            extra = [self._of(vars(thing))] if getattr(thing, "__dict__", None) else []
            if is_own:
                self._of(kind)
            if isinstance(thing, dict):
                return sorted(repr((self._of(key), self._of(it))) for key, it in thing.items()) + extra
            items = [self._of(each) for each in thing]
            return (items if isinstance(thing, list | tuple) else sorted(map(repr, items))) + extra
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, CodeType):  # without line numbers, so that comments change nothing
            return thing.co_code, thing.co_names, self._of(thing.co_consts)
        if isinstance(thing, type | ModuleType):
            return self._namespace(thing)
        if not is_own and "__wrapped__" in getattr(thing, "__dict__", ()):  # by a cache or a compiler
            return self._of(thing.__wrapped__)
        if not is_own and hasattr(kind, "__array__"):
            return self._array(thing)
        if kind is cached_property:
            return self._of(thing.func)
        try:
            reduce = cloudpickle.Pickler.dispatch_table.get(kind)
            reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
        except Exception:
            if not vars(thing):
                raise
            return self._of([kind, vars(thing)])
        if isinstance(reduced, str):
            return reduced
        return self._of([*reduced[:3], *(list(items or ()) for items in reduced[3:5])])

    def _array(self, thing: Any) -> Any:
        if hasattr(thing, "columns"):  # whose types may differ
            return self._of([getattr(thing, "index", None), [(it, thing[it]) for it in thing.columns]])
        labels = [self._of(getattr(thing, name, None)) for name in ("axes", "_mask")]
        values = np.asarray(thing.detach().cpu() if hasattr(thing, "detach") else thing)
        if values.size > self._longest:
            return None
        if values.size > _LARGEST_LISTED and values.dtype.kind in "biufcmM":
            return values.shape, values.dtype.str, _hash(np.ascontiguousarray(values).view("u1")), labels
        listed = self._inside(values.tolist()) if values.ndim else self._of(values.tolist())
        return (listed, labels) if any(labels) else listed

    def _function(self, function: FunctionType) -> Any:
        code, names = function.__code__, function.__globals__
        held = self._of([function.__defaults__, function.__kwdefaults__, function.__closure__])
        if not is_users(names.get("__name__", "")):
            self.words.update(str(function.__module__).split("."))
            return function.__name__, held
        self.words.update(words := _words(code))
        used = list(names) if {"globals", "eval"} & set(words) else [it for it in words if it in names]
        self._due += [(name, names[name]) for name in used if not name.startswith("__")]
        self._due += [(name, sys.modules[name]) for name in modules_named(function)]
        self._due += _sources(code) if self._longest == math.inf else ()
        if function.__name__ == "<lambda>":  # which has only its code to go by
            return self._of(code), held
        self._due.append((function.__qualname__.rpartition(">.")[2], (code, vars(function))))
        return function.__name__, held

    def _namespace(self, thing: type | ModuleType) -> str:
        home = thing.__module__ if isinstance(thing, type) else thing.__name__
        if not is_users(home):
            self.words.update(home.split("."))
            return thing.__name__
        for name, value in list(vars(thing).items()):
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
                self._due.append((f"{thing.__name__}.{name}", value))
        self._due += [(thing.__name__, thing.__bases__)] if isinstance(thing, type) else []
        return thing.__name__


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        yield from _codes(each) if isinstance(each, CodeType) else ()


def _words(code: CodeType) -> list[str]:
    return [*dict.fromkeys(name for each in _codes(code) for name in each.co_names)]


def _sources(code: CodeType) -> Iterator[tuple[str, bytes]]:
    """The files that it imports when it runs, which may not have been loaded yet."""
    for step in (step for each in _codes(code) for step in dis.get_instructions(each)):
        found = step.opname == "IMPORT_NAME" and PathFinder.find_spec(step.argval.partition(".")[0])
        if found and found.origin and not is_installed(found.origin) and is_users(found.name):
            folders = found.submodule_search_locations or ()
            files = [it for each in folders for it in sorted(Path(each).rglob("*.py"))]
            yield (
                f"the source of {found.name}",
                b"".join(it.read_bytes() for it in files or [Path(found.origin)]),
            )


def _hash(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _digest(thing: Any) -> str:
    return _hash(repr(thing).encode(errors="backslashreplace"))
