"""Demand curves: the arrival rate of secondary calls at each price.

To add a kind of curve to the package:

1. Subclass `Demand` as a frozen dataclass, with `min_price`, `max_price` and a method `_rate`.
2. List it in `DEMAND_KINDS` in cell_data.py, so that files can hold it, and export it.
3. To solve it at continuous prices, either give it `knots` between which it is straight, or teach
   `PricePicker` (solvers/best_price.py in spectrum_baselines) to find its best price.
4. Add it to the Hypothesis strategies in tests/helpers.py that generate random demand curves. The
   solvers' tests will then cover it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from os import PathLike
from typing import overload

import numpy as np

from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.checks import Checked
from spectrum_env.files.csv_options import CsvOptions
from spectrum_env.sizes import MAX_TABLE_POINTS

Prices = Floats | np.float64


class Demand(Checked, ABC):
    """A rate that never rises from `min_price` to the choke price `max_price`, where it is 0."""

    min_price: float
    max_price: float
    measured: Floats | None = None  # a row of price and rate for each line, if read from a file

    @overload
    def __call__(self, price: float) -> float: ...
    @overload
    def __call__(self, price: Floats | Sequence[float]) -> Floats: ...
    def __call__(self, price: float | Floats | Sequence[float]) -> float | Floats:
        """Secondary calls per unit time at one price or many. Prices are clipped to the range."""
        if isinstance(price, float | int):
            return float(self._rate(np.float64(min(max(price, self.min_price), self.max_price))))
        return self._rate(np.clip(np.asarray(price, np.float64), self.min_price, self.max_price))

    @abstractmethod
    def _rate(self, prices: Prices) -> Prices:
        """Demand at prices within the range; exactly 0 at the choke price."""

    @property
    def knots(self) -> Floats:
        """Prices between which revenue is concave in the rate (Assumption 5.3).

        Unless `PricePicker` has a method for this kind of curve, it joins them with straight lines.
        """
        return np.array([self.min_price, self.max_price])


@dataclass(frozen=True)
class LinearDemand(Demand):
    """The paper's demand: slope × (max_price − u) calls per unit time at the price u.

    Args:
        max_price: the choke price, in money per call, from which no call arrives.
        slope: the calls per unit time that are lost for each unit that the price rises.

    Example:
        >>> LinearDemand(max_price=10, slope=2)(7)
        6.0
    """

    max_price: float = 10.0
    slope: float = 1.0
    min_price: float = field(default=0.0, init=False, repr=False)

    def __post_init__(self) -> None:
        self._store(
            max_price=checks.number("max_price", self.max_price, positive=True),
            slope=checks.number("slope", self.slope, positive=True),
        )

    def _rate(self, prices: Prices) -> Prices:
        return self.slope * (self.max_price - prices)


@dataclass(frozen=True)
class _DecayingDemand(Demand):
    amplitude: float
    gamma: float
    epsilon: float

    def _check_decay(self) -> float:
        """Returns the exponent at which the curve has fallen to epsilon."""
        for name in ("amplitude", "gamma", "epsilon"):
            self._store(**{name: checks.number(name, getattr(self, name), positive=True)})
        if self.epsilon >= self.amplitude:
            raise ValueError(
                f"epsilon must be below amplitude ({self.amplitude:g}); got {self.epsilon:g}"
            )
        return math.log(self.amplitude / self.epsilon)


@dataclass(frozen=True)
class GaussianDemand(_DecayingDemand):
    """amplitude × exp(−gamma (u − center)²) − epsilon calls per unit time at the price u (Eq. 8).

    Args:
        amplitude: the height of the bell, in calls per unit time.
        gamma: how fast demand falls, per square of the price.
        epsilon: the calls per unit time that are taken off, so that demand ends at a choke price.
        center: the top of the bell, which is also the lowest price.

    Example:
        >>> round(GaussianDemand(amplitude=10, gamma=0.04, epsilon=0.1).max_price, 2)
        10.73
    """

    center: float = 0.0

    def __post_init__(self) -> None:
        width = math.sqrt(self._check_decay() / self.gamma)
        center = checks.number("center", self.center)
        self._store(center=center, min_price=center, max_price=center + width)

    def _rate(self, prices: Prices) -> Prices:
        # Measured from the choke price, so that no digits cancel near it.
        squares = (self.max_price - prices) * (self.max_price + prices - 2 * self.center)
        return self.epsilon * np.expm1(self.gamma * squares)


@dataclass(frozen=True)
class ExponentialDemand(_DecayingDemand):
    """amplitude × exp(−gamma u) − epsilon calls per unit time at the price u.

    Args:
        amplitude: in calls per unit time.
        gamma: how fast demand falls, per unit of price.
        epsilon: the calls per unit time that are taken off, so that demand ends at a choke price.

    Example:
        >>> round(ExponentialDemand(amplitude=10, gamma=0.5, epsilon=0.1)(0), 2)
        9.9
    """

    def __post_init__(self) -> None:
        self._store(min_price=0.0, max_price=self._check_decay() / self.gamma)

    def _rate(self, prices: Prices) -> Prices:
        return self.epsilon * np.expm1(self.gamma * (self.max_price - prices))


@dataclass(frozen=True)
class TableDemand(Demand):
    """Straight lines between measured points. The first price with rate 0 is the choke price.

    Args:
        prices: in money per call, rising.
        rates: the calls per unit time at each price. They never rise, and they end at 0.

    Example:
        >>> TableDemand(prices=[0, 4, 9], rates=[12, 5, 0])(2)
        8.5
    """

    prices: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        prices = _column("prices", self.prices)
        rates = _column("rates", self.rates)
        if len(prices) != len(rates):
            raise ValueError(
                f"prices and rates must be equally long; got {len(prices)} and {len(rates)}"
            )
        for (price, rate), (next_price, next_rate) in pairwise(zip(prices, rates, strict=True)):
            if next_price <= price:
                raise ValueError(f"prices must increase; got {next_price:g} after {price:g}")
            if next_rate > rate:
                raise ValueError(
                    f"rates must not rise with price; demand rises from {rate:g} at price "
                    f"{price:g} to {next_rate:g} at price {next_price:g}"
                )
        if rates[0] == 0 or rates[-1] != 0:
            raise ValueError(
                "rates must start above 0 and reach 0 at a choke price; "
                f"got {rates[0]:g} first and {rates[-1]:g} last"
            )
        self._store(
            prices=prices, rates=rates, min_price=prices[0], max_price=prices[rates.index(0)]
        )

    @classmethod
    def from_csv(
        cls,
        path: str | PathLike[str],
        *,
        fit: str | None = None,
        choke_price: float | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        price_column: str = "price",
        rate_column: str = "rate",
        rate_scale: float = 1.0,
    ) -> "TableDemand":
        """Read prices and rates from two columns of a file, as spreadsheets save it.

        The rates are in calls per unit time. A wrong unit of time cannot be detected, so convert it
        with `rate_scale`. If the file needs any other argument, an error says so. The file may
        have:

        - the encoding UTF-8, UTF-16 or a Windows code page, with any kind of line ending;
        - commas, semicolons, tabs or vertical bars between the columns;
        - decimal commas, grouped digits, and one currency sign;
        - a title above the header, blank rows, extra columns, and rows in any order;
        - headings in any case, with a unit in brackets or a line break, and a row of units below
          them.

        The tables of R's `write.table` can be read too, although their first column has no heading.
        Spaces may separate the columns only if the headings are quoted, as R does by default. If
        the row names are plain numbers without quotation marks, add a heading for them.

        Args:
            path: a CSV file with a header.
            fit: "monotone" averages repeated prices and fits the closest curve that never rises.
                The fit is by least squares.
            choke_price: where demand ends, for measurements that never reach 0. The curve then runs
                straight to 0 at that price. Optimal prices often lie in that stretch, and a
                solution's `unmeasured_share` says how much of its profit is earned there.
            decimal: "." or ",", for files in which a number like 1,250 could be read either way.
            encoding: for files that are neither Unicode nor in a Windows code page.
            price_column: the heading of the prices, in money per call.
            rate_column: the heading of the rates.
            rate_scale: multiplies each rate, to turn sales in a period into calls per unit time.

        Returns:
            The curve. Whatever `fit` or `choke_price` changed is described in a `UserWarning`.
        """
        options = CsvOptions(
            fit, choke_price, decimal, encoding, price_column, rate_column, rate_scale
        )
        return cls._from_file(path, options)

    @classmethod
    def _from_file(cls, path: str | PathLike[str], options: CsvOptions) -> "TableDemand":
        from spectrum_env.files.measurements import read_measurements  # slow to import

        measurements = read_measurements(path, options)
        demand = cls(measurements.prices, measurements.rates)
        demand._store(measured=measurements.measured)
        return demand

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        end = self.rates.index(0) + 1
        return np.array(self.prices[:end]), np.array(self.rates[:end])

    @property
    def knots(self) -> Floats:
        return self._points[0].copy()

    def _rate(self, prices: Prices) -> Prices:
        return np.maximum(np.interp(prices, *self._points), 0.0)


def _column(name: str, values: object) -> tuple[float, ...]:
    listed = checks.listed(name, values)
    checks.integer(f"the number of {name}", len(listed), 2, MAX_TABLE_POINTS)
    return tuple(checks.number(f"{name}[{index}]", value) for index, value in enumerate(listed))
