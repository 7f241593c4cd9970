"""Average Policy Optimization (APO), which is PPO for the average reward.

The method is from "Average-Reward Reinforcement Learning with Trust Region Methods" by Ma, Tang,
Xia, Yang and Zhao (2021). It differs from PPO in two ways. First, nothing is discounted. The TD
error is r − η + V(s′) − V(s), where η is a running mean of the rewards, and the advantage A adds up
later TD errors with the weights 1, λ, λ² and so on. Second, adding a constant to V would change no
TD error, so V could drift. To prevent that, the critic's target is A + V − νb, where b is a running
mean of the values.

This script sees only observations, rewards and spaces. Its settings are in the class `Settings`.
To make it your own, copy this file to my_apo.py and run: spectrum-env benchmark my_apo:train

The paper studies robots with continuous actions and dense rewards. Here the actions are discrete,
and a price's effect is tiny beside the noise of one step. So the script departs from the authors'
code, in the repository xtma/apo, in these ways:

- The logits are a parabola over the price levels, with one parabola for each type of call. That is
  a Gaussian confined to the grid, or a U shape if the parabola opens upwards. Like the authors'
  Gaussian policy, it lets neighbouring actions share their evidence.
- Each advantage is divided by the advantages' root mean square in its state, which a third network
  learns. They are then standardised over the rollout, where the authors use them as they are.
  Without the scaling by state, the rare penalties in a nearly full cell drown out what the other
  states teach. It changes how much a state weighs in the gradient, but not which action is better
  there. `--set scale_by_state=false` turns it off.
- Observations are standardised by their mean and standard deviation so far, because in a large cell
  nearly all states lie in a narrow part of the range.
- Rewards are divided by their standard deviation so far, so that one set of settings suits all
  tasks. They are never clipped. The median reward of the first rollout is subtracted first, since η
  could not keep up with a large offset while the unit keeps changing.
- The networks have two hidden layers of only 32 tanh units, because observations are short. Their
  outputs start at 0, and are multiplied by the constants below.
- The learning rates start at 0.003 for the actor and 0.01 for the critic, and fall linearly to 0.
  The authors keep theirs at 0.0003. We make far fewer updates, and only the last policy is scored.
- A rollout is 32 steps of 256 copies, where theirs is 200 steps of 10, because a large batch is
  much faster. The copies are never reset, since the task never ends.
- Each rollout gets one pass in 4 batches, where theirs gets 10 passes in 20 batches each.
- λ is 0.7 in place of 0.95, and ν is 0.1 in place of 1.
- The entropy bonus of 0.01 is for the mean over the types of call, and not for the whole action.
- The gradient's norm is not clipped, where theirs is clipped at 10.

`train` saves the actor's sizes and weights in actor.pt. `load_policy` reads that file with
PyTorch's `weights_only`, so loading it runs no code.
"""

import math
from dataclasses import dataclass, fields
from pathlib import Path

import gymnasium
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from torch import Tensor, nn
from torch.distributions import Categorical

from spectrum_agents import ScriptRun
from spectrum_baselines import BatchPolicy

ACTOR_FILE = "actor.pt"
FORMAT_VERSION = 1  # of that file
METHOD = "apo"  # kept in that file, since another script's weights may have the same shapes
VALUE_SCALE = 10.0  # a value adds up many rewards, so the critic's output is multiplied by this
LOGIT_SCALE = 3.0  # likewise for the actor, whose logits must spread over several units


@dataclass(frozen=True)
class Settings:
    """Change any of these with --set NAME=VALUE."""

    n_envs: int = 256  # copies of the environment
    n_steps: int = 32  # steps of each copy in one rollout
    n_epochs: int = 1  # passes over each rollout
    batch_size: int = 2048
    hidden: int = 32  # units in each of the two hidden layers
    learning_rate: float = 3e-3  # of the actor; both rates fall linearly to 0
    critic_learning_rate: float = 1e-2
    gae_lambda: float = 0.7
    clip_range: float = 0.2
    ent_coef: float = 0.01  # the weight of the entropy bonus
    mean_step_size: float = 0.1  # α in the paper, for the running means η and b
    value_constraint: float = 0.1  # ν in the paper
    scale_by_state: bool = True  # divide advantages by their usual size in the state; not in APO

    def __post_init__(self) -> None:
        """Every float here is a share or a step size. Widen the check if you add another kind."""
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int and not (type(value) is int and value >= 1):
                raise ValueError(f"{field.name} must be a positive integer; got {value!r}")
            if field.type is float and not (isinstance(value, int | float) and 0 <= value <= 1):
                raise ValueError(f"{field.name} must be a number from 0 to 1; got {value!r}")
            if field.type is bool and type(value) is not bool:
                raise ValueError(f"{field.name} must be true or false; got {value!r}")


def network(inputs: int, hidden: int, outputs: int) -> nn.Module:
    """Two hidden layers, and outputs that start at 0."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, hidden), nn.Tanh(), nn.Linear(hidden, hidden), nn.Tanh(), last
    )


class Actor(nn.Module):
    """A Gaussian policy on a grid: each type's logits are a parabola over its price levels."""

    def __init__(self, inputs: int, hidden: int, types: int, levels: int) -> None:
        super().__init__()
        self.sizes = (inputs, hidden, types, levels)
        self.coefficients = network(inputs, hidden, 2 * types)
        positions = torch.linspace(-1, 1, levels)
        self.terms = nn.Buffer(LOGIT_SCALE * torch.stack([positions, positions.square()]))
        self.input_mean = nn.Buffer(torch.full((inputs,), 0.5))
        self.input_std = nn.Buffer(torch.full((inputs,), 0.25))

    def standardise(self, observations: object) -> Tensor:
        return (torch.as_tensor(observations) - self.input_mean) / self.input_std

    def forward(self, states: Tensor) -> Tensor:
        """From standardised observations to logits of the shape (batch, types, levels)."""
        return self.coefficients(states).unflatten(-1, (-1, 2)) @ self.terms

    def as_policy(self) -> BatchPolicy:
        return BatchPolicy(lambda observations: self(self.standardise(observations)), "logits")


class Averages:
    """Running means of the rewards (η) and of the values (b), and the targets that they give."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.rollouts = 0
        self.reward = 0.0
        self.value = 0.0

    def update(self, rewards: Tensor, values: Tensor) -> None:
        """Rows are times and columns are copies. `values` has one more row, for the last state."""
        self.rollouts += 1
        step_size = self.settings.mean_step_size if self.rollouts > 1 else 1.0
        self.reward += step_size * (rewards.mean().item() - self.reward)
        self.value += step_size * (values[:-1].mean().item() - self.value)

    def advantages_and_targets(self, rewards: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Generalised advantage estimation with no discount, and the constrained value targets."""
        td_errors = rewards - self.reward + values[1:] - values[:-1]
        advantages = td_errors.clone()
        for time in reversed(range(len(rewards) - 1)):
            advantages[time] += self.settings.gae_lambda * advantages[time + 1]
        targets = advantages + values[:-1] - self.settings.value_constraint * self.value
        return advantages, targets


def actor_loss(
    logits: Tensor, actions: Tensor, old_log_probs: Tensor, advantages: Tensor, settings: Settings
) -> Tensor:
    """PPO's clipped objective with an entropy bonus, negated. The types choose independently."""
    choices = Categorical(logits=logits, validate_args=False)
    ratios = (choices.log_prob(actions).sum(dim=-1) - old_log_probs).exp()
    clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
    objective = torch.minimum(ratios * advantages, clipped * advantages)
    return -objective.mean() - settings.ent_coef * choices.entropy().mean()


def noise_loss(log_noise: Tensor, advantages: Tensor) -> Tensor:
    """A normal negative log-likelihood. It is least where the noise is the root mean square."""
    return (log_noise + 0.5 * (advantages / log_noise.exp()).square()).mean()


def draw(logits: Tensor) -> Tensor:
    """As `Categorical.sample`, in a fraction of its time."""
    cumulative = logits.softmax(dim=-1).cumsum(dim=-1)[..., :-1]
    return (cumulative < torch.rand(*logits.shape[:-1], 1)).sum(dim=-1)


def train(run: ScriptRun) -> BatchPolicy:
    """Learn for `run.steps` steps, save the actor in `run.folder`, and return its policy."""
    settings = Settings(**run.settings)
    torch.manual_seed(run.seed)

    copies = min(settings.n_envs, run.steps)
    envs = gymnasium.make_vec(run.env_id, copies, max_episode_steps=-1)  # the task never ends
    if isinstance(envs.single_action_space, gymnasium.spaces.Box):
        raise NotImplementedError("this script needs a grid of prices, not continuous ones")
    if not isinstance(envs.single_observation_space, gymnasium.spaces.Box):
        raise NotImplementedError("this script needs Box observations; pass observation='fraction'")
    inputs = gymnasium.spaces.flatdim(envs.single_observation_space)
    types = math.prod(envs.single_action_space.shape or ())  # 1 in a single cell
    levels = gymnasium.spaces.flatdim(envs.single_action_space) // types

    actor = Actor(inputs, settings.hidden, types, levels)
    critic = network(inputs, settings.hidden, 1)
    noise = network(inputs, settings.hidden, 1)  # the logarithm of an advantage's usual size
    optimiser = torch.optim.Adam(
        [
            {"params": actor.parameters(), "lr": settings.learning_rate},
            {"params": critic.parameters(), "lr": settings.critic_learning_rate},
            {"params": noise.parameters(), "lr": settings.critic_learning_rate},
        ],
        fused=True,
    )
    steps_each = run.steps // copies
    rollout_starts = range(0, steps_each, settings.n_steps)
    annealing = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, len(rollout_starts))
    averages = Averages(settings)
    observation_statistics = RunningMeanStd(shape=(inputs,))
    reward_statistics = RunningMeanStd()
    policy = actor.as_policy()

    observation, _ = envs.reset(seed=run.seed * copies)  # copy i takes this seed plus i
    for start in rollout_starts:
        # Collect a rollout. Rows are times and columns are copies.
        length = min(settings.n_steps, steps_each - start)
        observations = torch.empty(length + 1, copies, inputs)
        actions = torch.empty(length, copies, types, dtype=torch.int64)
        rewards = torch.empty(length, copies)
        observations[0] = torch.as_tensor(observation)
        for time in range(length):
            with torch.no_grad():
                actions[time] = draw(actor(actor.standardise(observation)))
            action = actions[time].numpy().reshape(envs.action_space.shape)
            observation, reward, *_ = envs.step(action)
            observations[time + 1] = torch.as_tensor(observation)
            rewards[time] = torch.as_tensor(reward)

        # Estimate the advantages, in units of the rewards' standard deviation. That unit drifts,
        # so a constant in the rewards must go first, or η could not keep up with it.
        if start == 0:
            typical_reward = rewards.median()
        rewards -= typical_reward
        reward_statistics.update(rewards.flatten().numpy())
        rewards /= math.sqrt(reward_statistics.var)
        with torch.no_grad():
            states = actor.standardise(observations)
            values = VALUE_SCALE * critic(states).squeeze(-1)
            averages.update(rewards, values)
            advantages, targets = averages.advantages_and_targets(rewards, values)

            # From here on, each step of each copy is one row.
            states = states[:-1].flatten(0, 1)
            actions = actions.flatten(0, 1)
            advantages = advantages.flatten()
            targets = targets.flatten()
            old_choices = Categorical(logits=actor(states), validate_args=False)
            old_log_probs = old_choices.log_prob(actions).sum(dim=-1)

            # Without this, the few states with large rewards drown out what the others teach.
            scaled = advantages
            if settings.scale_by_state:
                scaled = advantages / noise(states).squeeze(-1).exp()
            scaled = (scaled - scaled.mean()) / (scaled.std(correction=0) + 1e-8)

        # Improve the networks on this rollout.
        for _ in range(settings.n_epochs):
            for rows in torch.randperm(len(states)).split(settings.batch_size):
                logits = actor(states[rows])
                loss = actor_loss(
                    logits, actions[rows], old_log_probs[rows], scaled[rows], settings
                )
                predicted = VALUE_SCALE * critic(states[rows]).squeeze(-1)
                loss += (predicted - targets[rows]).square().mean()
                if settings.scale_by_state:
                    loss += noise_loss(noise(states[rows]).squeeze(-1), advantages[rows])
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
        annealing.step()

        # Only now, so that a rollout is learned from with the inputs that it was collected with.
        observation_statistics.update(observations[:-1].flatten(0, 1).numpy())
        actor.input_mean[:] = torch.as_tensor(observation_statistics.mean)
        actor.input_std[:] = torch.as_tensor(observation_statistics.var + 1e-4).sqrt()
        run.checkpoint(policy)

    header = {"format_version": FORMAT_VERSION, "method": METHOD, "sizes": actor.sizes}
    torch.save({**header, "weights": actor.state_dict()}, run.folder / ACTOR_FILE)
    return policy


def load_policy(folder: str | Path) -> BatchPolicy:
    """The policy that `train` saved in a run's folder."""
    path = Path(folder, ACTOR_FILE)
    saved = torch.load(path, weights_only=True)
    if saved["format_version"] != FORMAT_VERSION:
        raise ValueError(f"{path} has a newer format than this script; upgrade spectrum-env")
    if saved["method"] != METHOD:
        raise ValueError(f"{path} was saved by {saved['method']}; use that script's load_policy")
    actor = Actor(*saved["sizes"])
    actor.load_state_dict(saved["weights"])
    return actor.as_policy()
