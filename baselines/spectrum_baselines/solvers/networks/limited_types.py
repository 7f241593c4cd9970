"""A price for each type of call, with or without a reserve, under limits on blocking."""

from collections.abc import Sequence

import numpy as np

from spectrum_baselines.solvers.limits.direct_search import work_to_evaluate
from spectrum_baselines.solvers.limits.simple_policies import best_keeping
from spectrum_baselines.solvers.limits.single_prices import Rule, SinglePrices
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.networks.network_solution import SinglePriceNetworkSolution
from spectrum_baselines.solvers.networks.reserves import spare_units
from spectrum_env.arrays import Floats

PRODUCT_FORM_SPEED_UP = 40  # roughly, against solving for the stationary distribution


def single_price_within_limits(
    chain: NetworkChain, starts: Sequence[SinglePriceNetworkSolution], static: bool
) -> SinglePriceNetworkSolution:
    """The starts need not keep the limits."""

    def product_form(demands: Floats) -> Floats:
        return chain.product_form(chain.primary_rates + demands[0])  # every type fits when empty

    levels = starts[0].price_levels
    spare = spare_units(chain)
    work: float = work_to_evaluate(chain)
    if static:
        allowed = [np.arange(1)] * chain.shape[1]
        search = SinglePrices(chain, levels, spare, allowed, product_form)
        work /= PRODUCT_FORM_SPEED_UP
    else:
        allowed = [np.union1d(0, units.clip(0)) for units in spare.T]
        search = SinglePrices(chain, levels, spare, allowed, chain.stationary)
    rules = [Rule(np.array(start.price), np.array(start.reserve)) for start in starts]
    prices, reserves = search.best(rules, work)
    found = SinglePriceNetworkSolution(chain, prices, reserves, spare >= reserves, levels)
    return best_keeping(*starts, found)
