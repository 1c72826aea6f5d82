"""`rsenv select`."""

import argparse
import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

from rsenv.errors import UsageError
from rsenv.workbench.assembly import load_object
from rsenv.workbench.cli.outputs import add_outputs, check_outputs, deliver
from rsenv.workbench.cli.question import add_question, read_question
from rsenv.workbench.cli.simulator import add_description, read_description, read_systems
from rsenv.workbench.executors.cluster import open_cluster
from rsenv.workbench.executors.command import Command
from rsenv.workbench.study.selection import select

_PASSED_ON = (
    "budget",
    "guarantee",
    "agent",
    "seed",
    "first_stage",
    "surface",
    "finalists",
    "journal",
    "reuse",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the simulator")
    add = group.add_argument
    add("simulator", nargs="?", metavar="FILE.py:FUNCTION", help="a function of (system, rng)")
    add("--command", help='a program to run instead, such as "sim --plan {system} --seed {seed}"')
    add("--timeout", type=float, metavar="SECONDS", help="after which a run of the command is killed")
    add("--retries", type=int, metavar="N", help="further attempts when the command fails (2)")
    add_description(parser, group, systems_required=True)
    add("--factors", metavar="FILE.py:NAME", help="an array, a frame or a function that gives their factors")
    add("--solver", metavar="FILE.py:FUNCTION", help="finds the best x for a sample of observations")

    add_question(group := parser.add_argument_group("the goal"))
    add = group.add_argument
    add("--confidence", default="0.95", help="of a good selection (0.95); `none` spends the whole budget")
    add("--budget", type=float, help="the most replications, or the most cost, to spend")
    add("--guarantee", help="certified (the default), screened or posterior")
    add("--surface", action=argparse.BooleanOptionalAction, help="one model over the systems' factors")
    add("--finalists", type=int, metavar="N", help="how many the certificate decides among, if screened (20)")
    add("--agent", help="a name from `rsenv list`, a checkpoint's path or FILE.py:NAME")
    add("--first-stage", type=int, metavar="N", help="replications that every system gets (10)")

    add = parser.add_argument_group("running").add_argument
    add("--seed", type=int, help="drawn and reported if not given")
    add("--workers", type=int, metavar="N", help="replications to run at once on this machine (1)")
    add("--cluster", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add("--journal", metavar="FILE", help="record each result here; the same command then resumes")
    add("--reuse", metavar="FILE", help="start from the outputs in this journal or table")
    add_outputs(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.cluster is not None and arguments.workers is not None:
        raise UsageError("give --workers or --cluster, not both: a cluster brings its own workers")
    check_outputs(arguments)
    written = {os.path.realpath(path) for path in (arguments.report, arguments.csv) if path is not None}
    for name in ("journal", "reuse"):
        if (path := vars(arguments)[name]) is not None and os.path.realpath(path) in written:
            raise UsageError(
                f"--report or --csv would overwrite the file of --{name}: give them different files"
            )
    with _output_to_stderr(), ExitStack() as stack:
        simulate = _simulator(arguments)
        if isinstance(simulate, Command):
            stack.enter_context(simulate.stopping_with_us())
        systems, options = read_systems(arguments.systems, arguments.command is not None), _options(arguments)
        if arguments.cluster is not None:
            options["workers"] = stack.enter_context(open_cluster(arguments.cluster))
        result = select(simulate, systems, progress=True, **options)
    again = "resumes from its journal" if arguments.journal else f"can be repeated with --seed {result.seed}"
    deliver(result, arguments, f". The answer is above, and the study {again}")


def _simulator(arguments: argparse.Namespace) -> Any:
    if (arguments.simulator is None) == (arguments.command is None):
        raise UsageError("name one simulator: either FILE.py:FUNCTION or --command")
    limits = {name: value for name in ("timeout", "retries") if (value := vars(arguments)[name]) is not None}
    if arguments.command is None:
        if limits:
            raise UsageError(f"--{next(iter(limits))} applies only to --command")
        return load_object(arguments.simulator)
    command = Command(arguments.command, **limits)
    command.check(
        decides=arguments.bounds is not None, crn=bool(arguments.crn), here=arguments.cluster is None
    )
    if not command.takes_seed:
        arguments.crn = False
    return command


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: vars(arguments)[name] for name in (*_PASSED_ON, "workers")}
    given["solver"] = arguments.solver and load_object(arguments.solver)
    given["factors"] = arguments.factors and load_object(arguments.factors)
    options = {name: value for name, value in given.items() if value is not None}
    try:
        confidence = None if arguments.confidence.lower() == "none" else float(arguments.confidence)
    except ValueError:
        raise UsageError(f"--confidence takes a number such as 0.95, not {arguments.confidence!r}") from None
    return (
        options
        | read_question(arguments)
        | read_description(arguments)
        | {"confidence": confidence, "rarest": arguments.rarest}
    )


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep standard output for the answer, whatever a simulator, its C code or its children print."""
    real = sys.stdout
    real.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        real.flush()
        with suppress(OSError, TypeError, AttributeError):  # no C library by that name on Windows
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
