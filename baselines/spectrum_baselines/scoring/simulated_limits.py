"""What a simulation can say of a policy's blocking, and so of its score under a limit."""

from typing import NamedTuple

import numpy as np

from spectrum_baselines.scoring.gaps import RegretGaps, limit_charge, limit_regret
from spectrum_env.arrays import Floats


class LimitFindings(NamedTuple):
    """Rates are per unit time. `net_interval` is that of the profit less the charge."""

    blocking: tuple[float, ...]
    keeps_limit: bool | None
    charge: float
    net_interval: tuple[float, float]

    @classmethod
    def of_table(
        cls, gaps: RegretGaps, demands: Floats, profit_interval: tuple[float, float]
    ) -> "LimitFindings":
        """The blocking of a policy that could be read is exact."""
        blocking = gaps.chain.blocking_by_stream(gaps.chain.stationary(demands))
        charge = limit_charge(gaps.optimum, gaps.limits.excess_calls(blocking))
        low, high = profit_interval
        keeps_limit = gaps.limits.are_kept(blocking)
        return cls(tuple(blocking.tolist()), keeps_limit, charge, (low - charge, high - charge))

    @classmethod
    def of_batches(cls, gaps: RegretGaps, batches: Floats, confidence: float) -> "LimitFindings":
        """`batches` has a row of `DenoisedReward`'s means for each batch.

        The charge has a kink at each limit, where a good policy lies. So the interval is the range
        of the net profit over intervals for its linear parts, which hold together (Bonferroni).
        """
        from scipy.special import stdtrit

        optimum = gaps.optimum
        limits = gaps.limits
        excess_calls = gaps.tick_rate * batches[:, 1:]
        gains = gaps.tick_rate * (batches[:, 0] - gaps.chain.cell.reward_offset)
        profits = gains + gaps.chain.base_loss
        lagrangians = profits - excess_calls @ optimum._shadow_penalties

        miss_chance = (1 - confidence) / (1 + limits.is_limited.sum())
        reach = stdtrit(len(batches) - 1, 1 - miss_chance / 2) / np.sqrt(len(batches))
        half_width = reach * lagrangians.std(ddof=1)
        mean_excess = excess_calls.mean(axis=0)
        excess_half_widths = reach * excess_calls.std(axis=0, ddof=1)
        farthest = np.abs(mean_excess) + excess_half_widths
        nearest = np.maximum(np.abs(mean_excess) - excess_half_widths, 0.0)
        low = lagrangians.mean() - half_width - limit_regret(optimum, farthest)
        high = lagrangians.mean() + half_width - limit_regret(optimum, nearest)

        keeps_limit = None
        if (mean_excess > excess_half_widths)[limits.is_limited].any():
            keeps_limit = False
        elif (mean_excess <= -excess_half_widths)[limits.is_limited].all():
            keeps_limit = True
        has_calls = limits.primary_rates > 0
        excess = mean_excess / np.where(has_calls, limits.primary_rates, 1.0)
        blocking = has_calls * np.clip(limits.max_blocking + excess, 0.0, 1.0)
        charge = limit_charge(optimum, mean_excess)
        return cls(tuple(blocking.tolist()), keeps_limit, charge, (float(low), float(high)))
