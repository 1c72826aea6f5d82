"""The flags that say what is asked, for `select`, `advise` and `compare`."""

import argparse
import re
from typing import Any

from rsenv.errors import UsageError
from rsenv.goal import USUAL_RAREST
from rsenv.questions.limits import Limit, at_least, at_most

_CONSTRAINT = re.compile(
    r"(?s)(?P<name>.*\S)\s*(?P<side><=?|>=?)\s*(?P<limit>[^\s,]+)\s*(,\s*(?P<tolerance>[^\s,]+))?"
    r"(\s*,\s*(?P<low>[^\s:]+):(?P<high>\S+))?"
)


def add_question(group: Any, for_report: bool = True) -> None:
    add = group.add_argument
    add(
        "--tolerance",
        type=_tolerance,
        help="the largest loss that still counts as good: a number, or as in 2%%",
    )
    add("--output", metavar="NAME", help="the output to compare, where there are several")
    about = (
        "a constraint on another output's mean, as in 'wait<=10,0.5', or 'wait<=10,0.5,0:60' if the output "
        "stays between 0 and 60; may be repeated"
    )
    add("--subject-to", action="append", metavar="'NAME<=LIMIT,TOLERANCE'", help=about)
    add("--baseline", metavar="SYSTEM", help="keep this system unless another is shown to be better")
    add("--top", type=int, metavar="M", help="select this many systems")
    about = "the chance of the rarest event to allow for (0.05); `none` if the outputs are near normal"
    add("--rarest", type=_rarest, default=USUAL_RAREST, metavar="CHANCE", help=about)
    if for_report:
        add("--unit", default="", help="of the output, for the report")


def read_question(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `select` that were given."""
    given = {name: vars(arguments)[name] for name in ("tolerance", "output", "baseline", "top")}
    given["subject_to"] = arguments.subject_to and list(map(_limit, arguments.subject_to))
    return {name: value for name, value in given.items() if value is not None}


def _rarest(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a chance such as 0.05, or none, not {text!r:.80}") from None


def _tolerance(text: str) -> float | str:
    try:
        return text if text.endswith("%") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a number, or a percentage such as 2%, not {text!r:.80}"
        ) from None


def _limit(text: str) -> Limit:
    try:
        if (parts := _CONSTRAINT.fullmatch(text.strip())) is None:
            raise ValueError
        limit, tolerance = float(parts["limit"]), _tolerance(parts["tolerance"] or "")
        ends = parts["low"] and (float(parts["low"]), float(parts["high"]))
    except (ValueError, argparse.ArgumentTypeError):
        raise UsageError(
            "--subject-to takes an output, a limit on its mean, and by how much the selected system may "
            f"still pass that, as in 'wait<=10,0.5' or 'served>=0.9,1%'; not {text!r:.80}"
        ) from None
    return (at_most if "<" in parts["side"] else at_least)(parts["name"], limit, tolerance, ends)
