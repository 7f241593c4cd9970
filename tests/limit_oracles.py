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
