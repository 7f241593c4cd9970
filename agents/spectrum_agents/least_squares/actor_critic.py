"""A small policy network, trained on the advantage that sales alone carry.

Of a type's advantage, only the mean of 1{it sold} × (r + V(s′) − V(s)) depends on its price. So
only sales are kept, each with the chance b of the price that made it, and the actor climbs

    Σ π(price | s) / b × (r + V(s′) − V(s)),

over all sales so far, under the latest critic. Exploration is mixed in outside the network and
weighted out of the critic, so a policy that has stopped selling still learns what sales are worth.
That gradient fades with the chance of the price, so two pulls that do not are added, and annealed:
towards the prices of sales that gained (self-imitation), and weakly towards all (a log barrier).
"""

from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.agent import Interface
from spectrum_agents.least_squares.briefing import NO_SALE, Experience
from spectrum_agents.least_squares.critic import DiscountedCritic
from spectrum_agents.least_squares.learner import LeastSquaresAgent
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled

if find_spec("torch") is None:
    raise ModuleNotFoundError(
        'actor-critic needs torch; install the extra with pip install "spectrum-env[sb3]" '
        '(in a clone: pip install ".[sb3]"), or use bid-price',
        name="torch",
    )

import torch

from spectrum_agents.torch_threads import one_thread

FINAL_SHARE = 0.05  # of the two pulls that keep prices in use
MOST_KEPT_ENTRIES = 30_000_000  # credited steps × types
NEARNESS = np.array([0.25, 1.0], np.float32)  # in standard deviations of a resource's load


class Credits(NamedTuple):
    """A row for each step and type that is credited."""

    before: Any
    after: Any
    rewards: Any
    kinds: Any
    levels: Any
    chances: Any


class ActorCritic(LeastSquaresAgent):
    name = "actor-critic"

    def _check_settings(self) -> None:
        super()._check_settings()
        settings = self.settings
        for name, least in {
            "hidden": 1,
            "price_terms": 2,
            "gradient_steps": 1,
            "batch_size": 1,
        }.items():
            settings[name] = checks.integer(name, settings[name], least, 65_536)
        for name in ("least_squares", "sale_credit"):
            checks.flag(name, settings[name])
        checks.number("learning_rate", settings["learning_rate"], positive=True)
        checks.number("imitation", settings["imitation"])
        checks.number("barrier", settings["barrier"])
        checks.fraction("epsilon", settings["epsilon"])

    def _start(self, interface: Interface) -> None:
        super()._start(interface)
        told, hidden, terms = self._briefing, self.settings["hidden"], self.settings["price_terms"]
        if not self.settings["least_squares"]:
            self._critic = DiscountedCritic(told, self.settings["ridge"])
        self._directions = np.hstack([np.eye(told.types), told.uses]).astype(np.float32)
        self._standard = np.zeros((2, self._directions.shape[1]), np.float32)  # means and spreads
        self._basis = np.polynomial.legendre.legvander(
            np.linspace(-1, 1, told.levels), terms - 1
        ).T.astype(np.float32)
        inputs = self._directions.shape[1] + len(NEARNESS) * len(told.capacities) + told.phases
        first = np.random.default_rng(self.seed).normal(0, inputs**-0.5, (inputs, hidden))
        layers = (
            first,
            np.zeros(hidden),
            np.zeros((hidden, told.types * terms)),
            np.zeros(told.types * terms),
        )
        self._layers = [layer.astype(np.float32) for layer in layers]
        self._credits: Credits | None = None
        self._optimiser: Any = None
        self._draws = np.random.default_rng([self.seed, 1])

    def _learn(self, *arguments: Any) -> None:
        try:
            super()._learn(*arguments)
        finally:  # a copy of the agent would no longer share the layers' memory with it
            self._optimiser = None

    def _inputs(self, states: Integers) -> Any:
        """Each count and load, standardised; how near each resource is to full; and the phase."""
        told, (means, spreads) = self._briefing, self._standard
        levels, spreads = (
            states[:, :-1].astype(np.float32) @ self._directions,
            np.maximum(spreads, 0.5),
        )
        free = (told.capacities.astype(np.float32) - levels[:, told.types :]) / spreads[
            told.types :
        ]
        nearness = [2 * np.exp(-free / reach) for reach in NEARNESS]
        phases = states[:, -1:] == np.arange(told.phases)
        return np.hstack([(levels - means) / spreads, *nearness, phases], dtype=np.float32)

    def _logits(self, inputs: Any, layers: list[Any], tanh: Any, basis: Any) -> Any:
        """The same network on arrays, to act, and on tensors, to learn."""
        terms = tanh(inputs @ layers[0] + layers[1]) @ layers[2] + layers[3]
        return (terms.reshape(-1, len(basis)) @ basis).reshape(len(inputs), -1, basis.shape[1])

    def _policy(self, states: Integers) -> Any:
        logits = self._logits(self._inputs(states), self._layers, np.tanh, self._basis)
        weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def action_distribution(self, observations: Any) -> Floats:
        """The law of `predict(deterministic=False)`, for `score`."""
        chances = self._policy(self._briefing.states(self.interface.observer.decode(observations)))
        return chances if self._briefing.is_network else chances[:, 0]

    def _choose(self, states: Integers, deterministic: bool) -> Integers:
        logits = self._logits(self._inputs(states), self._layers, np.tanh, self._basis)
        return (logits if deterministic else logits + self._draws.gumbel(size=logits.shape)).argmax(
            axis=-1
        )

    def _explorer(self, size: int) -> Any:
        self._posted: list[Any] = []

        def choose(states: Integers) -> Integers:
            logits = self._logits(self._inputs(states), self._layers, np.tanh, self._basis)
            uniforms = self._generator.random(logits.shape[:2])
            weights = np.exp(logits - _row_maxima(logits))
            levels, chances = _draw(weights, self.settings["epsilon"], uniforms)
            self._posted.append(chances)
            return levels

        return choose

    def _update(self, played: Experience, fade: float, progress: float) -> None:
        told = self._briefing
        explored, sharpened = np.concatenate(self._posted, axis=1)
        steps = np.flatnonzero(played.sold != NO_SALE)
        kinds, weights = played.sold[steps], np.ones(len(explored))
        weights[steps] = sharpened[steps, kinds] / explored[steps, kinds]
        self._critic.add(played, weights)
        self._critic.solve(fade**2)  # faster, since its sales are those of old policies

        if not self._standard.any():
            levels = played.before[:, :-1] @ self._directions
            self._standard[:] = levels.mean(axis=0), levels.std(axis=0)
        if not self.settings["sale_credit"]:
            steps, kinds = np.nonzero(told.fits(played.before))
        ends = played.before[steps].astype(np.int32), played.after[steps].astype(np.int32)
        new = Credits(
            *ends, played.rewards[steps], kinds, played.levels[steps, kinds], explored[steps, kinds]
        )
        joined = (
            new
            if self._credits is None
            else map(np.concatenate, zip(self._credits, new, strict=True))
        )
        self._credits = Credits(*(column[-MOST_KEPT_ENTRIES // told.types :] for column in joined))
        if len(self._credits.kinds):
            with one_thread(), torch.enable_grad():
                self._train(self._credits, progress)

    def _train(self, credits: Credits, progress: float) -> None:
        settings, basis = self.settings, torch.from_numpy(self._basis)
        if self._optimiser is None:  # its tensors share the layers' memory
            self._optimiser = torch.optim.Adam(
                [torch.from_numpy(layer).requires_grad_() for layer in self._layers], eps=1e-12
            )
        (group,) = self._optimiser.param_groups
        group["lr"] = settings["learning_rate"] * (1.02 - progress)
        rows = torch.arange(settings["batch_size"])
        for _ in range(settings["gradient_steps"]):
            picked = self._generator.integers(len(credits.kinds), size=len(rows))
            before, after, rewards, kinds, levels, chances = (column[picked] for column in credits)
            gains = (rewards + self._critic.values(after) - self._critic.values(before)) / chances
            logits = self._logits(
                torch.from_numpy(self._inputs(before)), group["params"], torch.tanh, basis
            )
            logs = logits[rows, torch.from_numpy(kinds).long()].log_softmax(dim=-1)
            # In units of a sale's gain, so that money and time have none of their own.
            unit = np.maximum(gains * chances, -0.01 * gains * chances).mean() or 1.0
            worth, taken = torch.from_numpy(gains / unit).float(), logs[rows, levels]
            imitated = (taken * worth.clamp(min=0)).mean() / logs.shape[1]
            loss = -(taken.exp() * worth).mean() - FINAL_SHARE**progress * (
                settings["imitation"] * imitated + settings["barrier"] * logs.mean()
            )
            self._optimiser.zero_grad()
            loss.backward()
            self._optimiser.step()
        if not all(np.isfinite(layer).all() for layer in self._layers):
            raise ArithmeticError(f"{self.name} diverged; lower its learning_rate")

    def _arrays(self) -> dict[str, NDArray[Any]]:
        layers = {f"layer{index}": layer for index, layer in enumerate(self._layers)}
        return super()._arrays() | layers | {"standard": self._standard}


@compiled
def _row_maxima(logits: Any) -> Any:
    """NumPy is slow along so short an axis."""
    maxima = np.empty((*logits.shape[:2], 1), logits.dtype)
    for row, kind in np.ndindex(logits.shape[:2]):
        most = logits[row, kind, 0]
        for level in range(1, logits.shape[2]):
            most = max(most, logits[row, kind, level])
        maxima[row, kind, 0] = most
    return maxima


@compiled
def _draw(weights: Any, epsilon: float, uniforms: Floats) -> tuple[Integers, Floats]:
    """Levels from the policy or, with chance ε, at random.

    With them come their chances so, and under the policy's cube: the critic evaluates that, which
    is nearer the greedy policy that is the result.
    """
    levels, chances = np.empty(uniforms.shape, np.int64), np.empty((2, *uniforms.shape))
    count = weights.shape[2]
    for row, kind in np.ndindex(uniforms.shape):
        total = cubes = 0.0
        for level in range(count):
            total += weights[row, kind, level]
            cubes += weights[row, kind, level] ** 3
        left, level = uniforms[row, kind], -1
        while left >= 0 and level < count - 1:
            level += 1
            left -= (1 - epsilon) / total * weights[row, kind, level] + epsilon / count
        levels[row, kind] = level
        chances[0, row, kind] = (1 - epsilon) / total * weights[row, kind, level] + epsilon / count
        chances[1, row, kind] = weights[row, kind, level] ** 3 / cubes
    return levels, chances
