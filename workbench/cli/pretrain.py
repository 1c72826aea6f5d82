"""`rsenv pretrain`."""

import argparse
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rsenv.base.naming import LazyClass
from rsenv.errors import UsageError, known_name, positive_number, whole_number
from rsenv.workbench.cli.problem import add_problem, read_problem
from rsenv.workbench.cli.shared import add_settings, read_settings

_RECIPES = {
    "learned": LazyClass("rsenv.pretrain.learned:LearnedRecipe", "weighs error against cost"),
    "alpharank": LazyClass("rsenv.pretrain.alpharank:AlphaRankRecipe", "the paper's rounds"),
}
# Rounds and their size. The full presets made the shipped weights.
_PRESETS = {
    "learned": {"quick": (6, 0.25), "full": (18, 1.0)},
    "alpharank": {"quick": (3, 0.4), "full": (4, 1.5)},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser, None, "random families")
    add_settings(parser)
    parser.add_argument("--tolerance", type=float, help="to train for (default: the problem's)")
    parser.add_argument("--agent", default="learned", help="learned (default) or alpharank")
    parser.add_argument("--preset", default="quick", help="quick (default; under five minutes) or full")
    parser.add_argument("--rounds", type=int, help="in place of the preset's")
    parser.add_argument("--size", type=float, help="of a round, in place of the preset's; 1 is full size")
    parser.add_argument("--start", metavar="CHECKPOINT", help="go on from these weights, or from 'shipped'")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="default: AGENT.safetensors; the same command resumes")
    parser.add_argument("--logs", type=Path, metavar="FOLDER", help="write TensorBoard logs here")


def run(arguments: argparse.Namespace) -> None:
    from rsenv.agents.networks.checkpoint import SHIPPED
    from rsenv.agents.networks.network import one_thread
    from rsenv.pretrain.rounds import Plan, pretrain
    from rsenv.workbench.reports.terminal import console, live_progress

    agent = known_name("agent to pretrain", arguments.agent, _RECIPES)
    rounds, size = _PRESETS[agent][known_name("preset", arguments.preset, _PRESETS[agent])]
    start = SHIPPED / f"{agent}.safetensors" if arguments.start == "shipped" else arguments.start
    plan = Plan(
        groups=_groups(arguments),
        rounds=whole_number("rounds", rounds if arguments.rounds is None else arguments.rounds, 1),
        size=positive_number("size", size if arguments.size is None else arguments.size),
        seed=whole_number("seed", arguments.seed, 0),
        start=None if start is None else Path(start),
    )
    out = arguments.out or Path(f"{agent}.safetensors")
    if out.suffix != ".safetensors":
        raise UsageError(f"--out must end in .safetensors, not {out}")
    out.parent.mkdir(parents=True, exist_ok=True)
    with one_thread(), ExitStack() as stack:
        logs = None if arguments.logs is None else stack.enter_context(_log_writer(arguments.logs))
        progress = stack.enter_context(live_progress())
        progress(f"pretraining {agent}", 0, None)

        def report(figures: dict[str, Any]) -> None:
            verdict = "kept" if figures["kept"] else "not kept"
            console().print(
                f"round {figures['round']} of {plan.rounds}: loss {figures['loss']:.5f}, {verdict}"
            )
            progress(f"pretraining {agent}", figures["round"], plan.rounds)
            if logs is not None:
                for name in figures.keys() - {"round"}:
                    logs.add_scalar(f"{agent}/{name}", figures[name], figures["round"])
                logs.flush()

        pretrain(_RECIPES[agent].load()(plan), out, shlex.join(["rsenv", *arguments.words]), report)
    console().print(
        f"Saved {out}. Try: rsenv compare --agents {shlex.quote(str(out))},boundary", soft_wrap=True
    )


def _groups(arguments: argparse.Namespace) -> tuple:
    from rsenv.agent import Allocator
    from rsenv.pretrain.families import GENERAL, Group, ProblemFamily
    from rsenv.problems import make_problem

    if (named := read_problem(arguments)) is None:
        if arguments.set or arguments.tolerance is not None:
            raise UsageError(
                "--set and --tolerance describe a problem: name one, as in `rsenv pretrain normal`"
            )
        return GENERAL
    problem = make_problem(named, **read_settings(arguments.set))
    if not Allocator().serves(problem.spec):
        raise UsageError("the value network does not choose between data and simulation: use `rsenv train`")
    tolerance = problem.tolerance if arguments.tolerance is None else arguments.tolerance
    return (Group(ProblemFamily(problem, positive_number("tolerance", tolerance, or_zero=True)), 1.0),)


def _log_writer(folder: Path) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise UsageError("--logs needs TensorBoard: pip install 'rsenv[train]'") from None
    return SummaryWriter(str(folder))
