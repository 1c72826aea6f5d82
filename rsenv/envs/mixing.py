"""Episodes of a mixture: a batch for each of its problems, among which the copies move."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from rsenv.core import Allocation, Array, Evidence
from rsenv.envs.episodes import Episodes, Step, no_outcome
from rsenv.envs.task import Task
from rsenv.errors import UsageError
from rsenv.problems.scoring import Generators, Purpose

_NOBODY = -1


class MixedEpisodes:
    """It answers as `Episodes` does. A problem's batch grows to the most copies that it has had at once."""

    def __init__(self, task: Task, size: int, seed: int | None, purpose: Purpose) -> None:
        self.task, self.size, self._purpose = task, size, purpose
        self._rng = Generators.of(seed, purpose).truth
        self._batches: dict[int, Episodes] = {}
        self._members, self._places = np.full((2, size), _NOBODY)  # each copy's problem, and its row there
        self.restart(np.arange(size))

    @property
    def evidence(self) -> Evidence:
        if self.size > 1:
            raise UsageError(
                "the copies of a mixture play different problems, so they have no joint evidence"
            )
        return self._batches[self._members[0]].evidence

    def evidence_of(self, row: int) -> Evidence:
        return self._batches[self._members[row]].evidence_of(self._places[row])

    def observe(self, rows: Array | None = None) -> Array:
        return self._gathered(Episodes.observe)[slice(None) if rows is None else rows]

    def masks(self) -> Array:
        return self._gathered(Episodes.masks)

    def chance_good(self) -> Array:
        return self._gathered(Episodes.chance_good)

    def true_values(self) -> Array:
        most = max(each.problem.spec.systems for each in self.task.members)

        def padded(batch: Episodes) -> Array:
            values = batch.true_values()
            return np.pad(values, ((0, 0), (0, most - values.shape[1])), constant_values=-np.inf)

        return self._gathered(padded)

    def labels(self) -> dict[str, Array]:
        return {"problem": self._members.copy()}

    def step(self, actions: Any, resting: Array | None = None, restarts: bool = False) -> Step:
        resting = np.zeros(self.size, bool) if resting is None else resting
        if not isinstance(actions, Allocation):  # a bad action must be refused before any copy moves
            self.task.interface.form.read(actions, self.masks())
        elif self.size > 1:
            raise UsageError("the copies of a mixture take actions of the action space, and no Allocation")
        step = Step(
            np.zeros(size := self.size), np.zeros(size), np.zeros(size, bool), no_outcome(self.task, size)
        )
        for batch, copies, places in self._groups():
            sources, idle = np.zeros(batch.size, np.int64), np.ones(batch.size, bool)
            sources[places], idle[places] = copies, resting[copies]
            own = batch.step(actions if self.size == 1 else _of_copies(actions, self.size, sources), idle)
            for whole, part in zip(
                (*step[:3], *step.outcome.values()), (*own[:3], *own.outcome.values()), strict=True
            ):
                whole[copies] = part[places]
        self.restart(np.flatnonzero(resting & restarts))
        return step

    def restart(self, rows: Array) -> None:
        self._members[rows], drawn = (
            _NOBODY,
            self._rng.choice(len(self.task.members), len(rows), p=self.task.weights),
        )
        for member in np.unique(drawn).tolist():
            copies, taken = rows[drawn == member], self._places[self._members == member]
            needed, batch = len(taken) + len(copies), self._batches.get(member)
            places = np.setdiff1d(np.arange(needed), taken)[: len(copies)]
            if batch is None:
                seed = int(self._rng.integers(2**63))
                self._batches[member] = Episodes(self.task.members[member], needed, seed, self._purpose)
            else:
                if needed > batch.size:
                    batch.grow(needed)
                batch.restart(places)
            self._members[copies], self._places[copies] = member, places

    def _groups(self) -> Iterator[tuple[Episodes, Array, Array]]:
        for member in np.unique(self._members).tolist():
            copies = np.flatnonzero(self._members == member)
            yield self._batches[member], copies, self._places[copies]

    def _gathered(self, ask: Callable[[Episodes], Array]) -> Array:
        copies, parts = zip(
            *((own, ask(batch)[places]) for batch, own, places in self._groups()), strict=True
        )
        return np.concatenate(parts)[np.concatenate(copies).argsort()]


def _of_copies(actions: Any, size: int, copies: Array) -> Any:
    if isinstance(actions, Mapping):
        return {name: _of_copies(part, size, copies) for name, part in actions.items()}
    return np.reshape(actions, (size, -1))[copies]


AnyEpisodes = Episodes | MixedEpisodes


def begin(task: Task, size: int, seed: int | None, purpose: Purpose = Purpose.EVALUATION) -> AnyEpisodes:
    return (MixedEpisodes if task.members else Episodes)(task, size, seed, purpose)


def require_started(episodes: AnyEpisodes | None) -> AnyEpisodes:
    if episodes is None:
        raise UsageError("call reset() before using the environment")
    return episodes
