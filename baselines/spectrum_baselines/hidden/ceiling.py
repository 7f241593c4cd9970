"""An upper bound on the profit of any policy that does not see the phase, by Lovejoy's method.

Such a policy can do no better than to act on the occupancy and its belief over the phases. Now
let a helper, after each tick, give away just enough to move the belief to one of the grid points
around it, with the weights that average to it. Information can be ignored, so the optimum with
the helper is at least the one without. It is that of a finite chain, and for any values h it is
at most the greatest rate max Q − h over that chain's states. So the bound holds however far the
iteration got, and a finer grid gives less away.

As in `solvers.chain`, a sale is charged its base cost in place of the penalties.
"""

from typing import Any, NamedTuple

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
from spectrum_baselines.solvers.cells.chain import CellChain
from spectrum_baselines.solvers.protocols import ROUNDING
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled, inlined

MOST_ROUNDS, MOST_ITERATIONS = 20, 1_000
TOLERANCE = 1e-5  # the spread of the rates, as a share of the optimum that sees the phase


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


def ceiling_on_grid(
    chain: CellChain, prices: Floats, steps: int, seen_profit: float, sees_rewards: bool = True
) -> Ceiling:
    """By policy iteration, from prices that are best against the base costs."""
    from scipy import sparse

    cell, (phases, channels) = chain.cell, chain.shape
    penalties = np.array([phase.penalty * sees_rewards for phase in cell.phases])
    problem = _Problem(
        Chances.of(cell, prices),
        grid_ranks(phases, steps),
        grid_points(phases, steps),
        prices,
        np.ascontiguousarray(chain.base_costs.T),
        np.equal.outer(np.unique(penalties), penalties) * 1.0,
    )
    values, best, tick_rate = np.zeros((channels + 1, len(problem.beliefs))), np.inf, cell.tick_rate
    for _ in range(MOST_ROUNDS):
        advantages = _advantages(problem, values)
        rates = tick_rate * advantages.max(axis=2)
        rounding = ROUNDING * 4 * phases * tick_rate * np.abs(values).max()
        best = min(best, float(rates.max() + rounding))
        if converged := bool(best - rates.min() <= TOLERANCE * seen_profit + 2 * rounding):
            break
        rewards, targets, weights = _moves(problem, advantages.argmax(axis=2))
        starts = np.arange(0, targets.size + 1, targets.shape[1])
        moves = sparse.csr_array((weights.ravel(), targets.ravel(), starts), (values.size,) * 2)
        error = max(TOLERANCE * seen_profit, 0.01 * (rates.max() - rates.min())) / tick_rate
        values = _evaluated(moves, rewards, values.ravel(), error).reshape(values.shape)
    return Ceiling(best, converged, problem.ranks, advantages)


def _evaluated(moves: Any, rewards: Floats, guess: Floats, error: float) -> Floats:
    """Solves h + mean(h) = r + P h, where mean(h) is then the gain."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    moves.eliminate_zeros()
    moves.sum_duplicates()
    operator = LinearOperator(moves.shape, lambda h: h - moves @ h + h.mean(), dtype=float)
    with np.errstate(all="ignore"):
        found = bicgstab(operator, rewards, guess, rtol=0, atol=error, maxiter=MOST_ITERATIONS)[0]
    return found if np.isfinite(found).all() else guess


@inlined
def _branches(
    problem: _Problem,
    occupancy: int,
    point: int,
    level: int,
    first: int,
    end: int,
    after: Floats,
    targets: Integers,
    weights: Floats,
) -> float:
    """Fills in where some of a tick's outcomes lead, and returns their expected reward.

    Outcomes 0 and 1 are nothing and a sale, which depend on the price. Then come a departure and
    a primary call; if that is blocked, the size of its penalty is evidence too.
    """
    chances, belief, reward = problem.chances, problem.beliefs[point], 0.0
    size, is_full = len(problem.beliefs), occupancy == chances.channels
    for outcome in range(first, end):
        event = (NOTHING, SALE, DEPARTURE, PRIMARY)[min(outcome, 3)]
        total = weigh(chances, belief, occupancy, level, event, after)
        if event == PRIMARY:
            total = 0.0
            for phase in range(len(after)):
                after[phase] *= problem.penalties[outcome - 3, phase] if is_full else outcome == 3
                total += after[phase]
        elif event == SALE and not is_full:
            for phase in range(len(after)):
                reward += after[phase] * (problem.prices[level] - problem.costs[occupancy, phase])
        corners(problem.ranks, after, total, targets[outcome], weights[outcome])
        reached = min(max(occupancy + (0, 1, -1, 1)[min(outcome, 3)], 0), chances.channels)
        for corner in range(len(after)):
            targets[outcome, corner] += reached * size
    return reward


@compiled
def _advantages(problem: _Problem, values: Floats) -> Floats:
    """Q − h, by occupancy, grid point and price."""
    shape = (3 + len(problem.penalties), problem.beliefs.shape[1])
    after, targets, weights = np.empty(shape[1]), np.zeros(shape, np.int64), np.zeros(shape)
    advantages, flat = np.empty((*values.shape, len(problem.prices))), values.ravel()
    for occupancy, point in np.ndindex(values.shape):
        for level in range(len(problem.prices)):
            end = 2 if level else shape[0]
            gain = _branches(problem, occupancy, point, level, 0, end, after, targets, weights)
            for outcome in range(shape[0]):
                for corner in range(shape[1]):
                    rise = flat[targets[outcome, corner]] - values[occupancy, point]
                    gain += weights[outcome, corner] * rise
            advantages[occupancy, point, level] = gain
    return advantages


@compiled
def _moves(problem: _Problem, levels: Integers) -> tuple[Floats, Integers, Floats]:
    """Each state's reward at its price, the states that it leads to, and their chances."""
    shape = (levels.size, 3 + len(problem.penalties), problem.beliefs.shape[1])
    after, targets, weights = np.empty(shape[2]), np.zeros(shape, np.int64), np.zeros(shape)
    rewards = np.empty(levels.size)
    for state in range(levels.size):
        occupancy, point = divmod(state, levels.shape[1])
        rewards[state] = _branches(
            problem, occupancy, point, levels[occupancy, point], 0, shape[1],
            after, targets[state], weights[state],
        )  # fmt: skip
    return rewards, targets.reshape(levels.size, -1), weights.reshape(levels.size, -1)
