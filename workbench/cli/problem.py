"""The problem of `compare`, `train` and `pretrain`: a name, a class, a simulator or a table."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError
from rsenv.problems import PROBLEMS
from rsenv.workbench.assembly import load_object
from rsenv.workbench.cli.simulator import add_description, read_description, read_numbers, read_systems
from rsenv.workbench.cli.table import add_table_options, read_table_options, refuse_overwriting

_OWN = ("pool", "replications", "grid", "shuffle")


def add_problem(parser: argparse.ArgumentParser, default: str | None, otherwise: str) -> None:
    about = "a name from `rsenv list`, FILE.py:PROBLEM, FILE.py:FUNCTION with --systems, or a table's file"
    parser.add_argument("problem", nargs="?", default=default, help=f"{about} ({otherwise})")
    group = parser.add_argument_group("if the problem is your own function or table")
    add_description(parser, group, systems_required=False)
    add = group.add_argument
    add("--means", metavar="A,B,C|FILE.py:NAME", help="the true mean outputs (by a brute-force run)")
    add("--replications", type=int, metavar="N", help="of the brute-force run, for each system (2,000)")
    add("--grid", type=int, metavar="N", help="its points along each coordinate of a decision (21)")
    add("--pool", metavar="FILE", help="keep its outputs here, and answer calls from them")
    add("--no-pool", dest="pool", action="store_const", const=False, help="call the function every time")
    add("--shuffle", action="store_const", const=True, help="reorder the systems in each run")
    add_table_options(parser)


def read_problem(arguments: argparse.Namespace, workers: Any = 1, asked: dict[str, Any] | None = None) -> Any:
    """A shipped problem's name, a Problem, or None if there is no default."""
    text, options = arguments.problem, read_description(arguments) | read_table_options(arguments)
    given = {name: vars(arguments)[name] for name in _OWN} | {"means": read_numbers("means", arguments.means)}
    options |= {name: value for name, value in given.items() if value is not None}
    is_object = text is not None and ".py:" in text
    found = load_object(text) if is_object else text
    found = found() if isinstance(found, type) else found
    is_table = text is not None and not is_object and text not in PROBLEMS and Path(text).suffix != ""
    if not (is_table or (callable(found) and not hasattr(found, "draw"))):
        if options or arguments.systems is not None or "output" in (asked or {}):
            raise UsageError(
                "--systems, --minimize and the like describe your own function or table; "
                "change another problem with --set, as in --set systems=20"
            )
        return found
    if (arguments.systems is None) != is_table:
        cause = "a table names its own systems" if is_table else f"{text} is a function: list its systems"
        raise UsageError(f"{cause}, so {'leave out' if is_table else 'add'} --systems")
    if is_table:
        refuse_overwriting(text, arguments)
    from rsenv.workbench.own_problem.making import problem_from

    systems = None if is_table else read_systems(arguments.systems)
    with redirect_stdout(sys.stderr):  # a simulator may print
        options |= {"tolerance": arguments.tolerance or 0.0} | (asked or {})
        return problem_from(found, systems, workers=workers, progress=True, **options)
