"""The price that each of a policy's actions would post, whether or not the policy takes it."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_baselines.interop import InspectedEnv, Role, lent_views
from spectrum_baselines.policies.outcomes import DEMAND, PRICE, outcomes, probabilities_shape
from spectrum_baselines.policies.tables import shared_outcomes
from spectrum_baselines.policies.views import EnvView
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env.arrays import Floats
from spectrum_env.sizes import MAX_ADVANTAGES


class ActionPrices(NamedTuple):
    """Both broadcast against a table with one more axis, for the actions."""

    prices: Floats
    demands: Floats


def count_advantages(inspected: InspectedEnv) -> int:
    """States × types × price levels, or 0 if the actions are not a list of levels."""
    shape = probabilities_shape(inspected.action_space)
    return inspected.task.simulator.count_states() * math.prod(shape) if shape else 0


def why_actions_cannot_be_listed(inspected: InspectedEnv) -> str | None:
    space = inspected.action_space
    is_network = inspected.task.is_network
    action_wrappers = inspected.wrappers_with_role(Role.ACTION)
    if is_network and action_wrappers:
        return f"{action_wrappers[0]} may not let one type's price change alone"
    if not isinstance(space, spaces.MultiDiscrete if is_network else spaces.Discrete):
        return (
            f"the actions are {space}, not a list of price levels. Build the environment with "
            "price_levels, or compare any two prices by means of opportunity_costs"
        )
    count = count_advantages(inspected)
    if count > MAX_ADVANTAGES:
        return (
            f"there would be {count:,} entries, and the limit is {MAX_ADVANTAGES:,}. "
            "You can still compare any two prices by means of opportunity_costs"
        )
    return None


def read_action_prices(inspected: InspectedEnv) -> ActionPrices:
    """For an environment whose actions can be listed."""
    task = inspected.task
    chain = chain_of(task.cell)
    if not inspected.wrappers_with_role(Role.ACTION):
        grid = task.price_range.grid()
        return ActionPrices(grid, chain.layout.for_each_curve(task.demands(grid)))
    with lent_views(inspected, checks_normalisers=False) as views:
        by_action = shared_outcomes(views, _outcomes_of_every_action)
    shape = (*chain.shape, -1)
    return ActionPrices(by_action[:, PRICE].reshape(shape), by_action[:, DEMAND].reshape(shape))


def _outcomes_of_every_action(view: EnvView) -> Floats:
    """Through the wrappers, by state with room and then by action."""
    space = view.action_space
    assert isinstance(space, spaces.Discrete)
    actions = space.start + np.arange(space.n)
    states = np.arange(view.state_space.count)
    states = states[view.state_space.has_room(states)]
    return outcomes(view, states.repeat(len(actions)), np.tile(actions, len(states)))
