"""`select`: the best of a user's systems, in one call."""

from collections.abc import Callable, Iterable
from typing import Any

from rsenv.errors import SimulatorError, UsageError
from rsenv.workbench.results import Result
from rsenv.workbench.study import Study, describe


def select(simulate: Callable[..., Any], systems: Iterable[Any], **options: Any) -> Result:
    """Find a system within `tolerance` of the best. `simulate(system, rng)` runs one replication."""
    if not callable(simulate):
        raise UsageError(f"simulate must be a function of (system, rng), not {simulate!r:.80}")
    study = Study(systems, **options)
    setup = study._setup
    while not study.done:
        for trial in study.ask():
            try:
                output = setup.answer_here(trial) if setup.runs_here(trial) else setup.call(simulate, trial)
            except Exception as error:
                raise SimulatorError(
                    f"{describe(trial)} raised {type(error).__name__}: {error}", study
                ) from error
            study.tell(trial, output)
    return study.result()
