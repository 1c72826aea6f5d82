"""What results hold. `workbench/results.py` adds the methods that show them."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsenv.base.batch import Array


@dataclass(frozen=True)
class SystemSummary:
    """One system in a study. `interval` bounds its value; all intervals hold together at the confidence."""

    name: Any
    count: int
    mean: float
    interval: tuple[float, float]
    x: Any = None
    difference: float = math.nan  # its value less that of the selected system
    difference_interval: tuple[float, float] = (-math.inf, math.inf)


class Response(NamedTuple):
    """The N calls of one system that has a decision."""

    system: int  # its place in `Result.systems`
    x: Array  # (N, D)
    output: Array  # (N,)


@dataclass(frozen=True)
class Result:
    """The answer of a study.

    best: an element of `systems`. x: its decision, if it has one. samples: every simulator call.
    guarantee: the promise worked to; it holds only if `reached`. contenders: systems not yet ruled out.
    assumes: what the promise rests on, in one sentence.
    notes: warnings and advice in plain words. details: figures that belong to one kind of study.
    """

    best: Any
    x: Any
    samples: int
    guarantee: str
    reached: bool
    confidence: float | None
    tolerance: float
    maximize: bool
    agent: str
    seed: int
    systems: tuple[SystemSummary, ...] = field(repr=False)
    contenders: tuple[Any, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), compare=False)  # they tell how a result came about
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    assumes: str = field(default="", repr=False)
    sought: str = field(default="the best", repr=False)
    responses: tuple[Response, ...] = field(default=(), repr=False, compare=False)  # for the plots


@dataclass(frozen=True)
class Advice:
    """What a table of replications shows, and what to run next.

    best: the leader's name. reached: whether one can stop, with `best` certified at the confidence.
    contenders: systems that may still be the best, leader first. next: further replications, by name.
    samples: the replications that were used.
    """

    best: Any
    reached: bool
    samples: int
    confidence: float
    tolerance: float
    maximize: bool
    paired: bool
    contenders: tuple[Any, ...] = field(repr=False)
    next: dict[Any, int] = field(repr=False)
    systems: tuple[SystemSummary, ...] = field(repr=False)
    notes: tuple[str, ...] = ()
    guarantee: str = "certified"
    assumes: str = field(default="", repr=False)
    sought: str = field(default="the best", repr=False)


@dataclass(frozen=True)
class Score:
    """One agent's means over `runs` runs, with standard errors.

    pcs: share that picked a best system. pgs: share of good selections. gap: true loss.
    capped: share that a cap stopped first. setting: on a frontier, what was varied to get this point.
    """

    agent: str
    guarantee: str
    runs: int
    pcs: float
    pcs_se: float
    pgs: float
    pgs_se: float
    samples: float
    samples_se: float
    gap: float
    gap_se: float
    capped: float
    seconds: float
    setting: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Forecast:
    """Runs in which a network predicted about the same chance of a good selection, and how they ended."""

    agent: str
    runs: int
    predicted: float
    observed: float
    observed_se: float


@dataclass(frozen=True)
class Comparison:
    """`results` has a Score for each agent.

    `frontier`, if asked for, has several for each: with a confidence they trace samples against achieved
    PCS, and with a budget, PCS against budget. `reliability` holds the networks' forecasts against outcomes.
    """

    problem: str
    settings: dict[str, Any]
    results: tuple[Score, ...]
    frontier: tuple[Score, ...] = ()
    reliability: tuple[Forecast, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    def __getitem__(self, agent: str) -> Score:
        return {score.agent: score for score in self.results}[agent]
