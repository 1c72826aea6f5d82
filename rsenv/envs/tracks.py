"""The suite's tracks, and the tasks of `tasks.toml`."""

import tomllib
import zlib
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from rsenv.core import Goal
from rsenv.envs.interface import Interface
from rsenv.errors import UsageError, known_name
from rsenv.problems import make_problem
from rsenv.problems.base import Problem
from rsenv.problems.scoring import Generators, Purpose
from rsenv.rules import RULES

PARTS = 10
CONFIDENCE = 0.95
TRACKS = ("certified", "free", "budget")
NO_RULE = "none"  # as a guarantee: a policy stops by itself


@dataclass(frozen=True)
class SuiteTask:
    name: str
    version: int
    about: str
    problem: str
    tolerance: float
    reference: float
    cap: float
    runs: int
    settings: dict[str, Any] = field(default_factory=dict)
    track: str = "certified"

    @property
    def title(self) -> str:
        return f"{self.name}-v{self.version}"

    @property
    def goal(self) -> Goal:
        """Without the cap, which no calibration should count on."""
        return (
            Goal(self.tolerance, None, self.cap)
            if self.track == "budget"
            else Goal(self.tolerance, CONFIDENCE)
        )

    def make(self) -> Problem:
        settings = {name: tuple(it) if isinstance(it, list) else it for name, it in self.settings.items()}
        return make_problem(self.problem, **settings)

    def generators(self, seed: int | None, part: int, purpose: Purpose = Purpose.EVALUATION) -> Generators:
        """The same for all agents, and independent between tasks."""
        return Generators.of(seed, purpose, zlib.crc32(self.name.encode()) + part)

    def rule_for_policies(self, guarantee: str | None) -> str | None:
        check_guarantee(guarantee, self.track)
        name = guarantee or ("certified" if self.track == "certified" else None)
        return name if name in RULES else None

    def settings_for(self, face: Interface, guarantee: str | None) -> dict[str, Any]:
        """What the track makes of a policy's settings. On the later two, it chooses the decisions."""
        if self.track == "certified":
            return {"pairs": True}
        if face.decision or not face.spec.argument.coordinates or self.rule_for_policies(guarantee):
            return {}
        return {"decision": "candidate" if face.observation == "candidates" else "agent"}


def check_guarantee(guarantee: str | None, track: str) -> None:
    if (
        guarantee is not None
        and known_name("guarantee", guarantee, [*RULES, "average", NO_RULE])
        and track == "budget"
    ):
        raise UsageError("the budget track has no stopping rule, so it takes no guarantee")


def load_tasks(track: str | None = None) -> dict[str, SuiteTask]:
    """Of one track, or of all."""
    table = tomllib.loads(files("rsenv.envs").joinpath("tasks.toml").read_text(encoding="utf-8"))
    tasks = [SuiteTask(name, **entry) for name, entry in table.items()]
    return {
        each.name: each for each in tasks if track is None or each.track == known_name("track", track, TRACKS)
    }


def named_task(name: Any) -> SuiteTask:
    """By its name, or by its title, which also pins the version."""
    if isinstance(name, SuiteTask):
        return name
    tasks = load_tasks()
    titled = {each.title: each for each in tasks.values()}
    return (
        titled[name] if isinstance(name, str) and name in titled else tasks[known_name("task", name, tasks)]
    )
