"""RVI-SAC, which is Soft Actor-Critic for the average reward.

The method is from "RVI-SAC: Average Reward Off-Policy Deep Reinforcement Learning" by Hisaki and
Ono (2024). The critics' target is r − ξ + v(s′), with no discount. Here v is the soft value, which
is the policy's mean Q under the target critics, plus the temperature times its entropy. The number
ξ is a slowly updated mean of v. As in relative value iteration, ξ stops the values from growing
without end, and it settles at the soft average reward.

This script sees only observations, rewards and spaces. Its settings are in the class `Settings`.
To make it your own, copy this file to my_sac.py and run: spectrum-env benchmark my_sac:train

The paper studies robots with continuous actions and dense rewards. Here the actions are discrete,
and a price's effect is tiny beside the noise of one step. So the script departs from the authors'
code, in the repository yhisaki/average-reward-drl, in these ways:

- The logits are a parabola over the price levels, with one parabola for each type of call. That is
  a Gaussian confined to the grid, or a U shape if the parabola opens upwards. Like the authors'
  Gaussian policy, it lets neighbouring actions share their evidence.
- A critic is the state's value plus a cubic in each type's price level, for the same reason. Theirs
  is one network of the state and the action.
- Means over actions are exact sums, where theirs are estimated from one sampled action. The lower
  of the two critics is taken after the sum, and not before.
- The target entropy is 0.75 of the entropy of uniform prices, since theirs is set for continuous
  actions. The temperature starts at 0.01.
- ξ follows the mean of v itself. Theirs follows that mean times a constant, 0.1 by default, which
  only shifts all values by the same amount.
- There is no reset cost, and no critic for it, since no task terminates.
- Observations are standardised, because in a large cell nearly all states lie in a narrow part of
  the range. Rewards are divided by their standard deviation, so that one set of settings suits all
  tasks, and they are never clipped. Both units are fixed before the first update.
- The networks have two hidden layers of only 32 ReLU units, because observations are short. Their
  outputs start at 0, and are multiplied by the constants below.
- There are 256 copies of the environment, because a batch is much faster. They are never reset.
- There is one update for every 1,024 steps, on a batch of 2,048. They make one for each step, on a
  batch of 256. The actor and the critics step together, where their critics step first.
- With far fewer updates, each must go further. So τ is 0.2 in place of 0.005, and κ is 0.05 in
  place of 0.01. The learning rate starts at 0.003, where theirs stays at 0.0003. It falls linearly
  to 0, because only the last policy is scored.
- The replay buffer holds 3 million steps in place of 1 million. The first update comes after 2% of
  the run, and not after 10,000 steps.

`train` saves the actor's sizes and weights in actor.pt. `load_policy` reads that file with
PyTorch's `weights_only`, so loading it runs no code.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import gymnasium
import torch
from torch import Tensor, nn

from spectrum_agents import ScriptRun
from spectrum_baselines import BatchPolicy

ACTOR_FILE = "actor.pt"
FORMAT_VERSION = 1  # of that file
METHOD = "rvi-sac"  # kept in that file, since another script's weights may have the same shapes
# The networks' outputs are multiplied by these, so that each has to learn numbers of about 1.
VALUE_SCALE = 10.0
ADVANTAGE_SCALE = 0.1
LOGIT_SCALE = 3.0
UPDATES_PER_CHECKPOINT = 10  # scoring the policy takes longer than an update


@dataclass(frozen=True)
class Settings:
    """Change any of these with --set NAME=VALUE."""

    n_envs: int = 256  # copies of the environment
    train_freq: int = 4  # steps of each copy between two updates
    batch_size: int = 2048
    buffer_size: int = 3_000_000  # steps, over all copies
    warm_up: float = 0.02  # the share of the run that comes before the first update
    hidden: int = 32  # units in each of the two hidden layers
    learning_rate: float = 3e-3  # it falls linearly to 0
    tau: float = 0.2  # how far the target critics move towards the critics in each update
    kappa: float = 0.05  # how far ξ moves towards the mean soft value in each update
    target_entropy: float = 0.75  # as a share of the entropy of uniform prices
    first_temperature: float = 0.01

    def __post_init__(self) -> None:
        """Every float here is a share or a step size. Widen the check if you add another kind."""
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int and not (type(value) is int and value >= 1):
                raise ValueError(f"{field.name} must be a positive integer; got {value!r}")
            if field.type is float and not (isinstance(value, int | float) and 0 < value <= 1):
                raise ValueError(f"{field.name} must be above 0 and at most 1; got {value!r}")


def network(inputs: int, hidden: int, outputs: int) -> nn.Module:
    """Two hidden layers, and outputs that start at 0."""
    last = nn.Linear(hidden, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(
        nn.Linear(inputs, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU(), last
    )


class Actor(nn.Module):
    """A Gaussian policy on a grid: each type's logits are a parabola over its price levels."""

    def __init__(self, inputs: int, hidden: int, types: int, levels: int) -> None:
        super().__init__()
        self.sizes = (inputs, hidden, types, levels)
        self.coefficients = network(inputs, hidden, 2 * types)
        positions = torch.linspace(-1, 1, levels)
        self.terms = nn.Buffer(LOGIT_SCALE * torch.stack([positions, positions.square()]))
        self.input_mean = nn.Buffer(torch.zeros(inputs))
        self.input_std = nn.Buffer(torch.ones(inputs))

    def standardise(self, observations: object) -> Tensor:
        return (torch.as_tensor(observations) - self.input_mean) / self.input_std

    def forward(self, states: Tensor) -> Tensor:
        """From standardised observations to logits of the shape (batch, types, levels)."""
        return self.coefficients(states).unflatten(-1, (-1, 2)) @ self.terms

    def as_policy(self) -> BatchPolicy:
        return BatchPolicy(lambda observations: self(self.standardise(observations)), "logits")


class ActionValues(NamedTuple):
    """Q in a batch of states: the state's own term, plus a term for each type's price level."""

    of_state: Tensor  # (batch,)
    of_level: Tensor  # (batch, types, levels)

    def of_actions(self, actions: Tensor) -> Tensor:
        chosen = self.of_level.gather(-1, actions.unsqueeze(-1))
        return self.of_state + chosen.sum(dim=(1, 2))

    def expected(self, probabilities: Tensor) -> Tensor:
        """The exact mean over all joint actions, since the types choose independently."""
        return self.of_state + (probabilities * self.of_level).sum(dim=(1, 2))

    def detach(self) -> "ActionValues":
        return ActionValues(self.of_state.detach(), self.of_level.detach())


class Critic(nn.Module):
    """Two separate networks, because states differ in value far more than actions do.

    Each type's term is a cubic in its price level, so neighbouring levels share their evidence.
    """

    def __init__(self, inputs: int, hidden: int, types: int, levels: int) -> None:
        super().__init__()
        self.of_state = network(inputs, hidden, 1)
        self.coefficients = network(inputs, hidden, 3 * types)
        x = torch.linspace(-1, 1, levels)
        legendre_polynomials = torch.stack([x, (3 * x**2 - 1) / 2, (5 * x**3 - 3 * x) / 2])
        self.terms = nn.Buffer(ADVANTAGE_SCALE * legendre_polynomials)

    def forward(self, states: Tensor) -> ActionValues:
        of_state = VALUE_SCALE * self.of_state(states).squeeze(-1)
        of_level = self.coefficients(states).unflatten(-1, (-1, 3)) @ self.terms
        return ActionValues(of_state, of_level)


class Batch(NamedTuple):
    """Steps from the replay buffer, with standardised observations and scaled rewards."""

    states: Tensor
    actions: Tensor
    rewards: Tensor
    next_states: Tensor


def soft_values(
    logits: Tensor, twins: list[ActionValues], temperature: float
) -> tuple[Tensor, Tensor]:
    """The policy's soft value in each state by the lower of two critics, and its entropy there."""
    log_probabilities = logits.log_softmax(dim=-1)
    probabilities = log_probabilities.exp()
    entropies = -(probabilities * log_probabilities).sum(dim=(1, 2))
    first, second = (twin.expected(probabilities) for twin in twins)
    return torch.minimum(first, second) + temperature * entropies, entropies


class Learner:
    """All that is learned, and one update of it."""

    def __init__(self, inputs: int, types: int, levels: int, settings: Settings) -> None:
        sizes = (inputs, settings.hidden, types, levels)
        self.settings = settings
        self.actor = Actor(*sizes)
        self.critics = nn.ModuleList([Critic(*sizes), Critic(*sizes)])
        self.target_critics = deepcopy(self.critics).requires_grad_(False)
        self.log_temperature = nn.Parameter(torch.tensor(math.log(settings.first_temperature)))
        self.target_entropy = settings.target_entropy * types * math.log(levels)
        self.xi = 0.0
        parameters = [*self.actor.parameters(), *self.critics.parameters(), self.log_temperature]
        self.optimiser = torch.optim.Adam(parameters, settings.learning_rate, fused=True)

    def update(self, batch: Batch) -> None:
        temperature = self.log_temperature.exp().item()

        # The critics move towards r − ξ + v(s′).
        with torch.no_grad():
            next_twins = [critic(batch.next_states) for critic in self.target_critics]
            next_values, _ = soft_values(self.actor(batch.next_states), next_twins, temperature)
            targets = batch.rewards - self.xi + next_values
        twins = [critic(batch.states) for critic in self.critics]
        errors = torch.stack([twin.of_actions(batch.actions) - targets for twin in twins])
        critic_loss = errors.square().mean()

        # The actor raises its soft value, and the temperature holds its entropy at the target.
        fixed_twins = [twin.detach() for twin in twins]
        values, entropies = soft_values(self.actor(batch.states), fixed_twins, temperature)
        actor_loss = -values.mean()
        temperature_loss = self.log_temperature * (entropies.mean().item() - self.target_entropy)

        self.optimiser.zero_grad()
        (critic_loss + actor_loss + temperature_loss).backward()  # no two share a parameter
        self.optimiser.step()

        # The paper's delayed f(Q) update. One batch's mean would be too noisy to subtract.
        self.xi += self.settings.kappa * (next_values.mean().item() - self.xi)
        pairs = zip(self.target_critics.parameters(), self.critics.parameters(), strict=True)
        for target, current in pairs:
            target.lerp_(current.detach(), self.settings.tau)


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

    learner = Learner(inputs, types, levels, settings)
    actor = learner.actor
    policy = actor.as_policy()

    # The replay buffer is a ring, whose rows are times and whose columns are copies. A step's next
    # observation is in the next row, so the ring has one row to spare.
    steps_each = run.steps // copies
    kept = min(steps_each, math.ceil(settings.buffer_size / copies))
    ring = kept + 1
    observations = torch.empty(ring, copies, inputs)
    actions = torch.empty(ring, copies, types, dtype=torch.int32)
    rewards = torch.empty(ring, copies)
    warm_up_steps = math.ceil(settings.warm_up * steps_each)
    reward_std = 1.0
    updates = 0

    observation, _ = envs.reset(seed=run.seed * copies)  # copy i takes this seed plus i
    observations[0] = torch.as_tensor(observation)
    for time in range(steps_each):
        # Take one step in every copy. Until its first update, the actor posts uniform prices.
        with torch.no_grad():
            action = draw(actor(actor.standardise(observation)))
        observation, reward, *_ = envs.step(action.numpy().reshape(envs.action_space.shape))
        done = time + 1
        actions[time % ring] = action
        rewards[time % ring] = torch.as_tensor(reward)
        observations[done % ring] = torch.as_tensor(observation)

        # The warm-up fixes the units of observations and rewards for the rest of the run.
        if done == warm_up_steps:
            seen = observations[: done + 1].flatten(0, 1)
            actor.input_mean[:] = seen.mean(dim=0)
            actor.input_std[:] = (seen.var(dim=0) + 1e-4).sqrt()
            reward_std = rewards[:done].std(correction=0).item() or 1.0
        if done < warm_up_steps or (done - warm_up_steps) % settings.train_freq:
            continue

        # Learn from a batch of stored steps.
        times = torch.randint(max(done - kept, 0), done, (settings.batch_size,))
        columns = torch.randint(copies, (settings.batch_size,))
        batch = Batch(
            states=actor.standardise(observations[times % ring, columns]),
            actions=actions[times % ring, columns].long(),
            rewards=rewards[times % ring, columns] / reward_std,
            next_states=actor.standardise(observations[(times + 1) % ring, columns]),
        )
        learner.optimiser.param_groups[0]["lr"] = settings.learning_rate * (1 - time / steps_each)
        learner.update(batch)
        updates += 1
        if updates % UPDATES_PER_CHECKPOINT == 0:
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
