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

from rsenv.core import Array, Decisions
from rsenv.errors import UsageError, positive_number, true_or_false, whole_number
from rsenv.questions.asking import read_limits
from rsenv.questions.limits import Limit
from rsenv.workbench.executors.dispatch import TrialExecutor
from rsenv.workbench.executors.trial import Trial, output_of
from rsenv.workbench.own_problem.grid import Grid
from rsenv.workbench.own_problem.pool import Filling
from rsenv.workbench.own_problem.problem import Definition, Live, OwnProblem, Pooled
from rsenv.workbench.own_problem.truth import TrueMeans, estimated, given
from rsenv.workbench.reports.terminal import progress_function
from rsenv.workbench.study.adapter import Adapter
from rsenv.workbench.study.arguments import Arguments, check_simulator, make_adapter, pose, refuse_misspelt
from rsenv.workbench.study.resuming import identities
from rsenv.workbench.tables.table import read_table

_USUAL_REPLICATIONS, _USUAL_ON_A_GRID = 2_000, 200


def problem_from(
    simulate: Any,
    systems: Iterable[Any] | None = None,
    *,
    tolerance: float | str = 0.0,
    output: str | None = None,
    subject_to: Iterable[Limit] | None = None,
    baseline: Any = None,
    top: int | None = None,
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

    Unless `means` is given, a brute-force run first simulates every system many times. The problem's `means`
    and `errors` are each system's true value, and the standard error of its gap to the best. Arguments that
    are not listed here are those of `select`.

    Args:
        simulate: as for `select`. Or, without `systems`, a table of replications as for `advise`, whose
            arguments on reading it are taken too.
        means: the true mean outputs: a list, a mapping from system, or a function of (system) or, with
            `bounds`, of (system, x).
        pool: True answers calls by drawing from the brute-force run's outputs, and a path also keeps those
            in that file. False calls the simulator each time. By default there is a pool unless `means` or
            `bounds` is given.
        replications: of the brute-force run, for each system (2,000) or each point of its grid (200).
        grid: with `bounds`, the brute-force run's points along each coordinate: 21, 9 or 5 in 1, 2 or 3
            dimensions.
        crn: whether systems share random numbers; by default they do for the agents that can use that.
            For a table, True says that the outputs of one replication number had the same seed.
        shuffle: put the systems in another order in each run.
        seed: of the brute-force run, as are `workers` and `progress`.

    Example:
        >>> problem = rsenv.problem_from(lambda mean, rng: rng.normal(mean), [0, 1, 3], tolerance=0.5)
        >>> problem.means.round().tolist() == [0, 1, 3]
        True
        >>> rsenv.compare(problem, ["kn"], runs=20)["kn"].pcs
        1.0
    """
    tolerance = (
        tolerance if isinstance(tolerance, str) else positive_number("tolerance", tolerance, or_zero=True)
    )
    asked = {"tolerance": tolerance, "subject_to": read_limits(subject_to), "baseline": baseline, "top": top}
    crn, shuffle = None if crn is None else true_or_false("crn", crn), true_or_false("shuffle", shuffle)
    terms: dict[str, Any] = {"maximize": maximize, "first_stage": first_stage, "costs": costs}
    terms |= {"output_range": output_range, "bounds": bounds, "integer": integer, "gradient": gradient}
    if systems is None and not callable(simulate):
        unused = {"means": means, "pool": pool, "replications": replications, "bounds": bounds, "grid": grid}
        for name in (name for name, value in unused.items() if value is not None):
            raise UsageError(f"{name} is for a simulator, and a table is its own pool and truth")
        model = _from_table(simulate, misspelt, terms, output, asked, bool(crn))
        return OwnProblem(model, crn, first_stage, shuffle)
    refuse_misspelt(problem_from, misspelt)
    check_simulator(simulate, takes_x=bounds is not None)
    adapter = make_adapter(Arguments(systems, **terms))  # type: ignore[arg-type]
    pose(adapter, output, **asked)
    if bounds is not None and adapter.spec.outputs:
        raise UsageError(
            "decisions under subject_to cannot be scored by brute force: list some as systems, with "
            "rsenv.grid"
        )
    if bounds is not None and Decisions.of(adapter.spec).gradient is None:
        terms["gradient"] = _gives_gradient(simulate, adapter)
        pose(adapter := make_adapter(Arguments(adapter.systems, **terms)), output, **asked)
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
    if means is not None and adapter.spec.outputs:
        raise UsageError(
            "means are those of the objective alone: with subject_to, leave them to be estimated"
        )
    width = 1 + len(adapter.spec.outputs)
    if bounds is not None and (space := Decisions.of(adapter.spec)).gradient:
        width += space.size
    name = str(getattr(simulate, "__name__", type(simulate).__name__))
    unknown = TrueMeans(*np.zeros((3, adapter.spec.systems)))
    model = Definition(name, adapter, Live(simulate, adapter, width), unknown, asked, ())
    problem = OwnProblem(model, crn, first_stage, shuffle)  # its settings are checked before any long run
    if means is not None:
        return replace(problem, model=replace(model, truth=given(means, adapter)))
    usual = _USUAL_REPLICATIONS if bounds is None else _USUAL_ON_A_GRID
    replications = whole_number("replications", usual if replications is None else replications, 2)
    points = Grid.of(adapter.spec, grid)
    settings = {"simulator": name, "systems": adapter.systems, "seed": whole_number("seed", seed, 0)}
    settings |= {"output": output, "limited": adapter.spec.outputs or None}
    settings = identities(settings | adapter.describe() | {"grid": bounds is not None and points.axes})
    with ExitStack() as stack:
        report = progress_function(progress, stack)
        filling = Filling(simulate, adapter, points, width, settings, workers, report)
        readings = filling.run(replications, Path(pool) if isinstance(pool, str | PathLike) else None)
    truth = _truth_of(readings, points, adapter, paired=True)
    source = Pooled(readings, points, paired=True) if pooled else model.source
    notes = (_origin(truth, readings, pooled),)
    return replace(problem, model=replace(model, source=source, truth=truth, notes=notes))


def _gives_gradient(simulate: Any, adapter: Adapter) -> bool:
    system = int((space := Decisions.of(adapter.spec)).dimensions.argmax())
    trial = Trial(
        adapter.names[system], adapter.as_given(system, space.place(system, np.array(0.5))), 1, system, 0, ()
    )
    output = output_of(trial, lambda: TrialExecutor(simulate, True, adapter.systems).call(trial))
    output = adapter.named_outputs.split(output)[0]
    return len(output) > 1 if isinstance(output, tuple | list) else np.size(output) > 1


def _truth_of(readings: Array, points: Grid, adapter: Adapter, paired: bool) -> TrueMeans:
    others = {name: np.nanmean(readings[..., 1 + at], axis=0) for at, name in enumerate(adapter.spec.outputs)}
    return replace(estimated(adapter.sign * readings[..., 0], points, adapter, paired), others=others)


def _from_table(
    table: Any,
    reading: dict[str, Any],
    terms: dict[str, Any],
    output: str | None,
    asked: dict[str, Any],
    paired: bool,
) -> Definition:
    readers_own = signature(read_table).parameters.keys() - {"limited", "bears_doubt"}
    refuse_misspelt(problem_from, {name: 0 for name in reading if name not in readers_own})
    found = read_table(table, output=output, limited=[each.output for each in asked["subject_to"]], **reading)
    pose(adapter := make_adapter(Arguments(found.names, **terms)), output, **asked)
    readings = found.laid_out(paired, adapter.spec.outputs)
    if paired:
        readings = readings[~np.isnan(readings).any(axis=(1, 2))]
    outputs = readings[..., 0]
    if (counts := np.sum(~np.isnan(outputs), axis=0)).min() < 2:
        which = "that all systems share" if paired else f"of {found.names[counts.argmin()]!r:.60}"
        raise UsageError(f"the pool is too small: the table has {counts.min()} replication(s) {which}")
    if terms["output_range"] is not None:
        found.check_range(*terms["output_range"])
    points = Grid.of(adapter.spec, None)
    truth = _truth_of(readings, points, adapter, paired)
    name = Path(table).name if isinstance(table, str | PathLike) else "table"
    notes = [found.reading, *found.notes, _origin(truth, outputs, pooled=True)]
    if dropped := len(found.value) - int(counts.sum()):
        notes.append(f"{dropped:,} outputs were left out, since not every system has their replication.")
    return Definition(name, adapter, Pooled(readings, points, paired), truth, asked, tuple(notes))


def _origin(truth: TrueMeans, outputs: Any, pooled: bool) -> str:
    size = f"{len(outputs):,} replications"
    error = f"a standard error of up to {truth.errors.max():.2g} in a system's gap to the best"
    if not pooled:
        return f"The true values are estimated from {size}, with {error}."
    return f"Runs draw on a pool of {size}, and are scored by its means. As estimates, those have {error}."
