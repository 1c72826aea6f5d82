"""Connecting to a Dask cluster, and getting answers back from it."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from rsenv.errors import UsageError

_SECONDS_TO_CONNECT = 10
_log = logging.getLogger("rsenv")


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
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}: {error}") from None
    try:
        if not client.nthreads():
            _log.warning("The Dask scheduler at %s has no workers yet; waiting for them.", address)
        yield client.get_executor(pure=False)
    finally:
        client.close()


def client_of(workers: int | Executor) -> Any:
    """The Dask client behind an executor, or None."""
    client = getattr(workers, "_client", None)
    return client if hasattr(client, "nthreads") else None


def submit(executor: Any, job: Callable[[], Any]) -> Future:
    """`executor.submit(job)`, but for Dask's own executor the answer is fetched here.

    That executor takes an answer for an error if the worker is lost just as the answer arrives, and its
    future never ends if fetching fails.
    """
    if type(executor).__module__ != "distributed.cfexecutor":
        return executor.submit(job)
    client = client_of(executor)
    task = client.submit(job, **executor._kwargs | {"pure": False})  # or Dask would hash the model
    future: Future = Future()
    future.add_done_callback(
        lambda ended: task.cancel() if ended.cancelled() and not task.cancelled() else None
    )
    client.loop.add_callback(_relay, task, future)
    return future


async def _relay(task: Any, future: Future) -> None:
    with suppress(InvalidStateError):  # the future was cancelled meanwhile
        try:
            answer = await task
        except CancelledError:
            future.cancel()
        except BaseException as error:  # a job's SystemExit must not end the client's event loop
            future.set_exception(error)
        else:
            future.set_result(answer)
