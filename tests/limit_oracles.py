"""The optimum under limits on blocking, as one linear program over the shares of time."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import network_oracles
import numpy as np
import oracles
from scipy.optimize import linprog

from spectrum_env import Cell, Network

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Answer(NamedTuple):
    profit: float
    shadow_penalties: np.ndarray


def streams(model):
    return model.calls if isinstance(model, Network) else model.phases


def limited(model, limits, **changes):
    """The model with a limit for each phase or type."""
    pairs = zip(streams(model), limits, strict=True)
    parts = [replace(part, max_blocking=limit, **changes) for part, limit in pairs]
    return _made_of(model, parts)


def with_penalties(model, penalties):
    pairs = zip(streams(model), penalties, strict=True)
    return _made_of(model, [replace(part, penalty=k, max_blocking=None) for part, k in pairs])


def _made_of(model, parts):
    if isinstance(model, Cell):
        return parts[0]
    return replace(model, **{"calls" if isinstance(model, Network) else "phases": parts})


def chain(model, prices):
    is_network = isinstance(model, Network)
    return (network_oracles.chain if is_network else oracles.dense_chain)(model, prices)


def arriving_and_blocked(model):
    """By stream and state: 1 where its calls arrive, and 1 where they are blocked."""
    if isinstance(model, Network):
        states = np.array(network_oracles.states(model))
        blocked = [
            [not network_oracles.fits(model, state + one_more) for state in states]
            for one_more in np.eye(len(model.calls), dtype=int)
        ]
        return np.ones(np.shape(blocked)), np.array(blocked, float)
    phases = np.eye(len(model.phases))
    levels = model.channels + 1
    return np.kron(phases, np.ones(levels)), np.kron(phases, np.eye(levels)[-1])


def blocking(model, prices):
    shares = oracles.dense_law(chain(model, prices)[0])
    arriving, blocked = arriving_and_blocked(model)
    return blocked @ shares / (arriving @ shares)


def linear_program(model, levels):
    """None if no policy keeps the limits."""
    grids = np.linspace(model.min_price, model.max_price, levels).reshape(levels, -1).T
    chains = [chain(model, prices) for prices in itertools.product(*grids)]
    flows, rewards = (np.concatenate(part) for part in zip(*chains, strict=True))
    balance = np.vstack([flows.T[1:], np.ones(len(flows))])
    arriving, blocked = arriving_and_blocked(model)
    rates = np.array([[part.primary_rate] for part in streams(model)])
    limits = np.array([[part.max_blocking or 1] for part in streams(model)])
    excess_calls = np.tile(rates * (blocked - limits * arriving), len(chains))
    found = linprog(
        -rewards,
        A_ub=excess_calls,
        b_ub=np.zeros(len(rates)),
        A_eq=balance,
        b_eq=np.eye(len(balance))[-1],
        options=TIGHT,
    )
    if found.status == 2:
        return None
    generator, rejecting_rewards = chains[-1]
    base_gain = oracles.dense_law(generator) @ rejecting_rewards
    return Answer(-found.fun - base_gain, -found.ineqlin.marginals)


def spare_units(model):
    """By stream and state, the units that a sale would leave free. It is negative without room."""
    if not isinstance(model, Network):
        arriving, _ = arriving_and_blocked(model)
        spare = np.tile(np.arange(model.channels - 1, -2, -1), len(model.phases))
        return np.where(arriving, spare, -1)
    uses = np.array([call.uses for call in model.calls])
    free = model.capacities - np.array(network_oracles.states(model)) @ uses
    return np.array([(free - own)[:, own > 0].min(axis=1) for own in uses])


def single_price_rows(model, levels, static):
    """For each stream, its prices by state under every price and reserve."""
    rows = []
    for curve, spare in zip(model.curves, spare_units(model), strict=True):
        grid = np.linspace(curve.min_price, curve.max_price, levels)
        rules = itertools.product(grid, range(1 if static else spare.max() + 1))
        rows.append([np.where(spare >= kept, price, curve.max_price) for price, kept in rules])
    return rows


def brute_force(model, rows):
    """The best profit within the limits, over every choice of one row of prices for each stream."""
    generator, rewards = chain(model, model.max_price)
    base_gain = oracles.dense_law(generator) @ rewards
    generators, rewards = generator[None], rewards[None]
    states = np.arange(len(generator))
    for stream, (curve, spare) in enumerate(zip(model.curves, spare_units(model), strict=True)):
        prices = np.unique(rows[stream], axis=0)
        demands = curve(prices) * (spare >= 0)
        sale = np.eye(len(states))[_after_a_sale(model, stream, states)] - np.eye(len(states))
        generators = np.concatenate(generators[:, None] + demands[:, :, None] * sale)
        rewards = np.concatenate(rewards[:, None] + demands * prices)
    generators[:, :, 0] = 1
    shares = np.linalg.inv(generators)[:, 0]
    arriving, blocked = arriving_and_blocked(model)
    limits = [part.max_blocking or 1 for part in streams(model)]
    keeps = (shares @ blocked.T / (shares @ arriving.T) - 1e-13 <= limits).all(axis=1)
    return np.max((shares * rewards).sum(axis=1) - base_gain, where=keeps, initial=-np.inf)


def _after_a_sale(model, stream, states):
    """The number of the next state. Where the call does not fit, any will do."""
    if not isinstance(model, Network):
        return (states + 1) % len(states)
    listed = network_oracles.states(model)
    grown = map(tuple, listed + np.eye(len(model.calls), dtype=int)[stream])
    return [listed.index(counts) if counts in listed else 0 for counts in grown]
