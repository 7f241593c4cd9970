"""What a network earns if each type of call is priced as though the others did not exist."""

from functools import cache

import numpy as np

from spectrum_baselines.solvers.cells.optimal import solve_cell
from spectrum_baselines.solvers.limits.priced_alone import best_priced_alone
from spectrum_baselines.solvers.networks.chain import network_chain
from spectrum_baselines.solvers.networks.network_solution import NetworkSolution
from spectrum_env import Cell, Network, status_line
from spectrum_env.arrays import Floats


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
    chain = network_chain(network)

    @cache
    def prices_by_count(kind: int, penalty: float) -> Floats:
        call = network.calls[kind]
        most = network.most_calls[kind]
        if call.demand is None or penalty == np.inf:
            return np.full(most + 1, chain.chokes[kind])
        alone = Cell(most, call.primary_rate, penalty, call.demand, call.service_rate)
        return np.append(solve_cell(alone, price_levels).prices, alone.max_price)

    def policy_under(penalties: Floats) -> NetworkSolution:
        prices = np.empty(chain.shape)
        for kind, penalty in enumerate(penalties.tolist()):
            prices[:, kind] = prices_by_count(kind, penalty)[chain.states.counts[:, kind]]
        prices = chain.layout.checked_prices(prices)
        return NetworkSolution(chain, prices, chain.demands(prices), price_levels)

    return best_priced_alone(chain, policy_under)
