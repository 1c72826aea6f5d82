"""A problem on which a call's output does not depend on the other runs, or on the order of sampling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsenv.core import Array, Calls, Evidence, Goal, Outputs, Spec
from rsenv.problems.base import Instances, Problem
from rsenv.problems.streams import draw_keys, serial_numbers, state_of


@dataclass
class _Repeatable(Instances):
    inner: Instances
    keys: Array  # (B, arms)
    made: Array  # (B, arms) calls

    def simulate(self, calls: Calls, rng: np.random.Generator) -> Outputs:
        number = serial_numbers(self.made, calls.run, calls.arm).astype(np.uint64)
        calls = replace(calls, luck=state_of(self.keys[calls.run, calls.arm], number))
        if type(self.inner).simulate.__module__.startswith("rsenv."):
            return self.inner.simulate(calls, rng)
        # A user's instances know nothing of `luck`, so each call gets a generator of its own.
        found = [vars(self.inner.simulate(*each)) for each in _one_by_one(calls)]
        return Outputs(**_joined(found))

    def optima(self) -> Array:
        return self.inner.optima()

    def value(self, system: Array, x: Array | None) -> Array:
        return self.inner.value(system, x)

    def other_means(self) -> dict[str, Array]:
        return self.inner.other_means()

    def blank(self, spec: Spec, goal: Goal) -> Evidence:
        return self.inner.blank(spec, goal)

    def chance_good(self, evidence: Evidence, choice: Array) -> Array | None:
        return self.inner.chance_good(evidence, choice)


def _one_by_one(calls: Calls) -> Iterator[tuple[Calls, np.random.Generator]]:
    arrays = {name: it for name, it in vars(calls).items() if it is not None}
    for at, seed in enumerate(arrays["luck"].tolist()):
        yield (
            replace(calls, **{name: it[at : at + 1] for name, it in arrays.items()}),
            np.random.default_rng(seed),
        )


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: _joined([each[name] for each in parts]) for name in parts[0]}
    return None if parts[0] is None else np.concatenate(parts)


@dataclass(frozen=True)
class Repeatable(Problem):
    """Gives each call a `luck` that depends only on its run, its arm and its number among that arm's."""

    problem: Problem

    @property
    def spec(self) -> Spec:
        return self.problem.spec

    def draw(self, runs: int, rng: np.random.Generator) -> Instances:
        inner, shape = self.problem.draw(runs, rng), (runs, self.spec.arms)
        return _Repeatable(inner, draw_keys(runs * shape[1], rng).reshape(shape), np.zeros(shape, np.int64))
