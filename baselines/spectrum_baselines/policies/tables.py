"""From a policy's answers in each state to the table of prices that the solvers evaluate.

An *answer* is an action, or for a stochastic policy a distribution over actions.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import NotExactError, warn_user
from spectrum_baselines.policies.outcomes import (
    DEMAND,
    OUTCOMES,
    PRICE,
    REVENUE,
    mean_outcomes,
    outcomes,
)
from spectrum_baselines.policies.views import EnvView
from spectrum_baselines.solvers.cells.last_step import TOO_MANY_PRICES, check_size, time_at_levels
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs.task import Task
from spectrum_env.simulator.cells.observer import SEEN_EVENTS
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
    rows = np.flatnonzero(view.state_space.has_room(states))
    if len(rows) == 0:
        return np.empty(0)
    answers = answers[rows] if isinstance(answers, np.ndarray) else [answers[row] for row in rows]
    if stochastic:
        return mean_outcomes(view, states[rows], answers)
    return outcomes(view, states[rows], answers)


def joined(chunks: list[Floats]) -> Floats:
    """The outcomes of consecutive chunks of states, some of which may have had no room."""
    return np.concatenate([chunk for chunk in chunks if len(chunk)])


def shared_outcomes(views: list[EnvView], read: Callable[[EnvView], Floats]) -> Floats:
    """The outcomes that `read` finds in each of a batch's views, which must agree."""
    first = read(views[0])
    for view in views[1:]:
        if not np.array_equal(read(view), first):
            raise copies_differ("post different prices")
    return first


def copies_differ(how: str) -> ValueError:
    return ValueError(
        f"the copies in this batch {how}, as when each normalises by its own statistics; "
        "pass one of them, such as env.envs[0], or normalise the whole batch with one wrapper"
    )


def policy_table(view: EnvView, mean_by_state: Floats, stochastic: bool) -> PolicyTable:
    """The table for the mean outcomes of every state that has room."""
    mixes_prices = stochastic
    if isinstance(view.state_space, LastStepStateSpace):
        by_last_step = view.state_space.by_last_step(mean_by_state)
        if _ignores_last_step(by_last_step):
            by_cell_state = by_last_step[-1]
        else:
            by_cell_state = _long_run_outcomes(view.task, by_last_step, stochastic)
            mixes_prices = True
        mean_by_state = np.concatenate(by_cell_state[:, :-1])

    as_table = view.state_space.as_table
    posted = as_table(mean_by_state[:, PRICE], when_full=view.task.cell.max_price)
    demands = as_table(mean_by_state[:, DEMAND], when_full=0.0)
    paid = posted
    if mixes_prices:
        revenues = as_table(mean_by_state[:, REVENUE], when_full=0.0)
        paid = np.divide(revenues, demands, out=posted.copy(), where=demands > 0)
    probabilities = None
    if stochastic and view.keeps_probabilities:
        probabilities = _kept_probabilities(view, mean_by_state)
    return PolicyTable(posted, paid, demands, not stochastic, view.task.price_levels, probabilities)


def _kept_probabilities(view: EnvView, mean_by_state: Floats) -> Floats:
    """With a row for every state. The policy is not asked where no call fits, so those hold 0."""
    kept = np.moveaxis(mean_by_state[:, len(OUTCOMES) :], 1, -1)
    count = view.state_space.count
    probabilities = np.zeros((count, *kept.shape[1:]))
    probabilities[view.state_space.has_room(np.arange(count))] = kept
    return probabilities


def row_count(rows: Any) -> int | None:
    """None for what has no rows, such as one number."""
    if isinstance(rows, list | tuple | range) or np.ndim(rows) > 0:
        return len(rows)
    return None


def warn_if_actions_look_like_prices(actions: Any, space: spaces.Space[Any]) -> None:
    if not isinstance(space, spaces.Box):
        return
    with suppress(TypeError, ValueError):  # malformed actions are refused later
        if (np.reshape(actions, (-1, *space.shape)) > space.high).all():
            cause = f"every action lies above {space}, and so rejects"
            warn_user(f"{cause}; were these meant as prices?")


def _ignores_last_step(outcomes: Floats) -> bool:
    """`outcomes` are by [last step, phase, occupancy, outcome]. A reset's come first."""
    with_room = outcomes[1:, :, :-1, : len(OUTCOMES)]
    return np.allclose(with_room, with_room[0], rtol=1e-9, atol=0)


def _long_run_outcomes(task: Task, outcomes: Floats, stochastic: bool) -> Floats:
    """From outcomes as `_ignores_last_step` takes them, to their means by [phase, occupancy].

    In each state, they are averaged over the prices posted there in the long run. A policy that
    drew its price from that mix would spend the same time in each state and earn the same, so
    everything that is computed from a table of prices holds for this policy too.
    """
    cell = task.cell_simulator.cell
    grid = task.price_range.grid()
    if stochastic:
        chances = outcomes[..., len(OUTCOMES) :]
        if not chances.size:
            raise NotExactError(TOO_MANY_PRICES)
        posted = np.flatnonzero(chances.any(axis=(0, 1, 2)))
    else:
        levels = task.price_range.nearest_actions(outcomes[..., PRICE])
        posted = np.unique(levels)
    check_size(cell, len(posted))

    # Prices that it never posts are left out, as answers and as last prices.
    after_each = 1 + np.add.outer(np.arange(SEEN_EVENTS) * len(grid), posted)
    if stochastic:
        first = chances[0][..., posted]
        later = chances[after_each][..., posted]
    else:
        first = np.equal.outer(levels[0], posted)
        later = np.equal.outer(levels[after_each], posted)
    prices = grid[posted]
    time = time_at_levels(cell, prices, first, later)

    # A state that is never reached keeps the prices that follow a reset.
    mix = np.where(time.any(axis=-1, keepdims=True), time, first)
    mix /= mix.sum(axis=-1, keepdims=True)
    demands = task.demands(prices)
    by_level = np.stack(np.broadcast_arrays(prices, demands, prices * demands), axis=-1)
    return mix @ by_level
