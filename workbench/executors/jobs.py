"""Independent jobs, spread over workers."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from typing import TypeVar

from rsenv.errors import SimulatorError
from rsenv.workbench.executors.pools import Pool, count_workers
from rsenv.workbench.executors.portable import Portable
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
                pool.submit(started, (Portable(job),))
                started += 1
            if due == started:
                return
            if (ended := pool.take()) is None:
                continue
            number, future = ended
            if isinstance(future.exception(), TrialFailed):
                raise SimulatorError(f"a part of the work {future.exception()}")
            early[number] = future
            while due in early:
                yield early.pop(due).result()
                due += 1
