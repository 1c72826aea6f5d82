"""Any of our agents as a player of the Gymnasium environments."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from rsenv.envs.adapters import GymPolicy
from rsenv.messages import Allocation
from rsenv.parts import check_own_decisions
from rsenv.workbench.assembly import Guarantee, assemble, load_method


class _Block(int, Allocation):
    """An action under `growth`. Release 0.1 gave an Allocation there, so it can be read as one too."""

    def __init__(self, action: int) -> None: ...


def actions(agent: Any, env: gym.Env, guarantee: Guarantee = None, seed: int | None = None) -> Iterator[Any]:
    """The agent's actions for `env.step`, for one episode: make it after `reset`, and drop it at the end.

    Actions are numbers of the action space; under `growth`, as many blocks as cover what the agent asks.
    What a number cannot say, such as a step size or the selection of a system that is not the leader, comes
    as an `Allocation`, which `step` takes too. So does everything for a vector environment, whose episodes
    one iterator plays without end.

    Example:
        >>> env = gymnasium.make("rsenv/FixedBudget-v0", systems=3, budget=33)
        >>> _ = env.reset(seed=0)
        >>> for action in rsenv.actions("equal", env):
        ...     *_, terminated, truncated, info = env.step(action)
        ...     if terminated:
        ...         break
        >>> info["samples"]
        33
    """
    inner: Any = env.unwrapped
    task, rng, face = inner.task, np.random.default_rng(seed), inner.task.interface
    task = next((each for each in task.members if each.problem.spec is inner.evidence.spec), task)
    if task.interface.chooses_decisions and guarantee not in (None, "posterior"):
        check_own_decisions(task.problem.spec, task.goal, getattr(guarantee, "promise", str(guarantee)))
    # Calibration goes by the problem's own promise; the environment's cap still ends the episode.
    goal = task.goal if task.goal.fixed_budget else replace(task.goal, budget=None)
    player = assemble(load_method(agent), task.problem.spec, goal, guarantee, task.problem)
    plain_steps = isinstance(inner, gym.Env) and player.uses_first_stage
    plain_steps &= face.observation != "candidates" and not (face.decision or face.bets or face.padded)
    while True:
        if not isinstance(player, GymPolicy) or player.rule:
            inner.evidence.sampler.resume_checks(inner.evidence.record)
        allocation = player.decide(inner.evidence, rng)
        yield from _as_numbers(allocation, inner) if plain_steps else [allocation]


def _as_numbers(allocation: Allocation, env: Any) -> Iterator[Any]:
    if allocation.stop is not None and allocation.stop[0]:
        agrees = allocation.choice is None or allocation.choice[0] == env.evidence.belief().choice[0]
        yield _numbered(env.evidence.spec.arms, env) if agrees and env.task.interface.may_stop else allocation
    elif allocation.detail is not None or not allocation.counts.any() or _must_be_exact(env):
        yield allocation
    else:
        targets = env.evidence.record.effort_by_arm()[0] + allocation.counts[0]
        for arm in np.flatnonzero(allocation.counts[0]):
            for _ in range(allocation.counts[0, arm]):
                yield _numbered(arm, env)
                if env.task.interface.growth and env.evidence.record.effort_by_arm()[0, arm] >= targets[arm]:
                    break


def _must_be_exact(env: Any) -> bool:
    """A certificate on decisions would never catch up with blocks that go beyond what it asks for."""
    evidence = env.evidence
    return bool(
        env.task.interface.growth and evidence.spec.argument.coordinates and evidence.proof.has_wagers
    )


def _numbered(action: int, env: Any) -> int:
    if not env.task.interface.growth:
        return int(action)
    vars(number := _Block(action)).update(vars(env.allocation(action)))
    return number
