"""One price for each type, posted whenever it fits. It is a local search, not proved best."""

import numpy as np

from spectrum_baselines.solvers.best_price import PricePicker
from spectrum_baselines.solvers.networks.chain import NetworkChain
from spectrum_baselines.solvers.networks.network_solution import SinglePriceNetworkSolution
from spectrum_baselines.solvers.networks.pricing import pickers_of
from spectrum_env import status_line
from spectrum_env.arrays import Floats

CANDIDATES = 65  # prices that one pass tries
ZOOMS = 5  # passes, each around the best price of the last
MOST_ROUNDS = 200


def static_prices(chain: NetworkChain, levels: int | None) -> SinglePriceNetworkSolution:
    """Each type's price in turn is made the best for the others', from two starts."""
    pickers = pickers_of(chain.cell, levels)
    cheap = chain.chokes.copy()
    for kind, picker in pickers.items():
        cheap[kind] = picker.unlimited_capacity_price()
    least_gain = 1e-12 if chain.is_small else 1e-7  # as a share of the profit

    found = []
    for prices in (chain.chokes.copy(), cheap):
        profit = -np.inf
        for number in range(1, MOST_ROUNDS + 1):
            status_line.note(f"fixed prices, round {number}")
            before = profit
            for kind, picker in pickers.items():
                prices[kind], profit = _best_static(chain, prices, kind, picker)
            if not profit > before + least_gain * abs(profit):
                break
        found.append((profit, prices.tolist()))
    _, best_prices = max(found)
    no_reserves = np.zeros(len(cheap), np.int64)
    return SinglePriceNetworkSolution(
        chain, np.array(best_prices), no_reserves, chain.states.fits, levels
    )


def _best_static(
    chain: NetworkChain, prices: Floats, kind: int, picker: PricePicker
) -> tuple[float, float]:
    """One type's best price while the others keep theirs, and the profit with it.

    The stationary distribution is a product, so the other types can be summed out once, for each
    count of this type. Those sums then serve every price that is tried.
    """
    counts = chain.states.counts
    fits = chain.states.fits
    rates = chain.demands_at(prices)
    logs = np.zeros(len(counts))
    for other in set(range(len(rates))) - {kind}:
        weights = chain.log_weights(other, chain.primary_rates[other] + rates[other])
        logs += weights[counts[:, other]]
    own_counts = counts[:, kind].astype(np.intp)
    peaks = np.full(own_counts.max() + 1, -np.inf)
    np.maximum.at(peaks, own_counts, logs)
    rates[kind] = 0.0
    others_profit = np.einsum("nk,k->n", fits, rates * prices)
    others_profit -= np.einsum("nk,k->n", chain.base_costs, rates)
    with np.errstate(under="ignore"):
        weights = np.exp(logs - peaks[own_counts])
        columns = (1.0, others_profit, fits[:, kind], chain.base_costs[:, kind])
        sums = np.array([np.bincount(own_counts, weights * column) for column in columns])

        def profit_at(price: float) -> float:
            demand = picker.demand(price)
            own_logs = peaks + chain.log_weights(kind, chain.primary_rates[kind] + demand)
            total, others, room, costs = sums @ np.exp(own_logs - own_logs.max())
            return (others + demand * (room * price - costs)) / total

        low = picker.demand.min_price
        high = picker.demand.max_price
        best_price = float(prices[kind])
        best_profit = profit_at(best_price)
        for _ in range(ZOOMS):
            offered = np.unique(picker.neighbours(np.linspace(low, high, CANDIDATES)))
            tried = [(profit_at(price), price) for price in offered.tolist()]
            best_profit, best_price = max((best_profit, best_price), *tried)
            step = (high - low) / (CANDIDATES - 1)
            low = max(best_price - step, low)
            high = min(best_price + step, high)
    return best_price, best_profit
