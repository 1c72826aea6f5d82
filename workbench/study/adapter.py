"""Between the loop's arrays and a user's simulator: what it is called with, and how its outputs are read."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rsenv.core import Agent, Array, Calls, Evidence, Goal, Outputs, Sharing, Spec
from rsenv.errors import UsageError
from rsenv.questions.limits import Limit
from rsenv.spec import Argument
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.reports.fields import Response
from rsenv.workbench.study.log import Entry, OutputLog
from rsenv.workbench.study.outputs import NamedOutputs, read_number
from rsenv.workbench.study.systems import Systems


class Findings(NamedTuple):
    """What an adapter adds to the result. It may withdraw `reached`."""

    reached: bool
    notes: tuple[str, ...] = ()
    details: dict[str, Any] | None = None  # as JSON values: see `Adapter.shown_details`


class Adapter:
    """For `simulate(system, rng)`. The loop always maximises, so outputs are multiplied by `sign`."""

    answers_some: ClassVar[bool] = False  # whether `runs_here` is ever true
    separate: ClassVar[Sharing] = Sharing.NONE  # without common random numbers
    exact_within_range: ClassVar[bool] = True  # whether a stated range is all that its certificate needs
    repeats_calls: ClassVar[bool] = True  # whether a system's outputs are alike, and so have a shape to judge

    def __init__(self, systems: Systems, spec: Spec, sign: float) -> None:
        self.systems, self.spec, self.sign = systems, spec, sign
        self.names = [systems[at] for at in spec.system_of_arm.tolist() if at >= 0]  # `Trial.system`, by arm
        self.named_outputs = NamedOutputs(None, (), in_pair=False)
        self._limits: tuple[Limit, ...] = ()

    def compare_by(self, objective: str | None, limits: tuple[Limit, ...]) -> None:
        """Name the output that is compared, and the limits on others."""
        self._limits, limited = limits, tuple(dict.fromkeys(each.output for each in limits))
        self.named_outputs = NamedOutputs(objective, limited, in_pair=self.spec.argument.coordinates > 0)
        self.spec = replace(self.spec, outputs=limited)

    def title_of(self, arm: int) -> Any:
        """`Trial.name`."""
        system = self.spec.system_of_arm[arm]
        return self.systems.names[system] if system >= 0 and self.systems.is_named else None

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

    def take(self, trial: Trial, output: Any) -> tuple[list[float], dict[str, float] | None]:
        """What `read` gives for the objective, and all the outputs by name if there are several."""
        is_simulated = self.spec.system_of_arm[trial.arm] >= 0
        objective, named = self.named_outputs.split(output) if is_simulated else (output, None)
        for limit in self._limits:
            limit.check_range("returned", (named or {})[limit.output])
        return [float(number) for number in self.read(trial, objective)], named

    def read(self, trial: Trial, output: Any) -> list[float]:
        """A trial's output as finite numbers, in the user's sign, or a UsageError on what is wrong."""
        return [self.check_range(read_number(output))]

    def check_range(self, value: float) -> float:
        if self.spec.output_range is not None:
            low, high = sorted(self.sign * end for end in self.spec.output_range)
            if not low <= value <= high:
                raise UsageError(f"returned {value:g}, outside the stated output_range ({low:g}, {high:g})")
        return value

    def outputs(self, calls: Calls, readings: Iterable[list[float]]) -> Outputs:
        """What `read` gave for each of the calls, as the loop's outputs."""
        return Outputs(self.sign * np.array([reading[0] for reading in readings]))

    def decision(self, evidence: Evidence, system: int) -> Any:
        """A system's decision, as the user's simulator takes it."""
        return None

    def as_given(self, system: int, x: Any) -> Any:
        """The same, from its coordinates."""
        return None

    def shown_details(self, details: dict[str, Any]) -> dict[str, Any]:
        """`Findings.details` as `Result.details`."""
        return dict(details)

    def responses(self, entries: Iterable[Entry], systems: Sequence[int]) -> tuple[Response, ...]:
        """These systems' outputs beside their decisions, if they have any."""
        return ()

    def typical_calls(self, evidence: Evidence, log: OutputLog, system: Array) -> Array:
        """(N,) the calls of the log that stand for their `system` (N,), as it would be selected."""
        return np.ones(len(system), dtype=bool)

    def further_assumptions(self, evidence: Evidence, chosen: int) -> str:
        """Continues "it assumes independent replications ..."."""
        return ""

    def rests_on(self, evidence: Evidence, counts: Array, chosen: int) -> tuple[int, str]:
        """The sample in which a rare event had to show: its size, and what it holds."""
        behind = min(counts[chosen], evidence.proof.rests_on(evidence.record)[0, chosen])
        return int(behind), "replications of the leading system"

    def remarks(self, evidence: Evidence, selected: list[int]) -> list[str]:
        """Notes that have no bearing on the promise."""
        return []

    def findings(self, evidence: Evidence, reached: bool) -> Findings:
        return Findings(reached)
