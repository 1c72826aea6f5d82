"""`Study`: the loop for one run, turned inside out so that the user makes the simulator calls."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rsenv.allocation import Calls, Outputs
from rsenv.errors import SimulatorError, UsageError, whole_number
from rsenv.loop import Finished, play
from rsenv.spec import Goal
from rsenv.workbench.assembly import assemble, load_method
from rsenv.workbench.results import Result
from rsenv.workbench.setups.base import Trial
from rsenv.workbench.setups.choice import make_setup
from rsenv.workbench.summary import summarise


class Study:
    """Ask for trials, run them anywhere, and tell their outputs. The arguments are those of `select`."""

    def __init__(
        self,
        systems: Iterable[Any],
        *,
        tolerance: float | None = None,
        confidence: float | None = 0.95,
        budget: float | None = None,
        guarantee: str = "certified",
        agent: Any = None,
        seed: int | None = None,
        workers: int = 1,
        **options: Any,
    ) -> None:
        self._setup = make_setup(systems, **options)
        if not tolerance and budget is None:
            raise UsageError(
                "give a tolerance above zero (the smallest difference that matters) or a budget: "
                "with neither, a tie would never end"
            )
        self._goal = Goal(0.0 if tolerance is None else tolerance, confidence, budget, workers)
        self._seed = (
            int(np.random.default_rng().integers(2**53)) if seed is None else whole_number("seed", seed, 0)
        )
        spec = self._setup.spec
        self._named = load_method(self._setup.usual_agent if agent is None else agent)
        self._agent = assemble(self._named, spec, self._goal, guarantee, self._setup.prior_problem())
        self._evidence = spec.blank(1, self._goal)
        self._loop = play(self._agent, self._evidence, np.random.default_rng(self._seed))
        self._asked = [0] * spec.arms
        self._told: list[tuple[Trial, list[float]]] = []
        self._end: Finished | None = None
        self._advance(None)

    @property
    def done(self) -> bool:
        return self._end is not None

    def ask(self) -> list[Trial]:
        """The trials that wait for an output. They can run at once, and be told in any order."""
        return list(self._waiting)

    def tell(self, trial: Trial, output: Any) -> None:
        """Report a trial's output. A bad one raises a SimulatorError, and the trial keeps waiting."""
        if trial not in self._waiting:
            raise UsageError(
                "this trial is not waiting for an output: it was told already, or is another study's"
            )
        try:
            reading = self._setup.read(trial, output)
        except UsageError as error:
            raise SimulatorError(f"{describe(trial)} {error}", self) from None
        self._readings[self._waiting.pop(trial)] = reading
        self._told.append((trial, reading))
        if not self._waiting:
            self._advance(self._setup.outputs(self._calls, self._readings))

    def history(self) -> list[tuple[Trial, list[float]]]:
        """Every trial told so far, with its output as numbers."""
        return list(self._told)

    def result(self) -> Result:
        """The answer; before the study is done, the answer so far, with `reached` false."""
        about = {"agent": self._named.name, "seed": self._seed, "guarantee": self._agent.promise}
        return summarise(self._setup, self._evidence, self._end, samples=len(self._told), **about)

    def _advance(self, outputs: Outputs | None) -> None:
        event = self._loop.send(outputs)
        self._waiting: dict[Trial, int] = {}
        if isinstance(event, Finished):
            self._end = event
            return
        self._calls: Calls = event
        self._readings: list[list[float]] = [[]] * len(event.arm)
        for index, arm in enumerate(event.arm.tolist()):
            self._asked[arm] += 1
            stream = self._setup.stream(event, index, self._asked[arm])
            self._waiting[
                Trial(*self._setup.subject(event, index), self._asked[arm], arm, self._seed, stream)
            ] = index


def describe(trial: Trial) -> str:
    at = "" if trial.x is None else f" at {trial.x}"
    return f"replication {trial.replication} of system {trial.system!r:.80}{at}"
