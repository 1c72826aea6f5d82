"""Where a study keeps its results so that they outlast the process."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from rsenv.spec import Spec
from rsenv.workbench.study.log import Entry


class RaisedGoal(NamedTuple):
    """From `after` samples on, the study works to this confidence and budget, and plans for any `workers`."""

    after: int
    confidence: float | None
    budget: float | None
    workers: int | None = None


class Storage:
    """This one keeps nothing. A Journal keeps a file."""

    name = "the storage"  # as messages call it
    keeps = False
    simulator: str | None = None  # a digest of its code, where that is known

    def read_header(self) -> dict[str, Any] | None:
        """What `begin` was given, or None if the study is yet to begin."""
        return None

    def read_records(self, spec: Spec) -> Iterator[Entry | RaisedGoal]:
        return iter(())

    def begin(self, header: dict[str, Any]) -> None: ...

    def write(self, record: Entry | RaisedGoal) -> None: ...

    def sync(self) -> None:
        """Make what was written outlast a power cut."""

    def close(self) -> None: ...
