"""`train`: learn a policy, set its patience, measure it and save it."""

import copy
import logging
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.json_values import json_value
from rsenv.base.naming import settings_of
from rsenv.envs.task import Task
from rsenv.errors import UsageError, known_name, positive_number, whole_number
from rsenv.pretrain.sb3.checking import Checks
from rsenv.problems.base import Problem
from rsenv.problems.mixtures import FAMILIES, Mixture, mixture


class _Stopping(NamedTuple):
    slope: float  # about how fast log error falls with patience
    error_share: float  # of the allowed error, while learning


# Where DQN would stop, its next best action is the cheapest and not the most useful, so patience buys
# little. It learns to be too careful instead, and calibration then makes it stop sooner.
ALGORITHMS = {"ppo": _Stopping(0.3, 1.0), "maskable-ppo": _Stopping(0.3, 1.0), "dqn": _Stopping(3.0, 0.65)}
_LEARNING_SHARE = 0.85  # of the time; the rest calibrates and evaluates
_ARMS_AT_ONCE = 1536
_SEARCHES_AT_ONCE = 128  # self-tuning ones, or surfaces: each takes milliseconds to fit
_LEAST_CHECK_SECONDS = 2.0
_SELDOM_STOPS = 0.5  # the share of runs that reach the cap
# Calibration and evaluation each play a share of the episodes that training did, within these numbers.
_CHECK_SHARE = 0.15
_CHECK_RUNS = (100, 40_000)


def train(
    problem: str | Problem | Mixture | None = None,
    out: str | Path = "policy.safetensors",
    *,
    task: str | None = None,
    algorithm: str = "ppo",
    confidence: float | None = None,
    budget: float | None = None,
    tolerance: float | None = None,
    cost: float | None = None,
    reward: str = "posterior",
    growth: float = 0.1,
    observation: str | None = None,
    decision: str | None = None,
    minutes: float = 15.0,
    steps: int | None = None,
    seed: int = 0,
    logs: str | Path | None = None,
    command: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Train a policy for about `minutes`, or for `steps`, save it at `out`, and return its card's record.

    It trains on a `problem`, a mixture, or a `task` of the suite, which brings its own goal.
    With a `budget` alone the policy spends it. With a `cost` alone it stops when samples are not worth that.
    Otherwise it works to `confidence` (0.95), a cost is a first guess, and a budget is a cap.
    With `decision="agent"` it chooses the decisions too.
    If training is interrupted, the policy so far is saved.

    Example:
        >>> record = rsenv.train("normal", "policy.safetensors", budget=60, steps=1)  # too few to learn from
        >>> record["algorithm"], rsenv.compare("normal", ["policy.safetensors"], budget=60).results[0].samples
        ('ppo', 60.0)
    """
    started, cpu_started = time.monotonic(), time.process_time()
    known_name("algorithm", algorithm, ALGORITHMS)
    seconds, seed = 60 * positive_number("minutes", minutes), whole_number("seed", seed, 0)
    steps = None if steps is None else whole_number("steps", steps, 1)
    if seed >= 2**32:
        raise UsageError(f"seed must be under 2**32, not {seed}")
    _require("stable_baselines3", "sb3_contrib", *(() if logs is None else ("tensorboard",)))

    from rsenv.agents.networks.trained import TRAINABLE, TrainedPolicy
    from rsenv.pretrain.sb3.learning import Coach, make_learner
    from rsenv.pretrain.sb3.vec_env import SelectionVecEnv

    manner = {"reward": reward, "growth": growth}
    manner["observation"] = observation and known_name("observation to train on", observation, TRAINABLE)
    manner["decision"] = decision and known_name("decision to train", decision, ["agent"]) and "candidate"
    goal = {
        "problem": problem,
        "confidence": confidence,
        "budget": budget,
        "tolerance": tolerance,
        "cost": cost,
    }
    made = _task(task, {name: it for name, it in goal.items() if it is not None} | settings, manner)
    face, path = made.interface, _writable(Path(out))
    is_steered = face.may_stop and (cost is None or confidence is not None)
    report, stopping = progress or (lambda what, done, total: None), ALGORITHMS[algorithm]
    # A loss of the whole prize at the far end of an episode swamps the small gains that teach when to stop.
    env = SelectionVecEnv(replace(made, cap_is_miss=False), _copies(made), seed, shaped=True)
    learning = _LEARNING_SHARE * seconds - (time.monotonic() - started)
    coach = Coach(
        env,
        max(learning, 1e-9),
        steps,
        1 - stopping.error_share * made.goal.alpha if is_steered else None,
        report,
    )
    learner = make_learner(algorithm, env, coach, seed, None if logs is None else Path(logs))
    aim = made.goal.confidence if is_steered or face.rule else None
    record: dict[str, Any] = {
        "command": command,
        "problem": problem if isinstance(problem, str) else _name_of(made),
        "settings": json_value(settings if made.members else settings_of(made.problem)),
        "goal": json_value({"confidence": aim, "budget": made.goal.budget, "tolerance": made.goal.tolerance}),
        "algorithm": algorithm,
        "reward": reward,
        "seed": seed,
        "device": learner.device.type,
    }

    def save(agent: TrainedPolicy) -> None:
        record.update(steps=learner.num_timesteps, final_cost=env.cost)
        record.update(seconds=time.monotonic() - started, cpu_seconds=time.process_time() - cpu_started)
        agent.save(path, **record)

    try:
        learner.learn(sys.maxsize, coach, log_interval=2000 if algorithm == "dqn" else 1)
    finally:
        network = copy.deepcopy(vars(learner)["policy"].equivariant_network).cpu()
        played = vars(face.observation_space)["rsenv"] | {"padded": None, "rule": face.rule}
        agent = TrainedPolicy(network, stops=face.may_stop, **played)
        if learner.num_timesteps:
            save(agent)
    deadline = math.inf if steps else max(started + seconds, time.monotonic() + _LEAST_CHECK_SECONDS)
    checks = Checks(agent, made, int(np.clip(_CHECK_SHARE * coach.episodes, *_CHECK_RUNS)), seed, deadline)
    if is_steered:
        report("calibrating", 100, 100)
        agent = replace(agent, patience=checks.patience(stopping.slope))
    report("evaluating", 100, 100)
    record["evaluation"] = found = replace(checks, agent=agent).figures()
    if found["capped"] >= _SELDOM_STOPS:
        logging.getLogger("rsenv").warning(
            f"The policy {'never' if found['capped'] == 1 else 'seldom'} "
            f"{'stops' if face.may_stop else 'satisfies the rule'}: the cap ended {found['capped']:.0%} of "
            f"{found['runs']:,} fresh runs. Train for longer, or ask for less."
        )
    save(agent)
    return record


def _task(name: str | None, asked: dict[str, Any], manner: dict[str, Any]) -> Task:
    """A policy scores rows, so where it chooses decisions, it does so among candidates."""
    problem = asked.get("problem", "normal")
    if isinstance(problem, str) and problem in FAMILIES:
        asked["problem"] = problem = mixture(problem)
    is_mixed = isinstance(problem, Mixture)
    if name is not None and asked:
        raise UsageError(
            f"a task of the suite has its own problem and goal, so it takes no {next(iter(asked))}"
        )
    if manner["observation"] == "features" and (is_mixed or manner["decision"]):
        raise UsageError("on a mixture, or to choose decisions, a policy trains on observation='candidates'")
    manner["observation"] = manner["observation"] or (
        "candidates" if name or is_mixed or manner["decision"] else "features"
    )
    # Neither side of a pair tells anything alone, and a policy seldom finds that out by trial.
    manner["pairs"] = True
    if name is not None:
        return Task.of_suite(name, **manner)
    if "cost" in asked:
        positive_number("cost", asked["cost"])
    spends = "budget" in asked and not asked.keys() & {"confidence", "cost"}
    return (Task.fixed_budget if spends else Task.fixed_precision)(**asked, **manner)


def _name_of(task: Task) -> str:
    names = dict.fromkeys(each.problem.display_name() for each in task.members or [task])
    return task.scored.title if task.scored else ", ".join(names)


def _copies(task: Task) -> int:
    face, spec = task.interface, task.problem.spec
    fits = spec.surface or (spec.argument.coordinates and not face.chooses_decisions) * spec.systems
    return max(
        _SEARCHES_AT_ONCE // fits if fits and not task.members else _ARMS_AT_ONCE // face.layout.rows, 16
    )


def _require(*modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise UsageError(f"training needs {module}, from the train extra: pip install 'rsenv[train]'")


def _writable(path: Path) -> Path:
    """Fail before the training rather than after it."""
    if path.suffix != ".safetensors" or path.is_dir():
        raise UsageError(f"the checkpoint must be a file whose name ends in .safetensors, not {path}")
    draft = path.with_name(f"{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from error
    return path
