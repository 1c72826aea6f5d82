"""`rsenv reproduce`."""

import argparse
from pathlib import Path

from rsenv.errors import known_name, whole_number
from rsenv.workbench.papers import PAPERS

_TITLE = "The papers' experiments"
_LEAD = (
    "Each published figure stands beside ours for the same procedure, and beside our best method on the same "
    "problem. docs/results.md leads to the reasons where they disagree."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", nargs="?", help=f"{', '.join(PAPERS)} (default: all)")
    parser.add_argument("--full", action="store_true", help="every point, with the papers' numbers of runs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="local processes (1)")
    about = "for the page and the finished points; the same command resumes from it (runs/reproduce)"
    parser.add_argument("--out", type=Path, default=Path("runs", "reproduce"), metavar="FOLDER", help=about)


def run(arguments: argparse.Namespace) -> None:
    from rsenv.workbench.papers.layout import sections
    from rsenv.workbench.papers.running import complete, plan
    from rsenv.workbench.reports.outline import Outline
    from rsenv.workbench.reports.page import check_report_path, write_page
    from rsenv.workbench.reports.terminal import live_progress, print_outline

    papers = list(PAPERS) if arguments.paper is None else [known_name("paper", arguments.paper, PAPERS)]
    jobs = plan(papers, arguments.full, whole_number("seed", arguments.seed, 0), arguments.out)
    arguments.out.mkdir(parents=True, exist_ok=True)
    page = check_report_path(arguments.out / f"{arguments.paper or 'papers'}.html")
    with live_progress() as progress:
        complete(jobs, arguments.workers, progress)
    write_page(_TITLE, _LEAD, sections(jobs, drawn=True), page)
    print_outline(Outline(_TITLE, [], sections(jobs, drawn=False), [_LEAD, f"The plots are in {page}."]))
