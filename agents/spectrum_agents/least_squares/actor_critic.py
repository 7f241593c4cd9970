"""The agent `actor-critic`: a small policy network, trained on the advantage that sales carry.

Of a type's advantage, only the mean of 1{it sold} × (r + V(s′) − V(s)) depends on its price. So
only sales are kept, each with the chance b of the price that made it, and the actor climbs

    Σ π(price | s) / b × (r + V(s′) − V(s)),

over all sales so far, under the latest critic. Exploration is mixed in outside the network and
weighted out of the critic, so a policy that has stopped selling still learns what sales are worth.
That gradient fades with the chance of the price, so two terms that do not are added, and annealed:
towards the prices of sales that gained (self-imitation), and weakly towards all (a log barrier).

It is told the price levels, the type of each sale, and whether there is room for each type. It
needs a grid of prices and sampled rewards. Under a hidden load it assumes that the load is
constant, which is why it scores poorly there. These are its settings:

- `n_envs`, `updates` and `ridge` are as for `bid-price`, whose critic it shares.
- `epsilon` is the chance of a random price.
- `imitation` and `barrier` are the weights of the two added terms.
- The network has `hidden` units, and its logits are a polynomial in the price with `price_terms`
  terms. In each update it takes `gradient_steps` steps, with `batch_size` and `learning_rate`.
- `least_squares=false` replaces the critic with discounted TD(0) on the same features, and
  `sale_credit=false` makes the actor learn from every step. They show what each idea is worth.
"""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_agents.interface import Interface
from spectrum_agents.least_squares.critic import DiscountedCritic
from spectrum_agents.least_squares.learner import LeastSquaresAgent, LevelPolicy
from spectrum_agents.least_squares.policy_network import PolicyNetwork, Sample, forward
from spectrum_agents.least_squares.shape import NO_SALE, Transitions
from spectrum_agents.progress import Progress
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task

if find_spec("torch") is None:
    raise ModuleNotFoundError(
        'actor-critic needs torch; install the extra with pip install "spectrum-env[sb3]" '
        '(in a clone: pip install ".[sb3]"), or use bid-price',
        name="torch",
    )

import torch

from spectrum_agents.torch_threads import one_thread

FINAL_ANNEALING = 0.05  # the share of self-imitation and of the barrier that is left at the end
MOST_REPLAY_ENTRIES = 30_000_000  # rows × types
SMALLEST_SIZES = {"hidden": 1, "price_terms": 2, "gradient_steps": 1, "batch_size": 1}


class Replay(NamedTuple):
    """The actor's replay buffer: a row for each step and type whose price is credited."""

    states: NDArray[np.int32]
    next_states: NDArray[np.int32]
    rewards: Floats
    call_types: Integers
    levels: Integers
    behaviour_chances: Floats

    def rows(self, chosen: Integers | slice) -> "Replay":
        return Replay._make(column[chosen] for column in self)

    def followed_by(self, later: "Replay") -> "Replay":
        pairs: Iterable[Sequence[Any]] = zip(self, later, strict=True)
        return Replay._make(np.concatenate(pair) for pair in pairs)


class ActorCritic(LeastSquaresAgent):
    name = "actor-critic"

    def _check_settings(self) -> None:
        super()._check_settings()
        settings = self.settings
        for name, smallest in SMALLEST_SIZES.items():
            settings[name] = checks.integer(name, settings[name], smallest, 65_536)
        for name in ("least_squares", "sale_credit"):
            checks.flag(name, settings[name])
        checks.number("learning_rate", settings["learning_rate"], positive=True)
        checks.number("imitation", settings["imitation"])
        checks.number("barrier", settings["barrier"])
        checks.fraction("epsilon", settings["epsilon"])

    def _start(self, interface: Interface) -> None:
        super()._start(interface)
        settings = self.settings
        if not settings["least_squares"]:
            self._critic = DiscountedCritic(self._shape, settings["ridge"])
        self._actor = PolicyNetwork(
            self._shape, settings["hidden"], settings["price_terms"], self.seed
        )
        self._replay: Replay | None = None
        self._samples: list[Sample] = []  # of the rollout under way, one for each round
        self._optimiser: torch.optim.Adam | None = None
        self._predict_generator = np.random.default_rng([self.seed, 1])

    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        try:
            super()._learn(task, progress, seeds)
        finally:  # a copy of the agent would no longer share the layers' memory with it
            self._optimiser = None

    def action_distribution(self, observations: ArrayLike) -> NDArray[np.float32]:
        """The chance of each action under `predict(deterministic=False)`, for `score`."""
        states = self._shape.states(self.interface.observer.decode(observations))
        return self._shape.per_action(self._actor.probabilities(states))

    def _levels(self, states: Integers, deterministic: bool) -> Integers:
        logits = self._actor.logits(states)
        if deterministic:
            return logits.argmax(axis=-1)
        return (logits + self._predict_generator.gumbel(size=logits.shape)).argmax(axis=-1)

    def _behaviour_policy(self, size: int) -> LevelPolicy:
        self._samples = []

        def explore(states: Integers) -> Integers:
            sample = self._actor.sample(states, self.settings["epsilon"], self._generator)
            self._samples.append(sample)
            return sample.levels

        return explore

    def _update(self, transitions: Transitions, decay: float, share_done: float) -> None:
        behaviour_chances = np.concatenate([each.behaviour_chances for each in self._samples])
        target_chances = np.concatenate([each.target_chances for each in self._samples])
        steps = np.flatnonzero(transitions.sold_types != NO_SALE)
        call_types = transitions.sold_types[steps]

        weights = np.ones(len(transitions.states))
        weights[steps] = target_chances[steps, call_types] / behaviour_chances[steps, call_types]
        self._critic.add(transitions, weights)
        self._critic.solve(decay**2)  # faster, since its sales are those of old policies

        self._actor.fit_inputs_once(transitions.states)
        if not self.settings["sale_credit"]:  # every price that could have sold is credited
            steps, call_types = np.nonzero(self._shape.has_room(transitions.states))
        replay = Replay(
            states=transitions.states[steps].astype(np.int32),
            next_states=transitions.next_states[steps].astype(np.int32),
            rewards=transitions.rewards[steps],
            call_types=call_types,
            levels=transitions.levels[steps, call_types],
            behaviour_chances=behaviour_chances[steps, call_types],
        )
        if self._replay is not None:
            replay = self._replay.followed_by(replay)
        self._replay = replay.rows(slice(-MOST_REPLAY_ENTRIES // self._shape.types, None))
        if len(self._replay.rewards):
            with one_thread(), torch.enable_grad():
                self._train_actor(self._replay, share_done)

    def _train_actor(self, replay: Replay, share_done: float) -> None:
        settings = self.settings
        if self._optimiser is None:  # its tensors share the layers' memory
            tensors = [torch.from_numpy(layer).requires_grad_() for layer in self._actor.layers]
            self._optimiser = torch.optim.Adam(tensors, eps=1e-12)
        (group,) = self._optimiser.param_groups
        group["lr"] = settings["learning_rate"] * (1.02 - share_done)
        for _ in range(settings["gradient_steps"]):
            chosen = self._generator.integers(len(replay.rewards), size=settings["batch_size"])
            loss = self._loss(replay.rows(chosen), group["params"], share_done)
            self._optimiser.zero_grad()
            loss.backward()
            self._optimiser.step()
        if not all(np.isfinite(layer).all() for layer in self._actor.layers):
            raise ArithmeticError(f"{self.name} diverged; lower its learning_rate")

    def _loss(self, batch: Replay, layers: list[torch.Tensor], share_done: float) -> torch.Tensor:
        inputs = torch.from_numpy(self._actor.inputs(batch.states))
        logits = forward(inputs, layers, torch.from_numpy(self._actor.basis), torch.tanh)
        rows = torch.arange(len(inputs))
        log_policy = logits[rows, torch.from_numpy(batch.call_types).long()].log_softmax(dim=-1)
        log_chances = log_policy[rows, batch.levels]
        advantages = torch.from_numpy(self._weighted_advantages(batch)).float()

        imitation = (log_chances * advantages.clamp(min=0)).mean() / self._shape.levels
        policy_loss = -(log_chances.exp() * advantages).mean()
        bonus = self.settings["imitation"] * imitation
        bonus = bonus + self.settings["barrier"] * log_policy.mean()
        return policy_loss - FINAL_ANNEALING**share_done * bonus

    def _weighted_advantages(self, batch: Replay) -> Floats:
        """(r + V(s′) − V(s)) / b in units of a sale's gain, so that money and time have none."""
        chances = batch.behaviour_chances
        values = self._critic.values(batch.states)
        next_values = self._critic.values(batch.next_states)
        weighted = (batch.rewards + next_values - values) / chances
        usual_gain = np.maximum(weighted * chances, -0.01 * weighted * chances).mean()
        return weighted / (usual_gain or 1.0)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        layers = {f"layer{index}": layer for index, layer in enumerate(self._actor.layers)}
        return super()._arrays() | layers | {"standard": self._actor.input_statistics}
