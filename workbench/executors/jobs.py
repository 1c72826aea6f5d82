"""Independent jobs, spread over workers."""

import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import TypeVar

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.pools import Pool, count_workers
from rsenv.workbench.executors.trial import TrialFailed

Answer = TypeVar("Answer")

_MOST_AHEAD = 8  # answers held for each worker while an earlier job is still running


def run_jobs(jobs: Iterable[Callable[[], Answer]], workers: int | Executor) -> Generator[Answer, None, None]:
    """Each job's answer, in the order of the jobs."""
    if not isinstance(workers, Executor) and count_workers(workers) == 1:
        yield from (job() for job in jobs)
        return
    waiting, started, due = iter(jobs), 0, 0
    early: dict[int, Future] = {}
    with Pool(workers) as pool:
        while True:
            while pool.has_room and started - due < _MOST_AHEAD * pool.size and (job := next(waiting, None)):
                pool.submit(started, job)
                started += 1
            if due == started:
                for note in pool.luggage.notes():
                    warnings.warn(note, stacklevel=1)
                return
            if (ended := pool.take()) is None:
                continue
            number, future = ended
            early[number] = _unless_lost(future)
            while due in early:
                yield pool.answer_of(early.pop(due))
                due += 1


def repeat_jobs(jobs: Sequence[tuple[Callable[[], Answer], int]], workers: int) -> Iterator[Answer]:
    """Call each job so many times, one call after the other. Answers come as the calls end.

    A free worker takes the first of the jobs that have the most calls left, so they end at about one time.
    """
    left, running = [times for _, times in jobs], set[int]()

    def next_job() -> int | None:
        ready = (at for at, times in enumerate(left) if times > 0 and at not in running)
        if (at := max(ready, key=left.__getitem__, default=None)) is not None:
            left[at] -= 1
        return at

    if count_workers(workers) == 1:
        yield from (jobs[at][0]() for at in iter(next_job, None))
        return
    with Pool(workers) as pool:
        while running or any(times > 0 for times in left):
            while len(running) < pool.size and (at := next_job()) is not None:
                pool.submit(at, jobs[at][0])
                running.add(at)
            if (ended := pool.take()) is not None:
                running.remove(ended[0])
                yield pool.answer_of(_unless_lost(ended[1]))


def _unless_lost(future: Future) -> Future:
    if isinstance(future.exception(), TrialFailed):
        raise SimulatorError(f"a part of the work {future.exception()}")
    return future


def reason(error: Exception) -> str:
    """Why one job failed, in a line, for a table in which the others go on."""
    text = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:300]
