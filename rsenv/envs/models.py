"""Models with Stable-Baselines3's `predict`: what they were trained on, and calling them as it would."""

from typing import Any

import gymnasium as gym
import numpy as np

from rsenv.base.describing import signature_of
from rsenv.core import Array, Evidence
from rsenv.envs.interface import Interface
from rsenv.errors import UsageError


def _training_env(model: Any) -> Any:
    return model.get_env() if hasattr(model, "get_env") else None


def _equivariant_network(model: Any) -> Any:
    return getattr(getattr(model, "policy", model), "equivariant_network", None)


def training_interface(model: Any) -> Interface | None:
    """That of the environment which the model holds, if it holds one of ours."""
    if (env := _training_env(model)) is None or not env.has_attr("task"):
        return None
    return getattr(env.get_attr("task", 0)[0], "interface", None)


def observation_of(model: Any) -> str:
    """Statistics have a finite range that is far wider than the features'."""
    high = getattr(getattr(model, "observation_space", None), "high", 1.0)
    return "statistics" if 1e30 < np.min(high) < np.inf else "features"


def check_fit(model: Any, interface: Interface) -> None:
    if (env := _training_env(model)) is not None:
        changed = any(env.env_is_wrapped(gym.ObservationWrapper) + env.env_is_wrapped(gym.ActionWrapper))
        if changed and not any(env.env_is_wrapped(gym.wrappers.FlattenObservation)):
            raise UsageError(
                "it was trained through a wrapper that changes observations or actions: "
                "pass a function that applies the same change and then calls the model"
            )
    if (network := _equivariant_network(model)) is not None and _normaliser(model) is None:
        if network.encoder.arm_features != interface.width:
            raise UsageError(
                f"it takes {network.encoder.arm_features} numbers for each arm, "
                f"and this problem gives {interface.width}"
            )
        return
    ours = interface.observation_space
    if (theirs := getattr(model, "observation_space", ours)).shape != ours.shape:
        raise UsageError(
            f"it takes observations of shape {theirs.shape} and this problem gives {ours.shape}: "
            "was it trained with another number of systems?"
        )
    if (actions := getattr(model, "action_space", interface.action_space)) != interface.action_space:
        raise UsageError(f"its actions are {actions}, and this problem's are {interface.action_space}")


def _normaliser(model: Any) -> Any:
    return model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None


def predict(model: Any, observations: Array, masks: Array, evidence: Evidence) -> Array:
    """(B,) actions. `predict` gets each of SB3's arguments that it names; a recurrent one, its memory."""
    takes = signature_of(model.predict).parameters
    if (normaliser := _normaliser(model)) is not None:
        observations = normaliser.normalize_obs(observations)
    if (network := _equivariant_network(model)) is not None:
        return np.where(masks | ("action_masks" not in takes), network.scores(observations), -np.inf).argmax(
            1
        )
    offered: dict[str, Any] = {"deterministic": True, "action_masks": masks}
    if "state" in takes:
        begun = evidence.note("policy.begun", dtype=bool)
        offered |= {"state": _recalled(evidence), "episode_start": ~begun}
        begun[:] = True
    given = {name: value for name, value in offered.items() if name in takes}
    if any(each.kind is each.VAR_KEYWORD for each in takes.values()):
        given["deterministic"] = True
    answer = model.predict(observations, **given)
    if "state" in takes and answer[1] is not None:
        _remember(answer[1], evidence)
    return answer[0]


# SB3's memory is a tuple of (layers, B, size) arrays. As notes they have their runs first, and follow them.


def _recalled(evidence: Evidence) -> tuple[Array, ...] | None:
    parts = [note for name, note in evidence.notes.items() if str(name).startswith("policy.state")]
    return tuple(part.swapaxes(0, 1) for part in parts) or None


def _remember(state: Any, evidence: Evidence) -> None:
    if not isinstance(state, tuple | list) or any(np.shape(part)[1:2] != (evidence.runs,) for part in state):
        raise UsageError(
            "a model's state must be a tuple of arrays whose second axis is the batch, as in SB3"
        )
    for place, part in enumerate(state):
        evidence.notes[f"policy.state{place}"] = np.array(part).swapaxes(0, 1)
