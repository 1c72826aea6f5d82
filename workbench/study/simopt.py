"""The models of the SimOpt library (Eckman, Henderson and Shashaani 2023) as simulators for `select`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsenv.base.json_values import json_value
from rsenv.errors import UsageError, known_name

_SEED_LIMIT = 4_294_944_443  # the smaller modulus of MRG32k3a, whose state is six numbers under it


def from_simopt(model: Any, response: str, **factors: Any) -> "SimOptSimulator":
    """A `simulate(system, rng)` that runs one replication of a SimOpt model and returns one `response`.

    `model` is a model's short name ("MM1"), its class, or an instance, whose factors and input models are
    kept. Each system is a dict of the factors that set it apart; `factors` are those that all systems share.

    Example:
        >>> profit = rsenv.from_simopt("CNTNEWS", "profit")
        >>> orders = rsenv.grid(order_quantity=[0.02, 0.18])
        >>> rsenv.select(profit, orders, tolerance=0.1, seed=0).best.order_quantity
        0.18
    """
    try:
        from simopt.model import Model
    except ImportError:
        raise UsageError("SimOpt's models need its library: pip install 'rsenv[simopt]'") from None
    input_models: dict[str, Any] = {}
    if isinstance(model, str):
        from simopt.directory import model_directory

        models = {name.lower(): each for name, each in sorted(model_directory.items())}
        model = models[known_name("SimOpt model", model.lower(), models)]
    elif isinstance(model, Model):
        model, factors, input_models = type(model), model.factors | factors, _own_input_models(model)
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise UsageError(f"model must be a SimOpt model or its name, not {model!r:.80}")
    _check_names(model, factors)
    return SimOptSimulator(model, response, factors, input_models)


@dataclass(frozen=True)
class SimOptSimulator:
    model: Any
    response: str
    factors: Mapping[str, Any]
    input_models: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, system: Mapping[str, Any], rng: np.random.Generator) -> Any:
        from mrg32k3a.mrg32k3a import MRG32k3a

        if not isinstance(system, Mapping):
            raise UsageError("a system of a SimOpt model is a dict from factor names to values")
        _check_names(self.model, system)
        model = self.model({**self.factors, **system})
        model.model_created()
        vars(model).update(copy.deepcopy(self.input_models))
        # A generator for each source of randomness, so that crn keeps each source in step across systems.
        seeds = rng.integers(1, _SEED_LIMIT, (model.n_rngs, 6)).tolist()
        model.before_replicate([MRG32k3a(tuple(seed)) for seed in seeds])
        responses, _ = model.replicate()
        return responses[known_name("response", self.response, responses)]


def _own_input_models(instance: Any) -> dict[str, Any]:
    """Those that were set or changed on an instance. The others are made anew from each system's factors."""

    def content(part: Any) -> Any:
        state = {name: value for name, value in getattr(part, "__dict__", {}).items() if "rng" not in name}
        return type(part), json_value(state, identity=True)

    bare, created = type(instance)(instance.factors), type(instance)(instance.factors)
    created.model_created()
    own = {}
    for name, part in vars(instance).items():
        if callable(getattr(type(instance), name, None)):
            raise UsageError(f"the method {name} was replaced on this instance: override it in a subclass")
        usual = [content(getattr(fresh, name, None)) for fresh in (bare, created)]
        if hasattr(part, "set_rng") and content(part) not in usual:
            own[name] = copy.deepcopy(part)
    return own


def _check_names(model: Any, factors: Mapping[str, Any]) -> None:
    """SimOpt ignores a factor that it does not know, which would make all systems the same."""
    names = [each.alias or name for name, each in model.config_class.model_fields.items()]
    for name in factors:
        known_name(f"factor of {model.class_name_abbr}", name, names)
