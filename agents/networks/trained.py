"""The agent that `rsenv train` saves. It needs torch, but not Stable-Baselines3."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rsenv.agents.networks.checkpoint import CHECKPOINT, read_checkpoint, write_checkpoint
from rsenv.agents.networks.policy_network import PolicyNetwork
from rsenv.core import Array, Evidence, Goal, Inputs, Spec
from rsenv.envs.adapters import GymPolicy
from rsenv.envs.layout import CANDIDATE_COLUMNS, CANDIDATE_SHARED
from rsenv.errors import UsageError, finite_number, known_name, positive_number, true_or_false
from rsenv.rules import RULES

TRAINABLE = ("features", "candidates")  # the observations that have no unit
_UNRECORDED = {"pairs": False, "observation": "features", "decision": None}  # by earlier releases
_SAVED_FIELDS = ("cost", "growth", "kind", "stops", "patience", *_UNRECORDED)
_CANDIDATE_FEATURES = [*CANDIDATE_COLUMNS, *CANDIDATE_SHARED]


@dataclass(frozen=True)
class TrainedPolicy(GymPolicy):
    """Takes the valid action that its `policy`, a PolicyNetwork, scores highest.

    stops: whether it learned to stop.
    patience: taken off the score of stopping; more of it buys more good selections.
    """

    stops: bool = True
    patience: float = 0.0

    def __post_init__(self) -> None:
        positive_number("cost", self.cost or 0.0, or_zero=True)
        positive_number("growth", self.growth, or_zero=True)
        true_or_false("stops", self.stops)
        finite_number("patience", self.patience)
        true_or_false("pairs", self.pairs)

    @classmethod
    def from_checkpoint(cls, path: str | Path) -> "TrainedPolicy":
        tensors, card = read_checkpoint(Path(path))
        with CHECKPOINT.format.reading(Path(path)):
            hidden, arm_features = tensors["encoder.own.weight"].shape
            network = PolicyNetwork(arm_features, hidden, tensors["encoder.shared.weight"].shape[1])
            network.load_state_dict({name: torch.tensor(tensor) for name, tensor in tensors.items()})
            if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
                raise ValueError("some weights are not finite")
            play = _UNRECORDED | card["play"]
            if play["observation"] == "candidates" and card["features"] != _CANDIDATE_FEATURES:
                raise ValueError("it was trained on other features of the candidates")
            return cls(network, **{name: play[name] for name in _SAVED_FIELDS})

    def save(self, path: str | Path, **record: Any) -> None:
        """Write a checkpoint whose card also holds `record`."""
        tensors = {name: tensor.numpy() for name, tensor in self.policy.state_dict().items()}
        play = {name: getattr(self, name) for name in _SAVED_FIELDS}
        named = {"features": _CANDIDATE_FEATURES} if self.observation == "candidates" else {}
        write_checkpoint(Path(path), tensors, {"agent": "policy", "play": play} | named | record)

    def fit(self, spec: Spec, goal: Goal) -> "TrainedPolicy":
        known_name("observation of a trained policy", self.observation or "features", TRAINABLE)
        (interface := self.interface(spec, goal)).check(goal)
        theirs, ours = self.policy.encoder.arm_features, len(interface.layout.columns)
        has_own_columns = spec.argument.features and self.observation != "candidates"
        if theirs != ours or (has_own_columns and spec.kind != self.kind):
            raise UsageError(
                f"it was trained on a problem of kind {self.kind!r}, with {theirs} features for each arm, "
                f"and this one is of kind {spec.kind!r}, with {ours}"
            )
        if isinstance(spec.argument, Inputs) and np.isfinite(spec.argument.available).any():
            raise UsageError("it expects that more data can always be had, and a fixed data set has no more")
        if self.stops or goal.fixed_budget or self.rule is not None:
            return self
        return replace(self, rule=RULES["posterior"]).fit(spec, goal)

    def act(self, observations: Array, masks: Array, evidence: Evidence) -> Array:
        scores = self.policy.scores(observations)
        scores[:, -1] -= self.patience
        return np.where(masks, scores, -np.inf).argmax(axis=1)
