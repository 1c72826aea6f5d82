"""A study of a user's systems that each have a decision within bounds."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rsenv.core import Agent, Array, Calls, Decisions, Evidence, Goal, Outputs, Ruled, Spec, check_promise
from rsenv.envs.adapters import GymPolicy
from rsenv.errors import UsageError, true_or_false
from rsenv.record.optima import Optima
from rsenv.search.inner.rounds import SCANNED_ON_A_LINE, SPREAD
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.reports.fields import Response
from rsenv.workbench.reports.text import listed
from rsenv.workbench.study.adapter import Adapter, Findings
from rsenv.workbench.study.bounds import Bounds
from rsenv.workbench.study.log import Entry, OutputLog
from rsenv.workbench.study.outputs import read_number
from rsenv.workbench.study.systems import Systems

_ON_BOUND = 1e-3  # of the range


class DecisionAdapter(Adapter):
    """For `simulate(system, x, rng)`, which returns a value, or a value and its gradient."""

    exact_within_range = repeats_calls = False

    def __init__(
        self,
        systems: Systems,
        spec: Callable[..., Spec],
        sign: float,
        bounds: list[Bounds],
        gradient: bool | None,
    ) -> None:
        self._bounds, (boxes, whole, *_) = bounds, zip(*bounds, strict=True)
        self._gradient = None if gradient is None else true_or_false("gradient", gradient)  # if known yet
        if integer := any(map(any, whole)):
            if self._gradient:
                raise UsageError(
                    "a gradient says nothing of whole numbers: with integer, only values are used"
                )
            self._gradient = False
        self._space = Decisions(boxes, self._gradient, whole=whole if integer else None)
        self._warned = set[str]()
        super().__init__(systems, spec(argument=self._space), sign)

    def describe(self) -> dict[str, Any]:
        space, names = self._space, [each.names for each in self._bounds]
        return {
            "bounds": space.boxes,
            "gradient": space.gradient,
            "integer": space.whole,
            "parameters": names if any(names) else None,
        }

    def x(self, calls: Calls, index: int) -> Any:
        assert calls.x is not None
        return self.as_given(int(calls.arm[index]) % len(self.systems), calls.x[index])

    def as_given(self, system: int, x: Any) -> Any:
        return self._bounds[system].as_given(x)

    def check_promise(self, agent: Agent, goal: Goal) -> None:
        if self._gradient != self._space.gradient and isinstance(agent, Ruled | GymPolicy):
            shown = replace(self._space, gradient=self._gradient)
            check_promise(agent.promise, replace(self.spec, argument=shown), goal)

    def read(self, trial: Trial, output: Any) -> list[float]:
        if isinstance(output, np.ndarray) and output.ndim == 1:
            output = output.tolist()  # a masked entry becomes None
        parts = list(output) if isinstance(output, tuple | list) and len(output) else [output]
        value, bounds = super().read(trial, parts[0]), self._bounds[trial.arm % len(self.systems)]
        if not bounds.box:
            return value
        if self._gradient is False and len(parts) > 1 and self._space.gradient is None:
            raise UsageError("returned a gradient, and the first call did not: return one always or never")
        if self._gradient is False or (self._gradient is None and len(parts) == 1):
            return value
        if len(parts) == 1:
            raise UsageError(f"returned {output!r:.80} with no gradient: return (value, gradient) every time")
        size = len(bounds.box)
        if any(map(np.ma.is_masked, parts[1:])):
            raise UsageError("returned a masked value in its gradient")
        slopes = bounds.coordinates(parts[1] if len(parts) == 2 else parts[1:])
        if slopes.ndim > 1 or slopes.size != size:
            raise UsageError(f"returned a gradient of shape {slopes.shape}, and x has {size} coordinate(s)")
        try:
            return value + [read_number(slope) for slope in slopes.ravel()]
        except UsageError as error:
            raise UsageError(f"{error}, in its gradient") from None

    def outputs(self, calls: Calls, readings: Iterable[list[float]]) -> Outputs:
        table = np.zeros((len(calls.arm), 1 + self._space.size))
        for row, arm, reading in zip(table, calls.arm.tolist(), readings, strict=True):
            row[: len(reading)] = reading
            if self._gradient is None and self._bounds[arm % len(self.systems)].box:
                self._gradient = len(reading) > 1
        return Outputs(self.sign * table[:, 0], self.sign * table[:, 1:] if self._gradient else None)

    def decision(self, evidence: Evidence, system: int) -> Any:
        position = Optima.of(evidence.record).positions()[0, system]
        return self.as_given(system, self._space.place(system, position))

    def responses(self, entries: Iterable[Entry], systems: Sequence[int]) -> tuple[Response, ...]:
        calls: dict[int, list[Entry]] = {system: [] for system in systems}
        for entry in entries:
            calls.get(entry.arm % len(self.systems), []).append(entry)
        return tuple(
            Response(
                system,
                self._decisions(system, [entry.x for entry in own]),
                np.array([entry.output[0] for entry in own]),
                self._bounds[system].names,
            )
            for system, own in calls.items()
            if own and self._bounds[system].box
        )

    def typical_calls(self, evidence: Evidence, log: OutputLog, system: Array) -> Array:
        """The quarter of each system's calls that are nearest to its decision."""
        typical = np.zeros(len(system), dtype=bool)
        for own in np.unique(system):
            slots = np.flatnonzero(system == own)
            x = self._decisions(own, [log.x(slot) for slot in slots.tolist()])
            decision = Optima.of(evidence.record).decisions()[0, own, : x.shape[1]]
            away = np.abs((x - decision) / self._space.width[own, : x.shape[1]]).max(axis=1, initial=0)
            typical[slots] = away <= np.quantile(away, 0.25)
        return typical

    def further_assumptions(self, evidence: Evidence, chosen: int) -> str:
        optima = Optima.of(evidence.record)
        top, shape = ("peak", "concave") if self.sign > 0 else ("valley", "convex")
        if optima.reported.any():
            return f", and a mean output that is {shape} in x"
        form = (
            f"is {shape} in x near each {top}"
            if optima.contests[0] or optima.climbing.any()
            else "changes smoothly with x"
        )
        size = self._space.size
        spacing = 1 / (SCANNED_ON_A_LINE - 1) if size == 1 else SPREAD ** (-1 / size)
        missed = (
            ""
            if evidence.goal.fixed_budget
            else f", as it could one narrower than {spacing:.0%} of the bounds"
        )
        tested = " (a test against differences of outputs found no bias that matters)" * bool(
            optima.contests[0]
        )
        gradients = f", gradients whose mean is the slope of the mean output{tested}" * bool(
            optima.climbing.any()
        )
        return f"{gradients}, and a mean output that {form} and has no {top} that the search missed{missed}"

    def findings(self, evidence: Evidence, reached: bool) -> Findings:
        if not (optima := Optima.of(evidence.record)).withdrawn.any():
            return Findings(reached)
        cause = "without gradients, a decision of more than one coordinate cannot be certified"
        if self._space.dimensions[optima.withdrawn[0]].max() == 1 or optima.climbing.any():
            cause = (
                f"the mean output of {self._named(optima.withdrawn)} is not "
                f"{'concave' if self.sign > 0 else 'convex'} near its best decision, as at a cliff or among "
                "saw-teeth"
            )
        return Findings(False, (self._warn(f"The promise is withdrawn: {cause}. Try guarantee='screened'."),))

    def remarks(self, evidence: Evidence, selected: list[int]) -> list[str]:
        notes = list(dict.fromkeys(each.note for each in self._bounds if each.note))[:1]
        if (misled := Optima.of(evidence.record).misled).any():
            found = f"The outputs of {self._named(misled)} contradict the gradients"
            notes.append(
                self._warn(
                    f"{found}, so the study went on without any. A gradient may have the wrong sign, or "
                    "miss a jump such as a fixed charge."
                )
            )
        for system in selected:
            bounds, position = self._bounds[system], Optima.of(evidence.record).positions()[0, system]
            names = bounds.names or [
                f"x[{axis}]" if not bounds.scalar else "x" for axis in range(len(bounds.box))
            ]
            if ends := [
                f"{name} = {box[round(at)]:g}"
                for name, box, at in zip(names, bounds.box, position.tolist(), strict=False)
                if min(at, 1 - at) < _ON_BOUND
            ]:
                notes.append(
                    f"The decision lies on a bound ({listed(ends, 4)}). If that can be passed, wider bounds "
                    "may hold a better one."
                )
        return notes

    def _warn(self, note: str) -> str:
        if note not in self._warned:
            self._warned.add(note)
            warnings.warn(note, stacklevel=5)
        return note

    def _named(self, marked: Array) -> str:
        return listed([f"{self.systems.names[at]!r:.80}" for at in np.flatnonzero(marked[0])], 5)

    def _decisions(self, system: int, logged: list[Any]) -> Array:
        """(N, D) from their JSON forms."""
        rows = [list(each.values()) if isinstance(each, dict) else each for each in logged]
        return np.array(rows, dtype=float).reshape(len(rows), len(self._bounds[system].box))
