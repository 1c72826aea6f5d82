"""`rsenv suite`."""

import argparse
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from loky import cpu_count

from rsenv.errors import known_name
from rsenv.workbench.cli.shared import read_names
from rsenv.workbench.executors.cluster import open_cluster
from rsenv.workbench.reports.page import check_report_path, write_outline
from rsenv.workbench.reports.terminal import live_progress, print_json, print_outline
from rsenv.workbench.suite.entries import DEFAULT
from rsenv.workbench.suite.layout import outline
from rsenv.workbench.suite.running import run_suite
from rsenv.workbench.suite.tasks import load_tasks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "names, checkpoint paths or FILE.py:NAME, separated by commas (default: what select would run)"
    add("--agents", default=DEFAULT, help=about)
    add("--quick", action="store_true", help="a tenth of the runs")
    add("--tasks", help=f"only these, of {', '.join(load_tasks())}")
    add("--guarantee", help="the stopping rule of allocators (certified) and of policies (their own)")
    add("--seed", type=int, default=0)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=cpu_count(), help="local processes (one for each core)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    about = "for the page and the finished runs; the same command resumes from it (runs/suite)"
    add("--out", type=Path, default=Path("runs", "suite"), metavar="FOLDER", help=about)
    add("--report", metavar="FILE.html", help="where the page goes (suite.html in that folder)")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    page = arguments.out / "suite.html" if arguments.report is None else check_report_path(arguments.report)
    tasks = load_tasks()
    wanted = [known_name("task", name, tasks) for name in read_names(arguments.tasks) or tasks]
    cluster = nullcontext(arguments.workers) if arguments.cluster is None else open_cluster(arguments.cluster)
    # A user's agent may print, and standard output is for the result.
    with redirect_stdout(sys.stderr), cluster as workers, live_progress() as progress:
        board = run_suite(
            read_names(arguments.agents),
            [task for name, task in tasks.items() if name in wanted],
            quick=arguments.quick,
            guarantee=arguments.guarantee,
            seed=arguments.seed,
            workers=workers,
            folder=arguments.out,
            progress=progress,
        )
    if arguments.json:
        print_json(board)
    else:
        print_outline(outline(board, drawn=False))
    write_outline(outline(board, drawn=True), page)
    print(f"Wrote {page}", file=sys.stderr)
