"""`rsenv advise`."""

import argparse

from rsenv.workbench.advice.advise import advise
from rsenv.workbench.cli.outputs import add_outputs, check_outputs, deliver
from rsenv.workbench.cli.question import add_question, read_question
from rsenv.workbench.cli.table import add_table_options, read_table_options, refuse_overwriting

_ABOUT_THE_GOAL = ("confidence", "paired", "surface", "output_range", "rarest")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "table",
        help="a journal; or CSV, TSV or xlsx with a column for each system, or system and value columns",
    )
    add_question(parser)
    add("--confidence", type=float, default=0.95, help="the chance of a good selection (0.95)")
    add("--minimize", action="store_true", help="smaller outputs are better")
    add("--paired", action="store_true", default=None, help="a row's outputs share their random numbers")
    add("--surface", action=argparse.BooleanOptionalAction, help="one model over the columns of factors")
    add("--output-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="limits that outputs never pass")
    add_outputs(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    refuse_overwriting(arguments.table, arguments)
    options = {name: getattr(arguments, name) for name in _ABOUT_THE_GOAL} | read_table_options(arguments)
    options |= read_question(arguments)
    deliver(advise(arguments.table, maximize=False if arguments.minimize else None, **options), arguments)
