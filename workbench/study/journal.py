"""The journal file: a header, then one line of JSON for each result. docs/long-studies.md has the format."""

import json
import math
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rsenv.base.files import naming_failures
from rsenv.errors import UsageError
from rsenv.spec import Spec
from rsenv.workbench.study.log import Entry
from rsenv.workbench.study.storage import RaisedGoal, Storage

FORMAT_VERSION = 1
_OPENING = b'{"format": "rsenv-journal"'
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_LONGEST_LINE = 1 << 26
_MOST_SECONDS_UNSYNCED = 0.2
_OPTIONAL = ("x", "outputs", "workers")
_HEADER_FIELDS: dict[str, Any] = {
    "seed": int,
    "workers": int,
    "agent": str,
    "agent_chosen": bool,
    "confidence": float | None,
    "budget": float | int | None,
    "settings": dict,
}


@dataclass(frozen=True)
class JournalPath(os.PathLike):
    """A journal's path, with a digest of the code of the simulator that is to fill it."""

    path: str | os.PathLike[str]
    simulator: str

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __repr__(self) -> str:
        return repr(self.path)


class Journal(Storage):
    """Holds the file's lock from the start until `close`, and changes nothing before the first write."""

    keeps = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise UsageError(f"journal must be the path of a file, not {path!r:.80}")
        self.simulator = path.simulator if isinstance(path, JournalPath) else None
        self.name = f"the journal {os.fspath(path)}"
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        if self._path.exists() and not self._path.is_file():
            raise UsageError(f"{self.name} is not a regular file")
        if not self._path.parent.is_dir():
            raise UsageError(f"{self.name} is in a folder that does not exist")
        lock_path = self._path.with_name(f".{self._path.name}.rsenv-lock")
        self._lock = FileLock(lock_path, timeout=0, thread_local=False)
        self._file: FileIO | None = None
        self._end = 0  # of the last whole record; whatever follows was torn
        self._line_is_open = self._is_unsynced = False
        self._may_be_torn = True
        self._synced_at = 0.0
        self._acquire()
        self._size_left = self._size()

    def read_header(self) -> dict[str, Any] | None:
        if not self._size():
            return None
        with self._path.open("rb") as file:
            line = file.readline(_LONGEST_LINE)
        text = line.removeprefix(_BYTE_ORDER_MARK)
        if not _OPENING.startswith(text[: len(_OPENING)]):
            raise UsageError(f"{self.name} is some other file, and was left as it is: choose another path")
        header = _parse(text)
        if header is None and not line.endswith(b"\n") and b'"replication":' not in line:
            return None  # a crash tore the header; a file whose line ends were lost is damaged instead
        version = (header or {}).get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise UsageError(f"{self.name} has format version {version}, which needs a newer rsenv")
        fits = header and all(isinstance(header.get(key, ...), kind) for key, kind in _HEADER_FIELDS.items())
        if version != FORMAT_VERSION or not fits:
            raise UsageError(f"{self.name} is damaged at line 1")
        self._passed(line)
        return header

    def read_records(self, spec: Spec) -> Iterator[Entry | RaisedGoal]:
        """What follows the header, but for a last line that a crash cut short."""
        with self._path.open("rb") as file:
            file.seek(self._end)
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), start=2):
                if line.strip():
                    fields = _parse(line)
                    if fields is None and not file.read(_LONGEST_LINE).strip():
                        return
                    if (record := _record(fields or {}, spec)) is None:
                        raise UsageError(
                            f"{self.name} is damaged at line {number}. If you delete that line, the rest is "
                            "kept and its replication is run again"
                        )
                    yield record
                self._passed(line)

    def begin(self, header: dict[str, Any]) -> None:
        self._append({"format": "rsenv-journal", "version": FORMAT_VERSION} | header)
        self.sync()
        with suppress(OSError):  # some systems cannot sync a folder
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def write(self, record: Entry | RaisedGoal) -> None:
        """It outlives this process at once, and a power cut after the next `sync`."""
        self._append(
            {name: it for name, it in record._asdict().items() if it is not None or name not in _OPTIONAL}
        )
        if time.monotonic() - self._synced_at > _MOST_SECONDS_UNSYNCED:
            self.sync()

    def sync(self) -> None:
        if self._is_unsynced and self._file is not None:
            with self._writing():
                os.fsync(self._file.fileno())
            self._is_unsynced, self._synced_at = False, time.monotonic()

    def close(self) -> None:
        """Let another study have the file. A later write takes it back, if it is as it was left."""
        if not self._lock.is_locked:
            return
        try:
            self.sync()
        finally:
            if self._file is not None:
                self._file.close()
            self._file, self._size_left = None, self._size()
            self._lock.release()

    def _acquire(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise UsageError(
                f"{self.name} is in use by another study: wait for it to end, or call its close()"
            ) from None
        except OSError as error:
            raise UsageError(f"{self.name} cannot be written: {error}") from None

    def _append(self, fields: dict[str, Any]) -> None:
        if not self._lock.is_locked:
            self._acquire()
            if self._size() != self._size_left:
                self._lock.release()
                raise UsageError(f"{self.name} was changed by another study: open it again to continue")
        line, written = b"\n" * self._line_is_open + json.dumps(fields).encode() + b"\n", 0
        with self._writing():
            if self._file is None:
                self._file = FileIO(self._path, "ab")
            if self._may_be_torn:
                self._file.truncate(self._end)
            self._may_be_torn = self._is_unsynced = True
            while written < len(line):
                written += self._file.write(line[written:])
        self._passed(line)
        self._may_be_torn = False

    def _writing(self) -> AbstractContextManager[None]:
        return naming_failures(
            self.name, "Its earlier results are kept: mend that, and the same call resumes"
        )

    def _passed(self, line: bytes) -> None:
        self._end += len(line)
        self._line_is_open = not line.endswith(b"\n")

    def _size(self) -> int:
        return self._path.stat().st_size if self._path.exists() else 0


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def _record(fields: dict[str, Any], spec: Spec) -> Entry | RaisedGoal | None:
    match fields:
        case {"arm": int(arm), "replication": int(replication), "output": list(output)}:
            if not isinstance(named := fields.get("outputs", {}), dict) or set(spec.outputs) - set(named):
                return None
            numbers = all(isinstance(it, float) and math.isfinite(it) for it in (*output, *named.values()))
            known = 0 <= arm < spec.arms and 0 < replication < 2**63
            if numbers and known and (output or spec.system_of_arm[arm] < 0):
                return Entry(arm, replication, fields.get("x"), output, named or None)
        case {"after": int(after), "confidence": float() | None, "budget": float() | int() | None}:
            return RaisedGoal(after, fields["confidence"], fields["budget"], fields.get("workers"))
    return None
