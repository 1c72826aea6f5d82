"""A system that is a set of factor levels. It is sent to the workers by value, so it imports no rsenv."""

from typing import Any


class Factors(dict[Any, Any]):
    """Its keys are attributes too, and it can be a key of a mapping."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"the system has no factor {name!r}, only {list(self)}") from None

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(each for each in self.items() if isinstance(each[1], str | int | float)))
