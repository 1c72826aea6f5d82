"""The flags that describe a user's simulator and its systems, for `select` and wherever a problem goes."""

import argparse
import json
import re
from typing import Any

from rsenv.errors import UsageError, known_name
from rsenv.workbench.assembly import load_object

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")


def add_description(parser: argparse.ArgumentParser, group: Any, systems_required: bool) -> None:
    # So that `--range -5,5` is a value, where argparse would see an unknown option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add, yes_or_no = group.add_argument, argparse.BooleanOptionalAction
    add("--systems", required=systems_required, metavar="A,B,C|FILE.py:NAME", help="what to choose from")
    add("--minimize", action="store_true", help="smaller outputs are better")
    add("--range", metavar="LOW,HIGH", help="outputs always lie in it: the promise is then exact")
    add("--crn", action=yes_or_no, help="give systems the same random numbers (if possible)")
    add("--costs", metavar="A,B,C|FILE.py:NAME", help="what a replication of each takes from the budget")
    add("--bounds", metavar="LOW,HIGH|FILE.py:NAME", help="each system has a decision x to tune, in these")
    add("--gradient", action=yes_or_no, help="whether the simulator returns one")
    add(
        "--integer", nargs="?", const="yes", metavar="yes,no,...", help="x is whole, or these coordinates are"
    )


def read_description(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `select` that those flags give, but for `systems`."""
    given = {"crn": arguments.crn, "gradient": arguments.gradient, "integer": _flags(arguments.integer)}
    given["maximize"] = False if arguments.minimize else None
    for name, flag in (("output_range", "range"), ("costs", "costs"), ("bounds", "bounds")):
        given[name] = read_numbers(flag, vars(arguments)[flag])
    return {name: value for name, value in given.items() if value is not None}


def read_systems(text: str, as_text: bool = False) -> Any:
    """A list of numbers, unless they are wanted `as_text`; of names; or the object that the text names."""
    if _names_object(text):
        return load_object(text)
    names = [name.strip() for name in text.split(",")]
    if "" in names:
        raise UsageError(f"--systems has an empty name: {text!r:.80}")
    if not as_text and all(_NUMBER.fullmatch(name) for name in names):
        return [json.loads(name) for name in names]
    return names


def read_numbers(flag: str, text: str | None) -> Any:
    if text is None or _names_object(text):
        return text and load_object(text)
    try:
        return tuple(float(part) for part in text.strip("[]() ").split(","))
    except ValueError:
        raise UsageError(f"--{flag} takes numbers separated by commas, not {text!r:.80}") from None


def _names_object(text: str) -> bool:
    return ".py:" in text or (text.endswith(".py") and "," not in text)


def _flags(text: str | None) -> Any:
    if text is None or _names_object(text):
        return text and load_object(text)
    flags = [
        known_name("answer to --integer", word.strip(), ("yes", "no")) == "yes" for word in text.split(",")
    ]
    return flags if len(flags) > 1 else flags[0]
