"""`rsenv suite`."""

import argparse
import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path

from loky import cpu_count

from rsenv.envs.tracks import TRACKS, load_tasks
from rsenv.workbench.cli.shared import read_names
from rsenv.workbench.executors.cluster import open_cluster
from rsenv.workbench.reports.page import check_report_path
from rsenv.workbench.reports.terminal import live_progress, print_json, print_outline
from rsenv.workbench.suite.entries import DEFAULT
from rsenv.workbench.suite.layout import outline
from rsenv.workbench.suite.running import suite


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "names, checkpoint paths or FILE.py:NAME, separated by commas (default: what select would run)"
    add("--agents", default=DEFAULT, help=about)
    add("--track", help=f"{', '.join(TRACKS)} (that of --tasks, or else certified)")
    add("--quick", action="store_true", help="a tenth of the runs")
    add("--tasks", help=f"only these, of {', '.join(load_tasks())}")
    add("--guarantee", help="a stopping rule in place of the track's; with none, policies stop by themselves")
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
    cluster = nullcontext(arguments.workers) if arguments.cluster is None else open_cluster(arguments.cluster)
    # A user's agent may print, and standard output is for the result.
    with redirect_stdout(sys.stderr), cluster as workers, live_progress() as progress:
        options = {name: vars(arguments)[name] for name in ("track", "quick", "guarantee", "seed", "out")}
        agents, tasks = read_names(arguments.agents), read_names(arguments.tasks)
        board = suite(agents, tasks=tasks, workers=workers, progress=progress, **options)
    if arguments.json:
        print_json(board)
    else:
        print_outline(outline(board, drawn=False))
    board.to_html(page)
    print(f"Wrote {page}", file=sys.stderr)
