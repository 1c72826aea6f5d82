"""Independent jobs, spread over workers."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from rsenv.workbench.execution.pools import open_pool

Answer = TypeVar("Answer")


def run_jobs(jobs: Sequence[Callable[[], Answer]], workers: int | Executor) -> Iterator[Answer]:
    """Each job's answer, in the order of the jobs."""
    with open_pool(workers) as pool:
        if pool is None:
            yield from (job() for job in jobs)
        else:
            yield from (future.result() for future in [pool.submit(job) for job in jobs])
