"""What a simulator returns: a number, or several with names."""

import dataclasses
import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from rsenv.errors import UsageError, known_name
from rsenv.workbench.reports.text import listed

_LARGEST_OUTPUT = 1e150  # squares of larger numbers overflow
_MOST_OUTPUTS = 1000


def read_number(output: Any) -> float:
    if type(output) is float:
        return _finite(output)
    if is_missing(output):
        hint = " (does the simulator lack a return statement?)" if output is None else ""
        raise UsageError(
            f"returned {output!r:.80}, which is not a {'number' if hint else 'finite number'}{hint}"
        )
    return _finite(float(output) if isinstance(output, Decimal) else _unwrapped(output))


def _unwrapped(output: Any) -> Any:
    """The one value of an array or a Series, or else the output itself."""
    is_single = hasattr(output, "dtype") and getattr(output, "size", 0) == 1
    return output.item() if is_single and output.dtype.kind not in "mM" else output


def _finite(output: Any) -> float:
    if not isinstance(output, Real) or isinstance(output, np.timedelta64):
        raise UsageError(f"returned {output!r:.80}, which is not a number")
    if not -_LARGEST_OUTPUT < output < _LARGEST_OUTPUT:  # type: ignore[operator]
        raise UsageError(f"returned {output!r:.80}, which is not a finite number under {_LARGEST_OUTPUT:g}")
    return float(output)


def is_missing(value: Any) -> bool:
    if hasattr(value, "dtype") and isinstance(size := getattr(value, "size", None), int):
        is_nat = size == 1 and value.dtype.kind in "mM" and np.isnat(np.asarray(value)).all()
        if size == 0 or is_nat or (size == 1 and np.ma.is_masked(value)):
            return True
    value = _unwrapped(value)
    if isinstance(value, float | Decimal):
        return value.is_nan() if isinstance(value, Decimal) else math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def parts_of(output: Any, tuples_too: bool) -> dict[Any, Any] | None:
    """By name, if the output is a mapping, a Series, a frame of one row, a dataclass or a named tuple."""
    if hasattr(output, "columns"):
        if len(output) != 1:
            raise UsageError(
                f"returned a frame of {len(output):,} rows: return one row, or a summary of them"
            )
        items = [(name, next(iter(output[name]))) for name in output.columns]
    elif isinstance(output, Mapping) or (hasattr(output, "items") and getattr(output, "ndim", 0) == 1):
        items = list(output.items())
    elif dataclasses.is_dataclass(output) and not isinstance(output, type):
        items = [(each.name, getattr(output, each.name)) for each in dataclasses.fields(output)]
    elif tuples_too and hasattr(output, "_asdict"):
        items = list(output._asdict().items())
    else:
        return None
    if len(parts := {str(name): value for name, value in items}) < len(items):
        raise UsageError("returned two outputs of the same name")
    if not 0 < len(parts) <= _MOST_OUTPUTS:
        raise UsageError(f"returned {len(parts):,} outputs, where 1 to {_MOST_OUTPUTS:,} are due")
    return parts


class NamedOutputs:
    """Splits what a call returns into the `objective` and all numbers by name. Every call must have the same.

    If `in_pair`, a call may return a gradient or an observation beside its outputs.
    """

    def __init__(self, objective: str | None, limited: tuple[str, ...], in_pair: bool) -> None:
        if objective is not None and (not isinstance(objective, str) or not objective):
            raise UsageError(
                f"output must be the name of one of the simulator's outputs, not {objective!r:.80}"
            )
        self.objective, self.limited, self._in_pair = objective, limited, in_pair
        self.names: tuple[str, ...] | None = None  # of the numbers, once a call has shown them
        self.left_out: dict[str, None] = {}  # the names of outputs that are not numbers

    def split(self, output: Any) -> tuple[Any, dict[str, float] | None]:
        """What the call would have returned for the objective alone; and the numbers, if there are others."""
        if type(output) is float and not self.limited and not self.names:
            self.names = ()
            return output, None
        parts, rest = parts_of(output, self.objective is not None or not self._in_pair), None
        if parts is None and self._in_pair and isinstance(output, tuple | list) and len(output) > 1:
            parts, rest = parts_of(output[0], True), output[1:]
        if parts is None or (len(parts) == 1 and self.objective is None and not self.limited):
            value = output if parts is None else next(iter(parts.values()))
            numbers = self._of_one(value)
        else:
            numbers = self._numbers(parts)
            value = numbers[self._objective_among(numbers)]
        if self.names is not None and set(self.names) != set(numbers or ()):
            raise UsageError(
                f"returned {listed(list(numbers or ())) or 'one number'}, and earlier calls "
                f"{listed(self.names) or 'one number'}: return the same outputs every time"
            )
        self.names = tuple(numbers or ())
        return value if parts is None or rest is None else (value, *rest), numbers

    def _of_one(self, value: Any) -> dict[str, float] | None:
        """A lone number takes the objective's name, which a constraint may use too."""
        if unknown := [name for name in self.limited if name != self.objective]:
            raise UsageError(
                f"returned {value!r:.80}, and subject_to needs the output {unknown[0]!r}: return a dict of "
                "named outputs, and name the objective with output="
            )
        return {self.limited[0]: read_number(value)} if self.limited else None

    def _numbers(self, parts: dict[str, Any]) -> dict[str, float]:
        numbers, needed = {}, (self.objective, *self.limited, *(self.names or ()))
        for name, value in parts.items():
            try:
                numbers[name] = read_number(math.nan if value is None else value)
            except UsageError as error:
                if is_missing(value):
                    raise UsageError(f"returned {value!r:.80} as {name!r:.80}: a value is missing") from None
                if name in needed or isinstance(value, Real):
                    raise UsageError(f"{error}, as {name!r:.80}") from None
                self.left_out[name] = None
        return numbers

    def _objective_among(self, numbers: dict[str, float]) -> str:
        if self.objective is None:
            raise UsageError(
                f"returned the outputs {listed(list(numbers or self.left_out))}: name the one to compare, as "
                f"in output={next(iter(numbers), 'cost')!r:.80} (--output)"
            )
        try:
            for name in self.limited:
                known_name("output", name, numbers)
            return known_name("output", self.objective, numbers)
        except UsageError as error:
            raise UsageError(f"did not return what the study needs: {error}") from None
