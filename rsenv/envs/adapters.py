"""Any Gymnasium policy as an agent."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.agent import relieve_neglect
from rsenv.core import Agent, Allocation, Array, Evidence, Goal, Spec
from rsenv.envs.interface import Interface
from rsenv.errors import UsageError
from rsenv.rules.base import Rule


@dataclass(frozen=True)
class GymPolicy(Agent):
    """Plays a policy made for our environments.

    policy: a function from one observation to an action, or a model with Stable-Baselines3's `predict`.
    cost, growth: those of the environment it was made for. rule: if given, it stops in the policy's place.
    """

    kinds = ("plain", "paired", "inner", "input")
    needs_cap = True

    policy: Any
    cost: float | None = None
    growth: float = 0.0
    rule: Rule | None = None

    @property
    def promise(self) -> str:
        return "none" if self.rule is None else self.rule.promise

    def interface(self, spec: Spec, goal: Goal) -> Interface:
        cost = Interface.default_cost(spec) if self.cost is None else self.cost
        may_stop = self.rule is None and not goal.fixed_budget
        return Interface(spec, 0.0 if goal.fixed_budget else cost, self.growth, may_stop)

    def fit(self, spec: Spec, goal: Goal) -> "GymPolicy":
        ours = self.interface(spec, goal).observation_space
        theirs = getattr(self.policy, "observation_space", ours)
        if theirs.shape != ours.shape:
            raise UsageError(
                f"it takes observations of shape {theirs.shape} and this problem gives {ours.shape}: "
                "was it trained with another number of systems?"
            )
        return self

    def act(self, observations: Array, masks: Array) -> Array:
        """(B, size), (B, actions) -> (B,) actions."""
        predict: Callable[..., Any] | None = getattr(self.policy, "predict", None)
        if predict is None:
            return np.array([self.policy(observation) for observation in observations])
        takes_masks = "action_masks" in predict.__code__.co_varnames
        masking = {"action_masks": masks} if takes_masks else {}
        return predict(observations, deterministic=True, **masking)[0]

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        interface, belief = self.interface(evidence.spec, evidence.goal), evidence.belief()
        actions = self.act(interface.observe(evidence, belief), interface.masks(evidence))
        allocation = interface.allocation(evidence, actions)
        if self.rule is not None:
            allocation.stop, active = self.rule.review(evidence, belief)
            allocation.detail = self.rule.detail(evidence)
            if evidence.spec.arms == evidence.spec.systems:  # any other arm can stand in for a sample
                relieve_neglect(allocation.counts, narrowed := belief.among(active))
                if evidence.spec.guarded:
                    evidence.sampler.keep_up(allocation.counts, evidence.outputs.count, narrowed)
        return replace(allocation, choice=belief.leader)
