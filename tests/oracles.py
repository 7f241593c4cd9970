"""Answers found without the package's solvers: the paper's equations, taken literally."""

import decimal

import mpmath
import numpy as np

mpmath.mp.dps = 60


def law(arrivals, service_rate):
    """Eq. 1."""
    weights = [mpmath.mpf(1)]
    for count, rate in enumerate(arrivals, 1):
        weights.append(weights[-1] * rate / (count * mpmath.mpf(service_rate)))
    total = mpmath.fsum(weights)
    return [weight / total for weight in weights]


def profit(cell, prices):
    """Eq. 2, in 60 digits."""
    rates = [mpmath.mpf(cell.demand(float(price))) for price in prices]
    shares = law([rate + cell.primary_rate for rate in rates], cell.service_rate)
    alone = law([cell.primary_rate] * cell.channels, cell.service_rate)
    revenue = mpmath.fsum(p * s * float(u) for p, s, u in zip(shares, rates, prices, strict=False))
    return float(revenue - (shares[-1] - alone[-1]) * cell.primary_rate * cell.penalty)


def threshold_profits(cell, prices):
    """Eq. 12 for each threshold from 0 to C (rows) and each price (columns)."""
    rates = cell.demand(prices)
    occupancy = np.arange(cell.channels)[:, None]
    rows = []
    for threshold in range(cell.channels + 1):
        arrivals = cell.primary_rate + rates * (occupancy < threshold)
        ratios = arrivals / ((occupancy + 1) * cell.service_rate)
        weights = np.vstack([np.ones(len(prices)), np.cumprod(ratios, axis=0)])
        shares = weights / weights.sum(axis=0)
        revenue = shares[:threshold].sum(axis=0) * rates * prices
        rows.append(revenue - shares[-1] * cell.primary_rate * cell.penalty)
    return np.array(rows) - rows[0]


def dense_chain(cell, prices):
    """The generator and reward rates over all states, phase × (C + 1) + occupancy."""
    levels = cell.channels + 1
    prices = np.broadcast_to(prices, (len(cell.phases), cell.channels))
    generator = np.kron(np.array(cell.switch_rates), np.eye(levels))
    rewards = np.zeros(len(generator))
    for index, phase in enumerate(cell.phases):
        for n, price in enumerate(prices[index]):
            state = index * levels + n
            generator[state, state + 1] = phase.primary_rate + phase.demand(price)
            generator[state + 1, state] = (n + 1) * cell.service_rate
            rewards[state] = phase.demand(price) * price
        rewards[index * levels + cell.channels] = -phase.primary_rate * phase.penalty
    return generator - np.diag(generator.sum(axis=1)), rewards


def dense_law(generator):
    equations = np.vstack([generator.T[1:], np.ones(len(generator))])
    return np.linalg.solve(equations, np.eye(len(generator))[-1])


def dense_profit(cell, prices):
    def gain(posted):
        generator, rewards = dense_chain(cell, posted)
        return dense_law(generator) @ rewards

    return gain(prices) - gain(cell.max_price)


def linear_optimum(cell):
    """Optimal profit and prices for linear demand, by shooting on Eqs. 5 and 6 in many digits."""
    digits = 60 + 2 * cell.channels
    with decimal.localcontext(prec=digits), mpmath.workdps(digits):  # decimal is the faster
        numbers = cell.max_price, cell.demand.slope, cell.primary_rate, cell.service_rate
        choke, slope, primary, service = map(decimal.Decimal, numbers)
        penalty = decimal.Decimal(cell.penalty)

        def shoot(gain):
            costs = [(gain + primary * penalty) / (cell.channels * service)]
            for n in range(cell.channels - 1, -1, -1):
                price = min(max((choke + costs[-1]) / 2, 0), choke)
                left = gain - slope * (choke - price) * (price - costs[-1]) + primary * costs[-1]
                costs.append(left / (n * service) if n else left)
            return costs[-1], costs[-2::-1]

        low, high = -primary * penalty, slope * choke**2
        for _ in range(3 * digits):
            middle = (low + high) / 2
            low, high = (low, middle) if shoot(middle)[0] > 0 else (middle, high)
        blocking = law([cell.primary_rate] * cell.channels, cell.service_rate)[-1]
        alone = decimal.Decimal(str(blocking)) * primary * penalty
        prices = [float(min((choke + cost) / 2, choke)) for cost in shoot(high)[1]]
        return float(high + alone), prices
