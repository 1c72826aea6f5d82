"""Which calls may continue a journal."""

import hashlib
import json
from dataclasses import replace
from typing import Any

from rsenv.agent import Agent, Ruled
from rsenv.errors import UsageError
from rsenv.spec import Goal, Spec
from rsenv.workbench.execution.ledger import as_json
from rsenv.workbench.setups.base import Setup

_LONGEST_SHOWN = 2000  # characters of a setting; a longer one is kept as its digest


def settings_of(setup: Setup, goal: Goal, guarantee: str) -> dict[str, Any]:
    """What a call must share with the journal that it continues."""
    spec = setup.spec
    settings = {
        "systems": setup.systems,
        "maximize": setup.sign > 0,
        "tolerance": float(goal.tolerance),
        "guarantee": guarantee,
        "first_stage": spec.first_stage,
        "crn": spec.kind == "paired",
        "kind": spec.kind,
        "output_range": spec.output_range and sorted(setup.sign * end for end in spec.output_range),
        "prior": spec.prior and replace(spec.prior, mean=setup.sign * spec.prior.mean),
        "costs": spec.costs,
    }
    return {name: _brief(as_json(value)) for name, value in (settings | setup.describe()).items()}


def _brief(value: Any) -> Any:
    text = json.dumps(value, sort_keys=True)
    return value if len(text) <= _LONGEST_SHOWN else f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"


def check_same(journal: str, recorded: dict[str, Any], given: dict[str, Any]) -> None:
    """Settings that a later release adds are missing from older journals, so only recorded ones count."""
    for name, value in recorded.items():
        if given.get(name) != value:
            raise _refusal(journal, f"has {name}={value!r:.200}, and this call has {given.get(name)!r:.200}")


def check_raise(journal: str, old: Goal, new: Goal, agent: Agent, spec: Spec) -> None:
    """Refuse a change of goal, unless the study can go on to it and keep its promise."""
    if old.confidence != new.confidence:
        change = f"has confidence={old.confidence}, and this call has {new.confidence}"
        if old.confidence is None or new.confidence is None or new.confidence < old.confidence:
            raise _refusal(journal, f"{change}; a confidence can only be raised")
        # Other procedures have by now dropped systems, or decisions, at the old confidence.
        if not goes_on(agent) or spec.kind not in ("plain", "paired"):
            raise _refusal(journal, f"{change}; this procedure fixes its confidence at the start")
    if old.budget != new.budget:
        change = f"has budget={old.budget}, and this call has {new.budget}"
        if new.limit < old.limit:
            raise _refusal(journal, f"{change}; a budget can only be raised")
        if not goes_on(agent) and (old.fixed_budget or agent.promise == "average"):
            raise _refusal(journal, f"{change}; this procedure plans for its budget at the start")


def goes_on(agent: Agent) -> bool:
    """Whether each step depends on the evidence and the goal alone, so that the goal may change mid-way."""
    return isinstance(agent, Ruled) and agent.promise != "average"


def _refusal(journal: str, cause: str) -> UsageError:
    return UsageError(f"{journal} {cause}. It was left as it is: repeat its settings, or name a new journal")
