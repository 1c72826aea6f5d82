"""Stopping rules: one for each promise."""

from typing import Any

from rsenv.errors import UsageError, known_name
from rsenv.rules.base import Rule
from rsenv.rules.certified import Certified
from rsenv.rules.likelihood import ProvedRatio, UnprovedRatio
from rsenv.rules.posterior import Posterior

GUARANTEES = ("certified", "posterior", "average")
# The rules that need no calibration, by name.
RULES: dict[str, Rule] = {
    "certified": Certified(),
    "posterior": Posterior(),
    "likelihood-ratio": ProvedRatio(),
    "likelihood-ratio-unproved": UnprovedRatio(),
}
_OURS = {each.promise: type(each) for each in RULES.values() if each.promise != UnprovedRatio.promise}


def rule_of(what: str, given: Any, others: tuple[str, ...] = ()) -> Rule | None:
    """From a name, a Rule or its class. None stands for itself, and for the `others` that may be named."""
    given = given() if isinstance(given, type) and issubclass(given, Rule) else given
    if not isinstance(given, Rule):
        return None if given is None else RULES.get(known_name(what, given, [*RULES, *others]))
    kind, ours = type(given), _OURS.get(given.promise)
    if given.promise in ("screened", "average") or (ours is not None and kind is not ours):
        raise UsageError(
            f"the promise {given.promise!r} is kept for rsenv's own rule: give {kind.__name__} a `promise` "
            "of its own"
        )
    return given
