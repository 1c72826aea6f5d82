"""Any Gymnasium policy as an agent."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rsenv.agent import relieve_neglect
from rsenv.core import Agent, Allocation, Array, Belief, Evidence, Goal, Spec, block_size, one_hot
from rsenv.envs import models
from rsenv.envs.interface import Interface
from rsenv.rules.base import Rule


@dataclass(frozen=True)
class GymPolicy(Agent):
    """Plays a policy made for our environments.

    Attributes:
        policy: a function from one observation to an action, or a model with Stable-Baselines3's `predict`.
        cost: that of the environment that it was made for, as are `growth` and `observation`. By default
            the observation is the one that a model's `observation_space` shows, or else "features".
        rule: if given, it stops in the policy's place.

    Example:
        >>> def least_sampled(observation):
        ...     return int(observation[:-3:3].argmin())
        >>> policy = rsenv.GymPolicy(least_sampled, observation="statistics")
        >>> rsenv.compare("normal", [policy], budget=60, runs=10).results[0].samples
        60.0
    """

    kinds = ("plain", "paired", "inner", "input")
    needs_cap = True

    policy: Any
    cost: float | None = None
    growth: float = 0.0
    rule: Rule | None = None
    observation: str | None = field(default=None, kw_only=True)

    @classmethod
    def as_trained(cls, policy: Any) -> "GymPolicy":
        """With the settings of the environment that a model still holds, if it does."""
        if (theirs := models.training_interface(policy)) is None:
            return cls(policy)
        return cls(policy, theirs.cost or None, theirs.growth, observation=theirs.observation)

    @property
    def trained_on(self) -> str | None:
        """The kind of problem, if that is known."""
        theirs = models.training_interface(self.policy)
        return None if theirs is None else theirs.spec.kind

    @property
    def promise(self) -> str:
        return "none" if self.rule is None else self.rule.promise

    def interface(self, spec: Spec, goal: Goal) -> Interface:
        cost = Interface.default_cost(spec) if self.cost is None else self.cost
        may_stop = self.rule is None and not goal.fixed_budget
        observation = self.observation or models.observation_of(self.policy)
        return Interface(spec, 0.0 if goal.fixed_budget else cost, self.growth, may_stop, observation)

    def fit(self, spec: Spec, goal: Goal) -> "GymPolicy":
        models.check_fit(self.policy, self.interface(spec, goal))
        return self

    def act(self, observations: Array, masks: Array, evidence: Evidence) -> Array:
        """(B, size), (B, actions) -> (B,) actions. The evidence is only for keeping a policy's memory."""
        if hasattr(self.policy, "predict"):
            return models.predict(self.policy, observations, masks, evidence)
        return np.array([self.policy(observation) for observation in observations])

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        interface, belief = self.interface(evidence.spec, evidence.goal), evidence.belief()
        observations, masks = interface.observe(evidence, belief), interface.masks(evidence)
        if self.rule is None:
            allocation = interface.allocation(evidence, self.act(observations, masks, evidence))
            return replace(allocation, choice=belief.choice)
        self.rule.update(evidence, belief)
        stop, active, _ = self.rule.judge(evidence, belief)
        narrowed = belief.among(active)
        if evidence.spec.arms == evidence.spec.systems:
            counts = self._for_open_comparisons(evidence, interface, narrowed, observations, masks)
            counts = evidence.allocation(counts, narrowed, pacing=self.rule.pacing_for(evidence)).counts
        else:  # the other arms can stand in for a sample
            counts = interface.allocation(evidence, self.act(observations, masks, evidence)).counts
        return Allocation(counts, stop, belief.choice)

    def _for_open_comparisons(
        self, evidence: Evidence, interface: Interface, narrowed: Belief, observations: Array, masks: Array
    ) -> Array:
        """No observation shows whom the rule has cleared, so their samples go to the nearest rival."""
        useful = masks & np.pad(narrowed.active, ((0, 0), (0, 1)))
        actions = self.act(observations, np.where(useful.any(axis=1, keepdims=True), useful, masks), evidence)
        asked = replace(interface, pairs=False).allocation(evidence, actions).counts
        nearest = one_hot(narrowed.z.argmin(axis=1), asked.shape[1]) * block_size(narrowed.count, self.growth)
        counts = np.where((asked * narrowed.active).any(axis=1, keepdims=True), asked, nearest)
        relieve_neglect(counts, narrowed)
        return counts
