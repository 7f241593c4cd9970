"""The actor of `actor-critic`: a network with one hidden layer, and how to sample its prices.

It acts in NumPy, which is faster than torch at this size, and learns in torch on the same memory.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from spectrum_agents.least_squares.shape import ProblemShape, States
from spectrum_env.arrays import Floats, Integers
from spectrum_env.numerics.jit import compiled

if TYPE_CHECKING:
    from torch import Tensor

Floats32 = NDArray[np.float32]
Array = TypeVar("Array", Floats32, "Tensor")

NEARNESS_SCALES = np.array([0.25, 1.0], np.float32)  # in standard deviations of a resource's load


class Sample(NamedTuple):
    """Price levels by row and type, each with its chance under two policies."""

    levels: Integers
    behaviour_chances: Floats  # under the exploring policy that drew them
    target_chances: Floats  # under the policy that the critic evaluates


class PolicyNetwork:
    """For each type it gives a few coefficients of a polynomial in the price: the logits.

    Attributes:
        layers: the hidden layer's weights and biases, and then the output layer's.
        basis: the Legendre polynomials, by term and price level.
        input_statistics: the mean of each count and load, and in a second row its spread.
    """

    def __init__(self, shape: ProblemShape, hidden: int, terms: int, seed: int) -> None:
        self._shape = shape
        self._directions = shape.directions().astype(np.float32)
        counts_and_loads = self._directions.shape[1]
        self.input_statistics = np.zeros((2, counts_and_loads), np.float32)
        places = np.linspace(-1, 1, shape.levels)
        self.basis = np.polynomial.legendre.legvander(places, terms - 1).T.astype(np.float32)

        inputs = counts_and_loads + len(NEARNESS_SCALES) * len(shape.capacities) + shape.phases
        outputs = shape.types * terms
        hidden_weights = np.random.default_rng(seed).normal(0, inputs**-0.5, (inputs, hidden))
        self.layers: list[Floats32] = [
            hidden_weights.astype(np.float32),
            np.zeros(hidden, np.float32),
            np.zeros((hidden, outputs), np.float32),
            np.zeros(outputs, np.float32),
        ]

    def fit_inputs_once(self, states: Integers) -> None:
        """The first states that it is shown decide how inputs are standardised."""
        if not self.input_statistics.any():
            counts_and_loads = states[:, :-1] @ self._directions
            self.input_statistics[0] = counts_and_loads.mean(axis=0)
            self.input_statistics[1] = counts_and_loads.std(axis=0)

    def inputs(self, states: States) -> Floats32:
        """Each count and load, standardised; how near each resource is to full; and the phase."""
        shape = self._shape
        means, spreads = self.input_statistics
        spreads = np.maximum(spreads, 0.5)
        counts_and_loads = states[:, :-1].astype(np.float32) @ self._directions
        standardised = (counts_and_loads - means) / spreads
        loads = counts_and_loads[:, shape.types :]
        free = (shape.capacities.astype(np.float32) - loads) / spreads[shape.types :]
        nearness = [2 * np.exp(-free / scale) for scale in NEARNESS_SCALES]
        phases = states[:, -1:] == np.arange(shape.phases)
        return np.hstack([standardised, *nearness, phases], dtype=np.float32)

    def logits(self, states: Integers) -> Floats32:
        """Indexed [state, type, level]."""
        return forward(self.inputs(states), self.layers, self.basis, np.tanh)

    def probabilities(self, states: Integers) -> Floats32:
        logits = self.logits(states)
        weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    def sample(self, states: Integers, epsilon: float, generator: np.random.Generator) -> Sample:
        """Levels from the policy or, with chance ε, at random.

        The target policy is this one with its chances cubed, which is nearer to the greedy policy
        that is the result of learning.
        """
        logits = self.logits(states)
        uniforms = generator.random(logits.shape[:2])
        weights = np.exp(logits - _row_maxima(logits))
        return Sample(*_sample(weights, epsilon, uniforms))


def forward(
    inputs: Array, layers: Sequence[Array], basis: Array, tanh: Callable[[Array], Array]
) -> Array:
    """The logits, from arrays or from tensors."""
    hidden_weights, hidden_biases, output_weights, output_biases = layers
    hidden = tanh(inputs @ hidden_weights + hidden_biases)
    coefficients = hidden @ output_weights + output_biases
    terms, levels = basis.shape
    return (coefficients.reshape(-1, terms) @ basis).reshape(len(inputs), -1, levels)


@compiled
def _row_maxima(logits: Floats32) -> Floats32:
    """NumPy is slow along so short an axis."""
    rows, types, levels = logits.shape
    maxima = np.empty((rows, types, 1), logits.dtype)
    for row, call_type in np.ndindex((rows, types)):
        most = logits[row, call_type, 0]
        for level in range(1, levels):
            most = max(most, logits[row, call_type, level])
        maxima[row, call_type, 0] = most
    return maxima


@compiled
def _sample(weights: Floats32, epsilon: float, uniforms: Floats) -> tuple[Integers, Floats, Floats]:
    levels = np.empty(uniforms.shape, np.int64)
    behaviour_chances = np.empty(uniforms.shape)
    target_chances = np.empty(uniforms.shape)
    count = weights.shape[2]
    for row, call_type in np.ndindex(uniforms.shape):
        total = 0.0
        total_of_cubes = 0.0
        for level in range(count):
            total += weights[row, call_type, level]
            total_of_cubes += weights[row, call_type, level] ** 3

        left = uniforms[row, call_type]
        level = -1
        chance = 0.0
        while left >= 0 and level < count - 1:
            level += 1
            chance = (1 - epsilon) / total * weights[row, call_type, level] + epsilon / count
            left -= chance
        levels[row, call_type] = level
        behaviour_chances[row, call_type] = chance
        target_chances[row, call_type] = weights[row, call_type, level] ** 3 / total_of_cubes
    return levels, behaviour_chances, target_chances
