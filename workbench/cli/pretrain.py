"""`rsenv pretrain`."""

import argparse
import shlex
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError, known_name, positive_number, whole_number
from rsenv.workbench.cli.problem import add_problem, read_problem
from rsenv.workbench.cli.shared import add_settings, read_settings

# Rounds and their size. The full presets made the shipped weights.
_PRESETS = {
    "learned": {"quick": (6, 0.25), "full": (18, 1.0)},
    "alpharank": {"quick": (3, 0.4), "full": (4, 1.5)},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser, None, "random families")
    add_settings(parser)
    parser.add_argument("--tolerance", type=float, help="to train for (default: the problem's)")
    parser.add_argument("--confidence", type=float, help="to train for on a problem (default: 0.95)")
    parser.add_argument("--agent", default="learned", help="learned (default) or alpharank")
    parser.add_argument("--parts", help="of learned, separated by commas: policy, certified, posterior, ...")
    parser.add_argument("--preset", default="quick", help="quick (default; about five minutes) or full")
    parser.add_argument("--rounds", type=int, help="in place of the preset's")
    parser.add_argument("--size", type=float, help="of a round, in place of the preset's; 1 is full size")
    parser.add_argument("--start", metavar="CHECKPOINT", help="go on from these weights, or from 'shipped'")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes; each trains one part at a time")
    parser.add_argument("--out", type=Path, help="default: AGENT.safetensors; the same command resumes")
    parser.add_argument("--logs", type=Path, metavar="FOLDER", help="write TensorBoard logs here")


def run(arguments: argparse.Namespace) -> None:
    from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint
    from rsenv.pretrain.parts import recipes_for
    from rsenv.pretrain.rounds import Plan, pretrain
    from rsenv.workbench.executors.jobs import repeat_jobs
    from rsenv.workbench.reports.terminal import console, live_progress

    agent = known_name("agent to pretrain", arguments.agent, _PRESETS)
    rounds, size = _PRESETS[agent][known_name("preset", arguments.preset, _PRESETS[agent])]
    start = SHIPPED / f"{agent}.safetensors" if arguments.start == "shipped" else arguments.start
    plan = Plan(
        groups=(),
        rounds=whole_number("rounds", rounds if arguments.rounds is None else arguments.rounds, 1),
        size=positive_number("size", size if arguments.size is None else arguments.size),
        seed=whole_number("seed", arguments.seed, 0),
        start=None if start is None else Path(start),
    )
    out, workers = (
        arguments.out or Path(f"{agent}.safetensors"),
        whole_number("workers", arguments.workers, 1),
    )
    if out.suffix != ".safetensors":
        raise UsageError(f"--out must end in .safetensors, not {out}")
    parts = None if arguments.parts is None else [each.strip() for each in arguments.parts.split(",")]
    recipes = recipes_for(agent, parts, plan, _subject(arguments), everything=arguments.preset == "full")
    out.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        logs = None if arguments.logs is None else stack.enter_context(_log_writer(arguments.logs))
        progress = stack.enter_context(live_progress())
        progress(f"pretraining {agent}", 0, None)

        def report(figures: dict[str, Any]) -> None:
            part, number, verdict = (
                figures.pop("part"),
                figures.pop("round"),
                "kept" if figures["kept"] else "not kept",
            )
            console().print(f"{part}, round {number} of {plan.rounds}: loss {figures['loss']:.5g}, {verdict}")
            progress(f"pretraining {agent}", number, plan.rounds)
            if logs is not None:
                for name, value in figures.items():
                    logs.add_scalar(f"{agent if part == 'policy' else part}/{name}", value, number)
                logs.flush()

        rest = None if plan.start is None else read_checkpoint(plan.start).tensors
        command = shlex.join(["rsenv", *arguments.words])
        pretrain(recipes, out, command, report, partial(repeat_jobs, workers=workers), rest)
    console().print(
        f"Saved {out}. Try: rsenv compare --agents {shlex.quote(str(out))},boundary", soft_wrap=True
    )


def _subject(arguments: argparse.Namespace) -> Any:
    """The problem and goal to train on, or None for the random families."""
    from rsenv.problems import make_problem

    if (named := read_problem(arguments)) is None:
        if arguments.set or arguments.tolerance is not None or arguments.confidence is not None:
            raise UsageError(
                "--set, --tolerance and --confidence describe a problem: "
                "name one, as in `rsenv pretrain normal`"
            )
        return None
    problem = make_problem(named, **read_settings(arguments.set))
    confidence = 0.95 if arguments.confidence is None else arguments.confidence
    return problem, problem.goal(confidence, None, tolerance=arguments.tolerance)


def _log_writer(folder: Path) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise UsageError("--logs needs TensorBoard: pip install 'rsenv[train]'") from None
    return SummaryWriter(str(folder))
