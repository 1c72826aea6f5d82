"""What Gymnasium's clients expect of an environment, shared by the single and the vector one."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from rsenv.base.naming import UnknownSetting, registered_name, settings_of
from rsenv.envs import render
from rsenv.envs.episodes import Episodes, Task, require_started
from rsenv.errors import UsageError, known_name, true_or_false
from rsenv.evidence import Evidence
from rsenv.problems import PROBLEMS


class UnexpectedArgument(UsageError, TypeError):
    """Also the error that Python raises, by which clients such as TorchRL probe for an argument."""


class _StorableSpec(EnvSpec):
    """Its JSON makes the same environment again, or is refused. EnvSpec would flatten a problem to a dict."""

    def to_json(self) -> str:
        arguments = dict(self.kwargs)
        if name := registered_name(type(problem := arguments.get("problem")), PROBLEMS):
            arguments = settings_of(problem) | arguments | {"problem": name}
        for key, value in arguments.items():
            if dataclasses.is_dataclass(value):
                raise TypeError(f"the {key} of this environment is an object, which JSON cannot hold")
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=arguments))


class TaskView:
    """The part of an environment that does not depend on how many episodes it plays."""

    make_task: Callable[..., Task]
    _spec: EnvSpec | None = None
    _episodes: Episodes | None = None

    def _set_up(self, render_mode: str | None, true_values: bool, options: Mapping[str, Any]) -> None:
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

    def _always_told(self) -> dict[str, Any]:
        """The entries of `info` that hold at every step, with a row for each copy."""
        episodes = require_started(self._episodes)
        told = {"action_mask": episodes.masks().view("i1")}
        return told | {"true_values": episodes.true_values()} if self._true_values else told


def check_options(options: Mapping[str, Any] | None, known: Collection[str] = ()) -> None:
    """Of `reset`. Minari's wrapper acts on its own options and then passes them on."""
    for name in options or ():
        if not str(name).startswith("minari_"):
            known_name("option of reset", name, known)
