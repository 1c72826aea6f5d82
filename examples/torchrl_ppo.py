"""PPO from TorchRL's parts, on each system's raw count, mean and variance. The actor then enters `compare`.

It trains for seconds, which shows how the parts fit but is far too short to learn from.

    python examples/torchrl_ppo.py
"""

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import rsenv

BUDGET, UPDATES, STEPS_PER_UPDATE = 60, 3, 200

torch.manual_seed(0)
env = GymEnv(
    "rsenv/FixedBudget-v0", budget=BUDGET, observation="statistics", categorical_action_encoding=True
)
env.set_seed(0)
size = env.observation_spec["observation"].shape[-1]
logits = MLP(size, env.action_spec.n, num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(logits, in_keys=["observation"], out_keys=["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]))
add_advantages, losses = GAE(gamma=1.0, lmbda=0.9, value_network=critic), ClipPPOLoss(actor, critic)
optimiser = torch.optim.Adam(losses.parameters(), lr=1e-3)

for _ in range(UPDATES):
    with torch.no_grad():
        steps = add_advantages(env.rollout(STEPS_PER_UPDATE, actor, break_when_any_done=False))
    for _ in range(4):
        loss = losses(steps)
        optimiser.zero_grad()
        (loss["loss_objective"] + loss["loss_critic"] + loss["loss_entropy"]).backward()
        optimiser.step()


@torch.no_grad()
def trained_actor(observation: np.ndarray) -> int:
    return int(logits(torch.tensor(observation)).argmax())


agent = rsenv.GymPolicy(trained_actor, observation="statistics")
print(rsenv.compare("normal", [agent, "ocba"], budget=BUDGET, runs=200))
