"""The agents of a comparison, from what a user lists."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from rsenv.agents import AGENTS
from rsenv.core import Agent, Rule
from rsenv.envs.adapters import GymPolicy
from rsenv.errors import UsageError, known_name
from rsenv.workbench.assembly import Guarantee, Named, load_method, rule_for


class Entered(NamedTuple):
    given: Any
    owner: str  # the name by which a dotted setting knows it
    named: Named  # under a name that no other has
    guarantee: Guarantee


def load_agents(agents: Any, settings: Mapping[str, Any]) -> list[Entered]:
    """Each with the dotted `settings` that are its own."""
    is_list = isinstance(agents, list | tuple) and not (len(agents) == 2 and isinstance(agents[1], Rule))
    if not (listed := list(agents) if is_list else [agents]):
        raise UsageError("name at least one agent to compare")
    pairs = list(map(_with_rule, listed))
    by_agent: dict[str, dict[str, Any]] = {load_method(agent).name: {} for agent, _ in pairs}
    for key in (key for key in settings if "." in key):
        owner, _, option = key.rpartition(".")
        by_agent[known_name("agent in a setting", owner, by_agent)][option] = settings[key]
    entered, seen = [], Counter[str]()
    for given, (agent, rule) in zip(listed, pairs, strict=True):
        owner, method = load_method(agent, by_agent[load_method(agent).name])
        rule_for(rule)
        if rule and isinstance(method, Agent) and not isinstance(method, GymPolicy):
            raise UsageError(f"{owner} has a stopping rule of its own, so it takes no other")
        rules_name = rule if isinstance(rule, str) else getattr(rule, "__name__", type(rule).__name__)
        seen[name := f"{owner}, {rules_name}" if rule else owner] += 1
        label = name if seen[name] == 1 else f"{name} ({seen[name]})"
        entered.append(Entered(given, owner, Named(label, method), rule))
    return entered


def _with_rule(agent: Any) -> tuple[Any, Guarantee]:
    if isinstance(agent, str) and agent.partition("+")[0] in AGENTS:
        return agent.partition("+")[0], agent.partition("+")[2] or None
    if isinstance(agent, tuple) and len(agent) == 2:
        return agent[0], agent[1]
    return agent, None
