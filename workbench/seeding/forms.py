"""Whether a simulator wants a numpy Generator or an integer seed."""

import dis
import inspect
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from rsenv.workbench.seeding.reach import codes_of
from rsenv.workbench.seeding.replicator import GENERATOR, INTEGER

_TAKE_INTEGERS = {"Random", "seed", "RandomState", "SeedSequence", "manual_seed", "int", "str"}
_TAKE_GENERATORS = {"default_rng", "random_state"}


def forms_for(simulate: Callable[..., Any], place: int) -> list[str]:
    """The forms to try for the argument at this `place`, from 0.

    A model that needs an integer fails at once on a Generator, but one that makes several generators from
    its argument would give them all the same numbers if that were an integer. So doubt favours the Generator.
    """
    try:
        parameter = list(inspect.signature(simulate).parameters.values())[place]
    except (TypeError, ValueError, IndexError):  # some compiled functions do not say
        return [GENERATOR]
    stated = parameter.annotation
    stated = "" if stated is parameter.empty else stated.__name__ if isinstance(stated, type) else str(stated)
    if "Generator" in stated:
        return [GENERATOR]
    if re.search(r"\bint\b", stated):
        return [INTEGER]
    if "seed" not in parameter.name.lower() and not isinstance(parameter.default, int):
        return [GENERATOR]
    return [INTEGER, GENERATOR] if _plainly_wants_integer(simulate, parameter.name) else [GENERATOR, INTEGER]


def _plainly_wants_integer(simulate: Callable[..., Any], name: str) -> bool:
    if (code := getattr(inspect.unwrap(simulate), "__code__", None)) is None:
        return False
    codes = list(codes_of(code))
    words = {word for each in codes for word in each.co_names}
    words |= {
        word
        for each in codes
        for it in each.co_consts
        if isinstance(it, tuple)
        for word in it
        if isinstance(word, str)
    }
    for loaded, then in (pair for each in codes for pair in pairwise(dis.get_instructions(each))):
        last = loaded.argval[-1] if isinstance(loaded.argval, tuple) and loaded.argval else loaded.argval
        if last == name and loaded.opname.startswith(("LOAD_FAST", "LOAD_DEREF")):
            if then.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                return False
            if then.opname.startswith("FORMAT"):  # a Generator would pass silently into a command's text
                return True
    return bool(words & _TAKE_INTEGERS) and not words & _TAKE_GENERATORS
