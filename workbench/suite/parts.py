"""A tenth of one agent's runs on one task, and the file that keeps it so that the suite can resume."""

import json
import sys
import time
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

from rsenv.base.json_values import json_value
from rsenv.errors import UsageError
from rsenv.problems.scoring import run_batch
from rsenv.workbench.compare.totals import Totals
from rsenv.workbench.reports.files import write_text
from rsenv.workbench.suite.entries import Entry
from rsenv.workbench.suite.tasks import PARTS

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Part:
    entry: Entry
    number: int
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"{self.entry.task.title}-{self.entry.identity}-{self.number}.json"

    def __call__(self) -> Totals | str:
        """Or why the agent failed: one made for five systems should still get its other tasks."""
        entry, started = self.entry, time.perf_counter()
        runs, streams = entry.task.runs // PARTS, entry.generators(self.number)
        try:
            with redirect_stdout(sys.stderr):  # an agent may print, in a worker too
                ended = run_batch(entry.agent, entry.problem, entry.goal, runs, streams)
        except Exception as error:
            return reason(error)
        in_time = replace(ended, good=ended.good & ended.reached)
        return Totals.of(in_time, entry.goal, time.perf_counter() - started)

    def store(self, totals: Totals) -> None:
        about = {"version": FORMAT_VERSION, "agent": self.entry.name, "identity": self.entry.identity}
        write_text(self.path, json.dumps(about | {"part": self.number, "totals": json_value(totals)}))

    def stored(self) -> Totals | None:
        if not self.path.exists():
            return None
        try:
            record = json.loads(self.path.read_text(encoding="utf-8-sig"))
            if record["version"] > FORMAT_VERSION:
                raise ValueError(f"format version {record['version']} is from a later rsenv")
            if (record["identity"], record["part"]) != (self.entry.identity, self.number):
                raise ValueError("it holds other runs than its name says")
            return Totals.read(record["totals"])
        except (ValueError, KeyError, TypeError) as error:
            raise UsageError(
                f"cannot read {self.path} ({error}): move it away to measure it again"
            ) from error


def reason(error: Exception) -> str:
    text = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:300]
