"""Arithmetic in twice the precision of a float, by the exact sums and products of Knuth and Dekker.

A cost is a difference between two values. Where penalties are huge, or some rates are far slower
than others, the values are so large that one float has no digits left for that difference.
"""

import numpy as np

from spectrum_env.arrays import Floats
from spectrum_env.numerics.jit import compiled, inlined
from spectrum_env.simulator.networks.states import Table

# Along its first axis lie the numbers as floats, and what rounding left out of each.
Doubled = Floats

SPLITTER = 2.0**27 + 1  # cuts a float into two halves, whose products are exact


def doubled(numbers: Floats) -> Doubled:
    result = np.zeros((2, *numbers.shape))
    result[0] = numbers
    return result


def plus(x: Doubled, change: Floats) -> Doubled:
    result = np.empty(x.shape)
    _add(x, change, result)
    return result


@compiled
def _add(x: Doubled, change: Floats, out: Doubled) -> None:
    for index in range(len(change)):
        high, low = _exact_sum(x[0, index], change[index])
        out[0, index], out[1, index] = _exact_sum(high, low + x[1, index])


@compiled
def add_multiple(total: Doubled, factor: float, x: Doubled) -> None:
    for index in range(x.shape[1]):
        _add_product(total, index, factor, x[0, index], x[1, index])


@compiled
def add_flows(total: Doubled, targets: Table, inward: Floats, outward: Floats, x: Doubled) -> None:
    """In each state, add `inward` × x at each of its targets, less `outward` × its own x."""
    for state in range(len(targets)):
        for link, target in enumerate(targets[state]):
            _add_product(total, state, inward[state, link], x[0, target], x[1, target])
            _add_product(total, state, -outward[state, link], x[0, state], x[1, state])


@compiled
def add_band_flows(total: Doubled, band: Floats, x: Doubled) -> None:
    """Add G x, where the generator G has the rate from i to j at [i, j − i + reach]."""
    reach = band.shape[1] // 2
    for state in range(len(band)):
        for column, rate in enumerate(band[state]):
            if rate:
                target = state + column - reach
                _add_product(total, state, rate, x[0, target], x[1, target])
                _add_product(total, state, -rate, x[0, state], x[1, state])


@inlined
def add_term(total: Doubled, index: int, term: float) -> None:
    rounded, lost = _exact_sum(total[0, index], term)
    total[0, index] = rounded
    total[1, index] += lost


@inlined
def _add_product(total: Doubled, index: int, factor: float, high: float, low: float) -> None:
    product, lost = _exact_product(factor, high)
    add_term(total, index, product)
    total[1, index] += lost + factor * low


@inlined
def _exact_sum(first: float, second: float) -> tuple[float, float]:
    """The rounded sum, and what the rounding lost."""
    rounded = first + second
    from_second = rounded - first
    from_first = rounded - from_second
    return rounded, (first - from_first) + (second - from_second)


@inlined
def _exact_product(first: float, second: float) -> tuple[float, float]:
    """The rounded product, and what the rounding lost."""
    rounded = first * second
    first_high, first_low = _halves(first)
    second_high, second_low = _halves(second)
    lost = first_high * second_high - rounded
    lost += first_high * second_low
    lost += first_low * second_high
    return rounded, lost + first_low * second_low


@inlined
def _halves(number: float) -> tuple[float, float]:
    scaled = SPLITTER * number
    high = scaled - (scaled - number)
    return high, number - high
