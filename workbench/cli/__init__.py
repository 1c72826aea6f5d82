"""The `rsenv` command. A subcommand's module is imported only when it is used, to keep `--help` quick."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from rsenv.base import VERSION
from rsenv.errors import SimulatorError, UsageError, known_name

# Each module in this package has add_arguments(parser) and run(arguments).
_COMMANDS = {
    "select": "find the best of your own simulated systems",
    "advise": "say what to run next, from a table of replications",
    "compare": "measure agents against each other on a problem",
    "sweep": "compare agents at every combination of some settings",
    "suite": "score agents on a fixed set of tasks",
    "pretrain": "train the value network by rollout rounds",
    "train": "train an agent with Stable-Baselines3",
    "reproduce": "run the experiments of the papers",
    "list": "show the problems, agents and promises",
}
_INSTALLED_AS = dict.fromkeys(("stable_baselines3", "sb3_contrib", "tensorboard"), "'rsenv[train]'")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="rsenv", description="Find the best of several simulated systems.")
    parser.add_argument("--version", action="version", version=f"rsenv {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    wanted = known_name("command", words[0], _COMMANDS) if words and not words[0].startswith("-") else None
    for name, summary in _COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == wanted:
            module = import_module(f"rsenv.workbench.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run, words=[*words])
    return parser.parse_args(words)


def main(words: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 the simulator or the system failed, 2 bad input, 130 interrupted."""
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        arguments.run(arguments)
    except (UsageError, SimulatorError, OSError) as error:
        from rsenv.workbench.reports.text import visible

        print("rsenv: error:", "\n".join(map(visible, str(error).split("\n"))), file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        remedy = f"pip install {_INSTALLED_AS.get(package, package)}"
        print(f"rsenv: error: this needs the package {package}, which is missing: {remedy}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rsenv: interrupted", file=sys.stderr)
        return 130
    return 0
