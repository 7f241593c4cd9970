"""The solutions of a cell that have more to say than a plain `Solution`."""

from functools import cached_property
from typing import Any, Self

from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.protocols import ROUNDING, BellmanSide
from spectrum_baselines.solvers.solution import Optimum, Solution
from spectrum_env.arrays import Floats


class OptimalSolution(Optimum):
    """The `Optimum` of a cell without a limit on blocking."""

    _chain: CellChain

    def __init__(
        self,
        chain: CellChain,
        prices: Floats,
        demands: Floats,
        price_levels: int | None,
        iterations: int,
        certificate: BellmanSide | None = None,
    ) -> None:
        super().__init__(chain, prices, demands, price_levels)
        self.iterations = iterations
        self._certificate = certificate

    @cached_property
    def profit_bounds(self) -> tuple[float, float]:  # type: ignore[override]
        """An interval certain to hold the optimal profit, by Bellman's equation."""
        rates, rounding = self._certificate or self._best_response()
        # The base costs carry rounding of their own, which reaches profit through the punishment.
        rounding += ROUNDING * self._chain.cell.channels * self.revenue
        return max(float(rates.min()) - rounding, 0.0), float(rates.max()) + rounding


class SinglePriceSolution(Solution):
    """A `Solution` that posts one price below some occupancy, and rejects from there.

    Attributes:
        price: a float, in money per call. Where nothing profits, it is the choke price.
        threshold: the occupancy from which it rejects, as an int; 0 where nothing profits.

    For a `ModulatedCell` both are tuples, with one entry per phase.
    """

    price: Any
    threshold: Any

    def _without_sales(self) -> Self:
        rejecting = super()._without_sales()
        rejecting.price = self.cell.max_price
        rejecting.threshold = 0
        if isinstance(self.price, tuple):
            rejecting.price = (rejecting.price,) * len(self.price)
            rejecting.threshold = (0,) * len(self.price)
        return rejecting
