"""What results hold. `workbench/results.py` adds the methods that show them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.batch import Array
from rsenv.base.describing import readable
from rsenv.questions.limits import Limit
from rsenv.spec.factors import FactorTable


class _Figures:
    """Equal if their fields are, with NaN equal to NaN and arrays compared by their numbers."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _are_same(it, vars(other)[name]) for name, it in vars(self).items()
        )

    def __hash__(self) -> int:
        return hash(vars(self)["interval"])


def _are_same(one: Any, other: Any) -> bool:
    return (
        one is other
        or bool(np.all(one == other))
        or (isinstance(one, float) and math.isnan(one) and other != other)
    )


@dataclass(frozen=True, eq=False)
class Estimate(_Figures):
    """The mean of an output other than the objective, with an ordinary Student interval of its own."""

    mean: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False)
class SystemSummary(_Figures):
    """One system in a result.

    Attributes:
        name: the system, or its name from `rsenv.named`.
        count: its replications.
        mean: the estimate of its value.
        interval: bounds on that value. All systems' intervals hold together at the confidence.
        x: its decision, if it has one.
        difference: its value less that of the baseline, or else of the last selected system.
        difference_interval: bounds on that difference, each of which holds at the confidence.
        standing: "selected" (or "leader", so far), "contender", "infeasible" or "ruled out".
        outputs: the `mean` and `interval` of each other output, by name.
    """

    name: Any
    count: int
    mean: float
    interval: tuple[float, float]
    x: Any = None
    difference: float = math.nan
    difference_interval: tuple[float, float] = (-math.inf, math.inf)
    standing: str = "contender"
    outputs: dict[str, Estimate] = field(default_factory=dict)


class Response(NamedTuple):
    """The N calls of one system that has a decision."""

    system: int  # its place in `Result.systems`
    x: Array  # (N, D)
    output: Array  # (N,)
    names: tuple[str, ...] = ()  # of the coordinates, if they have any


@dataclass(frozen=True, kw_only=True)
class Asked:
    """What a Result and an Advice say of the question."""

    name: Any = field(default=None, repr=False)
    selected: tuple[Any, ...] = field(default=(), repr=False)
    output: str | None = field(default=None, repr=False)
    relative_tolerance: float | None = field(default=None, repr=False)
    subject_to: tuple[Limit, ...] = field(default=(), repr=False)
    top: int = field(default=1, repr=False)
    baseline: Any = field(default=None, repr=False)
    unit: str = field(default="", repr=False, compare=False)  # for sentences and plots
    factors: FactorTable | None = field(
        default=None, repr=False, compare=False
    )  # if the means are a surface's


@dataclass(frozen=True)
class Result(Asked):
    """The fields of `rsenv.Result`, which describes them."""

    best: Any
    x: Any = field(compare=False)  # `systems` has it too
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
    """The fields of `rsenv.Advice`, which describes them."""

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
    """One agent's means over the runs of a comparison. Names that end in `_se` are standard errors.

    Attributes:
        agent: its name.
        guarantee: the promise that it worked to.
        pcs: the share of runs that selected the very best system.
        pgs: the share that made a good selection: one within the tolerance.
        samples: the simulator calls in a run.
        gap: by how much the selection's true value fell short of the best.
        capped: the share of runs that a cap stopped before the promise was reached.
        seconds: for all the runs.
        setting: on a frontier, what was varied to get this point.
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


class KeptRuns(NamedTuple):
    """One agent's."""

    runs: dict[str, Array]  # columns with a row for each run
    by_rank: Array  # (K,) the samples of all runs, for the best system first
    traces: dict[str, Array]  # columns with a row for each run, time and system; or none

    @classmethod
    def joined(cls, parts: Sequence["KeptRuns"]) -> "KeptRuns":
        runs, by_rank, traces = zip(*parts, strict=True)
        starts = np.cumsum([0, *(len(each["good"]) for each in runs)]).tolist()
        traces = tuple(it and it | {"run": it["run"] + at} for it, at in zip(traces, starts, strict=False))
        columns = [
            {name: np.concatenate([it[name] for it in each]) for name in each[0]} for each in (runs, traces)
        ]
        return cls(columns[0], np.sum(by_rank, axis=0), columns[1])


class PairedDifference(NamedTuple):
    """The mean over the runs of one agent's figure less another's, with Student's interval."""

    mean: float
    standard_error: float
    interval: tuple[float, float]
    runs: int


@dataclass(frozen=True)
class Comparison:
    """The fields of `rsenv.Comparison`, which describes them."""

    problem: str
    settings: dict[str, Any]
    results: tuple[Score, ...]
    frontier: tuple[Score, ...] = ()
    reliability: tuple[Forecast, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    bound: float | None = None
    kept: dict[str, KeptRuns] = field(default_factory=dict, repr=False, compare=False)

    def __getitem__(self, agent: str) -> Score:
        return {score.agent: score for score in self.results}[agent]


@dataclass(frozen=True)
class SweepPoint:
    """One agent at one combination of a sweep. It has a `score`, or the `reason` why not."""

    setting: dict[str, Any]
    agent: str
    reason: str = ""
    score: Score | None = None
    confidence: float | None = None
    bound: float | None = None
    runs: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)

    @property
    def shown_setting(self) -> dict[str, Any]:
        """As values for a table, under names that no figure has."""
        return {"rule" if name == "guarantee" else name: _plain(it) for name, it in self.setting.items()}

    @property
    def over_bound(self) -> float | None:
        return self.score.samples / self.bound if self.score and self.bound else None

    @property
    def is_flawed(self) -> bool:
        """Whether it fell plainly short of the confidence, or a cap stopped any run."""
        score = self.score
        return bool(score and (score.capped or score.pgs + 2 * score.pgs_se < (self.confidence or 0)))


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value if value is None or isinstance(value, str | int | float) else readable(value)
