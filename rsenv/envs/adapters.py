"""Any Gymnasium policy as an agent."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from rsenv.core import Agent, Allocation, Array, Evidence, Goal, Rule, Spec
from rsenv.envs import models
from rsenv.envs.interface import Interface
from rsenv.envs.layout import Layout
from rsenv.errors import UsageError


@dataclass(frozen=True)
class GymPolicy(Agent):
    """Plays a policy made for our environments, through the same transition.

    Attributes:
        policy: a function from one observation to an action, or a model with Stable-Baselines3's `predict`.
        cost: that of the environment that it was made for, as are `growth`, `observation`, `decision`,
            `pairs` and `bets`. By default the observation is the one that a model's `observation_space`
            shows, or else "features".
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
    _: KW_ONLY
    observation: str | None = None
    decision: str | None = None
    pairs: bool = False
    bets: bool = False
    padded: Layout | None = None  # that of the mixture that it was made for
    kind: str | None = None  # of the problem that it was made for, if that is known

    @classmethod
    def made_for(cls, env: Any, policy: Any) -> "GymPolicy":
        """The policy with all the settings of one of our environments, single or vector."""
        if not hasattr(inner := getattr(env, "unwrapped", env), "task"):
            raise UsageError(
                f"made_for takes one of rsenv's environments, and then the policy, not {env!r:.80}"
            )
        return cls(policy, **vars(inner.task.interface.observation_space)["rsenv"])

    @classmethod
    def as_trained(cls, policy: Any) -> "GymPolicy":
        """With the settings of a model's training environment, if they can be told."""
        return cls(policy, **models.training_settings(policy))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"policy": models.portable(self.policy)}

    @property
    def trained_on(self) -> str | None:
        return self.kind or models.training_settings(self.policy).get("kind")

    @property
    def promise(self) -> str:
        return "none" if self.rule is None else self.rule.promise

    def interface(self, spec: Spec, goal: Goal) -> Interface:
        cost = Interface.default_cost(spec) if self.cost is None else self.cost
        may_stop = self.rule is None and not goal.fixed_budget
        manner = self.observation or models.observation_of(self.policy), self.pairs, self.rule, self.decision
        return Interface(
            spec, 0.0 if goal.fixed_budget else cost, self.growth, may_stop, *manner, self.bets, self.padded
        )

    def fit(self, spec: Spec, goal: Goal) -> Self:
        (interface := self.interface(spec, goal)).check(goal)
        models.check_fit(self.policy, interface)
        return self

    def equip(self, evidence: Evidence) -> None:
        self.interface(evidence.spec, evidence.goal).equip(evidence)

    def act(self, observations: Array, masks: Array, evidence: Evidence) -> Any:
        """(B, size), (B, rows + 1) -> B actions. The evidence is only for keeping a policy's memory."""
        if hasattr(self.policy, "predict"):
            return models.predict(self.policy, observations, masks, evidence)
        actions = [self.policy(observation) for observation in observations]
        if not any(isinstance(each, Mapping) for each in actions):
            return np.array(actions)
        actions = [each if isinstance(each, Mapping) else {"system": each} for each in actions]
        parts, none = {name: it for each in actions for name, it in each.items()}, masks.shape[1] - 1

        def part(action: Mapping[str, Any], name: str) -> Any:
            """One that stops may leave out the rest."""
            if name not in action and name != "answer" and action.get("system") != none:
                raise UsageError(f"some of the policy's actions have {name!r}, and {action!r:.100} has not")
            return np.ravel(action.get(name, none if name == "answer" else np.zeros_like(parts[name])))

        return {name: np.array([part(each, name) for each in actions]) for name in parts}

    def decide(self, evidence: Evidence, rng: np.random.Generator) -> Allocation:
        interface = self.interface(evidence.spec, evidence.goal)
        look = interface.look(evidence)
        return interface.allocation(
            look, self.act(interface.observe(look), interface.masks(look).copy(), evidence)
        )
