"""What the benchmark scripts share: sections chosen on the command line, and figures beside their targets."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

# Figures for the cards of the shipped checkpoints: by checkpoint, then by case.
for_cards: dict[str, dict[str, dict]] = defaultdict(lambda: defaultdict(dict))


def verdict(met: bool) -> str:
    return "met" if met else "NOT MET"


def run_sections(about: str | None, *sections: Callable[[], object]) -> None:
    """Run the sections that the command line names, or all of them."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=about)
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

    for name, cases in for_cards.items():
        tensors, card = read_checkpoint(path := SHIPPED / f"{name}.safetensors")
        command = {"command": f"python benchmarks/{Path(sys.argv[0]).name} --card"}
        write_checkpoint(path, tensors, card | {"evaluation": card.get("evaluation", command) | cases})
