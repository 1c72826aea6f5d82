"""Stable-Baselines3 policies in which a PolicyNetwork takes the place of the dense action layer."""

from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from rsenv.agents.networks.policy_network import USUAL_SHARED, ArmEncoder, PolicyNetwork
from rsenv.envs.layout import CANDIDATE_SHARED
from rsenv.errors import UsageError

_HIDDEN = 32
# A new policy stops this much less readily than it samples an arm, so that it sees long episodes too.
_FIRST_STOP_LOGIT = -1.0
_DOUBT_WEIGHT = 5.0
_ABOUT_LAYERS = ("net_arch", "activation_fn", "features_extractor_class", "features_extractor_kwargs")


class _OwnLayers:
    """Refuses the arguments that shape Stable-Baselines3's layers, since a PolicyNetwork replaces those."""

    def __init__(
        self, observation_space: Any, action_space: Any, lr_schedule: Schedule, **options: Any
    ) -> None:
        for name in _ABOUT_LAYERS:
            if options.get(name) is not None:
                raise UsageError(f"{type(self).__name__} has layers of its own, so it takes no {name}")
        super().__init__(observation_space, action_space, lr_schedule, **options)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        saved = super()._get_constructor_parameters()  # type: ignore[misc]
        return {name: value for name, value in saved.items() if name not in _ABOUT_LAYERS}

    @property
    def equivariant_network(self) -> PolicyNetwork:
        """The network that picks the actions. By this attribute `GymPolicy` plays any number of systems."""
        return next(each for each in self.modules() if isinstance(each, PolicyNetwork))  # type: ignore[attr-defined]


def _sizes(policy: Any) -> tuple[int, int, int]:
    """Of a row, of the hidden layers and of the shared numbers."""
    observation = getattr(policy.observation_space, "rsenv", {}).get("observation")
    if observation == "history" or not hasattr(policy.action_space, "n"):
        raise UsageError(
            f"{type(policy).__name__} scores rows, so it takes no history, and actions that are numbers"
        )
    shared = len(CANDIDATE_SHARED) if observation == "candidates" else USUAL_SHARED
    return int((policy.observation_space.shape[0] - shared) // (policy.action_space.n - 1)), _HIDDEN, shared


class _Critic(nn.Module):
    def __init__(self, *sizes: int) -> None:
        super().__init__()
        self.encoder, self.value = ArmEncoder(*sizes), nn.Linear(_HIDDEN, 1)

    def forward(self, observations: Tensor) -> Tensor:
        return self.value(self.encoder(observations)[1])


def _build_actor_critic(policy: Any, lr_schedule: Schedule) -> None:
    policy.net_arch = []  # the extractor hands the observation on as it is
    policy._build_mlp_extractor()
    actor, critic = PolicyNetwork(*_sizes(policy)), _Critic(*_sizes(policy))
    if policy.ortho_init:
        for network in (actor, critic):
            network.apply(policy.init_weights)
        for head in (actor.sample, actor.stop, critic.value):
            policy.init_weights(head, gain=0.01)
    torch.nn.init.constant_(actor.stop.bias, _FIRST_STOP_LOGIT)
    if actor.direct is not None:
        # Where early stops are all bad, a policy unlearns stopping before it meets a state that is worth it.
        doubt = torch.tensor([[name == "error" for name in CANDIDATE_SHARED]])
        actor.direct.load_state_dict(
            {"weight": -_DOUBT_WEIGHT * doubt, "bias": torch.tensor([-0.8 * _DOUBT_WEIGHT])}
        )
    policy.action_net, policy.value_net = actor, critic
    options = {"lr": lr_schedule(1)} | policy.optimizer_kwargs
    policy.optimizer = policy.optimizer_class(policy.parameters(), **options)


class EquivariantPolicy(_OwnLayers, ActorCriticPolicy):
    """For PPO and A2C."""

    _build = _build_actor_critic


class MaskableEquivariantPolicy(_OwnLayers, MaskableActorCriticPolicy):
    """For MaskablePPO."""

    _build = _build_actor_critic


class EquivariantQPolicy(_OwnLayers, DQNPolicy):
    """For DQN."""

    def make_q_net(self) -> QNetwork:
        holder = super().make_q_net()
        holder.q_net = nn.Sequential(PolicyNetwork(*_sizes(self)))
        return holder.to(self.device)
