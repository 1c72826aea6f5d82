"""Any Python object in words that a person can read."""

import inspect
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_DEEPEST = 2  # levels of objects inside objects


def signature_of(function: Callable[..., Any], **options: Any) -> inspect.Signature:
    """Without evaluating annotations, which may name what only a type checker imports."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        options["annotation_format"] = Format.STRING
    return inspect.signature(function, **options)


def attributes_of(thing: Any) -> dict[str, Any] | None:
    """None if it keeps no attributes that Python can see."""
    slots = [vars(kind).get("__slots__", ()) for kind in type(thing).__mro__]
    names = [
        name for each in slots for name in ([each] if isinstance(each, str) else each) if name[:2] != "__"
    ]
    if not names and not isinstance(getattr(thing, "__dict__", None), dict):
        return None
    return {name: getattr(thing, name) for name in names if hasattr(thing, name)} | getattr(
        thing, "__dict__", {}
    )


def readable(thing: Any, depth: int = 0) -> str:
    """Its own text; or its attributes, where that text would be an address or several lines."""
    if isinstance(thing, str):
        return thing
    if isinstance(thing, Mapping) or (hasattr(thing, "items") and getattr(thing, "ndim", None) == 1):
        return _listed(dict(thing.items()), depth)
    if isinstance(name := getattr(thing, "__name__", None), str):
        return name
    text = str(thing)
    if text == object.__repr__(thing):
        public = {key: each for key, each in (attributes_of(thing) or {}).items() if key[0] != "_"}
        return f"{type(thing).__name__}({_listed(public, depth) if depth < _DEEPEST else '…'})"
    return ADDRESS.sub("", " ".join(text.split()) if "\n" in text else text)


def quoted(thing: Any) -> str:
    """For a message: its `repr`, unless that cannot be read."""
    text = repr(thing)
    return readable(thing) if "\n" in text or ADDRESS.search(text) else text


def _listed(parts: dict[Any, Any], depth: int) -> str:
    return ", ".join(
        f"{key}={each if isinstance(each, Mapping) else readable(each, depth + 1)}"
        for key, each in parts.items()
    )
