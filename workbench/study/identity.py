"""What journals and pools know a model and its systems by."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from rsenv.workbench.executors.command import Command
from rsenv.workbench.reports.text import listed
from rsenv.workbench.seeding.contents import Contents

_SYSTEMS = "the systems"
# A simulator may change its globals or its systems. From a name and the digest that a study left it with, to
# those that it had before.
_EARLIER: dict[tuple[str, str], set[str]] = defaultdict(set)


class Identity:
    """Digests of `each` system, of all the `systems` in their order, and of each part of the `model`."""

    def __init__(self, systems: Sequence[Any], simulate: Any) -> None:
        self._subjects, contents = (systems, simulate), Contents()
        self.each = [contents.digest(each) for each in systems]
        self.systems, self.is_vague = contents.digest(self.each), bool(contents.hidden)
        runs = simulate.words if isinstance(simulate, Command) else simulate
        self.model = {} if simulate is None else contents.parts(runs)
        self._hidden = sorted(contents.hidden)

    def notes(self, store: str) -> list[str]:
        unseen = f"The {store} cannot see inside {listed(self._hidden)}, so it cannot tell if that changes."
        return [unseen] * bool(self._hidden)

    def has_systems(self, recorded: str) -> bool:
        return _is_same(_SYSTEMS, self.systems, recorded)

    def changes(self, recorded: dict[str, str]) -> str:
        """The parts of the model that differ, in words. A part comes or goes only if another one changes."""
        shared = [name for name in self.model if name in recorded]
        return listed([name for name in shared if not _is_same(name, self.model[name], recorded[name])])

    def note_changes(self) -> None:
        """Call it after simulating, so that the same objects can resume in this process."""
        now = Identity(*self._subjects)
        before = self.model | {_SYSTEMS: self.systems}
        for name, digest in (now.model | {_SYSTEMS: now.systems}).items():
            if before.get(name, digest) != digest:
                _EARLIER[name, digest] |= {before[name], *_EARLIER.get((name, before[name]), ())}


def _is_same(name: str, now: str, recorded: str) -> bool:
    return recorded == now or recorded in _EARLIER.get((name, now), ())
