"""Running trials, here or on workers, until their source is done."""

import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from rsenv.base.describing import signature_of
from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.command import Command
from rsenv.workbench.executors.pools import Pool
from rsenv.workbench.executors.trial import Trial, TrialSource
from rsenv.workbench.seeding import replicator
from rsenv.workbench.seeding.generators import global_state_kept
from rsenv.workbench.seeding.watch import SeedWatch

Simulator = Callable[..., Any] | Command


class TrialExecutor:
    """For a simulator that `takes_x` or not. `systems` has the system of each arm."""

    def __init__(
        self, simulate: Simulator, takes_x: bool, systems: Sequence[Any], workers: int | Executor = 1
    ) -> None:
        self._takes_x = takes_x
        self._command = simulate if isinstance(simulate, Command) else None
        self._workers, self._watch = workers, SeedWatch()
        self._travel_notes: Callable[[], Iterable[str]] = tuple
        if isinstance(simulate, Command):
            self._function: Callable[..., Any] = simulate.run
        else:
            self._function = replicator.Replicator(simulate, _form_for(simulate, 1 + takes_x), systems)

    def remarks(self) -> tuple[str | None, list[str]]:
        """Why the calls so far allow no promise, if so; and notes on travel and random numbers."""
        return self._watch.doubt(), [*self._travel_notes(), *self._watch.notes()]

    def run(self, source: TrialSource, on_output: Callable[[], None]) -> None:
        with global_state_kept():
            if self._workers != 1:
                return self._on_workers(source, on_output)
            while not source.done:
                for trial in source.waiting():
                    self._deliver(source, trial, partial(self._function, *self._arguments(trial)))
                    on_output()

    def call(self, trial: Trial) -> Any:
        """One trial's output, made here."""
        with global_state_kept():
            return self._output(trial, partial(self._function, *self._arguments(trial)))

    def _on_workers(self, source: TrialSource, on_output: Callable[[], None]) -> None:
        with ExitStack() as stack:
            workers = self._workers
            if self._command and not isinstance(workers, Executor):
                workers = stack.enter_context(ThreadPoolExecutor(workers))  # each run is a process already
                stack.callback(self._command.stop)
            pool, latest = stack.enter_context(Pool(workers, self._function)), None
            stack.callback(self._keep_answered, source, pool)
            self._travel_notes = pool.luggage.notes
            while not source.done:
                if pool.can_grow:
                    source.widen(pool.size)
                waiting = source.waiting(after=latest)
                while pool.has_room and (due := next(waiting, None)):
                    pool.submit(latest := due, *self._arguments(due))
                if (ended := pool.take()) is not None:
                    self._deliver(source, ended[0], partial(pool.answer_of, ended[1]))
                    on_output()

    def _arguments(self, trial: Trial) -> tuple:
        if self._command:
            return (trial,)
        x = (trial.x,) if self._takes_x else ()
        return trial.arm, x, trial.entropy, trial.stream, self._watch.wants(trial)

    def _deliver(self, source: TrialSource, trial: Trial, answer: Callable[[], Any]) -> None:
        source.deliver(trial, partial(self._output, trial, answer))

    def _output(self, trial: Trial, answer: Callable[[], Any]) -> Any:
        return answer() if self._command else self._watch.check(trial, *answer())

    def _keep_answered(self, source: TrialSource, pool: Pool) -> None:
        """After a failure or Ctrl-C, results that had already arrived still count."""
        for trial, future in pool.answered():
            with suppress(SimulatorError, UsageError, OSError):
                self._deliver(source, trial, partial(pool.answer_of, future))


def _form_for(simulate: Callable[..., Any], place: int) -> int:
    """How the argument at this `place`, from 0, is to get its random numbers.

    Doubt favours a Generator: a model that makes several from one integer gives them all the same numbers.
    """
    try:
        parameter = list(signature_of(simulate).parameters.values())[place]
    except (TypeError, ValueError, IndexError):  # some compiled functions do not say
        return replicator.EITHER
    stated = parameter.annotation
    stated = "" if stated is parameter.empty else stated.__name__ if isinstance(stated, type) else str(stated)
    if "Generator" in stated:
        return replicator.GENERATOR
    if re.search(r"\bint\b", stated):
        return replicator.INTEGER
    return (
        replicator.LIKELY_GENERATOR
        if parameter.name == "rng" and not isinstance(parameter.default, int)
        else replicator.EITHER
    )
