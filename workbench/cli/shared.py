"""Arguments that several subcommands take."""

import argparse
import json
from collections.abc import Iterable
from typing import Any

from rsenv.errors import UsageError


def add_settings(parser: argparse.ArgumentParser, about: str = "a setting of the problem") -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help=f"{about}; repeatable"
    )


def read_names(text: str | None) -> list[str]:
    return [] if text is None else [name.strip() for name in text.split(",")]


def read_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """`systems=20`, `known_variance=false`, `noise_variance=0.1,1`: numbers, truth values, pairs or text."""
    settings = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"--set takes NAME=VALUE, not {pair!r}")
        values = tuple(_read_value(part.strip()) for part in text.strip("[]() ").split(","))
        settings[name.strip()] = values if len(values) > 1 else values[0]
    return settings


def _read_value(text: str) -> Any:
    for read in (int, float, lambda word: json.loads(word.lower())):
        try:
            return read(text)
        except ValueError:
            continue
    return text
