"""`select`: the best of a user's systems, in one call."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from rsenv.workbench.executors.dispatch import Simulator
from rsenv.workbench.executors.pools import count_workers
from rsenv.workbench.results import Result
from rsenv.workbench.study.arguments import Arguments, Progress, check_simulator, refuse_misspelt, taking
from rsenv.workbench.study.study import Study

_SECONDS_BETWEEN_REPORTS = 0.1
_FORECASTS_SHARE = 0.02  # the most of a study's time that forecasts may take


@taking(Arguments)
def select(simulate: Simulator, systems: Iterable[Any], **arguments: Any) -> Result:
    """Find a system whose mean output is within `tolerance` of the best.

    Args:
        simulate: `simulate(system, rng)` runs one replication. It returns a number, or several in a dict,
            Series, dataclass or named tuple. With `bounds` or `data` it is `simulate(system, x, rng)`.
            `rng` is a numpy Generator; for an integer instead, write `seed: int`.
        systems: objects of any kind, at least two unless there are `bounds`; `result.best` is one of them.
            See `grid` and `named`.
        tolerance: the largest loss that still counts as good, or a share of the best mean such as "2%". It
            may be left out if there is a budget.
        output: the name of the output to compare. The others are stored and reported too.
        subject_to: constraints on other outputs, from `at_most` and `at_least`. `result.best` is None if
            every system is shown to break one.
        baseline: a system, or its name, that is kept unless another is shown to be better.
        top: select this many systems, as `result.selected`.
        confidence: the probability of a good selection to reach. None spends the whole budget instead.
        maximize: False if smaller outputs are better.
        budget: the most replications to run or, with `costs`, the most to spend.
        bounds: each system has a decision `x` to tune within (low, high), or a mapping from the names of
            its parameters to such pairs; or a mapping from system to either, or to None for nothing to tune.
        guarantee: "certified" holds on every instance, "posterior" given these data, and "average" on
            average over `prior`. "screened" is certified against the finalists that a model picks.
        agent: what allocates the replications: a name, a checkpoint's path, "FILE.py:NAME" or an object.
        surface: whether one model over the systems' factors takes the place of the first stage. By default
            it does under "posterior" or on a fixed budget, given about 16 systems or more for each factor.
        factors: an array or a data frame with a row for each system, or a function of a system. By default
            they are the values in a system that is a tuple, a mapping or a dataclass.
        finalists: how many systems the certificate decides among, under "screened".
        seed: fixes every replication's random numbers. If None, one is drawn; see `result.seed`.
        workers: a number of local processes, or a `concurrent.futures` executor, which is left open.
        journal: a file that records each result. The same call resumes from it.
        reuse: a journal, a table or a `Study` whose outputs to start from, whatever it asked. Those of the
            systems that are listed here are not run again, and count towards `budget`.
        first_stage: the replications that every system gets before any is preferred.
        output_range: (low, high) that no output can leave. The certified promise then needs no normality.
        rarest: the promise allows for events, such as a stock-out, that strike at least this share of
            replications. It takes 3 / `rarest` of them or more. None, for outputs that are near normal.
        prior: an `rsenv.Prior` on the systems' means.
        costs: what one replication of each system costs, as a list or a mapping from system.
        crn: give replication r of every system the same random numbers, and compare systems in pairs.
            By default that is done wherever the promise and the agent allow it.
        gradient: with `bounds`, whether `simulate` returns (value, gradient).
        integer: with `bounds`, True if `x` takes whole numbers only; one such flag for each coordinate; or
            the names of the whole parameters.
        solver: with `bounds`, `solver(system, data)` returns the best `x` for these observations, and its
            mean output on them. `simulate` then returns (value, observation).
        data: the sources of input data, when the simulator's inputs are estimated too.
        progress: True for a bar, or a function of (what, samples so far, most samples or None).
        question: for contributors; see docs/architecture.md.

    Raises:
        UsageError: for bad input.
        SimulatorError: if the simulator fails. Its `study` holds the samples so far, and can be continued.
            The KeyboardInterrupt of a Ctrl-C has a `study` too.

    Example:
        >>> def cost(servers, rng):
        ...     return 4 * servers + rng.gamma(9, 12 / servers**1.5)
        >>> result = rsenv.select(cost, [2, 4, 6, 12], tolerance=1, maximize=False, seed=1)
        >>> result.best, result.guarantee, result.reached
        (4, 'certified', True)
    """
    refuse_misspelt(select, arguments)
    given = Arguments(systems, **arguments)
    takes_x, progress = given.bounds is not None or given.data is not None, given.progress
    check_simulator(simulate, takes_x)
    count = count_workers(given.workers)
    with ExitStack() as stack:
        if progress is not False:
            from rsenv.workbench.reports.terminal import progress_function

            progress = progress_function(progress, stack)
        study = stack.enter_context(Study.of(replace(given, workers=count), simulate))
        executor = study.executor(given.workers if isinstance(given.workers, Executor) else count)
        report = _reporter(study, progress) if callable(progress) else lambda: None
        report()
        try:
            executor.run(study, report)
        except KeyboardInterrupt as interrupt:
            interrupt.study = study  # type: ignore[attr-defined]
            raise
    return study.result()


def _reporter(study: Study, progress: Progress) -> Callable[[], None]:
    """A function that reports the study's state, unless it did so a moment ago."""
    due, forecast_due, end = 0.0, 0.0, None

    def report() -> None:
        nonlocal due, forecast_due, end
        if (now := time.monotonic()) < due and not study.done:
            return
        due, samples = now + _SECONDS_BETWEEN_REPORTS, study.samples
        if now >= forecast_due and (left := study.samples_left) is not None:
            end, spent = samples + left, time.monotonic() - now
            forecast_due = now + spent / _FORECASTS_SHARE
        said = f"{samples:,} samples"
        if end is not None and end > samples and not study.done:
            said += f", about {round(end - samples, 2 - len(str(end - samples))):,} to go"
        progress(said, samples, study.most_samples)

    return report
