"""Keeping limits on blocking, by a penalty of the learner's own for each blocked call.

The critic's equations are linear in the rewards. So one solve gives the values of the rewards and
those of each stream's blocked calls, and with them the values under any penalty. Its gains say how
many calls the greedy policy would block, as judged from all the blocked calls that were observed.
The penalty rises while that is above the limit, and falls while it is below.
"""

import numpy as np

from spectrum_agents.least_squares.critic import Critic, SalesModel
from spectrum_agents.least_squares.shape import NO_CALL, ProblemShape, Transitions
from spectrum_agents.least_squares.state_totals import StateTotals
from spectrum_baselines.solvers.limits.simple_policies import PenaltySteps
from spectrum_env.arrays import Floats

# How often it adjusts the penalties after each rollout.
FEWEST_ROUNDS = 3
MOST_ROUNDS = 12
ENTRIES_IN_ALL_ROUNDS = 10_000_000  # states × features, which sets the rounds between those
FIRST_STEP = 0.2  # in the logarithm of a penalty, at the start of the most rounds
CAUTION = 1.0  # standard errors by which it aims below a limit


class LimitKeepingCritic(Critic):
    """A critic whose costs count its own penalties. A stream is a phase, or a type of call.

    Args:
        shape, ridge: as for a `Critic`.
        max_blocking: each stream's limit; 1 where there is none.
    """

    MOST_PENDING_ENTRIES = 40_000_000  # more than usual, as only pending steps judge a new policy

    def __init__(self, shape: ProblemShape, ridge: float, max_blocking: Floats) -> None:
        super().__init__(shape, ridge)
        streams = len(max_blocking)
        self._summed_equations = np.pad(self._summed_equations, ((0, 0), (0, streams)))
        self._max_blocking = max_blocking
        self._search = PenaltySteps((max_blocking < 1) * shape.grid.max())
        self._steps = 0
        self._primary_calls = np.zeros(streams)
        # A column for the rewards and for each stream's blocked calls. The last row has the gains.
        self._solutions = np.zeros((self.hinges.size + 1, 1 + streams))

    def add(self, transitions: Transitions, weights: Floats) -> None:
        super().add(transitions, weights)
        came = transitions.primary_types != NO_CALL
        streams = transitions.states[came, -1] * self._shape.types + transitions.primary_types[came]
        self._primary_calls += np.bincount(streams, minlength=len(self._primary_calls))
        self._steps += len(weights)

    def solve(self, decay: float, sales: SalesModel | None = None) -> None:
        """Of the greedy policies tried, it ends on the best that seems to keep the limits."""
        best_reward = -np.inf
        best_coefficients = None
        affordable = ENTRIES_IN_ALL_ROUNDS // max(self._pending_entries, 1)
        rounds = min(max(affordable, FEWEST_ROUNDS), MOST_ROUNDS)
        self._search.restart(FIRST_STEP * rounds / MOST_ROUNDS)
        for _ in range(rounds):
            tried = self.coefficients.copy()
            super().solve(decay, sales)
            reward, *blocked_calls = self._solutions[-1]
            is_broken = np.array(blocked_calls) > self._allowed_per_step()
            if not is_broken.any() and reward > best_reward:
                best_reward = reward
                best_coefficients = tried
            self._search.adjust(is_broken)
            self.coefficients[:] = self._solutions[:-1] @ [1.0, *-self._search.penalties]
            if not self._pending_entries:  # summed equations cannot evaluate another policy
                return
        if best_coefficients is not None:
            self.coefficients[:] = best_coefficients

    def _allowed_per_step(self) -> Floats:
        """A little less than the limits allow, by the error of a count of that many calls."""
        calls = self._max_blocking * self._primary_calls
        cautious = np.maximum(calls - CAUTION * np.sqrt(calls), calls / 2)
        return np.where(calls > 0, cautious / self._steps, np.inf)

    def _rewards(self, totals: StateTotals) -> Floats:
        is_in_phase = totals.states[:, -1:] == np.arange(self._shape.phases)
        blocked = is_in_phase[:, :, np.newaxis] * totals.blocked[:, np.newaxis, :]
        return np.column_stack([totals.rewards, blocked.reshape(len(blocked), -1)])

    def _solve_equations(self, matrix: Floats, right_sides: Floats) -> None:
        self._solutions[:] = np.linalg.solve(matrix, right_sides)
