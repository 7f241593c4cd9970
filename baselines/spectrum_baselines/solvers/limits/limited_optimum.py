"""What `solve_optimal` returns for a model with a limit on blocking."""

from functools import cached_property

import numpy as np

from spectrum_baselines.solvers.accuracy import ROUNDING
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.limits.search import LimitSearchResult, blocking_without_sales
from spectrum_baselines.solvers.solution import Optimum
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits


class LimitedOptimum(Optimum):
    """The most profitable policy among those that keep every limit.

    In a few places it may draw between two prices, as `mixed_prices` lists. `prices` holds the
    higher one there, and every other figure is that of the policy that draws. Its
    `opportunity_costs`, `relative_values` and `bellman_residual` count the shadow penalty.
    """

    def __init__(self, chain: Chain, found: LimitSearchResult) -> None:
        paid, demands = found.mix.paid_and_demands(chain)
        super().__init__(chain, paid, demands, found.relaxed.price_levels)
        self.prices = chain.layout.public(found.mix.highest)
        self.iterations = found.iterations
        self._found = found
        self._mix = found.mix if found.mix.is_random else None

        # The relaxed model counts its profit from what rejecting pays in shadow penalties.
        limits = BlockingLimits(chain.cell)
        spare_calls = -limits.excess_calls(blocking_without_sales(chain))
        _, relaxed_bound = found.relaxed.profit_bounds
        upper_bound = relaxed_bound + float(found.shadow_penalties @ spare_calls)
        # The mix may miss a limit by rounding, and so earn a trace more than is allowed.
        overshoot = np.maximum(limits.excess_calls(self._blocking_by_stream), 0.0)
        rounding = float(found.shadow_penalties @ overshoot) + ROUNDING * self.revenue
        self.profit_bounds = (self.profit - rounding, max(upper_bound, self.profit) + rounding)

    def _facts(self) -> dict[str, object]:
        penalties = tuple(self._shadow_penalties.tolist())
        shown = penalties[0] if len(penalties) == 1 else penalties
        return super()._facts() | {"shadow_penalty": shown}

    @property
    def _shadow_penalties(self) -> Floats:
        return self._found.shadow_penalties

    @property
    def _relaxed(self) -> Optimum:
        return self._found.relaxed

    @cached_property
    def _costs(self) -> Floats:
        return self._relaxed._costs

    @property
    def relative_values(self) -> Floats:
        return self._relaxed.relative_values

    @property
    def bellman_residual(self) -> float:
        return self._relaxed.bellman_residual
