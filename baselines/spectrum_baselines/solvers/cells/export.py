"""The environment's Markov decision process as matrices, for other solvers.

State phase × (C + 1) + occupancy and action k are the environment's own, and rewards are the
means per step, so a solver's average reward is our `average_reward`.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import refuse_limit
from spectrum_env.cell import AnyCell, checked_cell
from spectrum_env.sizes import MAX_STATE_ACTION_PAIRS

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class StateActionPairs(NamedTuple):
    """Named as QuantEcon's arguments: `DiscreteDP(beta=0.99, **pairs._asdict())`."""

    R: Floats
    Q: "csr_matrix"
    s_indices: Integers
    a_indices: Integers


@status_line.stage("building the matrices")
def to_quantecon(cell: AnyCell, price_levels: int = 21) -> StateActionPairs:
    """The environment's Markov decision process, in the form that QuantEcon's `DiscreteDP` takes.

    Args:
        cell: a `Cell` or a `ModulatedCell`.
        price_levels: the number of actions, which are prices as in the environment.

    Returns:
        A named tuple with an entry for each pair of state and action. `R` has the mean reward per
        step, and `Q` a sparse row of transition probabilities. It also has `s_indices` and
        `a_indices`.

    Example:
        >>> from spectrum_env import Cell
        >>> to_quantecon(Cell(channels=20), price_levels=5).Q.shape
        (105, 21)
    """
    from scipy import sparse

    chain = CellChain(cell)
    advice = "export the cell with no limit, and with its shadow_penalty added to its penalty"
    refuse_limit(cell, "a plain Markov decision process", advice)
    phases = len(cell.phases)
    levels = cell.channels + 1
    actions = checks.integer("price_levels", price_levels, 2)
    # Each possible switch adds an entry to every row.
    switches = max(1, np.count_nonzero(chain.switch_rates, axis=1).max() // 3)
    most = int(MAX_STATE_ACTION_PAIRS // switches)
    pairs = checks.integer("states × price_levels", phases * levels * actions, 1, most)

    rows = np.arange(pairs)
    state, action = np.divmod(rows, actions)
    phase, occupancy = np.divmod(state, levels)
    room = occupancy < cell.channels
    prices = np.linspace(cell.min_price, cell.max_price, actions)
    demand = chain.demands(np.tile(prices, (phases, 1)))[phase, action]
    rewards = np.where(room, demand * prices[action], -chain.loss_rates[phase]) / cell.tick_rate
    rewards += cell.reward_offset

    def moves(rates: Floats, targets: Integers) -> "csr_matrix":
        real = rates > 0
        entries = (rates[real] / cell.tick_rate, (rows[real], targets[real]))
        return sparse.csr_matrix(entries, shape=(pairs, phases * levels))

    transitions = moves((chain.primary_rates[phase, 0] + demand) * room, state + 1)
    transitions += moves(occupancy * cell.service_rate, state - 1)
    for target in range(phases):
        transitions += moves(chain.switch_rates[phase, target], target * levels + occupancy)
    transitions += moves((1 - transitions.sum(axis=1).A1) * cell.tick_rate, state)
    return StateActionPairs(rewards, transitions, state, action)


@status_line.stage("building the matrices")
def to_mdptoolbox(
    cell: AnyCell, price_levels: int = 21, *, sparse: bool = False
) -> tuple[Any, Floats]:
    """The environment's Markov decision process, in the form that pymdptoolbox takes.

    Args:
        cell: a `Cell` or a `ModulatedCell`.
        price_levels: the number of actions, which are prices as in the environment.
        sparse: True gives the transitions as a list of one CSR matrix for each action.

    Returns:
        The transition probabilities, indexed [action, state, next state], and the mean rewards per
        step, indexed [state, action].
    """
    actions = checks.integer("price_levels", price_levels, 2)
    if not sparse:
        states = len(checked_cell(cell).phases) * (cell.channels + 1)
        name = "without sparse=True, states² × price_levels"
        checks.integer(name, states**2 * actions, 1, 10 * MAX_STATE_ACTION_PAIRS)
    pairs = to_quantecon(cell, actions)
    matrices = [pairs.Q[action::actions] for action in range(actions)]
    rewards = pairs.R.reshape(-1, actions)
    if sparse:
        return matrices, rewards
    return np.array([matrix.toarray() for matrix in matrices]), rewards
