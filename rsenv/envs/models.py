"""Models with Stable-Baselines3's `predict`: what they were trained on, and calling them as it would."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from rsenv.base.describing import signature_of
from rsenv.core import Array, Evidence
from rsenv.envs.interface import Interface
from rsenv.errors import UsageError

_FOR_LEARNING_ONLY = ("env", "_logger", "replay_buffer", "rollout_buffer")
_THROUGH_A_WRAPPER = (
    "it was trained through a wrapper that changes observations or actions: "
    "pass a function that applies the same change and then calls the model. "
    "If the wrapper was VecNormalize, load the model with it as its env"
)


def _open_env(model: Any) -> Any:
    env = model.get_env() if hasattr(model, "get_env") else None
    return None if getattr(getattr(env, "unwrapped", env), "closed", False) else env


def _equivariant_network(model: Any) -> Any:
    return getattr(getattr(model, "policy", model), "equivariant_network", None)


def training_settings(model: Any) -> dict[str, Any]:
    """Those of `GymPolicy`. Our observation spaces carry them, but a wrapper may have replaced the space."""
    space = getattr(model, "observation_space", None)
    if not hasattr(space, "rsenv") and (env := _open_env(model)) is not None and env.has_attr("task"):
        space = getattr(getattr(env.get_attr("task", 0)[0], "interface", None), "observation_space", None)
    return getattr(space, "rsenv", {})


def portable(model: Any) -> Any:
    """For a worker: a model without its environment, logs and buffers, which need not or cannot travel."""
    if not hasattr(model, "get_env"):
        return model
    vars(bare := copy.copy(model)).update(dict.fromkeys(vars(model).keys() & _FOR_LEARNING_ONLY))
    return bare


def observation_of(model: Any) -> str:
    """Statistics have a finite range that is far wider than the features'."""
    space = getattr(model, "observation_space", None)
    by_range = "statistics" if 1e30 < np.min(getattr(space, "high", 1.0)) < np.inf else "features"
    return getattr(space, "rsenv", {}).get("observation", by_range)


def check_fit(model: Any, interface: Interface) -> None:
    _check_wrappers(model)
    layout = interface.layout
    if (network := _equivariant_network(model)) is not None and _normaliser(model) is None:
        if network.encoder.arm_features != len(layout.columns):
            raise UsageError(
                f"it takes {network.encoder.arm_features} numbers for each arm, "
                f"and this problem gives {len(layout.columns)}"
            )
        return
    if (theirs := getattr(model, "observation_space", layout.space)).shape != (layout.size,):
        raise UsageError(
            f"it takes observations of shape {theirs.shape} and this problem gives {(layout.size,)}: "
            "was it trained with another number of systems?"
        )
    if (actions := getattr(model, "action_space", interface.action_space)) != interface.action_space:
        raise UsageError(f"its actions are {actions}, and this problem's are {interface.action_space}")


def _check_wrappers(model: Any) -> None:
    """A closed environment cannot be asked, but a model keeps the last observations that it was shown."""
    last = getattr(model, "_last_obs" if _normaliser(model) is None else "_last_original_obs", None)
    if isinstance(last, np.ndarray):
        systems = 1 / np.maximum(last[..., -1], 1e-9, dtype=float)  # every observation ends with 1 / K
        if not ((systems < 1e8) & np.isclose(systems, systems.round().clip(1), rtol=1e-5)).all():
            raise UsageError(_THROUGH_A_WRAPPER)
    if (env := _open_env(model)) is not None:
        # Gymnasium prints an environment as its wrappers' names, the outermost first.
        names = (
            set(re.findall(r"<(\w+)", env.env_method("__str__", indices=0)[0])) if _is_wrapped(env) else ()
        )
        if names and names & {each.__name__ for each in _changing(gym.ObservationWrapper, gym.ActionWrapper)}:
            raise UsageError(_THROUGH_A_WRAPPER)


def _is_wrapped(env: Any) -> bool:
    return any(env.env_is_wrapped(gym.Wrapper))


def _changing(*kinds: type) -> Iterator[type]:
    """All subclasses but the one that flattens, which leaves our observations as they are."""
    for kind in kinds:
        yield from [kind] * (kind is not gym.wrappers.FlattenObservation)
        yield from _changing(*kind.__subclasses__())


def _normaliser(model: Any) -> Any:
    return model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None


def predict(model: Any, observations: Array, masks: Array, evidence: Evidence) -> Any:
    """B actions. `predict` gets each of SB3's arguments that it names; a recurrent one, its memory."""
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
