"""The learners, their settings, and the schedule that fits a run to its time or steps."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rsenv.pretrain.sb3.policies import EquivariantPolicy, EquivariantQPolicy, MaskableEquivariantPolicy
from rsenv.pretrain.sb3.vec_env import SelectionVecEnv

# Shaped rewards are a few hundredths, and networks fit numbers near 1 best.
_REWARD_SCALE = 10.0
_STEPS_PER_ROLLOUT = 16
# The cost moves by at most this much, in logarithm, over a whole run, and stays within a factor of its start.
_COST_SPEED = 12.0
_COST_REACH, _SUITE_COST_REACH = 300.0, 4.0  # a task of the suite starts near the right cost
_EPISODES_PER_REVIEW = 200
_RANDOM_STOPS = 3e-4


class _Scaled(VecEnvWrapper):
    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, _REWARD_SCALE * rewards, ended, infos


class _PatientDQN(DQN):
    """Explores in each episode by itself, and seldom by stopping, which would hide how good the policy is."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        actions, state = self.policy.predict(observation, state, episode_start, deterministic)
        if deterministic:
            return actions, state
        space: Any = self.action_space
        draw, stop = space.np_random.random(actions.shape), space.n - 1
        explored = space.np_random.integers(stop, size=draw.shape)
        actions = np.where(draw < self.exploration_rate, explored, actions)
        return np.where(draw < _RANDOM_STOPS, stop, actions), state


class Coach(BaseCallback):
    """Ends training after `steps`, or else `seconds`, and steers the cost of a sample towards `confidence`.

    The cost is a Lagrange multiplier: it falls while too few selections are good, and rises otherwise.
    """

    def __init__(
        self,
        env: SelectionVecEnv,
        seconds: float,
        steps: int | None,
        confidence: float | None,
        report: Callable[[str, int, int], None],
    ) -> None:
        super().__init__()
        self._env, self._seconds, self._steps = env, seconds, steps
        self._confidence, self._report = confidence, report
        self._started, self._reviewed = time.monotonic(), 0.0
        self._recent: list[tuple[bool, int]] = []
        self.progress, self.episodes = 0.0, 0

    def _on_step(self) -> bool:
        elapsed = time.monotonic() - self._started
        share = elapsed / self._seconds if self._steps is None else self.num_timesteps / self._steps
        self.progress = min(share, 1.0)
        ended = [self.locals["infos"][row] for row in np.flatnonzero(self.locals["dones"])]
        self._recent += [(info["good"], info["samples"]) for info in ended]
        self.episodes += len(ended)
        if len(self._recent) >= _EPISODES_PER_REVIEW:
            self._review()
        return self.progress < 1

    def _review(self) -> None:
        good, samples = np.mean(self._recent, axis=0)
        if self._confidence is not None:
            surplus = max((good - self._confidence) / (1 - self._confidence), -1.0)
            cost = self._env.cost * math.exp(_COST_SPEED * (self.progress - self._reviewed) * surplus)
            first, reach = self._env.task.cost, _SUITE_COST_REACH if self._env.task.scored else _COST_REACH
            self._env.cost = min(max(cost, first / reach), first * reach)
        self._recent, self._reviewed = [], self.progress
        for name, value in {"good": good, "samples": samples, "cost": self._env.cost}.items():
            self.logger.record_mean(f"selection/{name}", value)
        self._report(f"training: {good:.1%} good with {samples:,.0f} samples", int(100 * self.progress), 100)


def make_learner(
    algorithm: str, env: SelectionVecEnv, coach: Coach, seed: int, logs: Path | None
) -> BaseAlgorithm:
    """A learner on a GPU if there is one. Its learning rate falls to zero as the coach's run ends."""
    common: dict[str, Any] = {
        "env": _Scaled(env),
        "gamma": 1.0,
        "seed": seed,
        "tensorboard_log": None if logs is None else str(logs),
    }
    if algorithm == "dqn":
        return _PatientDQN(
            EquivariantQPolicy,
            learning_rate=lambda _: 2e-3 * (1 - coach.progress),
            buffer_size=1000 * env.num_envs,
            learning_starts=8 * env.num_envs,
            batch_size=2 * env.num_envs,
            train_freq=1,
            target_update_interval=25 * env.num_envs,
            exploration_initial_eps=0.1,
            exploration_final_eps=0.1,
            **common,
        )
    learner: Any = MaskablePPO if algorithm == "maskable-ppo" else PPO
    return learner(
        MaskableEquivariantPolicy if learner is MaskablePPO else EquivariantPolicy,
        learning_rate=lambda _: 3e-3 * (1 - coach.progress),
        n_steps=_STEPS_PER_ROLLOUT,
        batch_size=4 * env.num_envs,
        n_epochs=2,
        gae_lambda=0.9,
        ent_coef=0.003,
        **common,
    )
