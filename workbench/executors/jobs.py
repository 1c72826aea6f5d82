"""Independent jobs, spread over workers."""

import operator
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.pools import Pool, count_workers
from rsenv.workbench.executors.trial import TrialFailed

Answer = TypeVar("Answer")

_MOST_AHEAD = 8  # answers held for each worker while an earlier job is still running


def run_jobs(jobs: Iterable[Callable[[], Answer]], workers: int | Executor) -> Generator[Answer, None, None]:
    """Each job's answer, in the order of the jobs."""
    with job_runner(workers) as run:
        yield from run(jobs)


@contextmanager
def job_runner(workers: int | Executor) -> Iterator[Callable[[Iterable[Callable[[], Any]]], Iterator[Any]]]:
    """A `run_jobs` that can be called again on the same processes."""
    if not isinstance(workers, Executor) and count_workers(workers) == 1:
        yield partial(map, operator.call)
        return
    with Pool(workers) as pool:
        yield partial(_in_order, pool)
        for note in pool.luggage.notes():
            warnings.warn(note, stacklevel=1)


def _in_order(pool: Pool, jobs: Iterable[Callable[[], Answer]]) -> Iterator[Answer]:
    waiting, started, due = iter(jobs), 0, 0
    early: dict[int, Future] = {}
    while True:
        while pool.has_room and started - due < _MOST_AHEAD * pool.size and (job := next(waiting, None)):
            pool.submit(started, job)
            started += 1
        if due == started:
            return
        if (ended := pool.take()) is None:
            continue
        number, future = ended
        early[number] = _unless_lost(future)
        while due in early:
            yield pool.answer_of(early.pop(due))
            due += 1


def _unless_lost(future: Future) -> Future:
    if isinstance(future.exception(), TrialFailed):
        raise SimulatorError(f"a part of the work {future.exception()}")
    return future


def reason(error: Exception) -> str:
    """Why one job failed, in a line, for a table in which the others go on."""
    text = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:300]
