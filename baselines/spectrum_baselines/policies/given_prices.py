"""Reading a baseline or an array of prices, which no wrapper touches."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.solvers.layout import check_phase_is_not_needed
from spectrum_baselines.solvers.solution import Solution
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env.arrays import Floats
from spectrum_env.envs.task import Task


def read_prices(given: Solution | ArrayLike, task: Task, action_wrappers: list[str]) -> PolicyTable:
    chain = chain_of(task.cell)
    if isinstance(given, Solution):
        prices = given._table_for(chain)
    else:
        try:
            prices = chain.layout.checked_prices(given)
        except (TypeError, ValueError) as error:
            error.add_note(
                "This policy was read as prices. For actions, use score_actions or a BatchPolicy"
            )
            raise
    if task.hides_phase:
        check_phase_is_not_needed(prices)

    if not isinstance(given, Solution) and _look_like_actions(np.asarray(given), task):
        advice = "pass actions to score_actions(actions, env), and prices as floats"
        warn_user(f"these whole numbers were read as prices; {advice}")
    if action_wrappers:
        advice = "to have the wrapper take effect, pass a function or a solution's predict"
        warn_user(f"these prices were posted without {action_wrappers[0]}; {advice}")

    mix = given._mix_for(chain) if isinstance(given, Solution) else None
    if mix is not None:
        paid, demands = mix.paid_and_demands(chain)
        levels = None if _leave_the_grid(mix.tables, task) else task.price_levels
        return PolicyTable(mix.posted, paid, demands, deterministic=False, price_levels=levels)
    return PolicyTable(
        posted=prices,
        paid=prices,
        demands=chain.demands(prices),
        deterministic=True,
        price_levels=None if _leave_the_grid(prices, task) else task.price_levels,
    )


def _leave_the_grid(prices: Floats, task: Task) -> bool:
    if task.price_levels is None:
        return False  # there is none to leave
    offered = task.price_range
    nearest = offered.level_price(offered.nearest_actions(prices))
    return bool((np.abs(nearest - prices) > 1e-12 * np.array(offered.max_price)).any())


def _look_like_actions(numbers: NDArray[Any], task: Task) -> bool:
    """Whether they are valid actions, would mean other prices as such, and are odd as prices."""
    grid = task.prices
    if grid is None or numbers.ndim < grid.ndim:
        return False
    if (numbers % 1 != 0).any() or numbers.max() >= grid.shape[-1]:
        return False
    if (task.price_range.level_price(numbers) == numbers).all():
        return False
    max_price = task.cell.max_price
    if (numbers > max_price).any():
        return True
    are_integers = numbers.dtype.kind in "iu"
    some_reject = (numbers == max_price).any()
    return are_integers and not some_reject
