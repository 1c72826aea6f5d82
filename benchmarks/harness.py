"""What the benchmark scripts share: sections chosen on the command line, and a tiny size for the tests."""

import argparse
import inspect
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import rsenv
from rsenv.problems import make_problem

ROOT = Path(__file__).resolve().parents[1]
TINY = "--tiny" in sys.argv
# Figures for the cards of the shipped checkpoints: by checkpoint, then by case.
for_cards: dict[str, dict[str, dict]] = defaultdict(lambda: defaultdict(dict))

if TINY:
    from rsenv.pretrain import calibration

    _scratch = tempfile.TemporaryDirectory()
    os.environ["RSENV_CACHE"] = _scratch.name  # so that no rough calibration is kept
    calibration._EFFORT = calibration.Effort(0, 0, 0)


def sized(full: Any, tiny: Any = 2) -> Any:
    return tiny if TINY else full


def cases(listed: Iterable) -> list:
    """All of them, or at the tiny size the first."""
    return list(listed)[: sized(None, 1)]


def kept(path: Path) -> Path:
    """Where to store a result. One of the tiny size is thrown away."""
    return Path(_scratch.name, path.name) if TINY else path


def compare(problem: Any, agents: list, runs: int, **options: Any) -> rsenv.Comparison:
    """`rsenv.compare`. The tiny size has two runs, and cuts them short wherever no calibration objects."""
    if TINY and "budget" not in options and (problem != "normal" or options.get("guarantee")):
        own = inspect.signature(rsenv.compare).parameters
        settings = {name: it for name, it in options.items() if name not in own and "." not in name}
        cap = make_problem(problem, **settings).spec.opening_cost + 20
        options = {"confidence": 0.95, "budget": cap} | options
    return rsenv.compare(problem, agents, runs=sized(runs), **options)


def verdict(met: bool) -> str:
    return "met" if met else "NOT MET"


def parser_for(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--tiny", action="store_true", help="only check that it runs: figures mean nothing")
    return parser


def run_sections(about: str | None, *sections: Callable[[], object]) -> None:
    """Run the sections that the command line names, or all of them."""
    by_name = {section.__name__: section for section in sections}
    parser = parser_for(about)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    parser.add_argument("--card", action="store_true", help="record a shipped network's figures in its card")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in by_name]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(by_name)}")
    for name in arguments.sections or by_name:
        print(f"\n{name}: {by_name[name].__doc__ or ''}", flush=True)
        by_name[name]()
        if arguments.card:
            _write_cards()


def _write_cards() -> None:
    from rsenv.agents.networks.checkpoint import SHIPPED, read_checkpoint, write_checkpoint

    for name, figures in for_cards.items():
        tensors, card = read_checkpoint(path := SHIPPED / f"{name}.safetensors")
        command = {"command": f"python benchmarks/{Path(sys.argv[0]).name} --card"}
        write_checkpoint(
            kept(path), tensors, card | {"evaluation": card.get("evaluation", command) | figures}
        )
