"""Jobs as they travel to another process: by cloudpickle, whichever pickle the executor uses."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import cloudpickle

from rsenv.errors import UsageError
from rsenv.workbench.executors import arrival, remote
from rsenv.workbench.executors.packing import Packer
from rsenv.workbench.reports.text import listed
from rsenv.workbench.seeding import contents, factors, generators, replicator

_NOTES = {
    "own": "The workers kept the value of {} that importing gave them, since yours cannot serve in another "
    "process. If you changed it after importing, they simulated another model.",
    "imported": "The workers imported {} from the file, since only a call showed that the model needs it. If "
    "you changed it after importing, they simulated another model: import it at the top of the model's file.",
    "failed": "The model could not be unpacked on the workers ({}), so they imported it from its files and "
    "took over only its numbers. If you changed more after importing it, they simulated another model.",
}

for _module in (arrival, remote, contents, factors, generators, replicator):
    cloudpickle.register_pickle_by_value(_module)  # so that a worker need not load rsenv


class Luggage:
    """A function with the modules that it and its arguments reach. It is packed only if it must travel."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._packer, self._lock = function, Packer(), threading.Lock()
        self._name, self._packed, self._reached = b"", b"", -1
        self._heard: set[tuple[str, str]] = set()

    def pack(self, arguments: tuple) -> tuple[bytes, bytes, bytes]:
        """The name under which workers keep the luggage, its bytes, and those of the arguments."""
        try:
            with self._lock:
                packed = self._packer.pack(arguments)
                if self._reached != self._packer.size:
                    function = self._packer.pack(self.function)
                    self._packed = cloudpickle.dumps(
                        (remote.this_process(), self._packer.arrival(), function)
                    )
                    self._name, self._reached = os.urandom(16), self._packer.size
                return self._name, self._packed, packed
        except Exception as error:
            raise UsageError(
                f"the work cannot be sent to another process ({error}): open files, locks and connections "
                "inside the function, or pass workers=ThreadPoolExecutor(n)"
            ) from error

    def opened(self, answer: Any) -> Any:
        """What the function returned, whether or not the call travelled."""
        if not has_heading(answer, remote.ANSWERED):
            return answer
        self._heard |= answer[2]
        return cloudpickle.loads(answer[1])

    def notes(self) -> Iterator[str]:
        heard = self._heard | {("own", f"{module}.{name}") for module, name in self._packer.left}
        heard = {(kind, name) for kind, name in heard if kind != "imported" or name in sys.modules}
        for kind, note in _NOTES.items():
            if names := sorted(name for each, name in heard if each == kind):
                yield note.format(f"{names[0]:.200}" if kind == "failed" else listed(names))


def has_heading(answer: Any, heading: str) -> bool:
    return type(answer) is tuple and bool(answer) and type(answer[0]) is str and answer[0] == heading


class Packed:
    """Arrives as the function whose bytes it holds, even by the standard pickle."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._packed = cloudpickle.dumps(function)

    def __call__(self, *arguments: Any) -> None: ...

    def __reduce__(self) -> tuple:
        return cloudpickle.loads, (self._packed,)


@cache
def _runner() -> Packed:
    return Packed(remote.call)


@dataclass(frozen=True)
class PortableCall:
    """Unless it is sent `whole`, a worker that lacks the luggage answers `remote.MISSING`."""

    luggage: Luggage
    arguments: tuple
    whole: bool

    def __call__(self) -> Any:
        return self.luggage.function(*self.arguments)

    def __reduce__(self) -> tuple:
        name, packed, arguments = self.luggage.pack(self.arguments)
        return partial, (_runner(), name, packed if self.whole else None, arguments)
