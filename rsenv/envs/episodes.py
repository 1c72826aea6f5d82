"""A batch of episodes. The single, vector and Stable-Baselines3 environments are views of it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rsenv.core import Allocation, Array, Belief, Evidence, pick
from rsenv.envs.look import Look
from rsenv.envs.task import Task
from rsenv.loop import carry_out, charge, ending, first_stage
from rsenv.problems.base import Instances
from rsenv.problems.scoring import Purpose, score

_OUTCOME_TYPES = {"choice": int, "correct": bool, "good": bool, "gap": float, "samples": int, "reached": bool}


class Step(NamedTuple):
    """All (B,). `paid` is what the reward charged for samples. `outcome` is filled in at an end."""

    reward: Array
    paid: Array
    ended: Array
    outcome: dict[str, Array]


def no_outcome(task: Task, size: int) -> dict[str, Array]:
    """What is said of episodes that have not ended."""
    outcome: dict[str, Array] = {name: np.zeros(size, kind) for name, kind in _OUTCOME_TYPES.items()}
    outcome["choice"].fill(-1)
    if coordinates := task.interface.layout.coordinates:
        outcome["decision"] = np.zeros((size, coordinates))
    return outcome


class Episodes:
    """`size` episodes of a task, each past its first stage. An ended one stays until it is restarted."""

    def __init__(
        self, task: Task, size: int, seed: int | None, purpose: Purpose = Purpose.EVALUATION
    ) -> None:
        self.task, self.size = task, size
        self._last_affordable = task.goal.limit - task.problem.spec.prices.min() + 1e-9
        # Fresh episodes are made a batch at a time, because a few at every step would be slow.
        self._batches = self._opened(seed, purpose)
        self._spares, self._spares_used = next(self._batches), 0
        first = np.zeros(size, np.int64)
        self._instances, self._look = self._spares[0].take(first), self._spares[1].take(first)
        self._numbers, self._begun = np.zeros(size, np.int64), 0
        self.restart(np.arange(size))

    @property
    def evidence(self) -> Evidence:
        return self._look.evidence

    def evidence_of(self, row: int) -> Evidence:
        return self.evidence.take(np.array([row]))

    def observe(self, rows: Array | None = None) -> Array:
        return self.task.interface.observe(self._look if rows is None else self._look.take(rows))

    def masks(self) -> Array:
        return self.task.interface.masks(self._look)

    def chance_good(self) -> Array:
        return self.evidence.chance_good(self._look.belief)

    def true_values(self) -> Array:
        return self._instances.optima().astype(float)

    def truth(self, choice: Array) -> tuple[Array, Array, Belief | None]:
        """For a trainer: whether `choice` (B,) is good, its loss, and any exact posterior."""
        evidence = self.evidence
        _, good, gap = evidence.goal.question.grade(self._instances, evidence, choice)
        exact = self._instances.exact_belief(evidence)
        return 1.0 * good if exact is None else exact.chance_good(choice), gap, exact

    def labels(self) -> dict[str, Array]:
        """What tells the episodes apart."""
        return {"run": self._numbers.copy()} if self.task.scored else {}

    def allocation(self, actions: Any) -> Allocation:
        return self.task.interface.allocation(self._look, actions)

    def step(self, actions: Any, resting: Array | None = None, restarts: bool = False) -> Step:
        """Apply one action in each episode but those marked `resting` (B,), which it `restarts` if asked."""
        face, evidence, ruling = self.task.interface, self.evidence, self._look.ruling
        asked = actions if isinstance(actions, Allocation) else self.allocation(actions)
        stop = np.zeros(self.size, dtype=bool) if asked.stop is None else asked.stop
        stop = stop if ruling is None else stop | ruling.stop
        before, held = evidence.spent.copy(), stop if resting is None else stop | resting
        paid, ended = charge(evidence, Allocation(asked.counts, held, asked.choice, asked.detail))
        self._instances.answer(carry_out(evidence, paid), self._noise)
        self._look, cost = face.look(evidence), self.task.cost * (evidence.spent - before)
        if self._look.ruling is not None:
            stop = stop | self._look.ruling.stop
        ended |= stop
        if asked is not actions and face.decision not in ("agent", "box"):  # else it is asked for its answer
            ended |= evidence.spent > self._last_affordable
        if resting is not None and len(rows := resting.nonzero()[0]):
            ended[rows] = False
            self.restart(rows if restarts else rows[:0])
        step = Step(-cost, cost, ended, no_outcome(self.task, self.size))
        if ended.any():
            is_own = (
                asked.choice is not None
                and ruling is None
                and (asked is actions or face.decision != "candidate")
            )
            self._finish(Allocation(paid.counts, stop, asked.choice if is_own else self._leaders(face)), step)
        return step

    def restart(self, rows: Array) -> None:
        """Begin new episodes at these indices."""
        while len(rows):
            if self._spares_used == self._spares[1].evidence.runs:
                self._spares, self._spares_used = next(self._batches), 0
            (instances, look), start = self._spares, self._spares_used
            now, rows = rows[: look.evidence.runs - start], rows[look.evidence.runs - start :]
            spare = slice(start, start + len(now))
            self._instances.put(now, instances.take(spare))
            self._look = self._look.replaced(now, look.take(spare))
            self._numbers[now] = np.arange(self._begun, self._begun + len(now))
            self._spares_used, self._begun = spare.stop, self._begun + len(now)

    def grow(self, size: int) -> None:
        """To so many. The added episodes must be restarted before they are played."""
        rows, self.size = np.arange(size) % self.size, size
        self._instances, self._look = self._instances.take(rows), self._look.take(rows)
        self._numbers = self._numbers[rows]

    def _opened(self, seed: int | None, purpose: Purpose) -> Iterator[tuple[Instances, Look]]:
        task = self.task
        for instances, streams in task.instances(self.size, seed, purpose):
            self._noise, evidence = streams.noise, instances.blank(task.problem.spec, task.goal)
            task.interface.equip(evidence)
            instances.answer(first_stage(evidence), streams.noise)
            yield instances, task.interface.look(evidence)

    def _leaders(self, face: Any) -> Array | None:
        """None leaves them to be found for the ended episodes alone, where no observation needs the rest."""
        return None if "count" in face.layout.columns else self._look.belief.choice

    def _finish(self, allocation: Allocation, step: Step) -> None:
        """Add the prizes and the outcomes of the ended episodes to `step`."""
        task, finished = self.task, ending(self.evidence, allocation, step.ended)
        final, rows, choice = finished.evidence, finished.rows, finished.choice
        scores = score(self._instances.take(rows), finished)
        prize = final.chance_good(final.belief(), choice) if task.reward == "posterior" else scores.good
        if task.cap_is_miss:
            scores.good, prize = scores.good & scores.reached, prize * scores.reached
        if task.reward == "loss":
            prize = -scores.gap / (task.scored.reference if task.scored and task.goal.fixed_budget else 1.0)
        step.reward[rows] += prize
        for name in _OUTCOME_TYPES:
            step.outcome[name][rows] = choice if name == "choice" else getattr(scores, name)
        if (decisions := final.record.decisions()) is not None:
            step.outcome["decision"][rows, : decisions.shape[2]] = pick(decisions, choice)
