"""Where work runs: on local processes, on a Dask cluster, or on a user's executor."""

import logging
import operator
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from rsenv.errors import UsageError, whole_number
from rsenv.workbench.executors import cluster, remote
from rsenv.workbench.executors.portable import Luggage, Packed, PortableCall, has_heading
from rsenv.workbench.executors.trial import TrialFailed

MOST_WORKERS = 1024  # on one machine
_MOST_LOSSES = 2  # of a process that runs one job alone, before the job is blamed
_SECONDS_BETWEEN_COUNTS = 0.5  # of a cluster's workers
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
_log = logging.getLogger("rsenv")


class _Running(NamedTuple):
    key: Any
    job: PortableCall
    executor: Executor
    losses: int


class Pool:
    """Calls a function, and hands the jobs back as they finish. A job whose worker is lost is run again.

    Local processes begin with one queue, which keeps them busiest. But the death of one then fails every job
    in flight, with no telling whose fault it was. So after a loss each process gets an executor to itself.
    """

    def __init__(self, workers: int | Executor, function: Callable[..., Any] = operator.call) -> None:
        self.luggage, self._submitted = Luggage(function), 0
        self.size = count_workers(workers)
        self.can_grow = cluster.client_of(workers) is not None
        self._counted_at = time.monotonic()
        self._is_local = not isinstance(workers, Executor)
        self._shared = workers if isinstance(workers, Executor) else _start_processes(self.size)
        self._is_split = False
        self._idle: list[Executor] = []
        self._lost: deque[tuple[Any, PortableCall, int]] = deque()  # they wait for a process of their own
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

    def submit(self, key: Any, *arguments: Any) -> None:
        """The function travels once to each worker, and again only if it is missed."""
        if self._is_local and not self._submitted:
            self.luggage.pack(arguments)  # fail at once if it cannot travel
        self._submitted += 1
        self._start(key, PortableCall(self.luggage, arguments, whole=self._submitted <= self.size), losses=0)

    def take(self) -> tuple[Any, Future] | None:
        """Wait for a job to end. Returns its key, and a future for `answer_of`.

        Returns None instead when workers have joined, and there is room for more jobs.
        """
        while True:
            while self._lost and len(self._running) < self.size:
                self._start(*self._lost.popleft())
            if self.can_grow and self._has_grown():
                return None
            try:
                future = self._finished.get(timeout=_SECONDS_BETWEEN_COUNTS if self.can_grow else None)
            except Empty:
                continue
            key, job, executor, losses = self._running.pop(future)
            if future.cancelled():
                return key, _failed("was cancelled by the executor")
            if not isinstance(error := future.exception(), BrokenExecutor):
                if executor is not self._shared:
                    self._idle.append(executor)
                if error is not None or not _missed(future):
                    return key, future
                self._start(key, replace(job, whole=True), losses)
                continue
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

    def answer_of(self, future: Future) -> Any:
        return self.luggage.opened(future.result())

    def answered(self) -> Iterator[tuple[Any, Future]]:
        """The key and future of each job that has ended well and was not taken, without waiting."""
        for future, running in list(self._running.items()):
            if (
                future.done()
                and not future.cancelled()
                and future.exception() is None
                and not _missed(future)
            ):
                yield running.key, future

    def _has_grown(self) -> bool:
        if time.monotonic() - self._counted_at < _SECONDS_BETWEEN_COUNTS:
            return False
        before = self.size
        with suppress(OSError, RuntimeError):  # the jobs themselves report a lost scheduler
            self.size = count_workers(self._shared)
        self._counted_at = time.monotonic()
        return self.size > before

    def _start(self, key: Any, job: PortableCall, losses: int) -> None:
        executor = self._shared
        if self._is_split:
            executor = self._idle.pop() if self._idle else _start_processes(1)
        try:
            future = cluster.submit(executor, job)
        except RuntimeError as error:  # it broke while idle, or was shut down
            future = Future()
            future.set_exception(BrokenExecutor(str(error)))
        self._running[future] = _Running(key, job, executor, losses)
        future.add_done_callback(self._finished.put)


def _missed(future: Future) -> bool:
    return has_heading(future.result(), remote.MISSING)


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
    return ProcessPoolExecutor(
        count, initializer=Packed(remote.prepare_worker), initargs=(os.getpid(),), env=limits
    )


def count_workers(workers: int | Executor) -> int:
    """How many jobs can run at once. An executor that does not say is taken to have one for each core."""
    if hasattr(workers, "get_executor"):
        raise UsageError("workers takes an executor, not a Dask client: pass client.get_executor()")
    if not isinstance(workers, Executor):
        if (count := whole_number("workers", workers, 1)) > MOST_WORKERS:
            raise UsageError(f"workers can be at most {MOST_WORKERS:,}, not {count:,}: use a cluster")
        return count
    if (client := cluster.client_of(workers)) is not None:
        return max(sum(client.nthreads().values()), 1)
    return getattr(workers, "_max_workers", None) or os.cpu_count() or 1
