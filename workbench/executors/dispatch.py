"""Running trials, here or on workers, until their source is done."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.command import Command
from rsenv.workbench.executors.pools import Pool
from rsenv.workbench.executors.portable import Portable
from rsenv.workbench.executors.trial import Trial, TrialSource

Simulator = Callable[..., Any] | Command


@dataclass(frozen=True)
class TrialExecutor:
    simulate: Simulator
    workers: int | Executor = 1

    def run(self, source: TrialSource, on_output: Callable[[], None]) -> None:
        function = self.simulate.run if isinstance(self.simulate, Command) else self.simulate
        if self.workers != 1:
            return self._on_workers(function, source, on_output)
        while not source.done:
            for trial in source.waiting():
                source.deliver(trial, partial(function, *self._arguments(trial)))
                on_output()

    def _on_workers(self, function: Callable, source: TrialSource, on_output: Callable[[], None]) -> None:
        with ExitStack() as stack:
            workers = self.workers
            if isinstance(self.simulate, Command) and not isinstance(workers, Executor):
                workers = stack.enter_context(ThreadPoolExecutor(workers))  # each run is a process already
                stack.callback(self.simulate.stop)
            pool, latest = stack.enter_context(Pool(workers)), None
            stack.callback(_keep_answered, source, pool)
            portable, systems = Portable(function, reused=True), dict[int, Portable]()
            while not source.done:
                if pool.can_grow:
                    source.widen(pool.size)
                waiting = source.waiting(after=latest)
                while pool.has_room and (due := next(waiting, None)):
                    first, *others = self._arguments(latest := due)
                    is_system = first is due.system
                    subject = (
                        systems.setdefault(due.arm, Portable(first, True)) if is_system else Portable(first)
                    )
                    pool.submit(due, (portable, subject), *others)
                if (ended := pool.take()) is not None:
                    source.deliver(ended[0], ended[1].result)
                    on_output()

    def _arguments(self, trial: Trial) -> tuple:
        """A function gets no Trial, so that a worker need not load rsenv."""
        if isinstance(self.simulate, Command):
            return (trial,)
        return (trial.system, trial.rng) if trial.x is None else (trial.system, trial.x, trial.rng)


def _keep_answered(source: TrialSource, pool: Pool) -> None:
    """After a failure or Ctrl-C, results that had already arrived still count."""
    for trial, future in pool.answered():
        with suppress(SimulatorError, UsageError, OSError):
            source.deliver(trial, future.result)
