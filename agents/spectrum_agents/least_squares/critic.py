"""Average-reward LSTD(0): the values V = θ·φ and the gain g are solved outright from

    Σ φ(s) (r − g + V(s′) − V(s)) = 0,    and the same with 1 in place of φ.

There is no discount and no step size, so a penalty a thousand ticks ahead counts in full at once.
Steps are summed by state. Only sales depend on the prices, so a learner may reweight the sales,
or put its own expectation in their place, and so evaluate a policy other than the one it followed.
"""

from collections.abc import Callable

import numpy as np

from spectrum_agents.least_squares.features import Hinges
from spectrum_agents.least_squares.shape import ProblemShape, States, Transitions
from spectrum_agents.least_squares.state_totals import StateTotals
from spectrum_env.arrays import Floats, Integers

CHUNK_ENTRIES = 500_000
# From states to each type's chance of a sale in one tick, and its price.
SalesModel = Callable[[Integers], tuple[Floats, Floats]]


class Critic:
    MOST_PENDING_ENTRIES = 4_000_000  # states × features whose sales each solve works out anew

    def __init__(self, shape: ProblemShape, ridge: float) -> None:
        self._shape = shape
        self._ridge = ridge
        self.hinges = Hinges(shape)
        self.coefficients = np.zeros(self.hinges.size)
        # Each step is either still pending, or already summed into the equations. Their last row
        # is for the constant feature, and their last two columns are for g and r.
        self._pending = StateTotals.empty(shape)
        self._summed_equations = np.zeros((self.hinges.size + 1, self.hinges.size + 2))

    def costs(self, states: Integers) -> Floats:
        """The opportunity cost of one more call, by state and type."""
        return self.hinges.costs(states, self.coefficients)

    def values(self, states: States) -> Floats:
        return self.hinges.features(states) @ self.coefficients

    def add(self, transitions: Transitions, weights: Floats) -> None:
        """Take in more steps. Each one's move and reward count with its weight."""
        self._pending = self._pending.plus(transitions, weights)

    def solve(self, decay: float, sales: SalesModel | None = None) -> None:
        """Update the coefficients, with the weight of the summed equations multiplied by `decay`.

        With `sales`, the steps stay pending while their states are few, so that all of them serve
        to evaluate each new policy.
        """
        size = self.hinges.size
        equations = decay * self._summed_equations
        for chunk in self._pending.chunks(max(CHUNK_ENTRIES // size, 256)):
            if sales is not None:
                chunk = chunk.with_expected_sales(*sales(chunk.states))
            equations += self._equations(chunk)
        if sales is None or self._pending_entries > self.MOST_PENDING_ENTRIES:
            self._summed_equations = equations
            self._pending = StateTotals.empty(self._shape)
        ridge = np.diag([self._ridge] * size + [0])  # the gain is not shrunk
        self._solve_equations(equations[:, : size + 1] + ridge, equations[:, size + 1 :])

    @property
    def _pending_entries(self) -> int:
        return len(self._pending.states) * self.hinges.size

    def _solve_equations(self, matrix: Floats, right_sides: Floats) -> None:
        self.coefficients[:] = np.linalg.solve(matrix, right_sides[:, 0])[:-1]

    def _rewards(self, totals: StateTotals) -> Floats:
        return totals.rewards

    def _equations(self, totals: StateTotals) -> Floats:
        features, drops = self.hinges.features_and_drops(totals)
        visits_and_rewards = np.column_stack([totals.visits, self._rewards(totals)])
        feature_rows = [features.T @ drops, features.T @ visits_and_rewards]
        constant_row = [drops.sum(axis=0), visits_and_rewards.sum(axis=0)]
        return np.block([feature_rows, constant_row])


class DiscountedCritic(Critic):
    """The usual critic, on the same features, for comparison: TD(0) by Adam, with a discount."""

    DISCOUNT = 0.995
    STEP_SIZE = 0.01  # as a share of the highest price
    BATCH_SIZE = 1024
    ADAM_BETAS = np.array([[0.9], [0.999]])

    def __init__(self, shape: ProblemShape, ridge: float) -> None:
        super().__init__(shape, ridge)
        self._moments = np.zeros((2, self.hinges.size + 1))
        self._updates = 0
        self._intercept = 0.0

    def add(self, transitions: Transitions, weights: Floats) -> None:
        for start in range(0, len(weights), self.BATCH_SIZE):
            rows = slice(start, start + self.BATCH_SIZE)
            features = self.hinges.features(transitions.states[rows])
            values = features @ self.coefficients
            next_values = self.values(transitions.next_states[rows])
            # The TD error, in two parts: the weight applies to the move, and not to the discount.
            moves = transitions.rewards[rows] + self.DISCOUNT * (next_values - values)
            errors = weights[rows] * moves - (1 - self.DISCOUNT) * (values + self._intercept)
            step = self._adam_step(np.append(errors @ features, errors.sum()))
            self.coefficients += step[:-1]
            self._intercept += step[-1] / (1 - self.DISCOUNT)

    def _adam_step(self, gradient: Floats) -> Floats:
        betas = self.ADAM_BETAS
        self._updates += 1
        self._moments = betas * self._moments + (1 - betas) * [gradient, gradient**2]
        mean, mean_square = self._moments / (1 - betas**self._updates)
        step_size = self.STEP_SIZE * self._shape.grid.max()
        return step_size * mean / np.sqrt(mean_square + 1e-300) / np.sqrt(1 + self._updates / 100)

    def solve(self, decay: float, sales: SalesModel | None = None) -> None:
        """There is nothing to solve, since `add` has already updated the coefficients."""
