"""Average-reward LSTD(0): the values V = θ·φ and the gain g are solved outright from

    Σ φ(s) (r − g + V(s′) − V(s)) = 0,    and the same with 1 in place of φ.

There is no discount and no step size, so a penalty a thousand ticks ahead counts in full at once.
Steps are tallied by state. Only sales depend on the prices, so a learner may reweight the sales,
or put its own expectation in their place, and so evaluate another policy than it played.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectrum_agents.least_squares.briefing import Briefing, Experience
from spectrum_agents.least_squares.features import Hinges
from spectrum_env.arrays import Floats, Integers

MOST_OPEN_ENTRIES = 4_000_000  # states × features whose sales are worked out anew at each solve
CHUNK_ENTRIES = 500_000
Sales = Callable[[Integers], tuple[Floats, Floats]]  # each type's chance of a sale, and its price


class Tally(NamedTuple):
    states: Any
    visits: Floats
    rewards: Floats
    rises: Floats
    falls: Floats


class Critic:
    def __init__(self, briefing: Briefing, ridge: float) -> None:
        self._briefing, self._ridge = briefing, ridge
        self.hinges = Hinges(briefing)
        self.coefficients = np.zeros(self.hinges.size)
        # The equations of closed tallies. The last row is for 1, and the last columns for g and r.
        self._closed = np.zeros((self.hinges.size + 1, self.hinges.size + 2))
        self._open: Tally | None = None
        self._key = np.random.default_rng(0).integers(2**62, size=briefing.types + 1)

    def costs(self, states: Integers) -> Floats:
        return self.hinges.costs(states, self.coefficients)

    def values(self, states: Integers) -> Floats:
        return self.hinges.of(states) @ self.coefficients

    def add(self, played: Experience, weights: Floats) -> None:
        """Each step's move and reward count with its weight."""
        types, width = self._briefing.types, self._briefing.types + self._briefing.phases
        earlier = self._open or Tally(
            played.before[:0], np.zeros(0), np.zeros(0), np.zeros((0, width)), np.zeros((0, types))
        )
        states = np.concatenate([earlier.states, played.before])
        _, firsts, rows = np.unique(states @ self._key, return_index=True, return_inverse=True)
        kept, rows, count = rows[: len(earlier.states)], rows[len(earlier.states) :], len(firsts)
        steps, axes = np.nonzero(played.after != played.before)
        is_fall = (played.after[steps, axes] < played.before[steps, axes]) & (axes < types)
        moves = axes + (axes == types) * played.after[steps, types] + is_fall * width
        moved = np.bincount(rows[steps] * 2 * width + moves, weights[steps], count * 2 * width)
        rises, falls = moved.astype(float).reshape(count, 2, width).swapaxes(0, 1)
        visits = np.bincount(rows, minlength=count).astype(float)
        rewards = np.bincount(rows, weights * played.rewards, count).astype(float)
        self._open = Tally(states[firsts], visits, rewards, rises.copy(), falls[:, :types].copy())
        for total, old in zip(self._open[1:], earlier[1:], strict=True):
            total[kept] += old

    def solve(self, fade: float, sales: Sales | None = None) -> None:
        """With `sales`, a small tally stays open, so that all its steps serve each new policy."""
        tally, size = self._open, self.hinges.size
        assert tally is not None
        equations, chunk = fade * self._closed, max(CHUNK_ENTRIES // size, 256)
        for start in range(0, len(tally.states), chunk):
            equations += self._equations(Tally(*(c[start : start + chunk] for c in tally)), sales)
        if sales is None or len(tally.states) * size > MOST_OPEN_ENTRIES:
            self._closed, self._open = equations, None
        ridge = np.diag([self._ridge] * size + [0])
        self.coefficients[:] = np.linalg.solve(equations[:, :-1] + ridge, equations[:, -1])[:-1]

    def _equations(self, tally: Tally, sales: Sales | None) -> Floats:
        states, visits, rewards, rises, falls = tally
        if sales is not None:
            chances, prices = sales(states)
            rewards, rises = rewards + visits * (chances * prices).sum(axis=1), rises.copy()
            rises[:, : self._briefing.types] += visits[:, np.newaxis] * chances
        features, drifts = self.hinges.with_drifts(states, rises, falls)
        others = np.column_stack([visits, rewards])
        return np.block(
            [[features.T @ drifts, features.T @ others], [drifts.sum(axis=0), others.sum(axis=0)]]
        )


class DiscountedCritic(Critic):
    """The usual critic, on the same features, for comparison: TD(0) by Adam, with a discount."""

    DISCOUNT, STEP_SIZE, BATCH = 0.995, 0.01, 1024

    def __init__(self, briefing: Briefing, ridge: float) -> None:
        super().__init__(briefing, ridge)
        self._moments, self._updates = np.zeros((2, self.hinges.size + 1)), 0
        self._level = 0.0  # the constant feature's coefficient

    def add(self, played: Experience, weights: Floats) -> None:
        unit = self.STEP_SIZE * self._briefing.grid.max()
        for start in range(0, len(weights), self.BATCH):
            rows = slice(start, start + self.BATCH)
            before, rewards, after = played.before[rows], played.rewards[rows], played.after[rows]
            features = self.hinges.of(before)
            now = features @ self.coefficients
            change = weights[rows] * (rewards + self.DISCOUNT * (self.values(after) - now))
            errors = change - (1 - self.DISCOUNT) * (now + self._level)
            gradient = np.append(errors @ features, errors.sum())
            self._updates += 1
            decays = np.c_[[0.9, 0.999]]
            self._moments = decays * self._moments + (1 - decays) * [gradient, gradient**2]
            mean, square = self._moments / (1 - decays**self._updates)
            step = unit * mean / np.sqrt(square + 1e-300) / np.sqrt(1 + self._updates / 100)
            self.coefficients += step[:-1]
            self._level += step[-1] / (1 - self.DISCOUNT)

    def solve(self, fade: float, sales: Sales | None = None) -> None:
        pass
