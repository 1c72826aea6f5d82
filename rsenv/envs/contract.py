"""What Gymnasium's clients expect of an environment, shared by the single and the vector one."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from rsenv.base.naming import UnknownSetting, registered_name, settings_of
from rsenv.envs import render
from rsenv.envs.layout import Layout
from rsenv.envs.mixing import AnyEpisodes, begin, require_started
from rsenv.envs.task import Task, UnexpectedArgument
from rsenv.errors import UsageError, known_name, true_or_false
from rsenv.evidence import Evidence
from rsenv.problems import PROBLEMS
from rsenv.rules.base import Rule


class _StorableSpec(EnvSpec):
    """Its JSON makes the same environment again, or is refused. EnvSpec would flatten a problem to a dict."""

    def to_json(self) -> str:
        arguments = dict(self.kwargs)
        if name := registered_name(type(problem := arguments.get("problem")), PROBLEMS):
            arguments = settings_of(problem) | arguments | {"problem": name}
        for key, value in arguments.items():
            if dataclasses.is_dataclass(value) or isinstance(value, Rule):
                raise TypeError(f"the {key} of this environment is an object, which JSON cannot hold")
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=arguments))


class TaskView:
    """The part of an environment that does not depend on how many episodes it plays."""

    make_task: Callable[..., Task]
    _spec: EnvSpec | None = None
    _episodes: AnyEpisodes | None = None

    def _set_up(self, render_mode: Any, true_values: bool, options: Mapping[str, Any]) -> None:
        if isinstance(render_mode, Mapping):  # RLlib passes all the settings as one mapping
            options = {**render_mode, **options}
            render_mode, true_values = (
                options.pop("render_mode", None),
                options.pop("true_values", true_values),
            )
        try:
            self.task = type(self).make_task(**options)
        except UnknownSetting as error:
            raise UnexpectedArgument(f"unexpected keyword argument {error.key!r}: {error}") from None
        self.render_mode = render.checked_mode(render_mode)
        self._true_values = true_or_false("true_values", true_values)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        names = [field.name for field in dataclasses.fields(EnvSpec) if field.init]
        self._spec = spec and _StorableSpec(**{name: getattr(spec, name) for name in names})

    @property
    def evidence(self) -> Evidence:
        """What has been observed: a batch with one run for each copy of the environment."""
        return require_started(self._episodes).evidence

    @property
    def layout(self) -> Layout:
        """The names of an observation's numbers, and how to take it apart."""
        return self.task.interface.layout

    def _begin(self, size: int, seed: int | None, rng: np.random.Generator) -> None:
        is_the_suites = self.task.scored is not None and seed is not None
        self._episodes = begin(self.task, size, seed if is_the_suites else int(rng.integers(2**63)))

    def _always_told(self) -> dict[str, Any]:
        """The entries of `info` that hold at every step, with a row for each copy."""
        episodes = require_started(self._episodes)
        told = {"action_mask": episodes.masks().astype("i1")} | episodes.labels()
        return told | {"true_values": episodes.true_values()} if self._true_values else told


def check_options(options: Mapping[str, Any] | None, known: Collection[str] = ()) -> None:
    """Of `reset`. Minari's wrapper acts on its own options and then passes them on."""
    for name in options or ():
        if not str(name).startswith("minari_"):
            known_name("option of reset", name, known)


def checked_seed(seed: Any) -> int | None:
    if seed is not None and not isinstance(seed, Integral):
        raise UsageError(f"the copies draw from one generator, so seed is one int, not {seed!r:.80}")
    return None if seed is None else int(seed)
