"""Keeping the limits with a policy that prices each stream as though the others did not exist.

Such a policy is set by the penalty under which each stream is solved. Raising only the penalties
of broken limits is not enough, since one stream's blocking may come from the sales of another.
"""

from collections.abc import Callable

import numpy as np

from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.limits.direct_search import (
    DirectSearch,
    Outcome,
    Settings,
    work_to_evaluate,
)
from spectrum_baselines.solvers.limits.simple_policies import (
    WIDEST_RANGE,
    Found,
    best_keeping,
    search_penalties,
)
from spectrum_env.arrays import Floats
from spectrum_env.blocking_limits import BlockingLimits, has_limit
from spectrum_env.sizes import LARGEST_NUMBER

# As multiples of the highest price.
SHADOW_PENALTIES = np.concatenate([[0], np.geomspace(1e-3, WIDEST_RANGE, 1_000), [np.inf]])
WORK_TO_SOLVE = 5_000  # one stream alone, in the units of `work_to_evaluate`


def best_priced_alone(chain: Chain, policy_under: Callable[[Floats], Found]) -> Found:
    """The policy under the model's own penalties, or if it breaks a limit, under higher ones.

    Args:
        chain: the model's.
        policy_under: takes a penalty for each stream. An infinite one stops that stream's sales.
    """
    limits = BlockingLimits(chain.cell)
    if not has_limit(chain.cell):
        return policy_under(limits.penalties)
    shadow_penalties, found = search_penalties(chain, policy_under)
    if not shadow_penalties.any():
        return found
    offered = SHADOW_PENALTIES * np.max(chain.cell.max_price)

    def policy_of(settings: Settings) -> Found:
        penalties = limits.penalties + offered[np.ravel(settings)]
        return policy_under(np.where(penalties > LARGEST_NUMBER, np.inf, penalties))

    def outcome_of(settings: Settings) -> Outcome:
        policy = policy_of(settings)
        return Outcome(policy.profit, policy._blocking_by_stream)

    shapes = [(len(offered) if curve.max_price else 1,) for curve in chain.cell.curves]
    lasts = np.ravel(shapes) - 1
    starts = [np.minimum(offered.searchsorted(shadow_penalties), lasts), lasts]
    search = DirectSearch(outcome_of, shapes, limits, work_to_evaluate(chain) + WORK_TO_SOLVE)
    best = search.run(tuple((level,) for level in start.tolist()) for start in starts)
    return best_keeping(found, policy_of(best))
