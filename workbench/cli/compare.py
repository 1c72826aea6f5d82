"""`rsenv compare`."""

import argparse
import sys

from rsenv.workbench.cli.comparing import add_comparison, comparison_options
from rsenv.workbench.cli.outputs import add_outputs, check_outputs, deliver
from rsenv.workbench.cli.shared import read_names
from rsenv.workbench.compare.comparison import compare
from rsenv.workbench.reports.export import write_frame
from rsenv.workbench.reports.files import check_output_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_comparison(parser)
    parser.add_argument("--frontier", action="store_true", help="also trace PCS against samples or budget")
    parser.add_argument("--keep", help="runs or traces, which adds their figures to the page")
    parser.add_argument(
        "--kept-csv", metavar="FILE.csv", help="write the runs, or with --keep traces the traces"
    )
    add_outputs(parser)


def run(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    if (path := arguments.kept_csv) is not None:
        check_output_path(path, ".csv")
        arguments.keep = arguments.keep or "runs"
    with comparison_options(arguments) as options:
        comparison = compare(agents=read_names(arguments.agents) or None, **options)
    deliver(comparison, arguments)
    if path is not None:
        write_frame(
            comparison.traces_frame() if arguments.keep == "traces" else comparison.runs_frame(), path
        )
        print(f"Wrote {path}", file=sys.stderr)
