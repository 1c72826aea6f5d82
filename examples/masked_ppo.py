"""PPO with action masks in one file, on the batched environment. The policy then enters `compare`.

One small network scores every system, given a summary of them all, so it plays any number of systems.

    python examples/masked_ppo.py
"""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import rsenv

BUDGET, COPIES, UPDATES = 80, 256, 15
STEPS = 30  # the budget less the first stage of 5 × 10: every copy plays one whole episode
FEATURES, SHARED, HIDDEN = 8, 3, 32
CLIP, TRACE = 0.2, 0.8


class Policy(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(FEATURES + SHARED, HIDDEN), nn.Tanh())
        self.sample = nn.Sequential(nn.Linear(2 * HIDDEN, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 1))
        self.stop_and_value = nn.Sequential(nn.Linear(HIDDEN, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 2))

    def forward(self, seen: torch.Tensor, valid: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The log probability of each action, and the value."""
        systems = seen[:, :-SHARED].unflatten(1, (-1, FEATURES))
        shared = seen[:, None, -SHARED:].expand(-1, systems.shape[1], -1)
        codes = self.encode(4 * torch.cat([systems, shared], dim=2) - 2)
        summary = codes.mean(dim=1, keepdim=True)
        stop, value = self.stop_and_value(summary[:, 0]).T
        scores = self.sample(torch.cat([codes, summary.expand_as(codes)], dim=2))[..., 0]
        return torch.cat([scores, stop[:, None]], dim=1).masked_fill(~valid, -1e9).log_softmax(dim=1), value

    @torch.no_grad()
    def predict(self, observations: np.ndarray, action_masks: np.ndarray) -> tuple[np.ndarray, None]:
        """Stable-Baselines3's convention, by which `compare` passes a whole batch and its masks."""
        return self(torch.tensor(observations), torch.tensor(action_masks))[0].argmax(dim=1).numpy(), None


@torch.no_grad()
def play(policy: Policy, envs: gym.vector.VectorEnv, seed: int) -> list[torch.Tensor]:
    """For every step of every copy: observation, mask, action, its log probability, value and advantage."""
    (observations, info), steps, rewards = envs.reset(seed=seed), [], []
    for _ in range(STEPS):
        seen, valid = torch.tensor(observations), torch.tensor(info["action_mask"]).bool()
        log_chances, value = policy(seen, valid)
        action = log_chances.exp().multinomial(1)
        observations, reward, _, _, info = envs.step(action[:, 0].numpy())
        steps.append([seen, valid, action, log_chances.gather(1, action)[:, 0], value])
        rewards.append(torch.tensor(reward).float())
    advantage = later_value = torch.zeros(COPIES)
    for step, reward in zip(steps[::-1], rewards[::-1], strict=True):
        advantage, later_value = reward + later_value - step[-1] + TRACE * advantage, step[-1]
        step.append(advantage)
    return [torch.cat(column) for column in zip(*steps, strict=True)]


def train() -> Policy:
    torch.manual_seed(0)
    envs = gym.make_vec("rsenv/FixedBudget-v0", num_envs=COPIES, budget=BUDGET, reward="posterior")
    policy = Policy()
    optimiser = torch.optim.Adam(policy.parameters(), lr=3e-3)
    for update in range(UPDATES):
        seen, valid, action, old_log_chance, old_value, advantage = play(policy, envs, seed=update)
        target, advantage = old_value + advantage, (advantage - advantage.mean()) / advantage.std()
        for rows in torch.cat([torch.randperm(len(seen)) for _ in range(2)]).split(512):
            log_chances, value = policy(seen[rows], valid[rows])
            ratio = (log_chances.gather(1, action[rows])[:, 0] - old_log_chance[rows]).exp()
            gain = torch.minimum(ratio * advantage[rows], ratio.clamp(1 - CLIP, 1 + CLIP) * advantage[rows])
            optimiser.zero_grad()
            (10 * (value - target[rows]).square().mean() - gain.mean()).backward()
            optimiser.step()
    return policy


if __name__ == "__main__":
    policy = train()
    for systems in (5, 10):
        budget = BUDGET * systems // 5
        print(rsenv.compare("normal", [policy, "ocba", "equal"], systems=systems, budget=budget, runs=2000))
