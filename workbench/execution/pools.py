"""Where work runs: in this process, on local processes, or on a user's executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from rsenv.errors import whole_number

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@contextmanager
def open_pool(workers: int | Executor) -> Iterator[Executor | None]:
    """An executor for `workers`, or None to work in this process. A user's executor is left open."""
    if isinstance(workers, Executor):
        yield workers
    elif whole_number("workers", workers, 1) == 1:
        yield None
    else:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(int(workers), env=_ONE_THREAD)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
