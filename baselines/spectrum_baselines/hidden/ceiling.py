"""An upper bound on the profit of any policy that does not see the phase, by Lovejoy's method.

Such a policy can do no better than to act on the occupancy and its belief over the phases. Now
let an oracle, after each tick, give away just enough to move the belief to one of the grid points
around it, with the weights that average to it. Information can be ignored, so the optimum with
the oracle is at least the one without. It is that of a finite chain, and for any values h it is
at most the greatest rate max Q − h over that chain's states. So the bound holds however far the
iteration got, and a finer grid gives less away.

As in `solvers.cells.chain`, a sale is charged its base cost in place of the penalties.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spectrum_baselines.hidden.beliefs import (
    DEPARTURE,
    NOTHING,
    PRIMARY,
    SALE,
    Chances,
    corners,
    grid_points,
    grid_ranks,
    weigh,
)
from spectrum_baselines.solvers.accuracy import ROUNDING, allowed_error
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_env import status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import borrowing, compiled

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_ROUNDS = 20  # of policy iteration
MOST_ITERATIONS = 1_000  # of BiCGSTAB, in each round
TOLERANCE = 1e-5  # the spread of the rates, as a share of the optimum that sees the phase

# The outcomes of a tick, of which the first two depend on the price. Primary calls come last, with
# an outcome for each size of penalty: if the call is blocked, that size is evidence too.
OUTCOME_EVENTS = (NOTHING, SALE, DEPARTURE, PRIMARY)
OUTCOME_MOVES = (0, 1, -1, 1)
PRICED_OUTCOMES = 2
FIRST_PRIMARY = 3


class Ceiling(NamedTuple):
    profit: float
    converged: bool
    ranks: Integers
    advantages: Floats  # of each price, by occupancy and grid point


class _Problem(NamedTuple):
    chances: Chances
    ranks: Integers
    beliefs: Floats
    prices: Floats
    costs: Floats  # by occupancy and phase
    penalties: Floats  # a row for each size of penalty, which marks the phases that have it


@status_line.stage("bounding the profit")
def ceiling_on_grid(
    chain: CellChain, prices: Floats, steps: int, seen_profit: float, sees_rewards: bool = True
) -> Ceiling:
    """By policy iteration, from prices that are best against the base costs."""
    from scipy import sparse

    cell = chain.cell
    tick_rate = cell.tick_rate
    phases, channels = chain.shape
    penalties = np.array([phase.penalty if sees_rewards else 0.0 for phase in cell.phases])
    problem = _Problem(
        chances=Chances.of(cell, prices),
        ranks=grid_ranks(phases, steps),
        beliefs=grid_points(phases, steps),
        prices=prices,
        costs=np.ascontiguousarray(chain.base_costs.T),
        penalties=np.equal.outer(np.unique(penalties), penalties).astype(float),
    )
    values = np.zeros((channels + 1, len(problem.beliefs)))
    bound = np.inf
    for number in range(1, MOST_ROUNDS + 1):
        status_line.note(f"round {number} of at most {MOST_ROUNDS}")
        advantages = _advantages(problem, values)
        rates = tick_rate * advantages.max(axis=2)
        rounding = ROUNDING * 4 * phases * tick_rate * np.abs(values).max()
        bound = min(bound, float(rates.max() + rounding))
        excused = min(2 * rounding, allowed_error(cell, seen_profit))
        converged = bool(bound - rates.min() <= TOLERANCE * seen_profit + excused)
        if converged:
            break
        rewards, targets, weights = _moves(problem, advantages.argmax(axis=2))
        row_starts = np.arange(0, targets.size + 1, targets.shape[1])
        shape = (values.size, values.size)
        moves = sparse.csr_array((weights.ravel(), targets.ravel(), row_starts), shape)
        error = max(TOLERANCE * seen_profit, 0.01 * (rates.max() - rates.min())) / tick_rate
        values = _evaluated(moves, rewards, values.ravel(), error).reshape(values.shape)
    return Ceiling(bound, converged, problem.ranks, advantages)


def _evaluated(moves: "csr_array", rewards: Floats, guess: Floats, error: float) -> Floats:
    """Solves h + mean(h) = r + P h, where mean(h) is then the gain."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    moves.eliminate_zeros()
    moves.sum_duplicates()
    operator = LinearOperator(moves.shape, lambda h: h - moves @ h + h.mean(), dtype=float)
    with np.errstate(all="ignore"):
        found = bicgstab(operator, rewards, guess, rtol=0, atol=error, maxiter=MOST_ITERATIONS)[0]
    return found if np.isfinite(found).all() else guess


@borrowing
def _branches(
    problem: _Problem,
    occupancy: int,
    point: int,
    level: int,
    end: int,
    after: Floats,
    targets: Integers,
    weights: Floats,
) -> float:
    """Fills in the grid states that the outcomes up to `end` lead to, and their weights.

    Returns the expected reward of those outcomes. `after` is scratch space.
    """
    chances = problem.chances
    belief = problem.beliefs[point]
    is_full = occupancy == chances.channels
    reward = 0.0
    for outcome in range(end):
        event = OUTCOME_EVENTS[min(outcome, FIRST_PRIMARY)]
        total = weigh(chances, belief, occupancy, level, event, after)
        if event == PRIMARY:
            total = 0.0
            for phase in range(len(after)):
                if is_full:
                    after[phase] *= problem.penalties[outcome - FIRST_PRIMARY, phase]
                elif outcome > FIRST_PRIMARY:  # an admitted call has only one outcome
                    after[phase] = 0.0
                total += after[phase]
        elif event == SALE and not is_full:
            for phase in range(len(after)):
                reward += after[phase] * (problem.prices[level] - problem.costs[occupancy, phase])
        corners(problem.ranks, after, total, targets[outcome], weights[outcome])
        move = OUTCOME_MOVES[min(outcome, FIRST_PRIMARY)]
        reached = min(max(occupancy + move, 0), chances.channels)
        for corner in range(len(after)):
            targets[outcome, corner] += reached * len(problem.beliefs)
    return reward


@compiled
def _advantages(problem: _Problem, values: Floats) -> Floats:
    """Q − h, by occupancy, grid point and price."""
    outcomes = FIRST_PRIMARY + len(problem.penalties)
    phases = problem.beliefs.shape[1]
    after = np.empty(phases)
    targets = np.zeros((outcomes, phases), np.int64)
    weights = np.zeros((outcomes, phases))
    advantages = np.empty((*values.shape, len(problem.prices)))
    flat_values = values.ravel()
    for occupancy, point in np.ndindex(values.shape):
        for level in range(len(problem.prices)):
            end = outcomes if level == 0 else PRICED_OUTCOMES  # the others stay as they were
            gain = _branches(problem, occupancy, point, level, end, after, targets, weights)
            for outcome in range(outcomes):
                for corner in range(phases):
                    rise = flat_values[targets[outcome, corner]] - values[occupancy, point]
                    gain += weights[outcome, corner] * rise
            advantages[occupancy, point, level] = gain
    return advantages


@compiled
def _moves(problem: _Problem, levels: Integers) -> tuple[Floats, Integers, Floats]:
    """Each state's reward at its price, the states that it leads to, and their chances."""
    outcomes = FIRST_PRIMARY + len(problem.penalties)
    phases = problem.beliefs.shape[1]
    after = np.empty(phases)
    targets = np.zeros((levels.size, outcomes, phases), np.int64)
    weights = np.zeros((levels.size, outcomes, phases))
    rewards = np.empty(levels.size)
    for state in range(levels.size):
        occupancy, point = divmod(state, levels.shape[1])
        level = levels[occupancy, point]
        rewards[state] = _branches(
            problem, occupancy, point, level, outcomes, after, targets[state], weights[state]
        )
    return rewards, targets.reshape(levels.size, -1), weights.reshape(levels.size, -1)
