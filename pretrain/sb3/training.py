"""`train`: learn a policy, set its patience, measure it and save it."""

import copy
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsenv.base.json_values import json_value
from rsenv.base.naming import settings_of
from rsenv.envs.episodes import Task
from rsenv.errors import UsageError, known_name, positive_number, whole_number
from rsenv.pretrain.calibration import Effort, search
from rsenv.problems import make_problem
from rsenv.problems.base import Problem
from rsenv.problems.scoring import Outcomes, Purpose, run_parts


class _Stopping(NamedTuple):
    slope: float  # about how fast log error falls with patience
    error_share: float  # of the allowed error, while learning


# Where DQN would stop, its next best action is the cheapest and not the most useful, so patience buys
# little. It learns to be too careful instead, and calibration then makes it stop sooner.
ALGORITHMS = {"ppo": _Stopping(0.3, 1.0), "maskable-ppo": _Stopping(0.3, 1.0), "dqn": _Stopping(3.0, 0.65)}
_LEARNING_SHARE = 0.85  # of the time; the rest calibrates and evaluates
_ARMS_AT_ONCE = 1536
# Calibration and evaluation each play a share of the episodes that training did, within these numbers.
_CHECK_SHARE = 0.15
_CHECK_RUNS = (100, 40_000)


def train(
    problem: str | Problem,
    out: str | Path,
    *,
    algorithm: str = "ppo",
    confidence: float | None = None,
    budget: float | None = None,
    tolerance: float | None = None,
    cost: float | None = None,
    reward: str = "posterior",
    growth: float = 0.1,
    minutes: float = 15.0,
    steps: int | None = None,
    seed: int = 0,
    logs: str | Path | None = None,
    command: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Train a policy for about `minutes`, or for `steps`, save it at `out`, and return its card's record.

    With a `budget` alone the policy spends it. With a `cost` alone it stops when samples are not worth that.
    Otherwise it works to `confidence` (0.95), a cost is a first guess, and a budget is a cap.
    If training is interrupted, the policy so far is saved.

    Example:
        >>> record = train("normal", "policy.safetensors", budget=60, steps=1)  # far too few steps to learn
        >>> record["algorithm"], rsenv.compare("normal", ["policy.safetensors"], budget=60).results[0].samples
        ('ppo', 60.0)
    """
    started, cpu_started = time.monotonic(), time.process_time()
    known_name("algorithm", algorithm, ALGORITHMS)
    seconds, seed = 60 * positive_number("minutes", minutes), whole_number("seed", seed, 0)
    steps = None if steps is None else whole_number("steps", steps, 1)
    if seed >= 2**32:
        raise UsageError(f"seed must be under 2**32, not {seed}")
    if confidence is None and budget is None and cost is None:
        confidence = 0.95
    made = make_problem(problem, **settings)
    task = _task(made, confidence, cost, budget=budget, tolerance=tolerance, reward=reward, growth=growth)
    # Neither side of a pair tells anything alone, and a policy seldom finds that out by trial.
    task = replace(task, interface=replace(task.interface, pairs=made.spec.in_pairs))
    _require("stable_baselines3", "sb3_contrib", *(() if logs is None else ("tensorboard",)))
    path = _writable(Path(out))

    from rsenv.agents.networks.trained import TrainedPolicy
    from rsenv.pretrain.sb3.learning import Coach, make_learner
    from rsenv.pretrain.sb3.vec_env import SelectionVecEnv

    report = progress or (lambda what, done, total: None)
    env = SelectionVecEnv(task, max(_ARMS_AT_ONCE // made.spec.arms, 16), seed, shaped=True)
    stopping = ALGORITHMS[algorithm]
    aim = None if confidence is None else 1 - stopping.error_share * (1 - confidence)
    coach = Coach(env, _LEARNING_SHARE * seconds, steps, aim, report)
    learner = make_learner(algorithm, env, coach, seed, None if logs is None else Path(logs))
    record: dict[str, Any] = {
        "command": command,
        "problem": problem if isinstance(problem, str) else made.display_name(),
        "settings": json_value(settings_of(made)),
        "goal": json_value(
            {"confidence": confidence, "budget": task.goal.budget, "tolerance": task.goal.tolerance}
        ),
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
        policy: Any = learner.policy
        network, face = copy.deepcopy(policy.equivariant_network).cpu(), task.interface
        manner: dict[str, Any] = {"kind": made.spec.kind, "stops": face.may_stop, "pairs": face.pairs}
        agent = TrainedPolicy(network, face.cost, face.growth, **manner)
        if learner.num_timesteps:
            save(agent)
    runs = int(np.clip(_CHECK_SHARE * coach.episodes, *_CHECK_RUNS))
    if confidence is not None:
        report("calibrating", 100, 100)

        def measure(patience: float, size: int, stage: int) -> Outcomes:
            patient, own_seed = replace(agent, patience=patience), 4 * seed + stage
            return run_parts(patient, made, task.goal, size, own_seed, Purpose.CALIBRATION)

        with suppress(UsageError):  # a policy that no patience mends is not made to run to its cap
            agent = replace(
                agent, patience=search(measure, task.goal, 0.0, stopping.slope, Effort(0, runs, runs))
            )
    report("evaluating", 100, 100)
    record["evaluation"] = _figures(run_parts(agent, made, task.goal, runs, seed, Purpose.VALIDATION))
    save(agent)
    return record


def _task(problem: Problem, confidence: float | None, cost: float | None, **options: Any) -> Task:
    if confidence is None and cost is None:
        return Task.fixed_budget(problem, **options)
    cost = None if cost is None else positive_number("cost", cost)
    task = Task.fixed_precision(problem, cost=cost, **options)
    return task if confidence is None else replace(task, goal=replace(task.goal, confidence=confidence))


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


def _figures(scores: Outcomes) -> dict[str, float]:
    runs = len(scores.good)
    figures: dict[str, float] = {"runs": runs}
    for name, values in {"pcs": scores.correct, "pgs": scores.good, "samples": scores.samples}.items():
        figures |= {name: float(values.mean()), f"{name}_se": float(values.std(ddof=1) / np.sqrt(runs))}
    return figures
