"""Why a limit on blocking cannot be kept, and how many channels would keep it.

In a network, selling to one type of call can lower the blocking of another. So some limits can be
kept only by selling, and `solve_optimal` still finds the optimum then. A simple baseline that finds
no way to keep the limits is left out of the tables.
"""

from dataclasses import replace

import numpy as np

from spectrum_baselines.errors import UnkeptLimitError
from spectrum_baselines.solvers.chain import Chain
from spectrum_baselines.solvers.limits.search import SolveWithoutLimits, blocking_without_sales
from spectrum_env.blocking_limits import BlockingLimits, has_limit, stream_names, with_penalties
from spectrum_env.cell import checked_cell
from spectrum_env.network import Model, Network
from spectrum_env.scenarios import changed

OVERWHELMING = 1e7  # a penalty, as a multiple of the highest price, beside which no revenue counts


def check_cell_can_keep_limits(chain: Chain) -> None:
    """In a cell no sale ever lowers any blocking, so rejecting every call is the test."""
    cell = checked_cell(chain.cell)
    if not has_limit(cell):
        return
    limits = BlockingLimits(cell)
    least = blocking_without_sales(chain)
    if limits.are_kept(least):
        return
    phase = int(np.argmax(least / limits.max_blocking))
    where = f" in phase {phase}" if len(cell.phases) > 1 else ""
    more = more_channels_needed(chain)
    remedy = "No cell within the size limits has enough channels"
    if more is not None:
        remedy = f"To keep it takes {cell.channels + more:,} channels, not {cell.channels:,}"
    raise UnkeptLimitError(
        f"max_blocking = {limits.max_blocking[phase]:g} cannot be kept{where}: even if every "
        f"secondary call is rejected, the blocking is {_share(least[phase])}, which is the least "
        f"possible. {remedy}"
    )


def unkept_network_limits(chain: Chain, solve: SolveWithoutLimits) -> UnkeptLimitError:
    """Selling to one type can make room for another, so the least blocking takes a solve."""
    network = chain.cell
    assert isinstance(network, Network)
    limits = BlockingLimits(network)
    rejecting = blocking_without_sales(chain)
    kind = int(np.argmax(rejecting / limits.max_blocking))
    penalties = np.zeros(len(network.calls))
    penalties[kind] = OVERWHELMING * max(network.max_price)
    protecting = solve(with_penalties(network, penalties))
    least = min(protecting._blocking_by_stream[kind], rejecting[kind])
    is_alone_impossible = least > limits.max_blocking[kind]
    more = more_channels_needed(chain)
    remedy = "No network within the size limits has enough capacity"
    if more is not None:
        capacities = [capacity + more for capacity in network.capacities]
        remedy = f"The capacities {capacities} would do"
    return UnkeptLimitError(
        f"max_blocking = {limits.max_blocking[kind]:g} cannot be kept for "
        f"{stream_names(network)[kind]}{'' if is_alone_impossible else ' with the other limits'}: "
        f"even if every secondary call is rejected, its blocking is {_share(rejecting[kind])}, and "
        f"the least possible is {_share(least)}. {remedy}"
    )


def more_channels_needed(chain: Chain) -> int | None:
    """To be added to each resource, for rejecting to keep every limit. None past a size limit."""
    limits = BlockingLimits(chain.cell)

    def is_enough(more: int) -> bool:
        enlarged_chain = type(chain)(_enlarged(chain.cell, more))
        return limits.are_kept(blocking_without_sales(enlarged_chain))

    too_few = 0
    enough = 1
    try:
        while not is_enough(enough):
            too_few = enough
            enough *= 2
    except ValueError:  # the enlarged model is refused
        return None
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough


def _enlarged(model: Model, more: int) -> Model:
    if isinstance(model, Network):
        capacities = [capacity + more for capacity in model.capacities]
        return replace(model, capacities=capacities)
    return changed(model, {"channels": model.channels + more})


def _share(blocking: float) -> str:
    return f"{blocking:.4g} ({100 * blocking:.3g}%)"
