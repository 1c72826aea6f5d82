"""What differs between kinds of study: how the simulator is called, and how its outputs are read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.batch import Array
from rsenv.errors import UsageError
from rsenv.evidence import Evidence
from rsenv.problems.base import Problem
from rsenv.spec import Goal, Prior, Spec
from rsenv.workbench.setups.costs import PricedNormal

_LARGEST_OUTPUT = 1e150  # squares of larger numbers overflow


class Ticket(NamedTuple):
    """Which study asked for a trial, and where in its course."""

    owner: int
    round: int
    place: int


@dataclass(frozen=True)
class Trial:
    """One simulator call to make. Asking for it again gives an equal trial, with its `rng` at the start.

    system: an element of `systems`. x: the simulator's second argument, if it takes one.
    replication: counts this system's calls from 1. rng, seed: its own random numbers, in two forms.
    """

    system: Any = field(compare=False)
    x: Any = field(compare=False)
    replication: int
    arm: int = field(repr=False)
    entropy: int = field(repr=False)
    stream: tuple[int, ...] = field(repr=False)
    ticket: Ticket | None = field(default=None, repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=self.stream))

    @property
    def seed(self) -> int:
        """A seed in [1, 2³¹ − 1), which any language's generator takes."""
        state = np.random.SeedSequence(self.entropy, spawn_key=self.stream).generate_state(1)
        return 1 + int(state[0]) % (2**31 - 2)

    @property
    def title(self) -> str:
        at = "" if self.x is None else f" at {self.x!s:.200}"
        return f"replication {self.replication} of system {self.system!r:.80}{at}"


class Setup:
    """A study of plain systems. Other kinds subclass it.

    The core always maximises, so `sign` turns a user's outputs into its values and back.
    """

    def __init__(self, systems: Sequence[Any], spec: Spec, sign: float) -> None:
        self.systems, self.spec, self.sign = systems, spec, sign

    def usual_agent(self, goal: Goal, guarantee: str) -> str:
        """The agent that measures best for this kind of study and promise: see docs/results/learned.md."""
        certifying = guarantee == "certified" and not goal.fixed_budget
        return "learned" if self.spec.kind != "paired" and not certifying else "top-two"

    def describe(self) -> dict[str, Any]:
        """This kind's settings that decide the samples, as JSON values. A journal must match them."""
        return {}

    def subject(self, calls: Calls, index: int) -> tuple[Any, Any]:
        """The `system` and `x` of the trial for one of the calls."""
        return self.systems[calls.arm[index]], None

    def stream(self, calls: Calls, index: int, replication: int) -> tuple[int, ...]:
        """The key of a call's random numbers. Equal keys give equal numbers."""
        return int(calls.arm[index]), replication

    def runs_here(self, trial: Trial) -> bool:
        """Whether `answer_here` takes the simulator's place, in the study's process and in order."""
        return False

    def answer_here(self, trial: Trial) -> Any:
        raise NotImplementedError

    @staticmethod
    def call(simulate: Callable[..., Any], trial: Trial) -> Any:
        """Run a trial. It may be sent to another process, so it is static."""
        if trial.x is None:
            return simulate(trial.system, trial.rng)
        return simulate(trial.system, trial.x, trial.rng)

    def read(self, trial: Trial, output: Any) -> list[float]:
        """A trial's output as finite numbers, in the user's sign, or a UsageError on what is wrong."""
        value = read_number(output)
        if self.spec.output_range is not None:
            low, high = sorted(self.sign * end for end in self.spec.output_range)
            if not low <= value <= high:
                raise UsageError(f"returned {value:g}, outside the stated output_range ({low:g}, {high:g})")
        return [value]

    def outputs(self, calls: Calls, readings: list[list[float]]) -> Outputs:
        """What `read` gave for each of the calls, as the core's outputs."""
        return Outputs(self.sign * np.array([reading[0] for reading in readings]))

    def decision(self, evidence: Evidence, system: int) -> Any:
        """A system's decision, as the user's simulator takes it."""
        return None

    def contenders(self, evidence: Evidence, best: int, lower: Array, upper: Array) -> Array:
        """(K,) the systems that may still be the best. `lower` and `upper` are the reported intervals.

        Those hold all together. Here only the true best's upper bound must hold, so it can be tighter.
        """
        half = interval_alpha(evidence.goal) / 2
        return ~(evidence.intervals(half, half)[1][0] < lower.max())

    def findings(self, evidence: Evidence, reached: bool) -> "Findings":
        return Findings(reached)

    def prior_problem(self) -> Problem | None:
        """The problem that the average promise is calibrated on.

        Its means centre on 0 whatever the prior's mean is: a shift of all systems changes no decision.
        """
        prior: Prior | None = self.spec.prior
        if prior is None:
            return None
        return PricedNormal(
            systems=self.spec.systems,
            noise_variance=prior.noise_variance,
            known_variance=False,
            first_stage=self.spec.first_stage,
            prior_variance=prior.variance,
            costs=self.spec.costs,
        )


@dataclass(frozen=True)
class Findings:
    """What a kind of study adds to the result. It may withdraw `reached`."""

    reached: bool
    notes: tuple[str, ...] = ()
    details: dict[str, Any] | None = None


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


def interval_alpha(goal: Goal) -> float:
    """The chance that any reported bound fails. A fixed budget has no confidence of its own."""
    return 0.05 if goal.fixed_budget else goal.alpha
