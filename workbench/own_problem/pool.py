"""A pool: replications of every point on the same seeds, and the file that keeps them."""

import hashlib
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from rsenv.base.files import Lock
from rsenv.base.formats import Format, TensorFormat, Tensors
from rsenv.core import Array, Calls
from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.executors.dispatch import Simulator, TrialExecutor
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.own_problem.calling import TrialList
from rsenv.workbench.own_problem.grid import Grid
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.identity import Identity
from rsenv.workbench.study.resuming import differences

_SECONDS_BETWEEN_SAVES = 10.0
_SECONDS_BETWEEN_REPORTS = 0.1
_MOST_NUMBERS = 1 << 28
_CHANGED = (
    "The model has changed since {} was begun, in {}, and the outputs in it were kept. If the model now "
    "computes something else, name a new pool."
)


def _digest(tensors: Tensors) -> str:
    readings = tensors["readings"]
    return hashlib.sha256(f"{readings.dtype}{readings.shape}".encode() + readings.tobytes()).hexdigest()


_POOL = TensorFormat(Format("pool", 1), "rsenv-pool", _digest)


@dataclass(frozen=True)
class Filling:
    """A brute-force run. Replication r of every point has the same random numbers."""

    simulate: Simulator
    adapter: Adapter
    grid: Grid
    width: int  # of a reading
    settings: dict[str, Any]  # what a stored pool must share with this one, the seed among it
    workers: int | Executor
    report: Callable[[str, int, int], None]

    def run(self, replications: int, path: Path | None) -> Array:
        """(replications, points, width). What `path` holds is not drawn again; the rest is added to it."""
        shape = replications, int(self.grid.starts[-1]), self.width
        if np.prod(shape, dtype=float) > _MOST_NUMBERS:
            raise UsageError(
                f"{shape[0]:,} replications of {shape[1]:,} points are more than the {_MOST_NUMBERS:,} "
                "numbers that a pool holds: ask for fewer"
            )
        held, about = self._read(path) if path and path.exists() else (np.empty((0, *shape[1:])), {})
        if path is None or (len(held) >= replications and not np.isnan(held[:replications, :, 0]).any()):
            return self._filled(held, about, replications, path)
        lock = Lock(path.resolve(), f"the pool {path}", "wait for it to end")
        if not path.resolve().parent.is_dir():
            raise UsageError(f"the pool is not kept: the folder of {path} does not exist")
        lock.acquire()
        try:  # another study may have added to it meanwhile
            return self._filled(*self._read(path) if path.exists() else (held, about), replications, path)
        finally:
            self._identity.note_changes()
            lock.release()

    @cached_property
    def _identity(self) -> Identity:
        return Identity(self.adapter.systems, self.simulate)

    @property
    def _about(self) -> dict[str, Any]:
        function = self.simulate
        while isinstance(function, partial):
            function = function.func
        name = getattr(function, "__name__", type(function).__name__)
        return {
            "settings": self.settings,
            "function": name,
            "contents": self._identity.systems,
            "model": self._identity.model,
        }

    def _read(self, path: Path) -> tuple[Array, dict[str, Any]]:
        """The readings, with NaN for what is yet to be drawn, and what the file records of their origin."""
        with _POOL.read(path) as (tensors, fields):
            # A pool of release 0.2 has only its settings.
            about = {name: type(own)(fields.get(name, own)) for name, own in self._about.items()}
            readings, stored = (
                tensors["readings"],
                {name: fields["settings"].get(name) for name in self.settings},
            )
        causes = differences(stored | {"function": about["function"]}, self.settings | self._about)
        if not self._identity.has_systems(about["contents"]):
            causes.append("is for other systems, or has them in another order")
        for cause in causes:
            raise UsageError(f"{path} {cause}. It was left as it is: repeat its settings, or name a new pool")
        changes = self._identity.changes(about["model"])
        for note in [_CHANGED.format(path, changes)] * bool(changes) + self._identity.notes("pool"):
            warnings.warn(note, stacklevel=1)
        return readings, about

    def _filled(self, held: Array, about: dict[str, Any], replications: int, path: Path | None) -> Array:
        low, high = self.adapter.spec.output_range or (-np.inf, np.inf)
        if (outside := (signed := self.adapter.sign * held[..., 0])[(signed < low) | (signed > high)]).size:
            raise UsageError(
                f"{path} has the output {self.adapter.sign * outside[0]:g}, outside output_range"
            )
        readings = np.concatenate(
            [held, np.full((max(replications - len(held), 0), *held.shape[1:]), np.nan)]
        )
        if np.isnan(readings[:replications, :, 0]).any():
            self._draw(readings, replications, path, about)
        return readings[:replications]

    def _draw(self, readings: Array, replications: int, path: Path | None, about: dict[str, Any]) -> None:
        adapter, points = self.adapter, self.grid.points()
        about = about or self._about

        def trial_at(place: int) -> Trial:
            number, (system, x) = place // len(points) + 1, points[place % len(points)]
            given = adapter.x(Calls(np.zeros(1), np.array([system]), x[None]), 0)
            return Trial(adapter.names[system], given, number, system, self.settings["seed"], (0, 0, number))

        executor = TrialExecutor(self.simulate, adapter.takes_x, adapter.systems, self.workers)
        flat = readings[:replications].reshape(-1, self.width)
        trials, saved_at, reported_at = TrialList(adapter, trial_at, flat), -np.inf, -np.inf

        def on_output() -> None:
            nonlocal saved_at, reported_at
            if (now := time.monotonic()) - reported_at > _SECONDS_BETWEEN_REPORTS or trials.done:
                self.report("brute-force run", len(flat) - trials.missing, len(flat))
                reported_at = now
            if path and (now - saved_at > _SECONDS_BETWEEN_SAVES or trials.done):
                _POOL.write(path, {"readings": readings}, about)
                saved_at = time.monotonic()

        try:
            on_output()  # a path that cannot be written fails before any work
        except OSError as error:
            raise UsageError(f"the pool is not kept: {error.strerror}") from error
        try:
            executor.run(trials, on_output)
        except (SimulatorError, KeyboardInterrupt) as error:
            if not (drawn := len(flat) - trials.missing):
                error.args = (f"{error}{adapter.systems.hint}",)
                raise
            _POOL.write(path := path or _temporary_path(), {"readings": readings}, about)
            kept = f"The {drawn:,} outputs so far are kept: go on with pool={str(path)!r}."
            if isinstance(error, KeyboardInterrupt):
                error.add_note(kept)
                raise
            raise SimulatorError(f"{error}. {kept}") from error.__cause__
        doubt, notes = executor.remarks()
        for note in filter(None, [doubt, *notes]):
            warnings.warn(note, stacklevel=1)


def _temporary_path() -> Path:
    handle, name = tempfile.mkstemp(prefix="rsenv-pool-", suffix=".safetensors")
    os.close(handle)
    return Path(name)
