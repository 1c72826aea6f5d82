"""The flags that say how a table of replications is read, for `advise` and wherever a problem goes."""

import argparse
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError
from rsenv.workbench.tables.cells import split_names

_PASSED_ON = (
    "system_column",
    "replication_column",
    "systems_in",
    "average",
    "header",
    "header_row",
    "decimal",
    "encoding",
    "sheet",
)


def add_table_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where the table is ambiguous").add_argument
    add("--system-column", metavar="A,B", help="the columns that together name each row's system")
    add("--value-columns", metavar="A,B", help="the columns of outputs, by name or number")
    add("--replication-column", metavar="NAME|none", help="the column that numbers the replications")
    add("--systems-in", metavar="rows|columns", help="which of the two are the systems")
    add("--average", action="store_true", default=None, help="take the mean of each run's rows")
    add("--header", action=argparse.BooleanOptionalAction, help="whether names head the columns")
    add("--header-row", type=int, metavar="N", help="the row of headings; those above it are skipped")
    about = "keep only such rows; STEP=last keeps each run's last step. May be repeated"
    add("--where", action="append", metavar="COLUMN=VALUE", help=about)
    add("--decimal", metavar="MARK", help="the decimal mark: a point or a comma")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1252")
    add("--sheet", metavar="NAME", help="of a workbook")


def read_table_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those that were given."""
    options = {name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None}
    if arguments.value_columns is not None:
        options["value_columns"] = split_names(arguments.value_columns)
    for name, equals, value in (text.partition("=") for text in arguments.where or ()):
        if not equals or name.strip() in options.setdefault("where", {}):
            raise UsageError(
                f"--where takes COLUMN=VALUE, once for each column, not {name + equals + value!r:.80}"
            )
        options["where"][name.strip()] = value
    return options


def refuse_overwriting(table: str, arguments: argparse.Namespace) -> None:
    source = Path(table).expanduser()
    for path in (Path(each).expanduser() for each in map(vars(arguments).get, ("csv", "report")) if each):
        if path.exists() and source.exists() and path.samefile(source):
            raise UsageError(f"writing {path} would overwrite the table of replications: choose another name")
