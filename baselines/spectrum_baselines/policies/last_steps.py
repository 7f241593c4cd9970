"""From a policy's outcomes after every last event and price, to its outcomes in the cell's states.

In each phase and occupancy, the outcomes are averaged over the prices posted there in the long run.
A policy that drew its price from that mix would spend the same time in each state and earn the
same, so everything that is computed from a table of prices holds for this policy too.
"""

import numpy as np

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.distributions import OUTCOMES, PRICE
from spectrum_baselines.solvers.cells.last_step import TOO_MANY_PRICES, check_size, time_at_levels
from spectrum_env.arrays import Floats
from spectrum_env.envs.task import Task
from spectrum_env.simulator.cells.observer import SEEN_EVENTS


def ignores_last_step(outcomes: Floats) -> bool:
    """`outcomes` are by [last step, phase, occupancy, outcome]. A reset's come first."""
    with_room = outcomes[1:, :, :-1, : len(OUTCOMES)]
    return np.allclose(with_room, with_room[0], rtol=1e-9, atol=0)


def long_run_outcomes(task: Task, outcomes: Floats, stochastic: bool) -> Floats:
    """From outcomes as `ignores_last_step` takes them, to their means by [phase, occupancy]."""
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
