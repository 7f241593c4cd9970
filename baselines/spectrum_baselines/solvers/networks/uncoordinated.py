"""What a network earns if each type of call is priced as though the others did not exist."""

from functools import partial

import numpy as np

from spectrum_baselines.solvers.cells.optimal import solve_cell
from spectrum_baselines.solvers.limits.simple_policies import keeping_limits
from spectrum_baselines.solvers.networks.chain import network_chain
from spectrum_baselines.solvers.networks.network_solution import NetworkSolution
from spectrum_env import Cell, Network, status_line


@status_line.stage("pricing each type alone")
def solve_uncoordinated(network: Network, price_levels: int | None = None) -> NetworkSolution:
    """Give each type the prices that would be optimal if it had the network to itself.

    Args:
        network: the network to price.
        price_levels: how many evenly spaced prices each type has; None allows any price.

    Returns:
        That policy, with its exact `profit` per unit time in the shared network.
    """
    if not isinstance(network, Network):
        raise TypeError(f"network must be a Network; got {type(network).__name__}")
    find = partial(_each_type_alone, price_levels=price_levels)
    return keeping_limits(network, network_chain(network), find)


def _each_type_alone(network: Network, price_levels: int | None) -> NetworkSolution:
    chain = network_chain(network)
    prices = np.zeros(chain.shape)
    for kind, (call, most) in enumerate(zip(network.calls, network.most_calls, strict=True)):
        if call.demand is not None:
            alone = Cell(most, call.primary_rate, call.penalty, call.demand, call.service_rate)
            by_count = np.append(solve_cell(alone, price_levels).prices, alone.max_price)
            prices[:, kind] = by_count[chain.states.counts[:, kind]]
    prices = chain.layout.checked_prices(prices)
    return NetworkSolution(chain, prices, chain.demands(prices), price_levels)
