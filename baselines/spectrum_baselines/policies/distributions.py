"""The means of a stochastic policy.

An action is drawn afresh each tick, so such a policy acts on the chain only through each state's
mean demand and mean rate of revenue.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.unwrapping.states import Stage
from spectrum_env.arrays import Floats, Integers

BREAKS = (-9, -3, 0, 3, 9)  # in standard deviations; beyond lies a chance of 2e-19

STATES_AT_ONCE = 500


class Bell(NamedTuple):
    """A normal law for each entry of an action, squashed by tanh or clipped into its range."""

    mean: Any
    deviation: Any
    low: Any
    high: Any
    squashed: bool

    def actions(self, deviates: Floats) -> Floats:
        raw = self.mean + self.deviation * deviates
        if self.squashed:
            return self.low + (np.tanh(raw) + 1) / 2 * (self.high - self.low)
        return np.clip(raw, self.low, self.high)

    def edges(self) -> Floats:
        """The deviates between which the action keeps its course, along a first axis."""
        raws = [-8.0, -2.0, 2.0, 8.0] if self.squashed else [self.low, self.high]
        bends = [(raw - self.mean) / self.deviation for raw in raws]
        return np.sort(np.clip(np.broadcast_arrays(*BREAKS, *bends), BREAKS[0], BREAKS[-1]), axis=0)


def choices_of(space: Any) -> tuple[int, ...] | None:
    """The shape of one state's chances: over the actions, or over each type's. None for a Box."""
    if isinstance(space, spaces.MultiDiscrete) and len(set(space.nvec.flat)) == 1:
        return len(space.nvec), int(space.nvec.flat[0])
    return (int(space.n),) if isinstance(space, spaces.Discrete) else None


def checked_chances(laws: Any, space: Any) -> Floats:
    chances = np.asarray(laws, np.float64)
    if chances.shape[1:] != choices_of(space):
        raise ValueError(
            f"a distribution must be a row of probabilities over {space} for each observation, "
            f"of shape {choices_of(space)}; got shape {chances.shape[1:]}"
        )
    totals = chances.sum(axis=-1, keepdims=True)
    if not ((chances >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-4)):
        raise ValueError(
            "action probabilities must be non-negative and sum to 1 in each state; "
            "of logits or values, take the softmax or the argmax"
        )
    return chances / totals


def means(stage: Stage, states: Integers, laws: Any) -> Floats:
    """Mean price, demand and revenue in each state, from its `Bell` or its chances.

    A network's types do not share a tick's sale, so only each one's own distribution matters.
    """
    task, actors = stage.task, stage.stack.named("acts")
    if task.is_network and actors:
        raise NotExactError(f"{actors[0]} may mix the types' random actions")
    if isinstance(laws[0], Bell):
        # The subdivision is shared, so states go together only where they bend at known places.
        is_smooth = not actors and all(len(curve.knots) == 2 for curve in task.cell.curves)
        size = STATES_AT_ONCE if is_smooth else 1
        parts = (slice(start, start + size) for start in range(0, len(states), size))
        return np.concatenate([_integrate(stage, states[part], laws[part]) for part in parts])
    space = stage.stack.action_space
    chances = checked_chances(laws, space)
    if task.is_network:
        prices: Any = task.prices
        offers = prices, task.demands(prices), prices * task.demands(prices)
        table = np.einsum("nkl,qkl->nqk", chances, np.array(offers), optimize=True)
        return stage.state_space.reject_where_full(states, table)
    rows, actions = np.nonzero(chances)
    weighted = outcomes(stage, states[rows], space.start + actions).T * chances[rows, actions]
    return np.column_stack([np.bincount(rows, column) for column in weighted])


def outcomes(stage: Stage, states: Integers, actions: Any) -> Floats:
    """Price, demand and revenue along the second axis, for each action taken in its state."""
    prices = stage.prices(states, actions)
    demands = stage.state_space.demands(states, prices)
    table = np.stack([prices, demands, prices * demands], axis=1)
    return stage.state_space.reject_where_full(states, table)


def _integrate(stage: Stage, states: Integers, bells: list[Bell]) -> Floats:
    from scipy.integrate import cubature

    centres, spreads = np.array([each[:2] for each in bells]).swapaxes(0, 1)
    bell = bells[0]._replace(mean=centres, deviation=spreads)

    def at(deviates: Floats) -> Floats:
        """Indexed [point, state, quantity, entry], as `deviates` is but for the quantity."""
        actions = bell.actions(deviates).reshape(-1, centres.shape[1])
        found = outcomes(stage, np.tile(states, len(deviates)), actions)
        return found.reshape(len(deviates), len(states), 3, -1)

    def integrand(shares: Floats, low: Floats, high: Floats) -> Floats:
        deviates = low + shares[..., np.newaxis] * (high - low)
        weights = np.exp(-(deviates**2) / 2) / np.sqrt(2 * np.pi) * (high - low)
        return at(deviates) * weights[:, :, np.newaxis]

    scale, total = at(np.reshape([-1e9, 0, 1e9], (3, 1, 1))).max(), 0.0
    for piece in pairwise(bell.edges()):
        part = cubature(integrand, [0.0], [1.0], rtol=1e-9, atol=1e-10 * scale, args=piece)
        if part.status != "converged":
            raise NotExactError("the mean over its continuous actions did not converge")
        total += part.estimate
    return np.reshape(total, (len(states), 3, *np.shape(stage.task.cell.max_price)))
