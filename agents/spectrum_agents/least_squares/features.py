"""The critic's features: hinges max(0, w·z + b), where z is the counts and a one-hot phase.

Most run along one count or one resource's load, with a knot at every unit near the top. In a
network, others run along random mixtures of two or three, for what the types do to each other.
"""

from typing import Any

import numpy as np

from spectrum_agents.least_squares.briefing import Briefing
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled

KNOTS_IN_A_CELL, KNOTS_ON_A_LOAD, KNOTS_ON_A_COUNT = 36, 20, 6
MIXTURES_FOR_EACH_TYPE, MOST_MIXTURES = 25, 200


class Hinges:
    def __init__(self, briefing: Briefing) -> None:
        self._briefing = told = briefing
        self._on_a_load = np.minimum(
            told.capacities, KNOTS_ON_A_LOAD if told.types > 1 else KNOTS_IN_A_CELL
        )
        self._on_a_count = np.minimum(told.most_calls, KNOTS_ON_A_COUNT) * (told.types > 1)
        self._mixtures = min(MIXTURES_FOR_EACH_TYPE * told.types, MOST_MIXTURES) * (told.types > 1)
        shared = int(self._on_a_load.sum() + self._on_a_count.sum()) + self._mixtures
        self.size = shared + (told.phases * (shared + 1) if told.phases > 1 else 0)
        # The last row is b. All are 0 until `place` has seen where the system goes.
        self.weights = np.zeros((told.types + told.phases + 1, self.size))

    def place(self, states: Integers, generator: np.random.Generator) -> None:
        told = self._briefing
        directions = np.hstack([np.eye(told.types), told.uses])
        levels = states[:, :-1] @ directions
        means, spreads = levels.mean(axis=0), np.maximum(levels.std(axis=0), 0.5)
        hinges = []
        for kind, count in enumerate(self._on_a_count):
            knots = np.linspace(
                max(means[kind] - 3 * spreads[kind], 0), means[kind] + 2 * spreads[kind], count
            )
            hinges += [(*directions[:, kind], -knot) for knot in knots]
        for axis, (top, count) in enumerate(
            zip(told.capacities, self._on_a_load, strict=True), told.types
        ):
            span = np.clip(top - means[axis] + 5 * spreads[axis], count, top)
            ranks = np.arange(1, count + 1)
            below = np.rint(ranks + (span - count) * (ranks / count) ** 3)
            hinges += [(*directions[:, axis], distance - top) for distance in below]
        for _ in range(self._mixtures):
            axes = generator.choice(len(means), generator.integers(2, 4), replace=False)
            direction = directions[:, axes] @ (generator.normal(0.5, 1, len(axes)) / spreads[axes])
            direction /= max(np.abs(direction).max(), 1e-9)
            along = states[generator.integers(len(states), size=500), :-1] @ direction
            hinges.append((*direction, -np.quantile(along, generator.uniform(0.05, 0.95))))
        shared = np.array(hinges).T
        self.weights[[*range(told.types), -1], : shared.shape[1]] = shared
        for phase in range(told.phases if told.phases > 1 else 0):
            self._place_in_phase(phase, shared)

    def _place_in_phase(self, phase: int, shared: Floats) -> None:
        """A constant, and a copy of each hinge that is pushed below 0 in every other phase."""
        told, count = self._briefing, shared.shape[1]
        own = self.weights[:, count + phase * (count + 1) :][:, : count + 1]
        own[[*range(told.types), -1], :count] = shared
        own[told.types : -1, :count] = -2.0 * told.capacities.max()
        own[told.types + phase] = np.eye(count + 1)[-1]

    def of(self, states: Integers) -> Floats:
        return np.maximum(self._lines(states), 0.0)

    def _lines(self, states: Integers) -> Floats:
        types = self._briefing.types
        return (
            states[:, :-1] @ self.weights[:types]
            + (self.weights[types:-1] + self.weights[-1])[states[:, -1]]
        )

    def costs(self, states: Integers, coefficients: Floats) -> Floats:
        """V(n) − V(n + eₖ) for each type."""
        steps = self.weights[: self._briefing.types].astype(np.float32)
        return _costs(
            states, self.weights.astype(np.float32), steps, coefficients.astype(np.float32)
        )

    def with_drifts(self, states: Integers, rises: Floats, falls: Floats) -> tuple[Floats, Floats]:
        """The features, and their total drop over each state's moves.

        `rises` counts the arrivals of each type and then the changes to each phase.
        """
        lines = self._lines(states)
        return lines, _drifts(lines, self.weights, states[:, -1].copy(), rises, falls)


@compiled
def _costs(states: Integers, weights: Any, steps: Any, coefficients: Any) -> Floats:
    types, size = steps.shape
    costs = np.empty((len(states), types))
    line, drops, zero = np.empty(size, np.float32), np.empty(size, np.float32), np.float32(0)
    for row in range(len(states)):
        phase = types + states[row, types]
        for f in range(size):
            line[f] = weights[-1, f] + weights[phase, f]
        for kind in range(types):
            count = np.float32(states[row, kind])
            for f in range(size):
                line[f] += count * steps[kind, f]
        for kind in range(types):
            for f in range(size):
                drops[f] = max(line[f], zero) - max(line[f] + steps[kind, f], zero)
            costs[row, kind] = np.dot(drops, coefficients)
    return costs


@compiled
def _drifts(
    lines: Floats, weights: Floats, phases: Integers, rises: Floats, falls: Floats
) -> Floats:
    """Also turns `lines` into the features."""
    drifts, types = np.zeros(lines.shape), falls.shape[1]
    for row in range(len(lines)):
        line, drift, now = lines[row], drifts[row], weights[types + phases[row]]
        for move in range(rises.shape[1]):
            step, up, down = (
                weights[move],
                rises[row, move],
                falls[row, move] if move < types else 0.0,
            )
            leaves = 1.0 if move >= types else 0.0
            if up or down:
                for f in range(len(line)):
                    here = max(line[f], 0.0)
                    drift[f] += up * (here - max(line[f] + step[f] - leaves * now[f], 0.0))
                    drift[f] += down * (here - max(line[f] - step[f], 0.0))
        for f in range(len(line)):
            line[f] = max(line[f], 0.0)
    return drifts
