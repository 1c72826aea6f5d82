"""`rsenv pretrain`."""

import argparse
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rsenv.errors import UsageError
from rsenv.workbench.cli.problem import add_problem, read_problem
from rsenv.workbench.cli.shared import add_settings, read_settings

_PASSED_ON = ("agent", "preset", "rounds", "size", "start", "parts", "tolerance", "confidence", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser, None, "random families")
    add_settings(parser)
    parser.add_argument("--tolerance", type=float, help="to train for (default: the problem's)")
    parser.add_argument("--confidence", type=float, help="to train for on a problem (default: any)")
    parser.add_argument("--agent", default="learned", help="learned (default) or alpharank")
    parser.add_argument("--network", metavar="FILE.py:NAME", help="your own torch module, in place of ours")
    parser.add_argument("--parts", default="policy", help="train only for these: certified, posterior, ...")
    parser.add_argument("--preset", default="quick", help="quick (default; about five minutes) or full")
    parser.add_argument("--rounds", type=int, help="in place of the preset's")
    parser.add_argument("--size", type=float, help="of a round, in place of the preset's; 1 is full size")
    parser.add_argument("--start", metavar="CHECKPOINT", help="go on from these weights, or from 'shipped'")
    parser.add_argument("--seed", type=int, default=0)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, help="local processes for the rollouts (1)")
    where.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to run them on instead")
    parser.add_argument("--out", type=Path, help="default: AGENT.safetensors; the same command resumes")
    parser.add_argument("--logs", type=Path, metavar="FOLDER", help="write TensorBoard logs here")


def run(arguments: argparse.Namespace) -> None:
    from rsenv.workbench.executors.cluster import open_cluster
    from rsenv.workbench.pretraining import pretrain
    from rsenv.workbench.reports.terminal import console, live_progress

    agent, out = arguments.agent, arguments.out or Path(f"{arguments.agent}.safetensors")
    if (named := read_problem(arguments)) is None and arguments.set:
        raise UsageError("--set describes a problem: name one, as in `rsenv pretrain normal`")
    problems = {"problem": named} | read_settings(arguments.set) if arguments.set else named
    with ExitStack() as stack:
        logs = None if arguments.logs is None else stack.enter_context(_log_writer(arguments.logs))
        stack.enter_context(live_progress())(f"pretraining {agent}", 0, None)

        def report(figures: dict[str, Any]) -> None:
            number, verdict = figures.pop("round"), "kept" if figures["kept"] else "not kept"
            console().print(f"Round {number}: loss {figures['loss']:.5g}, {verdict}")
            if logs is not None:
                for name, value in figures.items():
                    logs.add_scalar(f"{agent}/{name}", value, number)
                logs.flush()

        options = {name: getattr(arguments, name) for name in _PASSED_ON}
        command, workers = shlex.join(["rsenv", *arguments.words]), arguments.workers
        if arguments.cluster is not None:
            workers = stack.enter_context(open_cluster(arguments.cluster))
        pretrain(arguments.network, problems, out, workers=workers, report=report, command=command, **options)
    console().print(
        f"Saved {out}. Try: rsenv compare --agents {shlex.quote(str(out))},boundary", soft_wrap=True
    )


def _log_writer(folder: Path) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise UsageError("--logs needs TensorBoard: pip install 'rsenv[train]'") from None
    return SummaryWriter(str(folder))
