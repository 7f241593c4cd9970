"""PQN for the average reward, written end to end in JAX.

PQN is from "Simplifying Deep Temporal Difference Learning" by Gallici and others. It is deep
Q-learning with no replay buffer and no target network. Many copies of the environment, layer
normalisation and λ-returns keep it stable instead. Here nothing is discounted, so the target for
Q(s, a) is the return

    G = r − η + (1 − λ) max Q(s′, ·) + λ G′,

where G′ is the return of the next step, or max Q(s′, ·) at the end of a rollout. The number η
estimates the average reward. After each rollout, it moves by a share of the mean of G − Q(s, a). It
does not follow the rewards themselves, because those include the cost of exploring.

This script sees only observations, rewards and spaces. Its settings are in the class `Settings`.
To make it your own, copy this file to my_pqn.py and run: spectrum-env benchmark my_pqn:train

The authors' script is pqn_gymnax.py, in the repository mttga/purejaxql. Like it, ours uses ε-greedy
actions, two hidden layers with layer normalisation and ReLU, RAdam with a learning rate that falls
linearly, and a gradient whose norm is clipped at 10. It departs from that script, with its settings
for CartPole, in these ways:

- It maximises the average reward, which is what the score measures. Theirs has a discount of 0.99.
- Q(s, a) is the state's value plus one *head* for each type of call, and each type explores on its
  own. Theirs has one output for each action, but a network has too many joint actions to list.
- A head is a polynomial of degree 4 in the price level, so that neighbouring prices share their
  evidence. `--set smooth_heads=false` gives each level its own output.
- The outputs start at 0. The value is multiplied by 50 and the heads by 0.3, because a value is far
  larger than the effect of one price.
- The hidden layers have 32 units in place of 256, because observations are short. Their biases
  start at random and not at 0, or layer normalisation would leave only the sign of a single input.
- Observations are standardised by their mean and variance so far, because in a large cell nearly
  all states lie in a narrow part of the range. Theirs are used as they are, or pass through batch
  normalisation.
- Rewards are divided by their standard deviation so far, so that one set of settings suits all
  tasks. Theirs are multiplied by 0.1.
- There are 256 copies that are never reset, since the task never ends. They have 32, with episodes.
- A rollout has up to 16 steps, and gets one pass of 4 minibatches. Theirs has 64 steps, and gets 4
  passes of 16. Our steps are cheap and noisy, so new ones are worth more than repeated ones.
- λ is 0.3 in place of 0.95, because each further step in a return adds much noise.
- The learning rate starts at 0.005 in place of 0.0001, because there are far fewer updates.
- ε falls from 1 to 0.4 over a tenth of the run, where theirs falls to 0.2 over a fifth. Only the
  random steps show what the other prices earn.

`train` saves the Q-network in pqn.npz, as plain NumPy arrays, and `load_policy` reads it back.
"""

import math
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.lib.npyio import NpzFile

from spectrum_agents import ScriptRun
from spectrum_baselines import BatchPolicy
from spectrum_env.jax import EnvParams, EnvState, SpectrumPricingJaxEnv, make

ACTOR_FILE = "pqn.npz"
FORMAT_VERSION = 1  # of that file
VALUE_SCALE = 50.0  # a value adds up many rewards, so its output is multiplied by this
HEAD_SCALE = 0.3  # likewise for the heads, since one price changes little
MAX_GRADIENT_NORM = 10.0

Weights = dict[str, Array]


@dataclass(frozen=True)
class Settings:
    """Change any of these with --set NAME=VALUE."""

    n_envs: int = 256  # copies of the environment
    n_steps: int = 16  # the most steps of each copy in one rollout
    n_epochs: int = 1  # passes over each rollout
    n_minibatches: int = 4  # in each pass
    hidden: int = 32  # units in each of the two hidden layers
    learning_rate: float = 5e-3  # it falls linearly to 0
    q_lambda: float = 0.3
    final_epsilon: float = 0.4  # the chance of a random price, which starts at 1
    exploration_fraction: float = 0.1  # the share of the run over which that chance falls
    reward_step_size: float = 0.35  # for the estimate of the average reward
    smooth_heads: bool = True  # False gives each price level an output of its own, as in PQN
    degree: int = 4  # of a smooth head, which is a polynomial in the price level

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


class QValues(NamedTuple):
    """Q(s, a) is a value of the state, plus each type's head at that type's price level."""

    values: Array
    coefficients: Array  # the last two axes are the type and the term
    terms: Array  # by price level and term

    @property
    def heads(self) -> Array:
        """The last two axes are the type and the level."""
        return self.coefficients @ self.terms.T

    def of(self, actions: Array) -> Array:
        return self.values + (self.coefficients * self.terms[actions]).sum(axis=(-2, -1))

    def greedy(self) -> Array:
        return self.heads.argmax(axis=-1)

    def best(self) -> Array:
        return self.of(self.greedy())


class QNetwork(NamedTuple):
    weights: Weights
    terms: Array  # by price level and term; each head is a weighted sum of the terms
    input_mean: Array
    input_variance: Array

    def q_values(self, observations: Array) -> QValues:
        weights = self.weights
        units = (observations - self.input_mean) / jnp.sqrt(self.input_variance + 1e-4)
        for layer in ("first", "second"):
            units = units @ weights[layer] + weights[f"{layer}_bias"]
            units = jax.nn.standardize(units) * weights[f"{layer}_gain"] + weights[f"{layer}_shift"]
            units = jax.nn.relu(units)
        outputs = units @ weights["output"] + weights["output_bias"]
        coefficients = outputs[..., 1:].reshape(*outputs.shape[:-1], -1, self.terms.shape[1])
        return QValues(VALUE_SCALE * outputs[..., 0], HEAD_SCALE * coefficients, self.terms)

    def with_inputs(self, observations: Array, share: Array) -> "QNetwork":
        """The same weights, with these rows as that share of the inputs' statistics."""
        mean = self.input_mean + share * (observations.mean(axis=0) - self.input_mean)
        squares = jnp.square(observations - mean).mean(axis=0)
        variance = self.input_variance + share * (squares - self.input_variance)
        return self._replace(input_mean=mean, input_variance=variance)

    def as_policy(self) -> BatchPolicy:
        return BatchPolicy(partial(heads_of, self), "logits")


@jax.jit
def heads_of(network: QNetwork, observations: Array) -> Array:
    return network.q_values(observations).heads


def new_network(key: Array, inputs: int, types: int, levels: int, settings: Settings) -> QNetwork:
    """Two hidden layers, and outputs that start at 0."""
    terms = jnp.eye(levels)
    if settings.smooth_heads:
        legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, levels), settings.degree)
        terms = jnp.array(legendre[:, 1:])  # the constant term is left to the state's value
    hidden = settings.hidden
    outputs = 1 + types * terms.shape[1]
    weights = {"output": jnp.zeros((hidden, outputs)), "output_bias": jnp.zeros(outputs)}
    for layer, size in (("first", inputs), ("second", hidden)):
        key, matrix_key, bias_key = jax.random.split(key, 3)
        weights[layer] = jax.random.normal(matrix_key, (size, hidden)) / math.sqrt(size)
        # With no bias, layer normalisation would leave only the sign of a single input.
        weights[f"{layer}_bias"] = jax.random.normal(bias_key, (hidden,))
        weights[f"{layer}_gain"] = jnp.ones(hidden)
        weights[f"{layer}_shift"] = jnp.zeros(hidden)
    ones = jnp.ones(inputs)
    return QNetwork(weights, terms, input_mean=0.5 * ones, input_variance=0.25**2 * ones)


def lambda_returns(rewards: Array, next_values: Array, q_lambda: float) -> Array:
    """Peng's Q(λ) with no discount. Rows are times, and `next_values` are the best Q(s′, ·)."""

    def earlier(later_return: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        reward, next_value = step
        this_return = reward + (1 - q_lambda) * next_value + q_lambda * later_return
        return this_return, this_return

    return jax.lax.scan(earlier, next_values[-1], (rewards, next_values), reverse=True)[1]


class Copies(NamedTuple):
    observations: Array
    states: EnvState  # only ever handed back to the environment


class Rollout(NamedTuple):
    """Rows are times and columns are copies. Q is that of the network which collected them."""

    observations: Array
    actions: Array
    rewards: Array
    taken_values: Array  # Q(s, a)
    best_values: Array  # the best Q(s, ·), with one more row for the last state


class Learner(NamedTuple):
    network: QNetwork
    optimiser_state: optax.OptState
    rollouts: Array  # learned from so far
    average_reward: Array  # in money per step
    reward_variance: Array  # within a rollout, as a mean over those so far


class Training(NamedTuple):
    learner: Learner
    copies: Copies
    key: Array


class Trainer:
    """Pure functions of a key and the environment's params, so that `vmap` can run over either.

    Make the environment with `max_episode_steps=-1`, since the task never ends. All the copies take
    the same number of whole rollouts, so a few of the steps may go unused.
    """

    def __init__(self, env: SpectrumPricingJaxEnv, steps: int, settings: Settings) -> None:
        actions = env.action_space(env.default_params)
        if jnp.issubdtype(actions.dtype, jnp.floating):
            raise NotImplementedError("this script needs a grid of prices, not continuous ones")
        if jnp.issubdtype(env.observation_space(env.default_params).dtype, jnp.integer):
            raise NotImplementedError(
                "this script needs Box observations; pass observation='fraction'"
            )
        if not (isinstance(steps, int | np.integer) and steps >= 1):
            raise ValueError(f"steps must be a positive integer; got {steps!r}")
        self.env = env
        self.settings = settings
        self.action_shape = actions.shape
        self.types = math.prod(actions.shape)  # 1 in a single cell
        self.copies = min(settings.n_envs, steps)
        steps_each = steps // self.copies
        if env.default_params.max_steps_in_episode <= steps_each:
            raise ValueError("pqn cannot allow for truncation; pass max_episode_steps=-1 to make")
        self.length = steps_each // math.ceil(steps_each / settings.n_steps)
        self.rollouts = steps_each // self.length
        self.minibatches = min(settings.n_minibatches, self.length * self.copies)
        updates = self.rollouts * settings.n_epochs * self.minibatches
        self.optimiser = optax.chain(
            optax.clip_by_global_norm(MAX_GRADIENT_NORM),
            optax.radam(optax.linear_schedule(settings.learning_rate, 0.0, updates)),
        )

    def learn(self, key: Array, params: EnvParams) -> QNetwork:
        """The whole of the training, as one program."""

        def advance(_: int, training: Training) -> Training:
            return self.advance(training, params)

        return jax.lax.fori_loop(0, self.rollouts, advance, self.start(key, params)).learner.network

    def start(self, key: Array, params: EnvParams) -> Training:
        key, network_key, reset_key = jax.random.split(key, 3)
        reset_keys = jax.random.split(reset_key, self.copies)
        copies = Copies(*jax.vmap(self.env.reset, (0, None))(reset_keys, params))
        inputs = copies.observations.shape[-1]
        network = new_network(network_key, inputs, self.types, self.env.num_actions, self.settings)
        optimiser_state = self.optimiser.init(network.weights)
        learner = Learner(network, optimiser_state, jnp.int32(0), jnp.zeros(()), jnp.zeros(()))
        return Training(learner, copies, key)

    def advance(self, training: Training, params: EnvParams) -> Training:
        """Collect one rollout, and learn from it."""
        key, collect_key, update_key = jax.random.split(training.key, 3)
        copies, rollout = self.collect(collect_key, training.learner, training.copies, params)
        return Training(self.update(update_key, training.learner, rollout), copies, key)

    def collect(
        self, key: Array, learner: Learner, copies: Copies, params: EnvParams
    ) -> tuple[Copies, Rollout]:
        """Each type of call is ε-greedy on its own."""
        falling_rollouts = max(self.settings.exploration_fraction * self.rollouts, 1)
        progress = jnp.minimum(learner.rollouts / falling_rollouts, 1)
        epsilon = 1 - progress * (1 - self.settings.final_epsilon)
        step_key, explore_key, level_key = jax.random.split(key, 3)
        shape = (self.length, self.copies, self.types)
        draws = (
            jax.random.split(step_key, (self.length, self.copies)),
            jax.random.uniform(explore_key, shape) < epsilon,
            jax.random.randint(level_key, shape, 0, self.env.num_actions),
        )
        step_copies = jax.vmap(self.env.step, (0, 0, 0, None))

        def step(copies: Copies, draws: tuple[Array, Array, Array]) -> tuple[Copies, Rollout]:
            keys, explores, random_actions = draws
            q = learner.network.q_values(copies.observations)
            actions = jnp.where(explores, random_actions, q.greedy())
            posted = actions.reshape(self.copies, *self.action_shape)
            observations, states, rewards, *_ = step_copies(keys, copies.states, posted, params)
            row = Rollout(copies.observations, actions, rewards, q.of(actions), q.best())
            return Copies(observations, states), row

        copies, rollout = jax.lax.scan(step, copies, draws)
        last_values = learner.network.q_values(copies.observations).best()
        return copies, rollout._replace(best_values=jnp.vstack([rollout.best_values, last_values]))

    def update(self, key: Array, learner: Learner, rollout: Rollout) -> Learner:
        rollouts = learner.rollouts + 1
        average_reward = jnp.where(rollouts == 1, rollout.rewards.mean(), learner.average_reward)
        variance = learner.reward_variance
        variance += (rollout.rewards.var() - variance) / rollouts
        reward_scale = jnp.where(variance > 0, jnp.sqrt(variance), 1)  # money in one unit of Q

        rewards = (rollout.rewards - average_reward) / reward_scale
        targets = lambda_returns(rewards, rollout.best_values[1:], self.settings.q_lambda)
        mean_error = (targets - rollout.taken_values).mean()
        average_reward += self.settings.reward_step_size * reward_scale * mean_error

        # From here on, each step of each copy is one row.
        observations = rollout.observations.reshape(targets.size, -1)
        actions = rollout.actions.reshape(targets.size, -1)
        targets = targets.flatten()

        def loss(weights: Weights, rows: Array) -> Array:
            q = learner.network._replace(weights=weights).q_values(observations[rows])
            return 0.5 * jnp.square(q.of(actions[rows]) - targets[rows]).mean()

        def descend(learner: Learner, rows: Array) -> tuple[Learner, None]:
            gradient = jax.grad(loss)(learner.network.weights, rows)
            changes, optimiser_state = self.optimiser.update(gradient, learner.optimiser_state)
            weights = optax.apply_updates(learner.network.weights, changes)
            network = learner.network._replace(weights=weights)
            return learner._replace(network=network, optimiser_state=optimiser_state), None

        trained, _ = jax.lax.scan(descend, learner, self.shuffled_rows(key))
        # Only now, so that a rollout is learned from with the inputs that it was collected with.
        network = trained.network.with_inputs(observations, share=1 / rollouts)
        return Learner(network, trained.optimiser_state, rollouts, average_reward, variance)

    def shuffled_rows(self, key: Array) -> Array:
        """The rows of each minibatch of each epoch. Any few rows that are left over go unused."""
        rows = self.length * self.copies
        size = rows // self.minibatches
        in_order = jnp.tile(jnp.arange(rows), (self.settings.n_epochs, 1))
        shuffled = jax.random.permutation(key, in_order, axis=1, independent=True)
        return shuffled[:, : self.minibatches * size].reshape(-1, size)


def train(run: ScriptRun) -> BatchPolicy:
    """Learn for `run.steps` steps, save the network in `run.folder`, and return its policy."""
    env, params = make(run.env_id, max_episode_steps=-1)
    trainer = Trainer(env, run.steps, Settings(**run.settings))
    training = jax.jit(trainer.start)(jax.random.key(run.seed), params)
    advance = jax.jit(trainer.advance)
    for _ in range(trainer.rollouts):  # as in `Trainer.learn`, but with checkpoints
        training = advance(training, params)
        run.checkpoint(training.learner.network.as_policy())

    arrays = training.learner.network._asdict()
    weights = arrays.pop("weights")
    np.savez(run.folder / ACTOR_FILE, format_version=FORMAT_VERSION, **arrays, **weights)
    return training.learner.network.as_policy()


def load_policy(folder: str | Path) -> BatchPolicy:
    """The policy that `train` saved in a run's folder."""
    path = Path(folder, ACTOR_FILE)
    with path.open("rb") as file, NpzFile(file) as saved:
        arrays = {name: jnp.asarray(saved[name]) for name in saved}
    if arrays.pop("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} has a newer format than this script; upgrade spectrum-env")
    others = {name: arrays.pop(name) for name in QNetwork._fields if name != "weights"}
    network = QNetwork(weights=arrays, **others)
    jax.eval_shape(heads_of, network, network.input_mean)  # so a missing array is noticed now
    return network.as_policy()
