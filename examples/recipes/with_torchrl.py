"""Take a few steps of DQN with TorchRL, and score the result.

The scorer cannot see TorchRL's transforms. So compute the actions for `all_observations` yourself,
after applying any transforms, and pass them to `score_actions`.
"""

import gymnasium
import torch
from tensordict import TensorDict
from torchrl.envs import GymEnv
from torchrl.modules import QValueActor
from torchrl.objectives import DQNLoss

from spectrum_baselines import all_observations, score_actions

ID = "spectrum_env:SpectrumPricingBox-v0"

torch_env = GymEnv(ID, categorical_action_encoding=True)
actor = QValueActor(torch.nn.Linear(20, 21), spec=torch_env.action_spec)
loss = DQNLoss(actor, delay_value=False, action_space="categorical")
optimiser = torch.optim.Adam(loss.parameters(), 0.01)
for _ in range(5):
    optimiser.zero_grad()
    loss(torch_env.rollout(200))["loss"].backward()
    optimiser.step()

env = gymnasium.make(ID)
states = TensorDict(observation=torch.as_tensor(all_observations(env)), batch_size=21)
print(f"score {score_actions(actor(states)['action'], env).score:.3f}")
