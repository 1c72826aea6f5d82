"""The problem that `problem_from` returns, and the two ways in which it answers calls."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsenv.base.naming import NOT_A_SETTING
from rsenv.core import Array, Calls, Decisions, Outputs, Spec, pick
from rsenv.errors import UsageError, true_or_false, whole_number
from rsenv.problems import inner
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, orders, sharing_of, states_of, uniform
from rsenv.workbench.executors.dispatch import Simulator, TrialExecutor
from rsenv.workbench.executors.trial import Trial
from rsenv.workbench.own_problem.calling import TrialList
from rsenv.workbench.own_problem.grid import Grid
from rsenv.workbench.own_problem.truth import TrueMeans
from rsenv.workbench.reports.text import listed
from rsenv.workbench.study.adapter import Adapter

_LIVE_RUNS_AT_ONCE = 50  # so that progress shows, and workers share the runs
_CAP_IN_VARIANCES = (
    40  # samples for each variance of a gap, in units of the gap: several times what is needed
)
_TOO_SMALL = (
    "The pool is too small: a run took more outputs of a system than the {:,} that it holds. Such a run "
    "resolves gaps that the pool does not, so it says little about the simulator: use more replications."
)


class Live:
    """Calls the simulator."""

    def __init__(self, simulate: Simulator, adapter: Adapter, width: int) -> None:
        self.adapter, self.width = adapter, width
        self._executor = TrialExecutor(simulate, adapter.takes_x, adapter.systems)

    def readings(self, calls: Calls, states: Array) -> Array:
        """(N, width), for calls whose arms are systems."""

        def trial_at(place: int) -> Trial:
            system, x = int(calls.arm[place]), self.adapter.x(calls, place)
            return Trial(self.adapter.names[system], x, place + 1, system, int(states[place]), ())

        readings = np.full((len(states), self.width), np.nan)
        self._executor.run(TrialList(self.adapter, trial_at, readings), lambda: None)
        return readings


@dataclass(frozen=True, eq=False)
class Pooled:
    """Draws replications with replacement from `held`: (replications, points, width), NaN past the end."""

    held: Array
    grid: Grid
    paired: bool  # whether a row's outputs had the same random numbers

    @cached_property
    def counts(self) -> Array:
        """(points,)."""
        return np.sum(~np.isnan(self.held[..., 0]), axis=0)

    @cached_property
    def sizes(self) -> Array:
        """(K,) the outputs held for each system."""
        return np.add.reduceat(self.counts, self.grid.starts[:-1])

    def readings(self, calls: Calls, states: Array) -> Array:
        point = self.grid.near(calls.arm, calls.x, states)
        return self.held[(uniform(states, 0) * self.counts[point]).astype(np.int64), point]


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """All of the problem but its settings."""

    name: str
    adapter: Adapter
    source: Live | Pooled
    truth: TrueMeans
    asked: dict[str, Any]  # as `Problem.asks` gives it
    notes: tuple[str, ...]  # on where the truth came from

    def __repr__(self) -> str:
        return f"{self.name} with true values {self.truth.optima.tolist()}"

    def __deepcopy__(self, memo: Any) -> "Definition":
        """It never changes, and Gymnasium copies an environment's arguments often."""
        return self


@dataclass(frozen=True)
class OwnProblem(Problem):
    """`shuffle` puts the systems in another order in each run, so that no policy can learn a position."""

    defined_by_settings = False

    model: Definition = field(metadata=NOT_A_SETTING)
    crn: bool | None = None
    first_stage: int = 10
    shuffle: bool = False
    surface: bool | None = None

    def __post_init__(self) -> None:
        spec, source = self.spec, self.model.source
        space = Decisions.of(spec) if spec.argument.coordinates else Decisions(())
        if true_or_false("shuffle", self.shuffle) and any(
            len(set(each or ())) > 1 for each in (spec.costs, space.boxes, space.whole)
        ):
            raise UsageError("shuffle needs systems that have the same costs and bounds")
        if isinstance(source, Pooled):
            if self.crn and not source.paired:
                raise UsageError("the table was read as unpaired: pass crn=True to problem_from itself")
            if source.counts.min() < spec.first_stage:
                raise UsageError(
                    f"the pool is too small: it has only {source.counts.min()} replications of some systems, "
                    f"and the first stage alone takes {spec.first_stage}"
                )

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return 0.0 if isinstance(given := self.model.asked["tolerance"], str) else given

    def asks(self) -> dict[str, Any]:
        return self.model.asked

    def index_of(self, system: Any) -> Any:
        if self.shuffle:
            raise UsageError("a baseline is one of the systems, so they cannot be shuffled")
        return self.model.adapter.systems.index_of("baseline", system)

    @property
    def means(self) -> Array:
        """(K,) each system's mean output, at its best decision if it has one."""
        return self.model.adapter.sign * self.model.truth.optima

    @property
    def errors(self) -> Array:
        """(K,) the standard error of each system's gap to the best; 0 if the means were given."""
        return self.model.truth.errors

    @cached_property
    def spec(self) -> Spec:
        helps = isinstance(self.model.source, Live) or self.model.source.paired
        first_stage = whole_number("first_stage", self.first_stage, 2)
        spec, surface = (
            self.model.adapter.spec,
            self.surface is not None and true_or_false("surface", self.surface),
        )
        factors, sharing = None if self.shuffle else spec.factors, sharing_of(self.crn, helps)
        return replace(spec, first_stage=first_stage, sharing=sharing, factors=factors, surface=surface)

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        order = orders(runs, self.spec.systems, self.shuffle, rng)
        return _Runs(draw_keys(runs, rng), order, np.zeros_like(order), self.model)

    def display_name(self) -> str:
        return self.model.name

    def caveats(self, tolerance: float) -> tuple[str, ...]:
        gaps = self.model.truth.optima.max() - self.model.truth.optima
        if not len(unsure := np.flatnonzero(abs(gaps - tolerance) < 2 * self.errors)):
            return self.model.notes
        names = listed([f"{self.model.adapter.systems.names[system]!r:.60}" for system in unsure])
        doubt = (
            f"The replications leave it open whether {names} would be a good selection of the real system."
        )
        return (*self.model.notes, doubt)

    @property
    def usual_runs(self) -> int:
        return 1000 if isinstance(self.model.source, Pooled) and self._plain else 100

    @property
    def batch_size(self) -> int:
        usual = super().batch_size if self._plain else inner.batch_size(self.spec)
        return min(usual, _LIVE_RUNS_AT_ONCE) if isinstance(self.model.source, Live) else usual

    @property
    def cap(self) -> float:
        truth = self.model.truth
        margins = np.maximum(truth.optima.max() - truth.optima, self.tolerance or np.inf)
        needed = np.ceil(_CAP_IN_VARIANCES * truth.noise / margins**2) @ self.spec.prices[: len(margins)]
        return max(float(needed), super().cap if self._plain else inner.cap(self.spec))

    @property
    def _plain(self) -> bool:
        return self.model.truth.at is None


@dataclass
class _Runs(Instances):
    keys: Array  # (B,)
    order: Array  # (B, K) each system's place in the user's list
    used: Array  # (B, K) outputs taken from a pool, by that place
    model: Definition

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        source, system = self.model.source, self.order[calls.run, calls.arm % self.order.shape[1]]
        readings = source.readings(Calls(calls.run, system, calls.x), states_of(calls, self.keys, rng))
        if isinstance(source, Pooled):
            np.add.at(self.used, (calls.run, system), 1)
            if (self.used[calls.run, system] > source.sizes[system]).any():
                warnings.warn(_TOO_SMALL.format(source.sizes.min()), stacklevel=1)
        signed = self.model.adapter.sign * readings
        if names := self.model.adapter.spec.outputs:
            return Outputs(
                signed[:, 0].copy(), others=dict(zip(names, readings[:, 1:].T.copy(), strict=True))
            )
        return Outputs(signed[:, 0].copy(), signed[:, 1:].copy() if signed.shape[1] > 1 else None)

    def optima(self) -> Array:
        return self.model.truth.optima[self.order]

    def other_means(self) -> dict[str, Array]:
        return {name: means[self.order] for name, means in self.model.truth.others.items()}

    def value(self, system: Array, x: Array | None) -> Array:
        if x is None or (at := self.model.truth.at) is None:
            return super().value(system, x)
        return np.minimum(at(pick(self.order, system), x), super().value(system, x))
