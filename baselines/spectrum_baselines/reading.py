"""Reading a policy in every state, with no rollouts.

An action is drawn afresh each tick, so a stochastic policy acts on the chain only through each
state's mean demand and the mean price that its admitted calls pay.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_baselines import sb3_models
from spectrum_baselines.chain import Chain
from spectrum_baselines.solution import Solution, check_phase_is_not_needed
from spectrum_baselines.stacks import NotExactError, Stack
from spectrum_baselines.view import View, probe_order
from spectrum_env import checks
from spectrum_env.checks import Floats, Integers


@dataclass(frozen=True)
class Behaviour:
    """What a policy does, by phase and occupancy from 0 to C − 1."""

    posted: Floats  # the mean price on display
    paid: Floats  # the mean price of an admitted call
    demands: Floats
    deterministic: bool
    price_levels: int | None  # of the smallest action set that the prices are known to be in


def read_policy(policy: Any, stack: Stack, chain: Chain, deterministic: bool) -> Behaviour:
    deterministic = checks.flag("deterministic", deterministic)
    if isinstance(policy, Solution):
        return _read_prices(policy.prices, stack, chain)
    if not callable(policy) and not hasattr(policy, "predict"):
        return _read_prices(policy, stack, chain)

    is_sb3 = sb3_models.is_model(policy)
    view = View(sb3_models.with_normalizer(policy, stack) if is_sb3 else stack)
    _check_spaces(policy, view)
    if is_sb3:
        sb3_models.check_statistics(policy, view)
    if not deterministic and (is_sb3 or hasattr(policy, "action_distribution")):
        return _read_distributions(policy, view)

    if is_sb3 or getattr(policy, "memoryless", False):
        prices = np.concatenate([_batch_prices(policy, view, states) for states in view.chunks()])
    else:
        prices = _probed_prices(_as_function(policy, deterministic), view)
    prices = _by_phase(prices, view)
    return Behaviour(prices, prices, chain.demands(prices), True, stack.task.price_levels)


def _check_spaces(policy: Any, view: View) -> None:
    for name in ("observation_space", "action_space"):
        offered = getattr(view, name)
        if (trained := getattr(policy, name, offered)) != offered:
            raise ValueError(
                f"the policy was trained with the {name.replace('_', ' ')} {trained}, but this "
                f"environment has {offered}; give it the training's arguments and wrappers"
            )


def _as_function(policy: Any, deterministic: bool) -> Callable[[Any], Any]:
    if not hasattr(policy, "predict"):
        return policy

    def act(observation: Any) -> Any:
        return _action_of(policy.predict(observation, deterministic=deterministic))

    return act


def _action_of(prediction: Any) -> Any:
    if not isinstance(prediction, tuple) or len(prediction) != 2:
        raise TypeError(f"predict() must return (action, state), as SB3's does; got {prediction!r}")
    if prediction[1] is not None:
        raise NotExactError("it has memory, since predict() returns a state")
    return prediction[0]


def _by_phase(values: Floats, view: View) -> Floats:
    """Drop the full cell, where no price matters."""
    return values.reshape(-1, view.levels)[:, :-1].copy()


def _read_prices(given: Any, stack: Stack, chain: Chain) -> Behaviour:
    prices = chain.checked_prices(given)
    if stack.task.hides_phase:
        check_phase_is_not_needed(prices)
    levels, offered = stack.task.price_levels, stack.task.price_range
    if levels is not None:
        nearest = offered.level_price(offered.nearest_actions(prices))
        if np.abs(nearest - prices).max() > 1e-12 * offered.max_price:
            levels = None
    return Behaviour(prices, prices, chain.demands(prices), True, levels)


def _batch_prices(policy: Any, view: View, states: Integers) -> Floats:
    return view.prices(states, _action_of(policy.predict(view.observe(states), deterministic=True)))


def _probed_prices(act: Callable[[Any], Any], view: View) -> Floats:
    """Ask about each state several times, and trust the answers only if they never differ."""
    order = probe_order(view.count, view.levels)
    # A full cell is left out, so that a table of C prices can serve as a function.
    order = order[order % view.levels < view.levels - 1]
    actions = [np.array(act(view.observe_one(state))) for state in order.tolist()]
    answers = view.prices(
        order, [a.reshape(-1) for a in actions] if view.is_direct else [a[()] for a in actions]
    )
    prices = np.full(view.count, view.task.cell.max_price)
    prices[order] = answers
    if (differs := prices[order] != answers).any():
        raise NotExactError(
            f"it gave different actions at occupancy {order[differs.argmax()] % view.levels}, so "
            "it has memory or is random without saying how"
        )
    return prices


def _read_distributions(policy: Any, view: View) -> Behaviour:
    moments = []
    for states in view.chunks():
        observations = view.observe(states)
        if sb3_models.is_model(policy):
            law = sb3_models.action_distribution(policy, observations)
        else:
            law = policy.action_distribution(observations)
        if isinstance(law, sb3_models.Bell):
            laws = (
                replace(law, mean=m, deviation=d)
                for m, d in zip(law.mean, law.deviation, strict=True)
            )
            moments += [_bell_moments(*pair, view) for pair in zip(laws, states, strict=True)]
        else:
            chances = _checked_chances(law, len(states), view.action_space)
            moments += [
                _discrete_moments(*pair, view) for pair in zip(chances, states, strict=True)
            ]
    posted, demands, revenues = (_by_phase(column, view) for column in np.array(moments).T)
    paid = np.divide(revenues, demands, out=posted.copy(), where=demands > 0)
    return Behaviour(posted, paid, demands, False, view.task.price_levels)


def _checked_chances(given: Any, count: int, space: spaces.Space[Any]) -> Floats:
    chances = np.asarray(given, np.float64)
    if not isinstance(space, spaces.Discrete) or chances.shape != (count, space.n):
        raise ValueError(
            f"action_distribution() must give a row of probabilities over {space} for each of "
            f"{count} observations; got shape {chances.shape}"
        )
    totals = chances.sum(axis=1, keepdims=True)
    if not ((chances >= 0).all() and np.allclose(totals, 1, rtol=0, atol=1e-4)):
        raise ValueError("action probabilities must be non-negative and sum to 1 in each state")
    return chances / totals


def _outcomes(state: int, actions: Any, view: View) -> Floats:
    """Price, demand and revenue rate of each action in one state."""
    prices = view.prices(np.full(len(actions), state), actions)
    demands = view.task.cell.phases[state // view.levels].demand(prices)
    return np.array([prices, demands, prices * demands])


def _discrete_moments(chances: Floats, state: int, view: View) -> Floats:
    assert isinstance(view.action_space, spaces.Discrete)
    return _outcomes(state, view.action_space.start + np.arange(len(chances)), view) @ chances


def _bell_moments(bell: sb3_models.Bell, state: int, view: View) -> Floats:
    from scipy.integrate import cubature

    def integrand(deviates: Floats) -> Floats:
        density = np.exp(-(deviates**2) / 2) / np.sqrt(2 * np.pi)
        return _outcomes(state, bell.actions(deviates), view).T * density

    edges = np.unique(np.clip([-9, -3, 0, 3, 9, *bell.bends()], -9, 9))
    scale = np.abs(_outcomes(state, bell.actions(np.c_[[-1e9, 0, 1e9]]), view)).max(axis=1)
    total = np.zeros(3)
    for low, high in pairwise(edges):
        part = cubature(integrand, [low], [high], rtol=1e-9, atol=1e-10 * scale.max())
        if part.status != "converged":
            raise NotExactError("the mean over its continuous actions did not converge")
        total += part.estimate
    return total
