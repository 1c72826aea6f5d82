"""`rsenv sweep`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError
from rsenv.workbench.cli.comparing import add_comparison, comparison_options
from rsenv.workbench.cli.shared import read_names, read_settings
from rsenv.workbench.compare.sweeping import sweep
from rsenv.workbench.reports.export import write_frame
from rsenv.workbench.reports.terminal import print_json, print_outline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_comparison(parser)
    about = "a setting or an option and its values; repeatable. Separate values that are lists by semicolons"
    add("--over", action="append", default=[], metavar="NAME=A,B,C", help=about)
    add("--keep", help="runs: also write runs.csv, with a row for each run")
    about = "for the table, the figure and the finished points; the same command resumes from it (runs/sweep)"
    add("--out", type=Path, default=Path("runs", "sweep"), metavar="FOLDER", help=about)
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    if not (arguments.over and arguments.agents):
        raise UsageError("a sweep needs --agents, and at least one --over, as in --over systems=2,10")
    over = dict(map(_read_values, arguments.over))
    with comparison_options(arguments) as options:
        found = sweep(agents=read_names(arguments.agents), over=over, out=arguments.out, **options)
    print_json({"points": found.rows()}) if arguments.json else print_outline(found.outline())
    if arguments.keep:
        write_frame(found.runs_frame(), arguments.out / "runs.csv")
    print(f"Wrote the table and the figure to {arguments.out}", file=sys.stderr)


def _read_values(text: str) -> tuple[str, list[Any]]:
    name, equals, values = (each.strip() for each in text.partition("="))
    if not (name and equals and values):
        raise UsageError(f"--over takes NAME=A,B,C, not {text!r}")
    listed = filter(None, values.split(";" if ";" in values else ","))
    return name, [read_settings([f"{name}={each}"])[name] for each in listed]
