"""`rsenv train`."""

import argparse
import shlex

from rsenv.errors import UsageError
from rsenv.pretrain.sb3.training import ALGORITHMS, train
from rsenv.workbench.cli.problem import add_problem, read_problem
from rsenv.workbench.cli.shared import add_settings, read_settings
from rsenv.workbench.reports.terminal import live_progress, print_json

_OPTIONS = {
    "task": (str, "a task of the suite, in place of a problem and a goal"),
    "algorithm": (str, f"{', '.join(ALGORITHMS)} (ppo)"),
    "confidence": (float, "the share of good selections to reach (0.95)"),
    "budget": (float, "samples to spend; with --confidence or --cost, a cap"),
    "tolerance": (float, "a loss that still counts as good (the problem's)"),
    "cost": (float, "of one sample, in good selections; with --confidence, a first guess"),
    "reward": (str, "posterior, correct or loss (posterior)"),
    "growth": (float, "an action's block, as a share of the arm's samples (0.1)"),
    "observation": (str, "features or candidates (the latter for tasks, families and decisions)"),
    "decision": (str, "agent: the policy chooses the decisions, in place of the self-tuning search"),
    "minutes": (float, "how long to take, calibration included (15)"),
    "steps": (int, "train for this many steps instead, so that a seed repeats its result"),
    "seed": (int, "(0)"),
    "logs": (str, "a folder for TensorBoard logs"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser, None, "normal")
    parser.add_argument("--out", default="policy.safetensors", help="where to save it (policy.safetensors)")
    add_settings(parser)
    for name, (kind, about) in _OPTIONS.items():
        parser.add_argument(f"--{name}", type=kind, help=about)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    if "minutes" in options and "steps" in options:
        raise UsageError("give --minutes or --steps, not both")
    settings = read_settings(arguments.set)
    for name in settings.keys() & {*_OPTIONS, "problem", "out", "command", "progress"}:
        raise UsageError(f"--set is for settings of the problem, and {name} is not one")
    problem, command = read_problem(arguments), shlex.join(["rsenv", *arguments.words])
    with live_progress() as progress:
        record = train(problem, arguments.out, command=command, progress=progress, **options, **settings)
    if arguments.json:
        print_json(record | {"path": arguments.out})
        return
    found, target = record["evaluation"], record["goal"]["confidence"]
    print(
        f"Saved {arguments.out} after {record['steps']:,} steps and {record['seconds'] / 60:.1f} minutes.\n"
        f"On {found['runs']:,} fresh runs: {found['pgs']:.1%} ± {found['pgs_se']:.1%} good selections, "
        f"with {found['samples']:,.1f} ± {found['samples_se']:,.1f} samples and a mean loss of "
        f"{found['gap']:.3g}."
    )
    if target is not None and found["pgs"] + 2 * found["pgs_se"] < target:
        print(
            f"That is under the confidence of {target:g}: train for longer, or raise the cap with --budget."
        )
