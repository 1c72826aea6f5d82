"""A tenth of one agent's runs on one task, and the file that keeps it so that the suite can resume."""

import sys
import time
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

from rsenv.base.formats import Format
from rsenv.envs.tracks import PARTS
from rsenv.problems.scoring import run_batch
from rsenv.workbench.compare.totals import Totals
from rsenv.workbench.executors.jobs import reason
from rsenv.workbench.suite.entries import AgentOnTask

_PART = Format("part of the suite", 1, "Move it away to measure it again")


@dataclass(frozen=True)
class Part:
    entry: AgentOnTask
    number: int
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"{self.entry.task.title}-{self.entry.identity}-{self.number}.json"

    def __call__(self) -> Totals | str:
        """Or why the agent failed: one made for five systems should still get its other tasks."""
        entry, started = self.entry, time.perf_counter()
        runs, streams = entry.task.runs // PARTS, entry.task.generators(entry.seed, self.number)
        try:
            with redirect_stdout(sys.stderr):  # an agent may print, in a worker too
                ended = run_batch(entry.agent, entry.problem, entry.goal, runs, streams)
        except Exception as error:
            return reason(error)
        in_time = replace(ended, good=ended.good & (ended.reached | entry.goal.fixed_budget))
        return Totals.of(in_time, entry.goal, time.perf_counter() - started)

    def store(self, totals: Totals) -> None:
        about = {"agent": self.entry.name, "identity": self.entry.identity, "part": self.number}
        _PART.write_json(self.path, about | {"totals": totals})

    def stored(self) -> Totals | None:
        if not self.path.exists():
            return None
        with _PART.read_json(self.path) as record:
            if (record["identity"], record["part"]) != (self.entry.identity, self.number):
                raise ValueError("it holds other runs than its name says")
            return Totals.read(record["totals"])
