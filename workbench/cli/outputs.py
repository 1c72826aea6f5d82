"""`--json`, `--csv` and `--report`, which every command with a result takes."""

import argparse
import sys
from functools import partial

from rsenv.errors import UsageError
from rsenv.workbench.reports.files import check_output_path
from rsenv.workbench.reports.page import check_report_path
from rsenv.workbench.reports.terminal import print_json, print_result
from rsenv.workbench.results import Advice, Comparison, Result, in_unit


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="also write a self-contained page with plots")
    parser.add_argument("--title", default="", help="of that page")
    parser.add_argument("--csv", metavar="FILE.csv", help="also write the table for a spreadsheet")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def check_outputs(arguments: argparse.Namespace) -> None:
    """Call it before the work starts, so that a bad path loses nothing."""
    if arguments.report is not None:
        check_report_path(arguments.report)
    if arguments.csv is not None:
        check_output_path(arguments.csv, ".csv")


def deliver(result: Advice | Comparison | Result, arguments: argparse.Namespace, remedy: str = "") -> None:
    """Print first, so that the answer survives a file that cannot be written. The `remedy` is for that."""
    result = in_unit(result, getattr(arguments, "unit", ""))
    try:
        (print_json if arguments.json else print_result)(result)
        sys.stdout.flush()
    finally:  # and the files survive a closed pipe
        page = partial(result.to_html, title=arguments.title)
        for path, write in ((arguments.csv, result.to_csv), (arguments.report, page)):
            if path is not None:
                try:
                    write(path)
                except (OSError, UsageError) as error:
                    raise UsageError(f"{getattr(error, 'strerror', None) or error}{remedy}") from error
                print(f"Wrote {path}", file=sys.stderr)
