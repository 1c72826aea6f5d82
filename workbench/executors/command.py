"""A simulator in any language: a program that prints one replication's output."""

import difflib
import json
import logging
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

import numpy as np

from rsenv.errors import UsageError, positive_number, whole_number
from rsenv.workbench.executors.trial import Trial, TrialFailed
from rsenv.workbench.reports.text import visible

_FIELDS = ("system", "seed", "replication", "x")
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_TAIL_BYTES = 1 << 16
_log = logging.getLogger("rsenv")


class Command:
    """Runs `template`, with {system}, {seed}, {replication} and {x} filled in, without a shell.

    The last line that it prints is the output: a number, followed by the gradient if it gives one; or a
    JSON object of named outputs.
    A run that fails or outlasts `timeout` seconds is tried `retries` more times, with the same seed.
    """

    def __init__(self, template: str, timeout: float | None = None, retries: int = 2) -> None:
        try:
            # The template is split before it is filled in, so no name can add an argument.
            self.words = shlex.split(template.replace("\\", "\\\\") if os.name == "nt" else template)
        except ValueError as error:
            raise UsageError(f"the command cannot be split into words: {error}") from None
        self.template = template
        self.timeout = None if timeout is None else positive_number("timeout", timeout)
        self.retries = whole_number("retries", retries, 0)
        self._running: set[subprocess.Popen] = set()
        self._stopped = False

    def __reduce__(self) -> tuple:
        return Command, (self.template, self.timeout, self.retries)

    @property
    def takes_seed(self) -> bool:
        return not {"seed", "replication"}.isdisjoint(_PLACEHOLDER.findall(self.template))

    def check(self, *, decides: bool, crn: bool, here: bool) -> None:
        """Refuse a template that does not fit the study, or a program that is not `here`."""
        used = set(_PLACEHOLDER.findall(self.template))
        for name in sorted(used.difference(_FIELDS)):  # other braces are the program's own, as in awk
            if nearest := difflib.get_close_matches(name.lower(), _FIELDS, n=1, cutoff=0.7):
                raise UsageError(f"the command has {{{name}}}. Did you mean {{{nearest[0]}}}?")
        if "system" not in used:
            raise UsageError("the command needs {system}, to know which system to simulate")
        if decides != ("x" in used):
            raise UsageError("{x} in the command and --bounds go together: give both or neither")
        if here and not _PLACEHOLDER.search(self.words[0]) and shutil.which(self.words[0]) is None:
            raise UsageError(f"the command's program {self.words[0]!r} is not found, or is not executable")
        if not self.takes_seed:
            if crn:
                raise UsageError("common random numbers need {seed} in the command")
            _log.warning("The command has no {seed}, so it must draw fresh random numbers by itself.")

    def run(self, trial: Trial) -> Any:
        fields = {name: _as_text(getattr(trial, name)) for name in _FIELDS}
        fields["x"] = "" if trial.x is None else fields["x"]
        words = [_PLACEHOLDER.sub(lambda found: fields.get(found[1], found[0]), word) for word in self.words]
        attempts, shown = 0, visible(shlex.join(words))
        while True:
            attempts += 1
            try:
                line = self._last_line(words)
                break
            except TrialFailed as failure:
                if attempts > self.retries or self._stopped:
                    times = f" ({attempts} attempts)" if attempts > 1 else ""
                    raise TrialFailed(f"{failure}{times}. The command was: {shown}") from None
                _log.warning("%s %s; trying again", shown, failure)
        try:
            if line.startswith("{"):
                return json.loads(line)
            value, *gradient = (float(word) for word in line.split())
            if not gradient:
                return value
            if trial.x is not None:
                return value, (
                    gradient[0] if isinstance(trial.x, int | float) and len(gradient) == 1 else gradient
                )
        except ValueError:
            pass
        printed = f"{line!r:.120} as its last line" if line else "nothing"
        raise TrialFailed(f"printed {printed}, where a number is due. The command was: {shown}")

    def stop(self) -> None:
        """Kill the runs in progress, and start no more."""
        self._stopped = True
        for process in list(self._running):
            _kill(process)

    @contextmanager
    def stopping_with_us(self) -> Iterator[None]:
        """Each run has a process group of its own, so a signal that ends this process would miss it."""

        def end(number: int, _: Any) -> None:
            self.stop()
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

        fatal = [it for it in signal.Signals if it.name in ("SIGTERM", "SIGHUP", "SIGQUIT")]
        is_main = threading.current_thread() is threading.main_thread()
        with ExitStack() as stack:
            for number in (it for it in fatal if is_main and signal.getsignal(it) == signal.SIG_DFL):
                stack.callback(signal.signal, number, signal.signal(number, end))
            yield

    def _last_line(self, words: list[str]) -> str:
        # Files, unlike pipes, take any amount of output and do not wait for a program's own children.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, start_new_session=True
                )
            except (OSError, ValueError) as error:
                raise TrialFailed(f"could not be started: {error}") from None
            if not self._wait(process):
                raise TrialFailed(f"timed out after {self.timeout:g} s")
            if status := process.returncode:
                how = f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
                said = _tail(errors) or _tail(output)
                raise TrialFailed(f"{how}, saying {said!r:.300}" if said else how)
            return _tail(output)

    def _wait(self, process: subprocess.Popen) -> bool:
        """Whether it ended in time. A timer keeps the time, as waiting with a timeout would poll."""
        late = threading.Event()

        def expire() -> None:
            late.set()
            _kill(process)

        timer = threading.Timer(min(self.timeout or np.inf, threading.TIMEOUT_MAX), expire)
        self._running.add(process)
        try:
            timer.start()
            if not self._stopped:
                process.wait()
        finally:
            timer.cancel()
            _kill(process)
            process.wait()
            self._running.discard(process)
        return not late.is_set()


def _kill(process: subprocess.Popen) -> None:
    """End a run with the processes that it started."""
    if process.returncode is None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()


def _tail(file: IO[bytes]) -> str:
    """The last line that is not blank."""
    file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
    lines = file.read().decode("utf-8-sig", errors="replace").strip().splitlines()
    return lines[-1].strip() if lines else ""


def _as_text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ",".join(map(repr, value.ravel().tolist()))
    return json.dumps(value, default=str) if isinstance(value, dict | list | tuple) else str(value)
