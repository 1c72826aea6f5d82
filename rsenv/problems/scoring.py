"""Running an agent on a problem whose truth is known, and scoring its selections."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from rsenv.agent import FORECAST
from rsenv.core import Agent, Array, Batch, Calls, Evidence, Goal
from rsenv.loop import Finished, first_stage, play
from rsenv.problems.base import Instances, Problem


class Purpose(IntEnum):
    """Part of every seed, so that no seed a user picks can repeat the runs of another purpose."""

    EVALUATION = 0
    CALIBRATION = 1
    TRAINING = 2
    VALIDATION = 3


class Generators(NamedTuple):
    """Separate random numbers for the truth, the simulator's noise and the agent."""

    truth: np.random.Generator
    noise: np.random.Generator
    agent: np.random.Generator

    @classmethod
    def of(cls, seed: int | None, purpose: Purpose = Purpose.EVALUATION, part: int = 0) -> "Generators":
        children = np.random.SeedSequence(seed, spawn_key=(purpose, part)).spawn(3)
        return cls(*(np.random.default_rng(child) for child in children))


@dataclass
class Outcomes(Batch):
    """How each of B runs went; all (B,)."""

    correct: Array  # it picked the exact answer
    good: Array  # its gap is within the tolerance
    gap: Array  # its true loss
    samples: Array
    reached: Array
    chance_good: Array  # has the mean of `good` and less variance; filled only on request
    forecast: Array  # the chance of a good selection that the agent predicted, or NaN


def score(instances: Instances, finished: Finished, smooth: bool = False) -> Outcomes:
    """Score finished runs against `instances`, their own truth."""
    evidence, choice = finished.evidence, finished.choice
    correct, good, gap = evidence.goal.question.grade(instances, evidence, choice)
    chance = instances.chance_good(evidence, choice) if smooth else None
    chance = good.astype(float) if chance is None else chance
    forecast = evidence.notes.get(FORECAST, np.full(evidence.runs, np.nan))
    return Outcomes(correct, good, gap, evidence.samples, finished.reached, chance, forecast)


def opened(problem: Problem, goal: Goal, runs: int, streams: Generators) -> tuple[Instances, Evidence]:
    """Fresh instances, and the evidence of their first stage."""
    instances = problem.draw(runs, streams.truth)
    evidence = instances.blank(problem.spec, goal)
    instances.answer(first_stage(evidence), streams.noise)
    return instances, evidence


class RunWatcher(Protocol):
    """It is shown runs, by their `numbers` in the batch, as they go on and as they end."""

    def going(self, numbers: Array, evidence: Evidence) -> None: ...

    def ended(self, numbers: Array, evidence: Evidence, optima: Array) -> None: ...


def run_batch(
    agent: Agent,
    problem: Problem,
    goal: Goal,
    runs: int,
    streams: Generators,
    smooth: bool = False,
    watcher: RunWatcher | None = None,
) -> Outcomes:
    """Play `runs` fresh instances of a problem at once. `smooth` asks for `Outcomes.chance_good`."""
    instances = problem.draw(runs, streams.truth)
    scores, numbers, reply = None, np.arange(runs), None
    watch = None if watcher is None else lambda evidence: watcher.going(numbers, evidence)
    playing = play(agent, instances.blank(problem.spec, goal), streams.agent, watch=watch)
    while len(numbers):
        event = playing.send(reply)
        if not isinstance(event, Finished):
            reply = instances.simulate(event, streams.noise) if isinstance(event, Calls) else None
            continue
        ended = score(truth := instances.take(event.rows), event, smooth)
        if watcher is not None:
            watcher.ended(numbers[event.rows], event.evidence, truth.optima())
        scores = scores or ended.take(np.zeros(runs, dtype=np.int64))
        scores.put(numbers[event.rows], ended)
        instances, numbers, reply = instances.take(event.staying), numbers[event.staying], None
    assert scores is not None
    return scores


def run_parts(agent: Agent, problem: Problem, goal: Goal, runs: int, seed: int, purpose: Purpose) -> Outcomes:
    """`run_batch` with `smooth`, in batches of the size that the problem can hold."""
    sizes = np.diff(np.r_[0 : runs : problem.runs_at_once(goal), runs]).tolist()
    seeded = (Generators.of(seed, purpose, part) for part in range(len(sizes)))
    parts = zip(sizes, seeded, strict=True)
    return Outcomes.joined([run_batch(agent, problem, goal, *part, smooth=True) for part in parts])
