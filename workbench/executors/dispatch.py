"""Running trials, here or on workers, until their source is done."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import cloudpickle

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.command import Command
from rsenv.workbench.executors.pools import Pool
from rsenv.workbench.executors.portable import Portable
from rsenv.workbench.executors.trial import Trial, TrialSource
from rsenv.workbench.seeding import factors, reach, replicator, settings
from rsenv.workbench.seeding.forms import forms_for
from rsenv.workbench.seeding.watch import SeedWatch

Simulator = Callable[..., Any] | Command

for _module in (factors, reach, replicator, settings):  # so that a worker need not load rsenv
    cloudpickle.register_pickle_by_value(_module)


class TrialExecutor:
    """For a simulator that `takes_x` or not. `example` is any of its systems."""

    def __init__(self, simulate: Simulator, takes_x: bool, example: Any, workers: int | Executor = 1) -> None:
        self._command = simulate if isinstance(simulate, Command) else None
        self._workers, self._watch = workers, SeedWatch()
        if isinstance(simulate, Command):
            self._function: Callable[..., Any] = simulate.run
        else:
            self._function = replicator.Replicator(simulate, forms_for(simulate, 1 + takes_x), type(example))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know of how the calls so far used their random numbers."""
        return tuple(self._watch.notes())

    def run(self, source: TrialSource, on_output: Callable[[], None]) -> None:
        with replicator.global_state_kept():
            if self._workers != 1:
                return self._on_workers(source, on_output)
            while not source.done:
                for trial in source.waiting():
                    self._deliver(source, trial, partial(self._function, *self._arguments(trial)))
                    on_output()

    def call(self, trial: Trial) -> Any:
        """One trial's output, made here."""
        with replicator.global_state_kept():
            return self._output(trial, partial(self._function, *self._arguments(trial)))

    def _on_workers(self, source: TrialSource, on_output: Callable[[], None]) -> None:
        with ExitStack() as stack:
            workers = self._workers
            if self._command and not isinstance(workers, Executor):
                workers = stack.enter_context(ThreadPoolExecutor(workers))  # each run is a process already
                stack.callback(self._command.stop)
            pool, latest = stack.enter_context(Pool(workers)), None
            stack.callback(self._keep_answered, source, pool)
            portable, systems = Portable(self._function, reused=True), dict[int, Portable]()
            while not source.done:
                if pool.can_grow:
                    source.widen(pool.size)
                waiting = source.waiting(after=latest)
                while pool.has_room and (due := next(waiting, None)):
                    first, *others = self._arguments(latest := due)
                    subject = (
                        Portable(first)
                        if self._command
                        else systems.setdefault(due.arm, Portable(first, True))
                    )
                    pool.submit(due, (portable, subject), *others)
                if (ended := pool.take()) is not None:
                    self._deliver(source, ended[0], ended[1].result)
                    on_output()

    def _arguments(self, trial: Trial) -> tuple:
        if self._command:
            return (trial,)
        x = () if trial.x is None else (trial.x,)
        return trial.system, x, trial.entropy, trial.stream, self._watch.wants(trial)

    def _deliver(self, source: TrialSource, trial: Trial, answer: Callable[[], Any]) -> None:
        source.deliver(trial, partial(self._output, trial, answer))

    def _output(self, trial: Trial, answer: Callable[[], Any]) -> Any:
        return answer() if self._command else self._watch.check(trial, *answer())

    def _keep_answered(self, source: TrialSource, pool: Pool) -> None:
        """After a failure or Ctrl-C, results that had already arrived still count."""
        for trial, future in pool.answered():
            with suppress(SimulatorError, UsageError, OSError):
                self._deliver(source, trial, future.result)
