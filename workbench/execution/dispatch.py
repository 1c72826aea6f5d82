"""Running a study's trials, here or on workers, until it is done."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.execution.command import Command, CommandFailed
from rsenv.workbench.execution.pools import Pool, Portable, WorkerLost
from rsenv.workbench.setups.base import Setup, Trial
from rsenv.workbench.study import Study, failure

Simulator = Callable[..., Any] | Command


def run_study(study: Study, simulate: Simulator, workers: int | Executor, told: Callable[[], None]) -> None:
    """`told` is called after each result."""
    function, arguments = _as_call(study._setup, simulate)
    if workers == 1:
        while not study.done:
            for trial in study._course.waiting():
                _tell(study, trial, partial(function, *arguments(trial)))
                told()
        return
    with ExitStack() as stack:
        if isinstance(simulate, Command) and not isinstance(workers, Executor):
            workers = stack.enter_context(ThreadPoolExecutor(workers))  # each run is a process already
            stack.callback(simulate.stop)
        pool, portable, latest = stack.enter_context(Pool(workers)), Portable(function), None
        stack.callback(_keep_answered, study, pool)
        while not study.done:
            waiting = study._course.waiting(after=latest)
            while pool.has_room and (due := next(waiting, None)):
                pool.submit(due, portable, *arguments(due))
                latest = due.ticket
            trial, future = pool.take()
            _tell(study, trial, future.result)
            told()


def _as_call(setup: Setup, simulate: Simulator) -> tuple[Callable[..., Any], Callable[[Trial], tuple]]:
    """A function that runs trials, and what to pass it for each."""
    if isinstance(simulate, Command):
        return simulate.run, lambda trial: (trial,)
    if type(setup).call is Setup.call:  # then a worker gets only the simulator, and need not load rsenv
        return simulate, partial(setup.call, lambda *arguments: arguments)
    return partial(setup.call, simulate), lambda trial: (trial,)


def _tell(study: Study, trial: Trial, answer: Callable[[], Any]) -> None:
    try:
        output = answer()
    except (CommandFailed, WorkerLost) as error:
        raise SimulatorError(f"{trial.title} {error}", study) from None
    except (Exception, SystemExit) as error:
        raise failure(study, trial, error) from error
    study.tell(trial, output)


def _keep_answered(study: Study, pool: Pool) -> None:
    """After a failure or Ctrl-C, results that had already arrived still count."""
    for trial, output in pool.answered():
        with suppress(SimulatorError, UsageError, OSError):
            study.tell(trial, output)
