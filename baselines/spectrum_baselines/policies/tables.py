"""From a policy's answers in each state to the table of prices that the solvers evaluate.

An *answer* is an action, or for a stochastic policy a distribution over actions.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import warn_user
from spectrum_baselines.policies.distributions import (
    DEMAND,
    OUTCOMES,
    PRICE,
    REVENUE,
    mean_outcomes,
    outcomes,
)
from spectrum_baselines.policies.last_steps import ignores_last_step, long_run_outcomes
from spectrum_baselines.unwrapping.probing import sub_envs_differ
from spectrum_baselines.unwrapping.states import BorrowedEnv, EnvView
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.cells.state_space import LastStepStateSpace


@dataclass(frozen=True)
class PolicyTable:
    """What a policy does, by phase and occupancy from 0 to C − 1, or by state and type."""

    posted: Floats  # the mean price on display
    paid: Floats  # the mean price of an admitted call
    demands: Floats
    deterministic: bool
    price_levels: int | None  # of the smallest action set that the prices are known to be in
    probabilities: Floats | None = None  # of each action, by state; only if they were asked for


def outcomes_of_answers(view: EnvView, states: Integers, answers: Any, stochastic: bool) -> Floats:
    """The mean outcomes of those states that have room for a call. Elsewhere no price matters."""
    if row_count(answers) != len(states):
        raise ValueError(f"expected {len(states)} answers; got shape {np.shape(answers)}")
    rows = np.flatnonzero(view.env.state_space.has_room(states))
    if len(rows) == 0:
        return np.empty(0)
    answers = answers[rows] if isinstance(answers, np.ndarray) else [answers[row] for row in rows]
    if stochastic:
        return mean_outcomes(view, states[rows], answers)
    return outcomes(view, states[rows], answers)


def joined(chunks: list[Floats]) -> Floats:
    """The outcomes of consecutive chunks of states, some of which may have had no room."""
    return np.concatenate([chunk for chunk in chunks if len(chunk)])


def shared_outcomes(
    env: BorrowedEnv, indices: list[int], read: Callable[[EnvView], Floats]
) -> Floats:
    """The outcomes that `read` finds in each of these sub-environments, which must agree."""
    first = read(EnvView(env, indices[0]))
    for index in indices[1:]:
        if not np.array_equal(read(EnvView(env, index)), first):
            raise sub_envs_differ("post different prices")
    return first


def policy_table(env: BorrowedEnv, mean_by_state: Floats, stochastic: bool) -> PolicyTable:
    """The table for the mean outcomes of every state that has room."""
    mixes_prices = stochastic
    if isinstance(env.state_space, LastStepStateSpace):
        by_last_step = env.state_space.by_last_step(mean_by_state)
        if ignores_last_step(by_last_step):
            by_cell_state = by_last_step[-1]
        else:
            by_cell_state = long_run_outcomes(env.task, by_last_step, stochastic)
            mixes_prices = True
        mean_by_state = np.concatenate(by_cell_state[:, :-1])

    as_table = env.state_space.as_table
    posted = as_table(mean_by_state[:, PRICE], when_full=env.task.cell.max_price)
    demands = as_table(mean_by_state[:, DEMAND], when_full=0.0)
    paid = posted
    if mixes_prices:
        revenues = as_table(mean_by_state[:, REVENUE], when_full=0.0)
        paid = np.divide(revenues, demands, out=posted.copy(), where=demands > 0)
    probabilities = None
    if stochastic and env.keeps_probabilities:
        probabilities = _kept_probabilities(env, mean_by_state)
    return PolicyTable(posted, paid, demands, not stochastic, env.task.price_levels, probabilities)


def _kept_probabilities(env: BorrowedEnv, mean_by_state: Floats) -> Floats:
    """With a row for every state. The policy is not asked where no call fits, so those hold 0."""
    kept = np.moveaxis(mean_by_state[:, len(OUTCOMES) :], 1, -1)
    count = env.state_space.count
    probabilities = np.zeros((count, *kept.shape[1:]))
    probabilities[env.state_space.has_room(np.arange(count))] = kept
    return probabilities


def row_count(rows: Any) -> int | None:
    """None for what has no rows, such as one number."""
    if isinstance(rows, list | tuple | range) or np.ndim(rows) > 0:
        return len(rows)
    return None


def warn_if_actions_look_like_prices(actions: Any, env: BorrowedEnv) -> None:
    space = env.inspected.action_space
    if not isinstance(space, spaces.Box):
        return
    with suppress(TypeError, ValueError):  # malformed actions are refused later
        if (np.reshape(actions, (-1, *space.shape)) > space.high).all():
            cause = f"every action lies above {space}, and so rejects"
            warn_user(f"{cause}; were these meant as prices?")
