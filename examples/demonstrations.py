"""Episodes of `top-two` as a Minari dataset, for imitation learning or offline reinforcement learning.

The dataset goes to the folder `demonstrations`.

    python examples/demonstrations.py
"""

import os

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

import rsenv

NAME, EPISODES = "rsenv/top-two-v0", 20


def demonstrate(env: gym.Env, seed: int) -> EpisodeBuffer:
    first, _ = env.reset(seed=seed)
    steps = []
    for action in rsenv.actions("top-two", env, guarantee="posterior", seed=seed):
        observation, reward, terminated, truncated, _ = env.step(int(action))
        steps.append((observation, int(action), reward, terminated, truncated))
        if terminated:
            break
    observations, actions, rewards, terminations, truncations = map(list, zip(*steps, strict=True))
    return EpisodeBuffer(
        seed=seed,
        observations=np.array([first, *observations]),
        actions=np.array(actions),
        rewards=rewards,
        terminations=terminations,
        truncations=truncations,
    )


if __name__ == "__main__":
    os.environ["MINARI_DATASETS_PATH"] = os.path.abspath("demonstrations")
    env = gym.make("rsenv/FixedPrecision-v0", tolerance=0.05, growth=0.1)
    if NAME not in minari.list_local_datasets():
        episodes = [demonstrate(env, seed) for seed in range(EPISODES)]
        about = {"algorithm_name": "top-two", "description": "top-two under the posterior rule"}
        minari.create_dataset_from_buffers(NAME, episodes, env=env, eval_env=env, **about)

    dataset = minari.load_dataset(NAME)
    replay, episode = dataset.recover_environment(), dataset[0]
    replay.reset(seed=0)
    again = sum(replay.step(action)[1] for action in episode.actions)
    print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps")
    print(f"The first earned {episode.rewards.sum():.4f}, and its actions earn {again:.4f} when replayed.")
