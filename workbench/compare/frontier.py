"""The variants of an agent that trace its frontier, so that agents can be compared at equal PCS."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsenv.agents.procedures.kn import IndifferenceZone
from rsenv.core import Agent, Allocator, Goal
from rsenv.envs.adapters import GymPolicy
from rsenv.errors import UsageError
from rsenv.pretrain.calibration import calibrate
from rsenv.problems.base import Problem
from rsenv.workbench.assembly import Guarantee, Named, assemble, fitted, usual_guarantee
from rsenv.workbench.reports.fields import Score

_BUDGET_SHARES = (0.125, 0.25, 0.5, 0.75, 1.0)
_ERROR_FACTORS = (4.0, 2.0, 1.0, 0.5, 0.25)
_MORE_PATIENCE = (-4.0, -2.0, 0.0, 2.0, 4.0)
_ZONE_FACTORS = (0.5, 1.0, 1.5, 2.0, 3.0)


class Variant(NamedTuple):
    setting: dict[str, float]
    agent: Agent
    goal: Goal


def variants(named: Named, problem: Problem, goal: Goal, guarantee: Guarantee) -> Iterator[Variant]:
    spec, method = problem.spec, fitted(named, problem.spec, goal)

    def variant(setting: dict[str, float], changed: Goal, other: Named = named) -> Variant:
        return Variant(setting, assemble(other, spec, changed, guarantee, problem), changed)

    if goal.fixed_budget:
        for budget in (round(share * goal.limit) for share in _BUDGET_SHARES):
            with suppress(UsageError):  # too small for this agent: the curve starts later
                yield variant({"budget": budget}, replace(goal, budget=budget))
        return
    if (
        isinstance(method, Allocator)
        and method.usual_strictness is not None
        and (guarantee or usual_guarantee(method, spec, goal, problem)) == "average"
    ):
        centre = calibrate(method, problem, goal)
        for strictness in centre - 0.7 * np.log(_ERROR_FACTORS) / method.strictness_slope:
            yield Variant({"strictness": float(strictness)}, method.on_average(strictness), goal)
        return
    if isinstance(method, GymPolicy) and (agent := variant({}, goal).agent).promise == "none":
        # No policy is shown the confidence. One from `train` has a patience to vary instead.
        usual = getattr(agent, "patience", None)
        for setting in [{}] if usual is None else [{"patience": usual + each} for each in _MORE_PATIENCE]:
            yield Variant(setting, replace(agent, **setting), goal)  # type: ignore[type-var]
        return
    for confidence in (round(1 - factor * goal.alpha, 10) for factor in _ERROR_FACTORS):
        if confidence <= 0.5:
            continue
        changed = replace(goal, confidence=confidence)
        if not isinstance(method, IndifferenceZone):
            yield variant({"confidence": confidence}, changed)
            continue
        for delta in (round(factor * method.zone(spec, goal), 12) for factor in _ZONE_FACTORS):
            other = Named(named.name, replace(method, delta=delta))
            yield variant({"confidence": confidence, "delta": delta}, changed, other)


def distinct(points: Sequence[Score]) -> Iterator[Score]:
    """An agent that no setting changed has one point, with no setting."""
    for name in dict.fromkeys(each.agent for each in points):
        own = [each for each in points if each.agent == name]
        is_unchanged = len(own) > 1 and len({(each.samples, each.gap) for each in own}) == 1
        yield from [replace(own[0], setting={})] if is_unchanged else own
