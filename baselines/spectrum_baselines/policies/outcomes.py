"""The outcomes of actions, and their means under a stochastic policy.

A state's *outcomes* are the price posted, the demand at that price and the rate of revenue. Arrays
of them are indexed [state, outcome], and in a network [state, outcome, type].

An action is drawn afresh each tick, so a stochastic policy acts on the chain only through each
state's mean demand and mean rate of revenue. The exception is an environment that shows the last
price. There the chance of each price follows as further outcomes. So does the chance of each
action, where it is wanted for a gradient.

With continuous actions, the mean over a policy's distribution is integrated to about 1e-9.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.views import EnvView
from spectrum_env.arrays import Booleans, Floats, Integers
from spectrum_env.sizes import MAX_STATE_ACTION_PAIRS

OUTCOMES = range(3)
PRICE, DEMAND, REVENUE = OUTCOMES

# An integral over a Gaussian is cut at these z-scores. Beyond them lies a chance of 2e-19.
Z_BREAKS = (-9, -3, 0, 3, 9)
TANH_BENDS = (-8.0, -2.0, 2.0, 8.0)
STATES_PER_INTEGRAL = 500


class Gaussian(NamedTuple):
    """A normal distribution for each entry of an action, squashed by tanh or clipped to a range."""

    mean: Floats
    deviation: Floats
    low: Floats
    high: Floats
    squashed: bool

    def actions(self, z_scores: Floats) -> Floats:
        unbounded = self.mean + self.deviation * z_scores
        if self.squashed:
            return self.low + (np.tanh(unbounded) + 1) / 2 * (self.high - self.low)
        return np.clip(unbounded, self.low, self.high)

    def breakpoints(self) -> Floats:
        """The z-scores between which the action is smooth, sorted along a new first axis."""
        bends = TANH_BENDS if self.squashed else (self.low, self.high)
        z_bends = [(bend - self.mean) / self.deviation for bend in bends]
        points = np.broadcast_arrays(*Z_BREAKS, *z_bends)
        return np.sort(np.clip(points, Z_BREAKS[0], Z_BREAKS[-1]), axis=0)


def probabilities_shape(space: spaces.Space[Any]) -> tuple[int, ...] | None:
    """The shape of one state's action probabilities: (levels,), or (types, levels).

    It is None for a space that has no such shape, such as a Box.
    """
    if isinstance(space, spaces.Discrete):
        return (int(space.n),)
    if isinstance(space, spaces.MultiDiscrete) and len(set(space.nvec.flat)) == 1:
        return len(space.nvec), int(space.nvec.flat[0])
    return None


def checked_probabilities(rows: ArrayLike, space: spaces.Space[Any]) -> Floats:
    """Action probabilities for a batch of states, scaled so that each row sums to exactly 1."""
    probabilities = np.asarray(rows, np.float64)
    if probabilities.shape[1:] != probabilities_shape(space):
        raise ValueError(
            f"a distribution must be a row of probabilities over {space} for each observation, "
            f"of shape {probabilities_shape(space)}; got shape {probabilities.shape[1:]}"
        )
    totals = probabilities.sum(axis=-1, keepdims=True)
    if not ((probabilities >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-4)):
        raise ValueError(
            "action probabilities must be non-negative and sum to 1 in each state; if these are "
            "logits or Q-values, pass their softmax or their argmax"
        )
    return probabilities / totals


def softmax(logits: Floats) -> Floats:
    """Along the last axis. The clipping turns a row of −inf into zeros, rather than NaN."""
    return scaled_to_one(np.exp(logits - logits.max(axis=-1, keepdims=True).clip(min=-1e300)))


def scaled_to_one(weights: Floats) -> Floats:
    """Along the last axis. A row of zeros, in which no action is allowed, stays as it is."""
    return weights / weights.sum(axis=-1, keepdims=True).clip(min=1e-300)


def rule_out(values: Floats, masks: Booleans | None, ruled_out: float) -> Floats:
    """The values, with `ruled_out` in the place of each action that a mask forbids."""
    if masks is None:
        return values
    return np.where(np.reshape(masks, values.shape), values, ruled_out)


def draw_actions(probabilities: Floats) -> Integers:
    """An index along the last axis, by the Gumbel-max trick without its logarithm."""
    waits = np.random.exponential(size=probabilities.shape)  # noqa: NPY002
    return (probabilities / waits).argmax(axis=-1)


def outcomes(view: EnvView, states: Integers, actions: Iterable[object]) -> Floats:
    """The outcomes of each action, taken in its state."""
    state_space = view.state_space
    prices = view.prices(states, actions)
    demands = state_space.demands(states, prices)
    table = np.stack([prices, demands, prices * demands], axis=1)
    return state_space.reject_where_full(states, table)


def mean_outcomes(view: EnvView, states: Integers, distributions: Sequence[Any]) -> Floats:
    """Each state's mean outcomes, under its `Gaussian` or its row of action probabilities."""
    categorical_means = _means_over_actions
    if view.task.is_network:
        categorical_means = _means_by_type
        if view.action_wrappers:
            raise NotExactError(f"{view.action_wrappers[0]} may mix the types' random actions")
    if isinstance(distributions[0], Gaussian):
        return _gaussian_means(view, states, distributions)
    probabilities = checked_probabilities(distributions, view.action_space)
    means = categorical_means(view, states, probabilities)
    if not view.keeps_probabilities:
        return means
    return np.concatenate([means, np.moveaxis(probabilities, -1, 1)], axis=1)


def _means_over_actions(view: EnvView, states: Integers, probabilities: Floats) -> Floats:
    """Each action that has a chance is passed through the wrappers."""
    space = view.action_space
    assert isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
    rows, levels = np.nonzero(probabilities)
    chances = probabilities[rows, levels]
    by_action = outcomes(view, states[rows], space.start + levels)
    means = np.zeros((len(states), len(OUTCOMES)))
    np.add.at(means, rows, by_action * chances[:, np.newaxis])

    task = view.task
    if not task.observer.shows_last_step or task.price_levels is None:
        return means
    if view.state_space.count * task.price_levels > MAX_STATE_ACTION_PAIRS:
        return means
    price_chances = np.zeros((len(states), task.price_levels))
    posted = task.price_range.nearest_actions(by_action[:, PRICE])
    np.add.at(price_chances, (rows, posted), chances)
    return np.hstack([means, price_chances])


def _means_by_type(view: EnvView, states: Integers, probabilities: Floats) -> Floats:
    """A network's types do not share a tick's sale, so only each one's own distribution matters."""
    prices = view.task.prices
    assert prices is not None
    demands = view.task.demands(prices)
    by_level = np.array([prices, demands, prices * demands])
    # The axes are n for states, k for types, l for price levels and q for outcomes.
    table = np.einsum("nkl,qkl->nqk", probabilities, by_level, optimize=True)
    return view.state_space.reject_where_full(states, table)


def _gaussian_means(view: EnvView, states: Integers, gaussians: Sequence[Gaussian]) -> Floats:
    # States in one integral share its subdivision, which suits them only if no action wrapper or
    # demand curve adds bends at places that are not known.
    has_inner_knots = any(len(curve.knots) != 2 for curve in view.task.cell.curves)
    may_bend = has_inner_knots or bool(view.action_wrappers)
    group_size = 1 if may_bend else STATES_PER_INTEGRAL
    means = []
    for start in range(0, len(states), group_size):
        group = slice(start, start + group_size)
        means.append(_integrate(view, states[group], gaussians[group]))
    return np.concatenate(means)


def _integrate(view: EnvView, states: Integers, gaussians: Sequence[Gaussian]) -> Floats:
    """The mean outcomes of several states at once, by adaptive quadrature over the z-score."""
    from scipy.integrate import cubature

    gaussian = gaussians[0]._replace(
        mean=np.array([each.mean for each in gaussians]),
        deviation=np.array([each.deviation for each in gaussians]),
    )
    action_size = gaussian.mean.shape[1]

    def outcomes_at(z_scores: Floats) -> Floats:
        """From z-scores indexed [point, state, entry], to [point, state, outcome, entry]."""
        points = len(z_scores)
        actions = gaussian.actions(z_scores).reshape(-1, action_size)
        table = outcomes(view, np.tile(states, points), actions)
        return table.reshape(points, len(states), len(OUTCOMES), -1)

    def integrand(shares: Floats, low: Floats, high: Floats) -> Floats:
        """Each state has its own piece from `low` to `high`, so all are mapped onto [0, 1]."""
        z_scores = low + shares[..., np.newaxis] * (high - low)
        weights = np.exp(-(z_scores**2) / 2) / np.sqrt(2 * np.pi) * (high - low)
        return outcomes_at(z_scores) * weights[:, :, np.newaxis]

    lowest_middle_highest = np.reshape([-1e9, 0, 1e9], (3, 1, 1))
    scale = outcomes_at(lowest_middle_highest).max()
    total = 0.0
    for piece in pairwise(gaussian.breakpoints()):
        integral = cubature(integrand, [0.0], [1.0], rtol=1e-9, atol=1e-10 * scale, args=piece)
        if integral.status != "converged":
            raise NotExactError("the mean over its continuous actions did not converge")
        total += integral.estimate
    type_axis = np.shape(view.task.cell.max_price)  # a cell has none
    return np.reshape(total, (len(states), len(OUTCOMES), *type_axis))
