"""Any Python object as a JSON value."""

import dataclasses
import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

from rsenv.base.describing import ADDRESS, readable

_DEEPEST = 8  # levels of an identity, so that an object which holds itself has one too


def json_value(value: Any, identity: bool = False, depth: int = 0) -> Any:
    """A JSON value to show `value` by, in which a number that is not finite is null.

    With `identity` it is one to know `value` by, the same in every process. Journals depend on that form.
    """

    def inner(part: Any) -> Any:
        return json_value(part, identity, depth + 1)

    if identity and isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}"
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value) if identity else None
    if value is None or isinstance(value, str | int | float):
        return value
    if identity and (hasattr(value, "__qualname__") or depth == _DEEPEST):
        return getattr(value, "__qualname__", type(value).__name__)
    if isinstance(value, list | tuple):
        return [inner(each) for each in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = [each.name for each in dataclasses.fields(value) if each.compare or not identity]
        value = {name: getattr(value, name) for name in names}
    if isinstance(value, Mapping):
        return {str(inner(key) if identity else key): inner(each) for key, each in value.items()}
    if not identity:
        return readable(value)
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=repr)
    return ADDRESS.sub("", repr(value))
