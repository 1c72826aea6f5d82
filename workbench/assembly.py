"""From what a user names to an agent that can run: loading, fitting, and adding the stopping rule."""

import os
import sys
import zlib
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from rsenv.agents import AGENTS
from rsenv.agents.networks.value import FeatureNames
from rsenv.agents.procedures.screened import USUAL_FINALISTS, Screened
from rsenv.base.naming import configured, registered_name, settings_of
from rsenv.core import Agent, Allocator, Best, Goal, Method, Rule, Ruled, Spec, check_promise
from rsenv.envs.adapters import GymPolicy
from rsenv.errors import UsageError, known_name, whole_number
from rsenv.parts import check_rule, suits_own_decisions
from rsenv.pretrain.calibration import calibrate
from rsenv.problems.base import Problem
from rsenv.rules import GUARANTEES, RULES, rule_of
from rsenv.rules.base import SpendBudget

_USUAL_ENTRANTS = {  # of a comparison, by kind of problem: for a confidence, and for a fixed budget
    "plain": (("learned", "alpharank", "kn", "rinott"), ("learned", "alpharank", "ocba", "equal")),
    "paired": (("top-two", "kn", "learned"), ("top-two", "equal")),
    "inner": (("top-two", "learned"), ("top-two", "learned", "seo", "equal")),
    "input": (("se-iu-pairwise", "kn"), ("se-iu-pairwise",)),
}
Guarantee = str | Rule | None
SURFACE = "surface"  # the agent that brings one along
_FOR_COMPOUND = ("ak", "kim", "kn-relative", "ocba-m")


class Named(NamedTuple):
    name: str
    method: Method


def load_object(reference: str) -> Any:
    """The object that `FILE.py:NAME` names."""
    file, _, name = reference.rpartition(":")
    path = Path(file)
    if path.suffix != ".py" or not name:
        raise UsageError(f"{reference!r} should have the form FILE.py:NAME")
    if not path.is_file():
        raise UsageError(f"there is no file {file}")
    path = path.resolve()
    module_name = path.stem.replace(".", "_")
    # Under its real name, as numba's cache needs, unless that would hide another module.
    if (taken := _file_of(module_name)) is not None and Path(taken).resolve() != path:
        module_name += f"_{zlib.crc32(os.fsencode(path)):08x}"
    if module_name not in sys.modules:
        location = spec_from_file_location(module_name, path)
        assert location is not None
        assert location.loader is not None
        module = sys.modules[module_name] = module_from_spec(location)
        sys.path.append(str(path.parent))  # so that it finds its neighbours, as a script would
        try:
            location.loader.exec_module(module)
        except Exception as error:
            del sys.modules[module_name]
            raise UsageError(f"{file} failed to load: {type(error).__name__}: {error}") from error
        if module_name != path.stem:
            cloudpickle.register_pickle_by_value(module)  # no other process could import it
    names = [each for each in vars(sys.modules[module_name]) if not each.startswith("__")]
    return getattr(sys.modules[module_name], known_name(f"name in {file}", name, names))


def _file_of(module: str) -> str | None:
    """Where `import module` would find it."""
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None) or ""
    found = find_spec(module)
    return found.origin if found else None


def load_method(agent: Any, settings: Mapping[str, Any] | None = None) -> Named:
    """From a name, a checkpoint's path, `FILE.py:NAME`, a class, an instance or a Gymnasium policy."""
    if isinstance(agent, str | Path):
        name, method = str(agent), _from_text(str(agent))
    else:
        name, method = _name_of(agent), _from_object(agent)
    return Named(name, configured(name, method, settings or {}))


def _from_text(text: str) -> Method:
    if ".py:" in text:
        return _from_object(load_object(text))
    if text not in AGENTS and (Path(text).suffix or len(Path(text).parts) > 1 or Path(text).exists()):
        from rsenv.agents.networks.checkpoint import load_agent

        return load_agent(Path(text))
    return AGENTS[known_name("agent", text, AGENTS)].load()()


def _from_object(agent: Any) -> Method:
    if isinstance(agent, type) and issubclass(agent, Method):
        return agent()
    if isinstance(agent, Method):
        return agent
    if isinstance(getattr(agent, "features", None), FeatureNames):  # a value network
        return AGENTS["learned"].load()(weights=agent)
    if callable(agent) or hasattr(agent, "predict"):
        return GymPolicy.as_trained(agent)
    raise UsageError(
        f"{agent!r} is not an agent: give a name, an rsenv.Allocator or Agent, or a policy function"
    )


def _name_of(agent: Any) -> str:
    kind = agent if isinstance(agent, type) else type(agent)
    return registered_name(kind, AGENTS) or getattr(agent, "__name__", kind.__name__)


def rule_for(guarantee: Guarantee) -> Rule | None:
    """None for the promises that are more than a rule. Text may be `FILE.py:NAME`."""
    is_file = isinstance(guarantee, str) and ".py:" in guarantee
    return rule_of(
        "guarantee", load_object(str(guarantee)) if is_file else guarantee, ("screened", "average")
    )


def fitted(named: Named, spec: Spec, goal: Goal) -> Method:
    try:
        if spec.surface and not isinstance(named.method, Allocator | GymPolicy):
            raise UsageError("it has a first stage and a rule of its own, and so takes no surface")
        method = named.method.fit(spec, goal)
    except UsageError as error:
        raise UsageError(f"agent {named.name!r} does not fit: {error}") from error
    if not isinstance(method, Agent) or method.uses_first_stage:
        goal.check_budget(spec)
    return method


def assemble(
    named: Named,
    spec: Spec,
    goal: Goal,
    guarantee: Guarantee,
    problem: Problem | None,
    finalists: int = USUAL_FINALISTS,
) -> Agent:
    """A whole procedure. The average promise is calibrated on `problem`.

    A procedure with a stopping rule of its own keeps that rule and its promise.
    """
    rule, method = rule_for(guarantee), fitted(named, spec, goal)
    if isinstance(method, GymPolicy) and rule is not None and not goal.fixed_budget:
        check_rule(rule, spec, goal)
        method = fitted(Named(named.name, replace(method, rule=rule)), spec, goal)
    if spec.ideal and problem and isinstance(se_iu := method, AGENTS["se-iu"].load()) and se_iu.ideal:
        return replace(se_iu, constants=problem.ideal_constants())
    if isinstance(method, Agent):
        return method
    assert isinstance(method, Allocator)
    if goal.fixed_budget:
        return method.under(SpendBudget(), spec, goal)
    guarantee = guarantee or usual_guarantee(method, spec, goal, problem)
    if (rule := rule_for(guarantee)) is not None:
        check_rule(rule, spec, goal)
        return method.under(rule, spec, goal)
    check_promise(str(guarantee), spec, goal)
    if guarantee == "screened":
        # Finalists with a decision are frozen where the self-tuning search left them.
        rule = RULES["posterior"]
        screening = Ruled(method, rule) if spec.kind == "inner" else method.under(rule, spec, goal)
        return _screened_for(spec)(screening, _certifier, whole_number("finalists", finalists, 2))
    if method.usual_strictness is None:
        return method.on_average(0.0)
    if problem is None:
        raise UsageError("the average promise holds over a stated prior: pass prior=rsenv.Prior(...)")
    return method.on_average(calibrate(method, problem, goal))


def _screens_by_surface(spec: Spec, guarantee: Guarantee) -> bool:
    """Systems with a decision are screened by their own searches."""
    return guarantee == "screened" and spec.kind != "inner"


def _screened_for(spec: Spec) -> type[Screened]:
    if spec.kind != "inner":
        return Screened
    from rsenv.agents.procedures.screened_decisions import (
        ScreenedDecisions,
    )  # spares a plain study its imports

    return ScreenedDecisions


def _certifier(spec: Spec, goal: Goal) -> Agent:
    return assemble(load_method(usual_agent(spec, goal, "certified")), spec, goal, "certified", None)


def suits_surface(spec: Spec, goal: Goal, guarantee: Guarantee) -> bool:
    """Whether a surface is the default: where it measures better, or nothing else can be afforded."""
    if guarantee == "screened":
        return spec.kind != "inner"
    is_ours = (goal.is_compound or goal.question == Best()) and spec.prior is None
    if not (is_ours and (goal.fixed_budget or guarantee == "posterior")):
        return False
    if spec.factors is None or spec.factors.beyond_limits():
        return False
    # With so few systems for their factors that it must try most, it has little to go on but two streams.
    return 2 * len(spec.factors.opening) <= spec.systems or goal.limit < spec.opening_cost


def usual_agent(spec: Spec, goal: Goal, guarantee: str) -> str:
    """The agent that measures best for this kind of study and promise: see docs/results/learned.md."""
    if spec.surface:
        return SURFACE
    if spec.kind == "input":
        return "se-iu-pairwise"
    if goal.is_compound:  # for the top few, each selected system must be proved against each rival
        is_proved = guarantee == "certified" and not goal.fixed_budget
        return "equal" if goal.terms.top > 1 and is_proved and spec.kind != "inner" else "top-two"
    if goal.fixed_budget:
        return "learned" if spec.kind == "plain" or suits_own_decisions(spec, goal) else "top-two"
    return "learned" if guarantee == "average" and spec.kind != "inner" else "top-two"


def can_share(method: Method, spec: Spec, guarantee: Guarantee, when_unknown: bool) -> bool:
    """Whether the agent and its promise allow the common random numbers that `spec` has.

    A Gymnasium policy gets them if it was trained with them. It gets them `when_unknown` if it does not say,
    or if its samples are paired for it, as they are under a rule.
    """
    rule = rule_for(guarantee or (method.default_guarantee if isinstance(method, Allocator) else None))
    if rule is not None and isinstance(method, Allocator | GymPolicy) and spec.kind not in rule.kinds:
        return False
    if isinstance(method, GymPolicy):
        is_paired = rule is not None or method.pairs
        return (
            when_unknown
            if method.trained_on is None
            else method.trained_on == spec.kind or (when_unknown and is_paired)
        )
    return method.serves(spec) and guarantee != "average"


def as_played(problem: Problem, named: Named, guarantee: Guarantee, insists: bool = True) -> Problem:
    """A problem shares random numbers only for the agents that can use them, unless its `crn` `insists`.

    Unless it says otherwise, it has a surface for the agent of that name and under the screened promise.
    """
    settings = settings_of(problem)
    is_surface = registered_name(type(named.method), AGENTS) == SURFACE
    wants = is_surface or _screens_by_surface(problem.spec, guarantee)
    if wants and isinstance(named.method, Allocator) and settings.get("surface", False) is None:
        problem = configured("problem", problem, {"surface": True})
    is_set = "crn" not in settings or (insists and settings["crn"] is not None)
    if is_set or can_share(named.method, problem.spec, guarantee, when_unknown=True):
        return problem
    return configured("problem", problem, {"crn": False})


def check_prior(spec: Spec) -> None:
    if spec.kind == "paired" and spec.prior is not None:
        raise UsageError("a prior describes independent outputs, so a study takes prior or crn, not both")


def usual_entrants(spec: Spec, goal: Goal, guarantee: Guarantee = None) -> tuple[str, ...]:
    if spec.surface or _screens_by_surface(spec, guarantee):
        return SURFACE, "top-two"
    if suits_surface(spec, goal, guarantee):
        return (SURFACE, "top-two")[: 1 + (goal.limit >= spec.opening_cost)]
    if not goal.is_compound:
        return _USUAL_ENTRANTS[spec.kind][goal.fixed_budget]
    classical = [name for name in _FOR_COMPOUND if _fits(load_method(name), spec, goal)]
    return tuple(dict.fromkeys((usual_agent(spec, goal, "certified"), *classical, "top-two", "equal")))


def _fits(named: Named, spec: Spec, goal: Goal) -> bool:
    try:
        named.method.fit(spec, goal)
    except UsageError:
        return False
    return True


def usual_guarantee(allocator: Allocator, spec: Spec, goal: Goal, problem: Problem | None) -> str:
    if allocator.default_guarantee not in GUARANTEES:  # it comes with its paper's rule
        return allocator.default_guarantee
    if spec.surface:
        return "posterior"
    if goal.is_compound or (problem and problem.is_one_instance):
        return "certified"
    return allocator.default_guarantee if spec.kind == "plain" else "posterior"


def capped(goal: Goal, agent: Agent, problem: Problem) -> Goal:
    """The goal, with the problem's cap as its budget where the agent might otherwise never stop."""
    if goal.budget is None and problem.always_capped:
        return replace(goal, budget=problem.cap)
    is_patient = agent.promise in ("certified", "plug-in", "proved", "unproved", "iz-free")
    is_users = isinstance(rule := getattr(agent, "rule", None), Rule) and not type(
        rule
    ).__module__.startswith("rsenv.")
    waits_out_ties = (is_patient or agent.promise in ("posterior", "screened")) and goal.tolerance == 0
    if goal.budget is not None or not (agent.needs_cap or waits_out_ties or is_users):
        return goal
    return replace(goal, budget=problem.cap * (10 if is_patient or is_users else 1))
