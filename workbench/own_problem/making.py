"""`problem_from`."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rsenv.core import Calls, Decisions
from rsenv.errors import UsageError, positive_number, true_or_false, whole_number
from rsenv.workbench.executors.dispatch import TrialExecutor
from rsenv.workbench.executors.trial import Trial, output_of
from rsenv.workbench.own_problem.grid import Grid
from rsenv.workbench.own_problem.pool import Filling
from rsenv.workbench.own_problem.problem import Live, Model, OwnProblem, Pooled
from rsenv.workbench.own_problem.truth import Truth, estimated, given
from rsenv.workbench.reports.terminal import progress_function
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.arguments import check_simulator, make_adapter, refuse_misspelt
from rsenv.workbench.study.resuming import identities
from rsenv.workbench.tables.table import read_table

_USUAL_REPLICATIONS, _USUAL_ON_A_GRID = 2_000, 200


def problem_from(
    simulate: Any,
    systems: Iterable[Any] | None = None,
    *,
    tolerance: float = 0.0,
    maximize: bool = True,
    means: Any = None,
    pool: str | PathLike[str] | bool | None = None,
    replications: int | None = None,
    bounds: Any = None,
    gradient: bool | None = None,
    integer: Any = False,
    grid: int | None = None,
    output_range: tuple[float, float] | None = None,
    costs: Mapping[Any, float] | Iterable[float] | None = None,
    crn: bool | None = None,
    first_stage: int = 10,
    shuffle: bool = False,
    seed: int = 0,
    workers: int | Executor = 1,
    progress: Callable[[str, int, int], None] | bool = False,
    **misspelt: Any,
) -> OwnProblem:
    """Your simulator as a problem, for the environments, `compare` and training.

    simulate: as for `select`. Or, without `systems`, a table of replications as for `advise`, whose
        arguments on reading it are taken too.
    means: the true mean outputs: a list, a mapping from system, or a function of (system) or, with
        `bounds`, of (system, x). If None they are estimated by a brute-force run.
    pool: True answers calls from the brute-force run's outputs, and a path also keeps those in that file.
        False calls the simulator each time. By default there is a pool unless `means` or `bounds` is given.
    replications: of the brute-force run, for each system (2,000) or each point of its grid (200).
    grid: with `bounds`, the brute-force run's points along each coordinate (21, 9 or 5 in 1 to 3 dimensions).
    crn: whether systems share random numbers; by default they do for the agents that can use that.
        For a table, True says that the outputs of one replication number had the same seed.
    shuffle: put the systems in another order in each run.
    seed, workers, progress: of the brute-force run.

    The other arguments are those of `select`. The problem's `means` and `errors` are each system's true
    value, and the standard error of its gap to the best.
    """
    tolerance = positive_number("tolerance", tolerance, or_zero=True)
    crn, shuffle = None if crn is None else true_or_false("crn", crn), true_or_false("shuffle", shuffle)
    terms: dict[str, Any] = {"maximize": maximize, "first_stage": first_stage, "costs": costs}
    terms |= {"output_range": output_range, "bounds": bounds, "integer": integer, "gradient": gradient}
    if systems is None and not callable(simulate):
        unused = {"means": means, "pool": pool, "replications": replications, "bounds": bounds, "grid": grid}
        for name in (name for name, value in unused.items() if value is not None):
            raise UsageError(f"{name} is for a simulator, and a table is its own pool and truth")
        model = _from_table(simulate, misspelt, terms, tolerance, bool(crn))
        return OwnProblem(model, crn, first_stage, shuffle)
    refuse_misspelt(problem_from, misspelt)
    check_simulator(simulate, takes_x=bounds is not None)
    adapter = make_adapter(systems, **terms)  # type: ignore[arg-type]
    if bounds is not None and Decisions.of(adapter.spec).gradient is None:
        terms["gradient"] = _gives_gradient(simulate, adapter)
        adapter = make_adapter(adapter.systems, **terms)
    if not isinstance(pool, str | PathLike | bool | None):
        raise UsageError(f"pool must be a path, True or False, not {pool!r:.80}")
    if grid is not None and bounds is None:
        raise UsageError("grid is about a decision, so it needs bounds")
    pooled = means is None and bounds is None if pool is None else pool is not False
    if means is not None and (pooled or replications is not None or grid is not None):
        raise UsageError(
            "with means there is no brute-force run, and a pool is scored by its own means: "
            "leave out either means, or pool, replications and grid"
        )
    width = 1
    if bounds is not None and (space := Decisions.of(adapter.spec)).gradient:
        width += space.size
    name = str(getattr(simulate, "__name__", type(simulate).__name__))
    unknown = Truth(*np.zeros((3, adapter.spec.systems)))
    model = Model(name, adapter, Live(simulate, adapter, width), unknown, tolerance, ())
    problem = OwnProblem(model, crn, first_stage, shuffle)  # its settings are checked before any long run
    if means is not None:
        return replace(problem, model=replace(model, truth=given(means, adapter)))
    usual = _USUAL_REPLICATIONS if bounds is None else _USUAL_ON_A_GRID
    replications = whole_number("replications", usual if replications is None else replications, 2)
    points = Grid.of(adapter.spec, grid)
    settings = {"simulator": name, "systems": adapter.systems, "seed": whole_number("seed", seed, 0)}
    settings = identities(settings | adapter.describe() | {"grid": bounds is not None and points.axes})
    with ExitStack() as stack:
        report = progress_function(progress, stack)
        filling = Filling(simulate, adapter, points, width, settings, workers, report)
        readings = filling.run(replications, Path(pool) if isinstance(pool, str | PathLike) else None)
    truth = estimated(adapter.sign * readings[..., 0], points, adapter, paired=True)
    source = Pooled(readings, points, paired=True) if pooled else model.source
    notes = (_origin(truth, readings, pooled),)
    return replace(problem, model=replace(model, source=source, truth=truth, notes=notes))


def _gives_gradient(simulate: Any, adapter: Adapter) -> bool:
    centre = Decisions.of(adapter.spec).place(0, np.array([[0.5]]))
    trial = Trial(adapter.names[0], adapter.x(Calls(np.zeros(1), np.zeros(1), centre), 0), 1, 0, 0, ())
    output = output_of(trial, lambda: TrialExecutor(simulate, True, trial.system).call(trial))
    return len(output) > 1 if isinstance(output, tuple | list) else np.size(output) > 1


def _from_table(
    table: Any, reading: dict[str, Any], terms: dict[str, Any], tolerance: float, paired: bool
) -> Model:
    readers_own = signature(read_table).parameters
    refuse_misspelt(problem_from, {name: 0 for name in reading if name not in readers_own})
    found = read_table(table, **reading)
    adapter = make_adapter(found.names, **terms)
    outputs = found.laid_out(paired)
    if paired:
        outputs = outputs[~np.isnan(outputs).any(axis=1)]
    if (counts := np.sum(~np.isnan(outputs), axis=0)).min() < 2:
        which = "that all systems share" if paired else f"of {found.names[counts.argmin()]!r:.60}"
        raise UsageError(f"the pool is too small: the table has {counts.min()} replication(s) {which}")
    if terms["output_range"] is not None:
        found.check_range(*terms["output_range"])
    points = Grid.of(adapter.spec, None)
    truth = estimated(adapter.sign * outputs, points, adapter, paired)
    name = Path(table).name if isinstance(table, str | PathLike) else "table"
    notes = [*found.notes, _origin(truth, outputs, pooled=True)]
    if dropped := len(found.value) - int(counts.sum()):
        notes.append(f"{dropped:,} outputs were left out, since not every system has their replication.")
    return Model(name, adapter, Pooled(outputs[..., None], points, paired), truth, tolerance, tuple(notes))


def _origin(truth: Truth, outputs: Any, pooled: bool) -> str:
    size = f"{len(outputs):,} replications"
    error = f"a standard error of up to {truth.errors.max():.2g} in a system's gap to the best"
    if not pooled:
        return f"The true values are estimated from {size}, with {error}."
    return f"Runs draw on a pool of {size}, and are scored by its means. As estimates, those have {error}."
