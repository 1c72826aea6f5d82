"""The journal file: a header, then one line of JSON for each result. docs/long-studies.md has the format."""

import json
import math
import os
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

from rsenv.base.files import Lock, naming_failures, write_whole
from rsenv.base.formats import Format
from rsenv.errors import UsageError
from rsenv.workbench.study.log import Entry, OutputLog

_JOURNAL = Format("journal", 2)
_OPENING = b'{"format": "rsenv-journal"'
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_MOST_SECONDS_UNSYNCED = 0.2
_OPTIONAL = ("x", "outputs", "stream", "workers")
_HEADER_FIELDS: dict[str, Any] = {
    "seed": int,
    "workers": int,
    "agent": str,
    "agent_chosen": bool,
    "confidence": float | None,
    "budget": float | int | None,
    "settings": dict,
}
# What version 2 added, with the values that stand for it in version 1.
_ADDED_FIELDS: dict[str, Any] = {"behaviour": 0, "held": 0, "stride": 0}
_ADDED_FIELDS |= {"streams": [], "names": [], "reused": []}
_NO_DIGESTS: dict[str, Any] = {"contents": "", "digests": [], "model": {}}
_UNRECORDED_SETTINGS = {"question": "Best()", "integer": None, "solver": None, "output": None, "names": None}
_UNRECORDED_SETTINGS |= {"surface": None}

Header = dict[str, Any]


class RaisedGoal(NamedTuple):
    """From `after` samples on, the study works to this confidence and budget, and plans for any `workers`."""

    after: int
    confidence: float | None
    budget: float | None
    workers: int | None = None


@dataclass
class History:
    """All that a study keeps. `name` is how messages speak of it."""

    name: str
    header: Header
    log: OutputLog = field(default_factory=OutputLog)
    raises: list[RaisedGoal] = field(default_factory=list)
    verdict: dict[str, Any] | None = None  # of a study that has ended on just these results


def is_journal(source: Any) -> bool:
    """Whether it is the path of a journal, or is named like one."""
    if not isinstance(source, str | os.PathLike):
        return False
    with suppress(OSError), Path(source).expanduser().open("rb") as file:
        if file.read(64).removeprefix(_BYTE_ORDER_MARK).startswith(_OPENING):
            return True
    return Path(source).suffix == ".jsonl"


class JournalReader:
    """It takes no lock and changes nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise UsageError(f"journal must be the path of a file, not {path!r:.80}")
        self.name = f"the journal {os.fspath(path)}"
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        if self.path.exists() and not self.path.is_file():
            raise UsageError(f"{self.name} is not a regular file")
        self._end = 0  # of the last whole line; whatever follows was torn
        self._line_is_open = False
        self._checksum = 0  # of the results so far, which a verdict must match

    def read_header(self) -> Header | None:
        """The first one, or None if the study is yet to begin."""
        if not self._size():
            return None
        with self.path.open("rb") as file:
            if not _OPENING.startswith(file.read(64).removeprefix(_BYTE_ORDER_MARK)[: len(_OPENING)]):
                raise UsageError(
                    f"{self.name} is some other file, and was left as it is: choose another path"
                )
            file.seek(0)
            line = file.readline()
        fields = _parse(line.removeprefix(_BYTE_ORDER_MARK))
        if fields is None and not line.endswith(b"\n") and b'"replication":' not in line:
            return None  # a crash tore the header; a file whose line ends were lost is damaged instead
        if (header := self._header(fields or {})) is None:
            raise UsageError(f"{self.name} is damaged at line 1")
        self._passed(line)
        return header

    def read_rest(self, header: Header, fits: Callable[[Entry], bool]) -> History:
        """What follows the header, but for a last line that a crash cut short."""
        history = History(self.name, header)
        with self.path.open("rb") as file:
            file.seek(self._end)
            for number, line in enumerate(file, start=2):
                if line.strip():
                    if (fields := _parse(line)) is None and not any(map(bytes.strip, file)):
                        break
                    if not self._take(history, fields or {}, fits):
                        raise UsageError(
                            f"{self.name} is damaged at line {number}. If you delete that line, the rest is "
                            "kept and its replication is run again"
                        )
                self._passed(line)
        return history

    def _take(self, history: History, fields: dict[str, Any], fits: Callable[[Entry], bool]) -> bool:
        history.verdict = None
        match fields:
            case {"arm": int(), "replication": int(), "output": list()} if it := _entry(fields):
                return fits(it) and history.log.add(it) >= 0
            case {"after": int(after), "confidence": float() | None, "budget": float() | int() | None}:
                history.raises.append(RaisedGoal(after, *map(fields.get, RaisedGoal._fields[1:])))
            case {"verdict": dict(verdict), "checksum": checksum}:
                history.verdict = verdict if checksum == self._checksum else None
            case {"format": _} if header := self._header(fields):
                history.header, history.raises = header, []
            case _:
                return False
        return True

    def _header(self, fields: dict[str, Any]) -> Header | None:
        if not isinstance(version := fields.get("version"), int) or version < 1:
            return None
        _JOURNAL.check_version(self.name, version)
        header = _ADDED_FIELDS | fields if version == 1 else fields
        header = header if "model" in header else header | _NO_DIGESTS  # earlier ones cannot be compared
        kinds = _HEADER_FIELDS | {name: type(it) for name, it in (_ADDED_FIELDS | _NO_DIGESTS).items()}
        if not all(isinstance(header.get(name, ...), kind) for name, kind in kinds.items()):
            return None
        if not all(
            isinstance(it, int) and it >= 0 for it in (header["held"], header["seed"], *header["streams"])
        ):
            return None
        header["settings"].pop("guarded", None)  # it told the rules of releases 0.1 and 0.2 apart
        return header | {"settings": _UNRECORDED_SETTINGS | header["settings"]}

    def _passed(self, line: bytes) -> None:
        self._end += len(line)
        self._line_is_open = not line.endswith(b"\n")
        if b'"replication":' in line[:64]:
            self._checksum = zlib.crc32(line.strip(), self._checksum)

    def _size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0


class Journal(JournalReader):
    """Holds the file's lock from the start until `close`, and changes nothing before the first write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        if not self.path.parent.is_dir():
            raise UsageError(f"{self.name} is in a folder that does not exist")
        self._lock = Lock(self.path, self.name, "wait for it to end, or call its close()")
        self._file: FileIO | None = None
        self._waiting = b""  # lines that are written with the next
        self._is_unsynced, self._may_be_torn, self._synced_at = False, True, 0.0
        self._lock.acquire()
        self._size_left = self._size()

    def begin(self, header: Header, entries: Iterable[Entry]) -> None:
        """In one step, so that a crash cannot part a header from the results that it says are held."""
        lines = [_header_line(header), *map(_line, entries)]
        write_whole(self.path, b"".join(lines))
        for line in lines:
            self._passed(line)
        with suppress(OSError):  # some systems cannot sync a folder
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def renew(self, header: Header, raises: Iterable[RaisedGoal]) -> None:
        """Put these in place of the earlier header and raises, as soon as there is more to write."""
        self._waiting = b"".join([_header_line(header), *map(_line, raises)])

    def write(self, record: Entry | RaisedGoal) -> None:
        """It outlives this process at once, and a power cut after the next `sync`."""
        self._append(_line(record))
        if time.monotonic() - self._synced_at > _MOST_SECONDS_UNSYNCED:
            self.sync()

    def conclude(self, verdict: dict[str, Any]) -> None:
        with suppress(OSError):  # a journal that may only be read still gives its answer
            self._append(json.dumps({"checksum": self._checksum, "verdict": verdict}).encode() + b"\n")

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

    def _append(self, line: bytes) -> None:
        if not self._lock.is_locked:
            self._lock.acquire()
            if self._size() != self._size_left:
                self._lock.release()
                raise UsageError(f"{self.name} was changed by another study: open it again to continue")
        before, written = b"\n" * self._line_is_open + self._waiting, 0
        with self._writing():
            if self._file is None:
                self._file = FileIO(self.path, "ab")
            if self._may_be_torn:
                self._file.truncate(self._end)
            self._may_be_torn = self._is_unsynced = True
            while written < len(before) + len(line):
                written += self._file.write((before + line)[written:])
        self._end += len(before)
        self._passed(line)
        self._may_be_torn, self._waiting = False, b""

    def _writing(self) -> AbstractContextManager[None]:
        return naming_failures(
            self.name, "Its earlier results are kept: mend that, and the same call resumes"
        )


def _header_line(header: Header) -> bytes:
    return json.dumps({"format": "rsenv-journal", "version": _JOURNAL.version} | header).encode() + b"\n"


def _line(record: Entry | RaisedGoal) -> bytes:
    fields = {name: it for name, it in record._asdict().items() if it is not None or name not in _OPTIONAL}
    return json.dumps(fields).encode() + b"\n"


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None


def _entry(fields: dict[str, Any]) -> Entry | None:
    named, stream = fields.get("outputs", {}), fields.get("stream", [])
    if not (
        isinstance(named, dict) and isinstance(stream, list) and all(isinstance(it, int) for it in stream)
    ):
        return None
    arm, replication, output = fields["arm"], fields["replication"], fields["output"]
    numbers = all(isinstance(it, float) and math.isfinite(it) for it in (*output, *named.values()))
    sound = numbers and 0 <= arm < 2**63 and 0 < replication < 2**63
    return Entry(arm, replication, fields.get("x"), output, named or None, stream or None) if sound else None
