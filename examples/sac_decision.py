"""Stable-Baselines3's SAC chooses a drug and a dose at each step, from the raw history of its calls.

It trains for seconds, which shows how the parts fit but is far too short to learn from.

    python examples/sac_decision.py
"""

import gymnasium as gym
from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import rsenv

STEPS = 300
TASK = {"problem": "dosage", "systems": 4, "first_stage": 3, "budget": 80}


def make_env() -> gym.Env:
    return gym.make("rsenv/FixedBudget-v0", decision="box", observation="history", reward="loss", **TASK)


envs = VecNormalize(make_vec_env(make_env, seed=1), norm_reward=False)
model = SAC("MlpPolicy", envs, gamma=1.0, batch_size=64, buffer_size=STEPS, train_freq=4, seed=0).learn(STEPS)

env = make_env()
observation, _ = env.reset(seed=0)
terminated = False
while not terminated:
    action, _ = model.predict(envs.normalize_obs(observation), deterministic=True)
    observation, _, terminated, _, info = env.step(action)
print(f"It chose drug {info['choice']} at a dose of {info['decision'][0]:.1f}, and lost {info['gap']:.2f}.")
print(rsenv.compare(agents=[model, "seo"], runs=100, **TASK))
