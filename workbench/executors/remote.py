"""What runs inside a worker.

It is sent by value and imports nothing of rsenv, so a worker starts quickly and needs no rsenv of its own.
"""

import os
import signal
import sys
import threading
import time
import types
from typing import Any

import cloudpickle

ANSWERED, MISSING = "rsenv: answered", "rsenv: this worker has yet to be sent the model"
_MOST_STUDIES_KEPT = 2


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""

    def watch() -> None:
        while True:
            time.sleep(0.2)
            _exit_if_orphaned()

    signal.signal(signal.SIGINT, lambda *_: None)
    if os.name == "posix":
        _shelf()["parent"] = parent
        threading.Thread(target=watch, daemon=True).start()


def call(study: bytes, luggage: bytes | None, arguments: bytes) -> tuple:
    """Run a `PortableCall`. Each thread unpacks its function once, so what that loads or compiles is kept."""
    _exit_if_orphaned()  # nobody would record the result
    shelf = _shelf()
    with shelf.setdefault("lock", threading.Lock()):
        studies = shelf.setdefault("studies", {})
        if study not in studies:
            if luggage is None:
                return (MISSING,)
            for old in list(studies)[: 1 - _MOST_STUDIES_KEPT]:
                del studies[old]
            sender, arrival, packed = cloudpickle.loads(luggage)
            arrival.settle(sender == this_process())
            studies[study] = arrival, packed, threading.local()
        elif shelf["latest"] != study:
            studies[study][0].resume()
        (arrival, packed, kept), shelf["latest"] = studies[study], study
        if not vars(kept):
            kept.function = arrival.unpack(packed)
        given = arrival.unpack(arguments)
    try:
        answer = kept.function(*given)
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) or not _travels(error):
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise
    arrival.note_imports()
    return ANSWERED, cloudpickle.dumps(answer), set(arrival.notes)


def this_process() -> tuple:
    return os.getpid(), id(sys.modules)


def _shelf() -> dict[str, Any]:
    """This process's state: a function sent by value has no lasting globals of its own."""
    return vars(sys.modules.setdefault("_rsenv_worker", types.ModuleType("_rsenv_worker")))


def _exit_if_orphaned() -> None:
    if _shelf().get("parent") not in (None, os.getppid()):
        os._exit(1)


def _travels(error: BaseException) -> bool:
    """Whether the parent could rebuild it; one that it cannot would look like a lost worker."""
    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:
        return False
    return True
