"""`rsenv advise`."""

import argparse
import csv
from pathlib import Path

from rsenv.errors import UsageError
from rsenv.workbench.advice.advise import advise
from rsenv.workbench.cli.outputs import add_outputs, check_outputs, deliver

_ABOUT_THE_GOAL = ("tolerance", "confidence", "paired", "output_range")
_ABOUT_THE_TABLE = ("system_column", "header", "decimal", "encoding", "sheet")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", help="CSV, TSV or xlsx: a column for each system, or system and value columns")
    add("--tolerance", type=float, default=0.0, help="the smallest difference that matters (0)")
    add("--confidence", type=float, default=0.95, help="the chance of a good selection (0.95)")
    add("--minimize", action="store_true", help="smaller outputs are better")
    add("--paired", action="store_true", help="a row's outputs share their random numbers")
    add("--output-range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="limits that outputs never pass")
    add_outputs(parser)
    add = parser.add_argument_group("where the table is ambiguous").add_argument
    add("--system-column", metavar="NAME", help="the column that names each row's system")
    add("--value-columns", metavar="A,B", help="the columns of outputs, by name or number")
    add("--header", action=argparse.BooleanOptionalAction, help="whether names head the columns")
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1252")
    add("--sheet", metavar="NAME", help="of a workbook")


def run(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    table = Path(arguments.table).expanduser()
    for path in (Path(each).expanduser() for each in (arguments.csv, arguments.report) if each):
        if path.exists() and table.exists() and path.samefile(table):
            raise UsageError(f"writing {path} would overwrite the table of replications: choose another name")
    options = {name: getattr(arguments, name) for name in _ABOUT_THE_GOAL + _ABOUT_THE_TABLE}
    if arguments.value_columns is not None:  # as a CSV line, so that a name with a comma can be quoted
        options["value_columns"] = [name.strip() for name in next(csv.reader([arguments.value_columns]))]
    deliver(advise(arguments.table, maximize=not arguments.minimize, **options), arguments)
