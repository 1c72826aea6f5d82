"""What `rsenv compare` and `rsenv sweep` share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

from rsenv.errors import UsageError
from rsenv.goal import USUAL_RAREST
from rsenv.workbench.cli.problem import add_problem, read_problem
from rsenv.workbench.cli.question import add_question, read_question
from rsenv.workbench.cli.shared import add_settings, read_settings
from rsenv.workbench.executors.cluster import open_cluster
from rsenv.workbench.reports.terminal import live_progress

_PASSED_ON = (
    "confidence",
    "budget",
    "guarantee",
    "runs",
    "seed",
    "workers",
    "frontier",
    "keep",
    "same_outputs",
)
_NO_SETTINGS = {
    *_PASSED_ON,
    "tolerance",
    "top",
    "rarest",
    "baseline",
    "subject_to",
    "agents",
    "problem",
    "progress",
    "over",
    "out",
}


def add_comparison(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_problem(parser, "normal", "normal")
    add(
        "--agents",
        help="names, checkpoint paths or FILE.py:NAME, separated by commas; NAME+RULE has its own rule",
    )
    add("--confidence", type=float, help="the chance of a good selection to reach (0.95)")
    add("--budget", type=float, help="samples to spend; with --confidence, a cap")
    add_question(parser, for_report=False)
    add(
        "--guarantee",
        help="certified, posterior, average, likelihood-ratio[-unproved], or a rule's FILE.py:NAME",
    )
    add_settings(parser, "a setting of the problem, or AGENT.NAME for an agent's")
    add("--runs", type=int, help="for each agent (default: about a minute's worth)")
    add("--seed", type=int, help="(0)")
    add(
        "--same-outputs",
        action="store_const",
        const=True,
        help="a system's r-th output is the same for all agents",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (1)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on instead")


@contextmanager
def comparison_options(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """All the arguments of `compare` but the agents. Any cluster and the progress bar last for the block."""
    options = read_settings(arguments.set)
    for name in options.keys() & _NO_SETTINGS:
        raise UsageError(f"{name} is not a setting of a problem: see --help for its own option")
    options |= {name: value for name in _PASSED_ON if (value := vars(arguments).get(name)) is not None}
    options |= {} if arguments.rarest == USUAL_RAREST else {"rarest": arguments.rarest}
    cluster = nullcontext() if arguments.cluster is None else open_cluster(arguments.cluster)
    # A user's agent may print, and standard output is for the result.
    with redirect_stdout(sys.stderr), cluster as executor:
        if executor is not None:
            options["workers"] = executor
        asked = read_question(arguments)
        options["problem"] = read_problem(arguments, options.get("workers", 1), asked)
        options |= {name: value for name, value in asked.items() if name != "output"}
        with live_progress() as progress:
            yield options | {"progress": progress}
