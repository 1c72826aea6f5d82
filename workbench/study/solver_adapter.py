"""A study whose decisions come from the user's own sample-average solver."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rsenv.core import Array, Calls, Evidence, Outputs, Spec
from rsenv.errors import SolverError, UsageError
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.study.bounds import Bounds
from rsenv.workbench.study.decision_adapter import DecisionAdapter
from rsenv.workbench.study.outputs import read_number
from rsenv.workbench.study.systems import Systems

_ROUNDING = 1e-9  # of a coordinate's range: a solution may be this far out of bounds, or from a whole number


class SolverAdapter(DecisionAdapter):
    """For `simulate(system, x, rng) -> (value, observation)` and `solver(system, data) -> (x, value)`."""

    def __init__(
        self,
        systems: Systems,
        spec: Callable[..., Spec],
        sign: float,
        bounds: list[Bounds],
        solver: Callable[..., Any],
    ) -> None:
        if not callable(solver):
            raise UsageError(f"solver must be a function of (system, data), not {solver!r:.80}")
        if not all(each.box for each in bounds):
            raise UsageError("with a solver, every system needs bounds")
        super().__init__(systems, spec, sign, bounds, gradient=False)
        self._solver, self._widths = solver, dict[int, int]()  # of each system's observations
        self.spec = replace(self.spec, argument=replace(self._space, own_solver=self._solve))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"solver": True}

    def read(self, trial: Trial, output: Any) -> list[float]:
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise UsageError(f"returned {output!r:.80}: with a solver, return (value, observation)")
        if np.ma.is_masked(output[1]):
            raise UsageError("returned a masked value in its observation")
        value, observation = super().read(trial, output[:1]), np.array(output[1], dtype=object)
        width = self._widths.get(system := trial.arm % len(self.systems), observation.size)
        if observation.ndim > 1 or not observation.size or observation.size != width:
            raise UsageError(
                f"returned an observation of shape {observation.shape}: it must be a number, or a flat "
                "array of the same length every time"
            )
        try:
            value += [read_number(number) for number in observation.ravel()]
        except UsageError as error:
            raise UsageError(f"{error}, in its observation") from None
        self._widths[system] = width
        return value

    def outputs(self, calls: Calls, readings: Iterable[list[float]]) -> Outputs:
        value, observation = np.empty(len(calls.arm)), np.empty(len(calls.arm), dtype=object)
        for call, reading in enumerate(readings):
            value[call], observation[call] = self.sign * reading[0], np.array(reading[1:])
            self._widths[int(calls.arm[call]) % len(self.systems)] = len(reading) - 1  # when resuming
        return Outputs(value, observation=observation)

    def further_assumptions(self, evidence: Evidence, chosen: int) -> str:
        return (
            ", a solver that finds the best x for its data, and outputs that vary no more at a system's "
            "best x than at the decisions that were tried and may be as good"
        )

    def _solve(self, system: int, data: Array) -> tuple[Array, float]:
        try:
            answer = self._solver(self.systems[system], (data[:, 0] if data.shape[1] == 1 else data).copy())
        except (Exception, SystemExit) as error:
            raise SolverError(system, f"raised {type(error).__name__}: {error}") from error
        try:
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise UsageError(f"returned {answer!r:.80}, where (x, value) is due")
            return self._decision(system, answer[0]), self.sign * read_number(answer[1])
        except UsageError as error:
            raise SolverError(system, str(error)) from None

    def _decision(self, system: int, given: Any) -> Array:
        space, size = self._space, self._space.dimensions[system]
        if (parts := self._bounds[system].coordinates(given)).ndim > 1 or parts.size != size:
            raise UsageError(
                f"returned an x of shape {parts.shape}, and the bounds have {size} coordinate(s)"
            )
        x = np.pad([read_number(part) for part in parts.ravel()], (0, space.size - size))
        allowed = space.place(system, space.position(system, x))
        if (np.abs(x - allowed) > _ROUNDING * space.width[system]).any():
            inside = ((space.low[system] <= x) & (x <= space.high[system])).all()
            raise UsageError(
                f"returned x = {given!r:.80}, which is {'not whole' if inside else 'out of bounds'}"
            )
        return allowed[:size]
