"""What results hold. `workbench/results.py` adds the methods that show them."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsenv.base.batch import Array
from rsenv.questions.limits import Limit


@dataclass(frozen=True)
class Estimate:
    """The mean of an output other than the objective, with an ordinary Student interval of its own."""

    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class SystemSummary:
    """One system in a study. `interval` bounds its value; all intervals hold together at the confidence."""

    name: Any
    count: int
    mean: float
    interval: tuple[float, float]
    x: Any = None
    difference: float = math.nan  # its value less that of the baseline, or else of the last selected system
    difference_interval: tuple[float, float] = (-math.inf, math.inf)
    standing: str = ""  # selected (or leader, so far), contender, infeasible or ruled out
    outputs: dict[str, Estimate] = field(default_factory=dict, hash=False)  # the others, by name


class Response(NamedTuple):
    """The N calls of one system that has a decision."""

    system: int  # its place in `Result.systems`
    x: Array  # (N, D)
    output: Array  # (N,)


@dataclass(frozen=True, kw_only=True)
class Asked:
    """What a Result and an Advice say of the question.

    Attributes:
        name: that of `best`.
        selected: all the systems of the answer, best first; none if no system is feasible.
        output: the name of the output that was compared.
        relative_tolerance: the share, if the tolerance was given as one. `tolerance` then has its estimate.
        subject_to, top: as given.
        baseline: its name.
    """

    name: Any = field(default=None, repr=False)
    selected: tuple[Any, ...] = field(default=(), repr=False)
    output: str | None = field(default=None, repr=False)
    relative_tolerance: float | None = field(default=None, repr=False)
    subject_to: tuple[Limit, ...] = field(default=(), repr=False)
    top: int = field(default=1, repr=False)
    baseline: Any = field(default=None, repr=False)
    unit: str = field(default="", repr=False, compare=False)  # for sentences and plots


@dataclass(frozen=True)
class Result(Asked):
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
class Advice(Asked):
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
    reading: str = ""  # how the table was read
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
