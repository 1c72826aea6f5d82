"""Writing a file so that it is never seen in part, nor written by two at once."""

import errno
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rsenv.errors import UsageError


class Lock:
    """The operating system's lock on a file, which ends with its process. `name` is for messages."""

    def __init__(self, path: Path, name: str, remedy: str) -> None:
        from filelock import FileLock

        beside = path.with_name(f".{path.name}.rsenv-lock")
        self._lock = FileLock(beside, timeout=0, thread_local=False, fallback_to_soft=False)
        self._name, self._remedy, self.is_locked = name, remedy, False

    def acquire(self) -> None:
        try:
            self._lock.acquire()
        except TimeoutError:
            raise UsageError(f"{self._name} is in use by another study: {self._remedy}") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                raise UsageError(f"{self._name} cannot be written: {error}") from None
            said = "This file system has no locks, so see that no other study uses %s meanwhile."
            logging.getLogger("rsenv").warning(said, self._name)
        self.is_locked = True

    def release(self) -> None:
        self._lock.release()
        self.is_locked = False


@contextmanager
def naming_failures(file: str, remedy: str = "") -> Iterator[None]:
    """The system's own error names no file, or only a temporary one."""
    try:
        yield
    except OSError as error:
        said = f"cannot write {file}: {error.strerror or error}{f'. {remedy}' * bool(remedy)}"
        raise OSError(*(said,) if error.errno is None else (error.errno, said)) from error


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file in one step: a kill or a failure leaves the old one or the new one."""
    target = path.resolve()  # so that a link stays a link
    draft = target.with_name(f".rsenv-{os.getpid()}-{os.urandom(4).hex()}.tmp")
    with naming_failures(str(path)):
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
