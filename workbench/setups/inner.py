"""A study of a user's systems that each have a decision within bounds."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.errors import UsageError, interval, true_or_false
from rsenv.evidence import Evidence
from rsenv.inner.evidence import InnerEvidence
from rsenv.inner.spec import Box, InnerSpec
from rsenv.spec import Goal, Spec
from rsenv.workbench.setups.base import Findings, Setup, Trial, read_number

_WIDEST = 1e100  # a gradient times the width must not overflow when squared


@dataclass(frozen=True, kw_only=True)
class _UsersSpec(InnerSpec):
    """Keeps the promises it was asked about, to check them again once a call shows the kind of simulator."""

    promises: list[tuple[str, Goal]] = field(default_factory=list, compare=False, repr=False)

    def check_promise(self, guarantee: str, goal: Goal) -> None:
        super().check_promise(guarantee, goal)
        self.promises.append((guarantee, goal))


class InnerSetup(Setup):
    """`simulate(system, x, rng)` returns a value, or a value and its gradient."""

    spec: _UsersSpec

    def __init__(self, systems: Sequence[Any], spec: _UsersSpec, sign: float, scalar: list[bool]) -> None:
        super().__init__(systems, spec, sign)
        self._scalar = scalar  # whether each system's decision is a float, not an array
        self._gradient = spec.gradient
        self._warned: set[int] = set()

    @classmethod
    def create(
        cls, systems: Sequence[Any], spec: Spec, sign: float, *, bounds: Any, gradient: bool | None, crn: bool
    ) -> Self:
        if isinstance(bounds, Mapping):
            read = [_read_bounds(f"the bounds of {each!r:.80}", _bounds_of(each, bounds)) for each in systems]
        else:
            read = [_read_bounds("bounds", bounds)] * len(systems)
        inner = _UsersSpec(
            **{each.name: getattr(spec, each.name) for each in fields(Spec)},
            boxes=tuple(box for box, _ in read),
            gradient=None if gradient is None else true_or_false("gradient", gradient),
            crn=crn,
        )
        return cls(systems, inner, sign, [scalar for _, scalar in read])

    def describe(self) -> dict[str, Any]:
        bounds = [[list(ends) for ends in box] for box in self.spec.boxes]
        return {"bounds": bounds, "gradient": self.spec.gradient, "crn": self.spec.crn}

    def subject(self, calls: Calls, index: int) -> tuple[Any, Any]:
        assert calls.x is not None
        system = int(calls.arm[index]) % len(self.systems)
        return self.systems[system], self._as_given(system, calls.x[index])

    def _as_given(self, system: int, x: np.ndarray) -> Any:
        return float(x[0]) if self._scalar[system] else x[: self.spec.dimensions[system]].copy()

    def stream(self, calls: Calls, index: int, replication: int) -> tuple[int, ...]:
        if calls.stream is None:
            return super().stream(calls, index, replication)
        # The system's part of the number is dropped, so that systems share their random numbers too.
        return (int(calls.stream[index]) // len(self.systems),)

    def read(self, trial: Trial, output: Any) -> list[float]:
        if isinstance(output, np.ndarray) and output.ndim == 1:
            output = output.tolist()
        parts = list(output) if isinstance(output, tuple | list) and len(output) else [output]
        value = super().read(trial, parts[0])
        if self._gradient is False and len(parts) > 1 and self.spec.gradient is None:
            raise UsageError("returned a gradient, and the first call did not: return one always or never")
        if self._gradient is False or (self._gradient is None and len(parts) == 1):
            return value
        if len(parts) == 1:
            raise UsageError(f"returned {output!r:.80} with no gradient: return (value, gradient) every time")
        size = self.spec.dimensions[trial.arm % len(self.systems)]
        slopes = np.array(parts[1] if len(parts) == 2 else parts[1:], dtype=object)
        if slopes.ndim > 1 or slopes.size != size:
            raise UsageError(f"returned a gradient of shape {slopes.shape}, and x has {size} coordinate(s)")
        try:
            return value + [read_number(slope) for slope in slopes.ravel()]
        except UsageError as error:
            raise UsageError(f"{error}, in its gradient") from None

    def outputs(self, calls: Calls, readings: list[list[float]]) -> Outputs:
        if self._gradient is None:
            self._gradient = len(readings[0]) > 1
        for guarantee, goal in (
            self.spec.promises if self.spec.gradient is None and not self._gradient else ()
        ):
            replace(self.spec, gradient=False, promises=[]).check_promise(guarantee, goal)
        table = np.zeros((len(readings), 1 + self.spec.used.shape[1]))
        for row, reading in zip(table, readings, strict=True):
            row[: len(reading)] = reading
        return Outputs(self.sign * table[:, 0], self.sign * table[:, 1:] if self._gradient else None)

    def decision(self, evidence: Evidence, system: int) -> Any:
        assert isinstance(evidence, InnerEvidence)
        return self._as_given(system, self.spec.place(system, evidence.estimate.position[0, system]))

    def findings(self, evidence: Evidence, reached: bool) -> Findings:
        assert isinstance(evidence, InnerEvidence)
        doubtful = np.flatnonzero(evidence.search.contradicted[0]).tolist()
        if not doubtful:
            return Findings(reached)
        names = ", ".join(f"{self.systems[system]!r:.80}" for system in doubtful[:5])
        names += ", ..." * (len(doubtful) > 5)
        cause = f"the mean output is not {'concave' if self.sign > 0 else 'convex'} in x"
        if self._gradient:
            cause = f"the gradient has the wrong sign, or {cause}"
        note = f"The promise is withdrawn: the samples of {names} show that {cause}."
        if not self._warned.issuperset(doubtful):
            self._warned.update(doubtful)
            warnings.warn(note, stacklevel=4)
        return Findings(False, (note,))


def _bounds_of(system: Any, bounds: Mapping[Any, Any]) -> Any:
    try:
        return bounds[system]
    except (KeyError, TypeError):
        raise UsageError(f"bounds has no entry for system {system!r:.80}") from None


def _read_bounds(name: str, bounds: Any) -> tuple[Box, bool]:
    """The box, and whether both ends were plain numbers."""
    try:
        low, high = np.broadcast_arrays(*(np.array(end, dtype=object) for end in bounds))
    except (TypeError, ValueError):
        raise UsageError(
            f"{name} must be a pair (low, high) of numbers, or of arrays of one length, not {bounds!r:.80}"
        ) from None
    if low.ndim > 1 or not low.size:
        raise UsageError(f"the ends of {name} must be numbers or flat arrays, not of shape {low.shape}")
    labels = [name] if low.ndim == 0 else [f"coordinate {axis} of {name}" for axis in range(low.size)]
    box = tuple(interval(label, ends) for label, *ends in zip(labels, low.flat, high.flat, strict=True))
    if max(top - bottom for bottom, top in box) > _WIDEST:
        raise UsageError(f"{name} must be under {_WIDEST:g} wide")
    return box, low.ndim == 0
