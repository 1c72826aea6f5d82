"""Which calls may continue a journal."""

import hashlib
import json
from collections import Counter
from dataclasses import replace
from typing import Any

from rsenv.agent import is_memoryless
from rsenv.base.describing import readable
from rsenv.base.json_values import json_value
from rsenv.core import Agent, Goal, Sharing
from rsenv.errors import UsageError
from rsenv.workbench.reports.text import listed
from rsenv.workbench.study.adapter import Adapter

_LONGEST_SHOWN = 2000  # characters of a setting; a longer one is kept as its digest


def journal_settings(
    adapter: Adapter, goal: Goal, guarantee: str, finalists: int, rule: Any
) -> dict[str, Any]:
    """What a call must share with the journal that it continues."""
    spec = adapter.spec
    settings = {
        "systems": adapter.systems,
        "maximize": adapter.sign > 0,
        "tolerance": float(goal.tolerance),
        "guarantee": guarantee,
        "rarest": goal.rarest,
        "first_stage": spec.first_stage,
        "crn": spec.sharing is Sharing.ACROSS_SYSTEMS,
        "kind": spec.kind,
        "output_range": spec.output_range and sorted(adapter.sign * end for end in spec.output_range),
        "prior": spec.prior and replace(spec.prior, mean=adapter.sign * spec.prior.mean),
        "costs": spec.costs,
        "question": repr(goal.question),
    }
    settings |= {"output": adapter.named_outputs.objective}
    settings |= {"names": adapter.systems.names if adapter.systems.is_named else None}
    settings |= {"surface": spec.factors.index if spec.surface and spec.factors else None}
    settings |= {"finalists": finalists if guarantee == "screened" else None}
    settings |= {"rule": rule and [type(rule), vars(rule)]}
    return identities(settings | adapter.describe())


def identities(settings: dict[str, Any]) -> dict[str, Any]:
    """JSON values to know these settings by."""
    return {name: _brief(json_value(value, identity=True)) for name, value in settings.items()}


def _brief(value: Any) -> Any:
    text = json.dumps(value, sort_keys=True)
    return value if len(text) <= _LONGEST_SHOWN else f"sha256:{hashlib.sha256(text.encode()).hexdigest()}"


def stored_name(name: Any) -> Any:
    """What a header shows a system by."""
    value = json_value(name)
    return value if isinstance(value, str | int | float) else readable(name)


def names_in(header: dict[str, Any]) -> list[Any]:
    """Version 1 has them only among its settings, and only if they are few."""
    found = header["names"] or header["settings"]["names"] or header["settings"].get("systems")
    return list(map(stored_name, found)) if isinstance(found, list) else []


def differences(recorded: dict[str, Any], given: dict[str, Any]) -> list[str]:
    return [
        f"has {name}={value!r:.200}, and this call has {given.get(name)!r:.200}"
        for name, value in recorded.items()
        if given.get(name) != value
    ]


def other_systems(before: list[Any], now: list[Any]) -> str:
    """How two lists of systems differ, given their stored names."""
    if not before:
        return f"is for other systems than the {len(now):,} of this call"
    changes = {"adds": Counter(now) - Counter(before), "drops": Counter(before) - Counter(now)}
    if said := [
        f"{verb} {listed([f'({it})' for it in names.elements()], 4)}"
        for verb, names in changes.items()
        if names
    ]:
        return f"has {len(before):,} systems, and this call {' and '.join(said)}"
    if before != now:
        return "has these systems in another order"
    return "is for systems that hold other values than these, though they are named alike"


def check_raise(journal: str, old: Goal, new: Goal, agent: Agent, plans_ahead: bool) -> None:
    """Refuse a change of goal, unless the study can go on to it and keep its promise.

    `plans_ahead` says that no call depends on an earlier output, and so none on the old confidence.
    """
    if old.confidence != new.confidence:
        change = f"has confidence={old.confidence}, and this call has {new.confidence}"
        if old.confidence is None or new.confidence is None or new.confidence < old.confidence:
            raise refusal(journal, f"{change}; a confidence can only be raised")
        # Other procedures have by now dropped systems, or decisions, at the old confidence.
        if not is_memoryless(agent) or not plans_ahead:
            raise refusal(journal, f"{change}; this procedure fixes its confidence at the start")
    if old.budget != new.budget:
        change = f"has budget={old.budget}, and this call has {new.budget}"
        if new.limit < old.limit:
            raise refusal(journal, f"{change}; a budget can only be raised")
        if not is_memoryless(agent) and (old.fixed_budget or agent.promise == "average"):
            raise refusal(journal, f"{change}; this procedure plans for its budget at the start")


def refusal(journal: str, cause: str) -> UsageError:
    return UsageError(
        f"{journal} {cause}. It was left as it is. To resume it, repeat its settings. To ask something else "
        "and keep its results, pass it as reuse= (--reuse) and name a new journal"
    )
