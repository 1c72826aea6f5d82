"""The user's code and objects that a simulator can reach. Like `replicator`, this travels to the workers."""

import dis
import sys
import sysconfig
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
_MOST_THINGS, _MOST_ITEMS = 20_000, 100  # in all, and of one list or dict


def is_users(module_name: Any) -> bool:
    """Whether a module is the user's own work, and not an installed library."""
    if not isinstance(module_name, str) or module_name.partition(".")[0] == "rsenv":
        return False
    if module_name == "__main__" or module_name not in sys.modules:
        return True
    path = vars(sys.modules[module_name]).get("__file__") or ""
    return bool(path) and not path.startswith(_INSTALLED) and "site-packages" not in path


def codes_of(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions inside it."""
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from codes_of(each)


def imported_by(function: FunctionType) -> list[str]:
    """The modules that it imports when it runs, if they have been loaded."""
    steps = (step for code in codes_of(function.__code__) for step in dis.get_instructions(code))
    return [step.argval for step in steps if step.opname == "IMPORT_NAME" and step.argval in sys.modules]


def captured(function: FunctionType) -> dict[str, Any]:
    """The variables of its enclosing functions that it uses."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # it is not bound yet
            continue
    return found


def reach(*roots: Any) -> Iterator[tuple[str, Any]]:
    """Each thing with its name, in an order that depends only on the code. Libraries are not looked into."""
    waiting, seen = [("the simulator", each) for each in reversed(roots)], dict[int, Any]()
    while waiting and len(seen) < _MOST_THINGS:
        name, thing = waiting.pop()
        if id(thing) not in seen:
            seen[id(thing)] = thing  # which keeps its id from being used again
            yield name, thing
            waiting += reversed(list(_parts(name, thing)))


def _parts(name: str, thing: Any) -> Iterator[tuple[str, Any]]:
    kind = type(thing)
    if kind is FunctionType:
        yield from _used_by(thing) if is_users(thing.__module__) else ()
        yield from ((name, each) for each in [vars(thing).get("__wrapped__")] if each is not None)
    elif kind is MethodType:
        yield from ((name, thing.__func__), ("self", thing.__self__))
    elif kind is partial:
        yield from ((name, thing.func), (name, thing.args), *thing.keywords.items())
    elif kind in (list, tuple, dict) and len(thing) <= _MOST_ITEMS:
        yield from ((name, each) for each in (thing.values() if kind is dict else thing))
    elif kind in (staticmethod, classmethod, property):
        yield name, thing.fget if kind is property else thing.__func__
    elif issubclass(kind, type):
        if is_users(thing.__module__):
            yield from ((each.__name__, each) for each in thing.__bases__)
            own = ((key, each) for key, each in vars(thing).items() if callable(each) or key[:2] != "__")
            yield from ((f"{thing.__name__}.{key}", each) for key, each in own)
    elif kind is SimpleNamespace or (kind is not ModuleType and is_users(kind.__module__)):
        yield kind.__name__, kind
        yield from ((f"{name}.{key}", each) for key, each in list(getattr(thing, "__dict__", {}).items()))
    elif kind.__module__.startswith("numba") and hasattr(thing, "py_func"):
        yield name, thing.py_func


def _used_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    names = dict.fromkeys(name for code in codes_of(function.__code__) for name in code.co_names)
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    used |= {name: sys.modules[name] for name in imported_by(function)} | captured(function)
    yield from used.items()
    yield function.__name__, (function.__defaults__, function.__kwdefaults__)
    modules = [each for each in used.values() if type(each) is ModuleType]
    for module in modules:  # the list grows by the submodules that are named
        for name in names if is_users(module.__name__) else ():
            if name in vars(module):
                yield f"{module.__name__}.{name}", (value := vars(module)[name])
                modules += [value] if type(value) is ModuleType and value not in modules else []
