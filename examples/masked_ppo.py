"""PPO with action masks in one file, on a mixture of problems. The policy then enters `compare`.

One small network scores every candidate, given a summary of them all, so it plays any number of systems.

    python examples/masked_ppo.py
"""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import rsenv

COPIES, STEPS, UPDATES, HIDDEN = 128, 24, 15, 32
CLIP, TRACE = 0.2, 0.8
PROBLEMS = [{"problem": "normal", "systems": 5}, {"problem": "normal", "systems": 24}, "spaced"]

envs = gym.make_vec(
    "rsenv/FixedBudget-v0",
    num_envs=COPIES,
    problem=rsenv.mixture(PROBLEMS),
    observation="candidates",
    reward="posterior",
    growth=0.5,
    autoreset_mode="SameStep",
)
layout = envs.unwrapped.layout


class Policy(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(len(layout.columns) + len(layout.shared), HIDDEN), nn.Tanh())
        self.sample = nn.Sequential(nn.Linear(2 * HIDDEN, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 1))
        self.stop_and_value = nn.Sequential(nn.Linear(HIDDEN, HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 2))

    def forward(self, seen: torch.Tensor, valid: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The log probability of each action, and the value."""
        rows, _, shared = layout.split(seen)
        codes = self.encode(torch.cat([rows, shared[:, None].expand(-1, layout.rows, -1)], dim=2))
        present = rows[..., layout.columns.index("is_open"), None]
        summary = (codes * present).sum(dim=1, keepdim=True) / present.sum(dim=1, keepdim=True)
        stop, value = self.stop_and_value(summary[:, 0]).T
        scores = self.sample(torch.cat([codes, summary.expand_as(codes)], dim=2))[..., 0]
        return torch.cat([scores, stop[:, None]], dim=1).masked_fill(~valid, -1e9).log_softmax(dim=1), value

    @torch.no_grad()
    def predict(self, observations: np.ndarray, action_masks: np.ndarray) -> tuple[np.ndarray, None]:
        """Stable-Baselines3's convention, by which `compare` passes a whole batch and its masks."""
        return self(torch.tensor(observations), torch.tensor(action_masks))[0].argmax(dim=1).numpy(), None


@torch.no_grad()
def play(policy: Policy, observations: np.ndarray) -> tuple[list[torch.Tensor], np.ndarray]:
    """Each step's observation, mask, action, log probability, value and advantage; and the next state."""
    steps, outcomes = [], []
    for _ in range(STEPS + 1):  # the last only values where the others led
        seen, valid = torch.tensor(observations), torch.tensor(envs.unwrapped.action_masks())
        log_chances, value = policy(seen, valid)
        action = log_chances.exp().multinomial(1)
        observations, reward, ended, _, _ = envs.step(action.numpy())
        steps.append([seen, valid, action, log_chances.gather(1, action)[:, 0], value])
        outcomes.append((torch.tensor(reward).float(), torch.tensor(~ended)))
    advantage, later_value = torch.zeros(COPIES), steps.pop()[-1]
    for step, (reward, goes_on) in zip(steps[::-1], outcomes[-2::-1], strict=True):
        advantage, later_value = reward + goes_on * (later_value + TRACE * advantage) - step[-1], step[-1]
        step.append(advantage)
    return [torch.cat(column) for column in zip(*steps, strict=True)], observations


def train() -> Policy:
    torch.manual_seed(0)
    policy, observations = Policy(), envs.reset(seed=1)[0]
    optimiser = torch.optim.Adam(policy.parameters(), lr=3e-3)
    for _ in range(UPDATES):
        (seen, valid, action, old_log_chance, old_value, advantage), observations = play(policy, observations)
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
    agent = rsenv.GymPolicy.made_for(envs, train())
    for systems in (10, 40):  # it trained on neither
        print(
            rsenv.compare("normal", [agent, "ocba", "equal"], systems=systems, budget=20 * systems, runs=300)
        )
