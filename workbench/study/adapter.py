"""Between the loop's arrays and a user's simulator: what it is called with, and how its outputs are read."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsenv.core import Agent, Calls, Evidence, Goal, Outputs, Sharing, Spec
from rsenv.errors import UsageError
from rsenv.spec import Argument
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.reports.fields import Response
from rsenv.workbench.study.log import Entry

_LARGEST_OUTPUT = 1e150  # squares of larger numbers overflow


class Findings(NamedTuple):
    """What an adapter adds to the result. It may withdraw `reached`."""

    reached: bool
    notes: tuple[str, ...] = ()
    details: dict[str, Any] | None = None


class Adapter:
    """For `simulate(system, rng)`. The loop always maximises, so outputs are multiplied by `sign`."""

    answers_some: ClassVar[bool] = False  # whether `runs_here` is ever true
    separate: ClassVar[Sharing] = Sharing.NONE  # without common random numbers
    exact_within_range: ClassVar[bool] = True  # whether a stated range is all that its certificate needs
    repeats_calls: ClassVar[bool] = True  # whether a system's outputs are alike, and so have a shape to judge

    def __init__(self, systems: Sequence[Any], spec: Spec, sign: float) -> None:
        self.systems, self.spec, self.sign = systems, spec, sign
        self.names = [systems[at] for at in spec.system_of_arm.tolist() if at >= 0]  # `Trial.system`, by arm

    @property
    def takes_x(self) -> bool:
        return self.spec.argument != Argument()

    def spec_with(self, crn: bool) -> Spec:
        return replace(self.spec, sharing=Sharing.ACROSS_SYSTEMS if crn else self.separate)

    def describe(self) -> dict[str, Any]:
        """Its own settings that decide the samples, as JSON values. A journal must match them."""
        return {}

    def x(self, calls: Calls, index: int) -> Any:
        """The simulator's second argument in one of the calls, if it takes one."""
        return None

    def runs_here(self, trial: Trial) -> bool:
        """Whether `answer_here` takes the simulator's place, in the study's process and in order."""
        return False

    def answer_here(self, trial: Trial) -> Any: ...

    def check_promise(self, agent: Agent, goal: Goal) -> None:
        """Raise a UsageError if the outputs so far show that the simulator cannot carry the promise."""

    def read(self, trial: Trial, output: Any) -> list[float]:
        """A trial's output as finite numbers, in the user's sign, or a UsageError on what is wrong."""
        value = read_number(output)
        if self.spec.output_range is not None:
            low, high = sorted(self.sign * end for end in self.spec.output_range)
            if not low <= value <= high:
                raise UsageError(f"returned {value:g}, outside the stated output_range ({low:g}, {high:g})")
        return [value]

    def outputs(self, calls: Calls, readings: Iterable[list[float]]) -> Outputs:
        """What `read` gave for each of the calls, as the loop's outputs."""
        return Outputs(self.sign * np.array([reading[0] for reading in readings]))

    def decision(self, evidence: Evidence, system: int) -> Any:
        """A system's decision, as the user's simulator takes it."""
        return None

    def responses(self, entries: Iterable[Entry], systems: Sequence[int]) -> tuple[Response, ...]:
        """These systems' outputs beside their decisions, if they have any."""
        return ()

    def further_assumptions(self, evidence: Evidence, chosen: int) -> str:
        """Continues "it assumes independent replications ..."."""
        return ""

    def has_doubtful_data(self, evidence: Evidence) -> bool:
        """Whether any input data are too few, too alike or too skewed for bounds that assume normality."""
        return False

    def findings(self, evidence: Evidence, reached: bool) -> Findings:
        return Findings(reached)


def read_number(output: Any) -> float:
    if isinstance(output, np.ndarray | np.generic) and output.size == 1:
        output = output.item()
    elif isinstance(output, Decimal):
        output = math.nan if output.is_nan() else float(output)
    if not isinstance(output, Real):
        hint = " (does the simulator lack a return statement?)" if output is None else ""
        raise UsageError(f"returned {output!r:.80}, which is not a number{hint}")
    if not -_LARGEST_OUTPUT < output < _LARGEST_OUTPUT:  # type: ignore[operator]
        raise UsageError(f"returned {output!r:.80}, which is not a finite number under {_LARGEST_OUTPUT:g}")
    return float(output)
