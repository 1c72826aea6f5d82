"""Where work runs: on local processes, on a Dask cluster, or on a user's executor."""

import logging
import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from functools import cached_property, partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import cloudpickle

from rsenv.errors import UsageError, whole_number
from rsenv.workbench.executors import remote
from rsenv.workbench.executors.trial import TrialFailed

MOST_WORKERS = 1024  # on one machine
_MOST_LOSSES = 2  # of a process that runs one job alone, before the job is blamed
_CLUSTER_PATIENCE = 30  # seconds, to connect and then for a first worker
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_log = logging.getLogger("rsenv")

cloudpickle.register_pickle_by_value(remote)


class Portable:
    """A function that reaches another process by cloudpickle, whichever pickle the executor uses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple:
        return cloudpickle.loads, (self.packed,)

    @cached_property
    def packed(self) -> bytes:
        return cloudpickle.dumps(partial(remote.call_packed, pack(self.function)))


def pack(thing: Any) -> bytes:
    try:
        return cloudpickle.dumps(thing)
    except Exception as error:
        raise UsageError(
            f"the work cannot be sent to another process ({error}): open files, locks and connections "
            "inside the function, or pass workers=ThreadPoolExecutor(n)"
        ) from error


class _Job:
    def __init__(self, function: Portable, arguments: tuple) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self) -> Any:
        return self.function(*self.arguments)

    def __reduce__(self) -> tuple:
        return cloudpickle.loads, (pack(partial(self.function, *self.arguments)),)


class _Running(NamedTuple):
    key: Any
    job: _Job
    executor: Executor
    losses: int


class Pool:
    """Runs jobs and hands them back as they finish. A job whose worker is lost is run again.

    Local processes begin with one queue, which keeps them busiest. But the death of one then fails every job
    in flight, with no telling whose fault it was. So after a loss each process gets an executor to itself.
    """

    def __init__(self, workers: int | Executor) -> None:
        self.size = count_workers(workers)
        self._is_local = not isinstance(workers, Executor)
        self._shared = workers if isinstance(workers, Executor) else _start_processes(self.size)
        self._is_split = False
        self._idle: list[Executor] = []
        self._lost: deque[tuple[Any, _Job, int]] = deque()  # they wait for a process of their own
        self._running: dict[Future, _Running] = {}
        self._finished: SimpleQueue[Future] = SimpleQueue()

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_: object) -> None:
        """A user's executor is left open."""
        if not self._is_local:
            for future in self._running:
                future.cancel()
            return
        ours: set[Any] = {self._shared, *self._idle, *(each.executor for each in self._running.values())}
        for executor in ours:
            executor.shutdown(wait=bool(self._running), kill_workers=bool(self._running))

    @property
    def has_room(self) -> bool:
        # A queue holds a spare job for each worker, which hides the time that one takes to get there.
        return len(self._running) + len(self._lost) < self.size * (1 if self._is_split else 2)

    def submit(self, key: Any, function: Portable, *arguments: Any) -> None:
        if self._is_local:
            _ = function.packed  # fail at once if it cannot travel
        self._start(key, _Job(function, arguments), losses=0)

    def take(self) -> tuple[Any, Future]:
        """Wait for a job to end. Returns its key, and a future that holds its answer or its error."""
        while True:
            while self._lost and len(self._running) < self.size:
                self._start(*self._lost.popleft())
            future = self._finished.get()
            key, job, executor, losses = self._running.pop(future)
            if future.cancelled():
                return key, _failed("was cancelled by the executor")
            if not isinstance(error := future.exception(), BrokenExecutor):
                if executor is not self._shared:
                    self._idle.append(executor)
                return key, future
            if not self._is_local:
                return key, _failed(f"was lost, and the executor takes no more work: {error}")
            if executor is not self._shared:
                executor.shutdown(wait=False)
                if (losses := losses + 1) == _MOST_LOSSES:
                    return key, _failed(f"lost its worker process each time it was run: {_cause(error)}")
            if executor is not self._shared or not self._is_split:
                _log.warning("A worker process was lost; its work is being run again.")
            self._is_split = True
            self._lost.append((key, job, losses))

    def answered(self) -> Iterator[tuple[Any, Future]]:
        """The key and future of each job that has ended well and was not taken, without waiting."""
        for future, running in list(self._running.items()):
            if future.done() and not future.cancelled() and future.exception() is None:
                yield running.key, future

    def _start(self, key: Any, job: _Job, losses: int) -> None:
        executor = self._shared
        if self._is_split:
            executor = self._idle.pop() if self._idle else _start_processes(1)
        try:
            future = executor.submit(job)
        except RuntimeError as error:  # it broke while idle, or was shut down
            future = Future()
            future.set_exception(BrokenExecutor(str(error)))
        self._running[future] = _Running(key, job, executor, losses)
        future.add_done_callback(self._finished.put)


def _cause(error: BaseException) -> str:
    """loky's message opens with generalities; its exit codes, or the worker's own error, say more."""
    codes = re.search(r"exit codes of the workers are \{(.*)\}", str(error))
    if codes is not None:
        return f"it crashed or ran out of memory, with exit code {codes[1]}"
    return str(error.__cause__ or error).strip(" \n\"'").splitlines()[-1]


def _failed(message: str) -> Future:
    future: Future = Future()
    future.set_exception(TrialFailed(message))
    return future


def _start_processes(count: int) -> Executor:
    from loky import ProcessPoolExecutor

    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    prepare = _Job(Portable(remote.prepare_worker), (os.getpid(),))
    return ProcessPoolExecutor(count, initializer=prepare, env=limits)


def count_workers(workers: int | Executor) -> int:
    """How many jobs can run at once. An executor that does not say is taken to have one for each core."""
    if hasattr(workers, "get_executor"):
        raise UsageError("workers takes an executor, not a Dask client: pass client.get_executor()")
    if not isinstance(workers, Executor):
        if (count := whole_number("workers", workers, 1)) > MOST_WORKERS:
            raise UsageError(f"workers can be at most {MOST_WORKERS:,}, not {count:,}: use a cluster")
        return count
    if hasattr(client := getattr(workers, "_client", None), "nthreads"):  # Dask's
        return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
    return getattr(workers, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def open_cluster(address: str) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`, which itself repeats the work of a lost worker."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("a cluster needs Dask: pip install 'rsenv[cluster]'") from None
    if not address.strip():
        raise UsageError("the cluster's address is empty: give one such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CLUSTER_PATIENCE / 3, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_PATIENCE)
        except TimeoutError:
            raise UsageError(f"the Dask scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False)
    finally:
        client.close()
