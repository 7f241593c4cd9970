"""A training script of your own: a small actor-critic in PyTorch that takes every task.

Run this file, or from this folder: spectrum-env benchmark own_script:train --task paper
"""

import gymnasium
import torch
from torch import nn

from spectrum_baselines import BatchPolicy

MOST_COPIES = 256
FEWEST_UPDATES = 100  # a small budget gets fewer copies
ROLLOUT = 16  # steps of each copy between two updates
REWARD_SCALE = 0.1
ENTROPY_BONUS = 0.03


def train(run):
    torch.manual_seed(run.seed)
    copies = min(MOST_COPIES, max(1, run.steps // (ROLLOUT * FEWEST_UPDATES)))
    envs = gymnasium.make_vec(run.env_id, copies, max_episode_steps=-1)  # the task never ends
    (inputs,) = envs.single_observation_space.shape
    types = envs.single_action_space.shape  # () in a cell, and (types,) in a network
    shape = (*types, 21)  # a logit for each type's 21 prices

    def network(outputs):
        return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))

    actor = nn.Sequential(network(torch.Size(shape).numel()), nn.Unflatten(-1, shape))
    critic = network(1)
    learning_rate = run.settings.get("learning_rate", 0.01)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], learning_rate)

    def features(observations):
        return 8 * torch.as_tensor(observations) - 4

    policy = BatchPolicy(lambda observations: actor(features(observations)), output="logits")

    observations, _ = envs.reset(seed=run.seed * copies)  # copy i takes this seed plus i
    for _ in range(run.steps // (copies * ROLLOUT)):
        seen = [features(observations)]
        actions = []
        rewards = []
        for _ in range(ROLLOUT):
            with torch.no_grad():
                action = torch.distributions.Categorical(logits=actor(seen[-1])).sample()
            observations, reward, *_ = envs.step(action.numpy())
            seen.append(features(observations))
            actions.append(action)
            rewards.append(REWARD_SCALE * torch.as_tensor(reward, dtype=torch.float32))
        seen, actions, rewards = map(torch.stack, (seen, actions, rewards))

        # The average-reward TD error: there is no discount, and the mean reward is subtracted.
        values = critic(seen).squeeze(-1)
        errors = rewards - rewards.mean() + values[1:].detach() - values[:-1]
        choices = torch.distributions.Categorical(logits=actor(seen[:-1]))
        log_chances = choices.log_prob(actions).reshape(*errors.shape, -1).sum(dim=-1)
        loss = errors.square() - log_chances * errors.detach()
        optimiser.zero_grad()
        (loss.mean() - ENTROPY_BONUS * choices.entropy().mean()).backward()
        optimiser.step()
        run.checkpoint(policy)

    torch.save(actor.state_dict(), run.folder / "actor.pt")
    return policy


if __name__ == "__main__":
    from spectrum_lab import compare

    (result,) = compare(train, seeds=1, steps=1_000_000).runs["paper"]["train"]
    print(f"score {result.final.score:.3f}")
