"""`rsenv compare`."""

import argparse
import sys
from contextlib import redirect_stdout

from rsenv.workbench.commands.shared import add_settings, read_settings
from rsenv.workbench.comparison import compare
from rsenv.workbench.reports.terminal import live_progress, print_json, print_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", default="normal", help="see `rsenv list` (default: normal)")
    parser.add_argument("--agents", help="names, checkpoint paths or FILE.py:NAME, separated by commas")
    parser.add_argument("--confidence", type=float, help="the chance of a good selection to reach (0.95)")
    parser.add_argument("--budget", type=float, help="samples to spend; with --confidence, a cap")
    parser.add_argument("--tolerance", type=float, help="a loss that still counts as good (the problem's)")
    parser.add_argument("--guarantee", help="certified, posterior or average")
    add_settings(parser, "a setting of the problem, or AGENT.NAME for an agent's")
    parser.add_argument("--runs", type=int, default=10_000, help="for each agent (10,000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="local processes")
    parser.add_argument("--frontier", action="store_true", help="also trace samples against achieved PCS")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    passed_on = ("confidence", "budget", "tolerance", "guarantee", "runs", "seed", "workers", "frontier")
    options = read_settings(arguments.set)
    options |= {name: value for name in passed_on if (value := getattr(arguments, name)) is not None}
    agents = None if arguments.agents is None else [name.strip() for name in arguments.agents.split(",")]
    with redirect_stdout(sys.stderr), live_progress() as progress:  # a user's agent may print
        comparison = compare(arguments.problem, agents, progress=progress, **options)
    (print_json if arguments.json else print_result)(comparison)
