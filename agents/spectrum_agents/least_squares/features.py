"""The critic's features: hinges max(0, w·z + b), where z is the counts and a one-hot phase.

Most run along one count or one resource's load, with a knot at every unit near the top. In a
network, others run along random mixtures of two or three, for what the types do to each other.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.least_squares.shape import ProblemShape, States
from spectrum_agents.least_squares.state_totals import StateTotals
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled

KNOTS_IN_A_CELL = 36
KNOTS_ON_A_LOAD = 20
KNOTS_ON_A_COUNT = 6
MIXTURES_FOR_EACH_TYPE = 25
MOST_MIXTURES = 200


class Hinges:
    """The features of one problem.

    Attributes:
        size: how many there are.
        weights: a column for each. The rows are w for each type, w for each phase, and then b.
    """

    def __init__(self, shape: ProblemShape) -> None:
        self._shape = shape
        if shape.types > 1:
            self._load_knots = np.minimum(shape.capacities, KNOTS_ON_A_LOAD)
            self._count_knots = np.minimum(shape.most_calls, KNOTS_ON_A_COUNT)
            self._mixtures = min(MIXTURES_FOR_EACH_TYPE * shape.types, MOST_MIXTURES)
        else:  # the only count says no more than the load
            self._load_knots = np.minimum(shape.capacities, KNOTS_IN_A_CELL)
            self._count_knots = np.zeros(1, np.int64)
            self._mixtures = 0
        shared = int(self._load_knots.sum() + self._count_knots.sum()) + self._mixtures
        self.size = shared
        if shape.phases > 1:
            self.size += shape.phases * (shared + 1)
        self.weights = np.zeros((shape.types + shape.phases + 1, self.size))

    @property
    def is_placed(self) -> bool:
        return bool(self.weights.any())

    def place(self, states: Integers, generator: np.random.Generator) -> None:
        """Put the knots where the system goes, as these states show it."""
        counts = states[:, :-1]
        counts_and_loads = counts @ self._shape.directions()
        means = counts_and_loads.mean(axis=0)
        spreads = np.maximum(counts_and_loads.std(axis=0), 0.5)
        hinges = [
            *self._along_counts(means, spreads),
            *self._along_loads(means, spreads),
            *self._along_mixtures(counts, spreads, generator),
        ]
        shared = np.column_stack(hinges)
        self._write(shared, first_column=0)
        if self._shape.phases > 1:
            for phase in range(self._shape.phases):
                self._place_in_phase(phase, shared)

    # Each of the next three yields hinges as w for each type, followed by b.

    def _along_counts(self, means: Floats, spreads: Floats) -> Iterator[Floats]:
        """Evenly spaced over each count's usual range."""
        directions = self._shape.directions()
        for call_type, knots in enumerate(self._count_knots):
            lowest = max(means[call_type] - 3 * spreads[call_type], 0)
            highest = means[call_type] + 2 * spreads[call_type]
            for knot in np.linspace(lowest, highest, knots):
                yield np.append(directions[:, call_type], -knot)

    def _along_loads(self, means: Floats, spreads: Floats) -> Iterator[Floats]:
        """One unit apart just under each capacity, and ever further apart below."""
        directions = self._shape.directions()
        for resource, knots in enumerate(self._load_knots):
            axis = self._shape.types + resource
            capacity = self._shape.capacities[resource]
            span = np.clip(capacity - means[axis] + 5 * spreads[axis], knots, capacity)
            ranks = np.arange(1, knots + 1)
            for free_units in np.rint(ranks + (span - knots) * (ranks / knots) ** 3):
                yield np.append(directions[:, axis], free_units - capacity)

    def _along_mixtures(
        self, counts: Integers, spreads: Floats, generator: np.random.Generator
    ) -> Iterator[Floats]:
        """Each in a random direction, with its knot at a random quantile of the states."""
        directions = self._shape.directions()
        for _ in range(self._mixtures):
            axes = generator.choice(len(spreads), generator.integers(2, 4), replace=False)
            direction = directions[:, axes] @ (generator.normal(0.5, 1, len(axes)) / spreads[axes])
            direction /= max(np.abs(direction).max(), 1e-9)
            sample = counts[generator.integers(len(counts), size=500)]
            knot = np.quantile(sample @ direction, generator.uniform(0.05, 0.95))
            yield np.append(direction, -knot)

    def _write(self, hinges: Floats, first_column: int) -> None:
        columns = slice(first_column, first_column + hinges.shape[1])
        self.weights[: self._shape.types, columns] = hinges[:-1]
        self.weights[-1, columns] = hinges[-1]

    def _place_in_phase(self, phase: int, shared: Floats) -> None:
        """A copy of each hinge that is pushed below 0 in every other phase, and a constant."""
        count = shared.shape[1]
        first_column = count + phase * (count + 1)
        constant_column = first_column + count
        copies = slice(first_column, constant_column)
        self._write(shared, first_column)
        phase_weights = self.weights[self._shape.types : -1]
        phase_weights[:, copies] = -2.0 * self._shape.capacities.max()
        phase_weights[phase, copies] = 0.0
        phase_weights[phase, constant_column] = 1.0

    def features(self, states: States) -> Floats:
        return np.maximum(self._lines(states), 0.0)

    def _lines(self, states: States) -> Floats:
        """w·z + b, by state and feature."""
        types = self._shape.types
        offsets_by_phase = self.weights[types:-1] + self.weights[-1]
        return states[:, :-1] @ self.weights[:types] + offsets_by_phase[states[:, -1]]

    def costs(self, states: Integers, coefficients: Floats) -> Floats:
        """V(n) − V(n + eₖ), by state n and type k."""
        weights = self.weights.astype(np.float32)
        slopes = weights[: self._shape.types]
        return _costs(states, weights, slopes, coefficients.astype(np.float32))

    def features_and_drops(self, totals: StateTotals) -> tuple[Floats, Floats]:
        """For each state s, φ(s) and the sum of φ(s) − φ(s′) over its moves."""
        lines = self._lines(totals.states)
        drops = _drops(lines, self.weights, totals)
        return np.maximum(lines, 0.0, out=lines), drops


@compiled
def _costs(
    states: Integers,
    weights: NDArray[np.float32],
    slopes: NDArray[np.float32],
    coefficients: NDArray[np.float32],
) -> Floats:
    types, size = slopes.shape
    costs = np.empty((len(states), types))
    line = np.empty(size, np.float32)
    drops = np.empty(size, np.float32)
    zero = np.float32(0)
    for row in range(len(states)):
        phase_row = types + states[row, types]
        for f in range(size):
            line[f] = weights[-1, f] + weights[phase_row, f]
        for call_type in range(types):
            count = np.float32(states[row, call_type])
            for f in range(size):
                line[f] += count * slopes[call_type, f]
        for call_type in range(types):
            for f in range(size):
                drops[f] = max(line[f], zero) - max(line[f] + slopes[call_type, f], zero)
            costs[row, call_type] = np.dot(drops, coefficients)
    return costs


@compiled
def _drops(lines: Floats, weights: Floats, totals: StateTotals) -> Floats:
    drops = np.zeros(lines.shape)
    types = totals.arrivals.shape[1]
    for row in range(len(lines)):
        line = lines[row]
        drop = drops[row]
        for call_type in range(types):
            arrivals = totals.arrivals[row, call_type]
            departures = totals.departures[row, call_type]
            if arrivals or departures:
                slope = weights[call_type]
                for f in range(len(line)):
                    feature = max(line[f], 0.0)
                    drop[f] += arrivals * (feature - max(line[f] + slope[f], 0.0))
                    drop[f] += departures * (feature - max(line[f] - slope[f], 0.0))
        for next_phase in range(totals.switches.shape[1]):
            switches = totals.switches[row, next_phase]
            if switches:
                offset = weights[types + totals.states[row, types]]
                next_offset = weights[types + next_phase]
                for f in range(len(line)):
                    next_feature = max(line[f] + next_offset[f] - offset[f], 0.0)
                    drop[f] += switches * (max(line[f], 0.0) - next_feature)
    return drops
