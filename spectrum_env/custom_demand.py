"""A demand curve given as the user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.demand import Demand, Prices, TableDemand
from spectrum_env.sizes import LARGEST_NUMBER, MAX_TABLE_POINTS

SAMPLES = 4097
ROUNDING = 1e-9  # of the highest rate: a rise or a remainder this small is not the user's doing


@dataclass(frozen=True, init=False, eq=False)
class CustomDemand(Demand):
    """Demand from a function of price, which may take one float or whole arrays.

    The function is checked at 4,097 prices. Solvers start from those and refine, so a
    feature narrower than their spacing can be missed: give such a curve as a `TableDemand`.

    Args:
        function: from a price to the calls per unit time. It must never rise, and must reach 0.
        max_price: the choke price; by default the lowest price at which the function is 0.
        min_price: the lowest price that can be posted.

    Example:
        >>> CustomDemand(lambda price: 16 - price**2).max_price
        4.0
    """

    function: Callable[[Any], Any]
    max_price: float
    min_price: float

    def __init__(
        self, function: Callable[[Any], Any], max_price: float | None = None, min_price: float = 0.0
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must map a price to a rate; got {function!r}")
        min_price = checks.number("min_price", min_price)
        if max_price is None:
            max_price = _find_choke_price(function, min_price)
        max_price = checks.number("max_price", max_price, positive=True)
        if max_price <= min_price:
            raise ValueError(f"max_price must exceed min_price ({min_price:g}); got {max_price:g}")
        self._store(function=function, min_price=min_price, max_price=max_price)
        self._check_shape()

    def __eq__(self, other: object) -> bool:
        """By the rates at the knots, since a function that came through a pickle is a new one."""
        if not isinstance(other, CustomDemand) or hash(self) != hash(other):
            return False
        knots = self.knots
        return self.function == other.function or np.array_equal(self(knots), other(knots))

    def __hash__(self) -> int:
        return hash((self.min_price, self.max_price))

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # so that a lambda reaches worker processes too

        return _restore, (cloudpickle.dumps(self.function), self.max_price, self.min_price)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CustomDemand":
        return self

    @property
    def knots(self) -> Floats:
        return np.linspace(self.min_price, self.max_price, SAMPLES)

    def to_table(self, points: int = 1001) -> TableDemand:
        """This curve as data, which is the form in which a run can store it.

        Args:
            points: how many evenly spaced prices to sample.

        Returns:
            The straight lines between those samples.
        """
        points = checks.integer("points", points, 2, MAX_TABLE_POINTS)
        prices = np.linspace(self.min_price, self.max_price, points)
        return TableDemand(prices.tolist(), np.minimum.accumulate(self(prices)).tolist())

    def _evaluate(self, prices: Prices) -> Prices:
        if prices.ndim:
            try:
                rates = np.asarray(self.function(prices.copy()), np.float64)
                if rates.shape == prices.shape:
                    return rates
            except (TypeError, ValueError):
                pass  # written for one price at a time
        rates = np.array([float(self.function(float(price))) for price in prices.flat])
        return rates.reshape(prices.shape)

    def _rate(self, prices: Prices) -> Prices:
        rates = self._evaluate(prices)
        if not np.isfinite(rates).all():
            price = np.asarray(prices)[~np.isfinite(rates)].flat[0]
            raise ValueError(f"demand must be a finite number, but is not at price {price:g}")
        return np.where(prices < self.max_price, np.maximum(rates, 0.0), 0.0)

    def _check_shape(self) -> None:
        prices = self.knots
        rates = np.asarray(self._evaluate(prices))
        slack = ROUNDING * checks.number("demand at min_price", rates[0], positive=True)
        for wrong, rule in (
            (~np.isfinite(rates), "be a finite number"),
            (np.diff(rates, prepend=rates[0]) > slack, "not rise with price"),
            (rates < -slack, "not be negative below max_price"),
            ((prices == self.max_price) & (rates > slack), "be 0 at max_price, the choke price"),
        ):
            if wrong.any():
                at = wrong.argmax()
                raise ValueError(f"demand must {rule}; got {rates[at]:g} at price {prices[at]:g}")


def _restore(function: bytes, max_price: float, min_price: float) -> CustomDemand:
    import pickle

    return CustomDemand(pickle.loads(function), max_price, min_price)


def _find_choke_price(function: Callable[[Any], Any], min_price: float) -> float:
    highest_rate = checks.number("demand at min_price", function(min_price), positive=True)
    low = min_price
    high = min_price + 1.0
    while high <= LARGEST_NUMBER and 0 < function(high) <= highest_rate:
        low = high
        high = 2 * high
    if function(high) > highest_rate:
        raise ValueError(f"demand must not rise with price; got {function(high):g} at {high:g}")
    while low < (middle := (low + high) / 2) < high:
        if function(middle) > 0:
            low = middle
        else:
            high = middle
    only_underflows = function(min_price + 0.99 * (high - min_price)) < 1e-100 * highest_rate
    if high > LARGEST_NUMBER or only_underflows:
        raise ValueError(
            "demand must reach 0 at a choke price, and this function never does; "
            "subtract a small constant from it, as ExponentialDemand does"
        )
    return high
