"""Running an agent on a problem whose truth is known, and scoring its selections."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rsenv.agent import FORECAST, Agent
from rsenv.allocation import Calls
from rsenv.batch import Array, Batch, pick
from rsenv.loop import Finished, play
from rsenv.problems.base import Instances, Problem
from rsenv.spec import Goal


class Purpose(IntEnum):
    """Part of every seed, so that no seed a user picks can repeat the runs of another purpose."""

    EVALUATION = 0
    CALIBRATION = 1
    TRAINING = 2
    VALIDATION = 3


class Streams(NamedTuple):
    """Separate random numbers for the truth, the simulator's noise and the agent."""

    truth: np.random.Generator
    noise: np.random.Generator
    agent: np.random.Generator

    @classmethod
    def of(cls, seed: int | None, purpose: Purpose = Purpose.EVALUATION, part: int = 0) -> "Streams":
        children = np.random.SeedSequence(seed, spawn_key=(purpose, part)).spawn(3)
        return cls(*(np.random.default_rng(child) for child in children))


@dataclass
class Scores(Batch):
    """How each of B runs went; all (B,).

    correct: it picked a best system. good: its true loss, `gap`, is within the tolerance.
    chance_good: has the mean of `good` and less variance; filled only on request.
    forecast: the chance of a good selection that the agent predicted, or NaN.
    """

    correct: Array
    good: Array
    gap: Array
    samples: Array
    spent: Array
    reached: Array
    chance_good: Array
    forecast: Array


def score(instances: Instances, finished: Finished, smooth: bool = False) -> Scores:
    """Score finished runs against `instances`, their own truth."""
    evidence, choice = finished.evidence, finished.choice
    optima, decisions = instances.optima(), evidence.decisions()
    best = optima.max(axis=1)
    gap = best - instances.value(choice, None if decisions is None else pick(decisions, choice))
    good = gap <= evidence.goal.tolerance
    chance = instances.chance_good(evidence, choice) if smooth else None
    correct = pick(optima, choice) == best
    chance = good.astype(float) if chance is None else chance
    forecast = evidence.notes.get(FORECAST, np.full(evidence.runs, np.nan))
    return Scores(correct, good, gap, evidence.samples, evidence.spent, finished.reached, chance, forecast)


def run_batch(
    agent: Agent, problem: Problem, goal: Goal, runs: int, streams: Streams, smooth: bool = False
) -> Scores:
    """Play `runs` fresh instances of a problem at once. `smooth` asks for `Scores.chance_good`."""
    instances = problem.draw(runs, streams.truth)
    playing = play(agent, instances.blank(problem.spec, goal), streams.agent)
    scores, numbers, reply = None, np.arange(runs), None
    while len(numbers):
        event = playing.send(reply)
        if isinstance(event, Calls):
            reply = instances.simulate(event, streams.noise)
            continue
        ended = score(instances.take(event.rows), event, smooth)
        scores = scores or ended.take(np.zeros(runs, dtype=np.int64))
        scores.put(numbers[event.rows], ended)
        instances, numbers, reply = instances.take(event.staying), numbers[event.staying], None
    assert scores is not None
    return scores
