"""A user's function of a batch of observations, with a declaration of what it returns."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spectrum_baselines.policies.batches import first_weights, is_torch_module, to_numpy
from spectrum_baselines.policies.outcomes import draw_actions, scaled_to_one, softmax
from spectrum_env import checks
from spectrum_env.arrays import Booleans, Floats

OUTPUTS = ("actions", "probabilities", "logits")
Output = Literal["actions", "probabilities", "logits"]
RULED_OUT = {"logits": -np.inf, "probabilities": 0.0}  # what a masked entry stands for
SUM_TOLERANCE = 0.02  # a row of probabilities in bfloat16 may be this far from 1


class BatchPolicy:
    """A policy without memory, from any framework, as a function of a batch of observations.

    It is accepted wherever a policy is, and is asked about thousands of states in each call. So the
    answer for a row must depend on that row alone. A policy whose answers change is refused.

    Args:
        function: takes a NumPy array with a row for each observation, and returns an array of any
            library with a row for each. Gradients are turned off while it runs.
        output: what a row holds. With "actions" it is the action itself. With "probabilities" or
            "logits" it has an entry for each price level, and the greedy action is the highest
            entry's. Q-values count as "logits". In a network, a row of actions has the shape
            (types,), and any other has the shape (types, levels). In a masked array of logits or
            probabilities, the masked actions are never taken.

    Example:
        >>> from spectrum_baselines import score
        >>> policy = BatchPolicy(lambda busy: np.where(busy < 15, 13, 20))
        >>> round(score(policy, "SpectrumPricing-v0").score, 3)
        0.961
    """

    def __init__(self, function: Callable[[Any], object], output: Output = "actions") -> None:
        if not callable(function):
            raise TypeError(f"a BatchPolicy needs a function of observations; got {function!r}")
        self.function = function
        self.output = checks.choice("output", output, OUTPUTS)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], None]:
        """Act on a batch of observations, as a Stable-Baselines3 model does.

        Args:
            observation: a batch, with a row for each observation.
            state, episode_start: not used, since the policy has no memory.
            deterministic: False draws each action from its probabilities or logits.

        Returns:
            An action for each row, and None.
        """
        rows = self._rows(observation)
        if self.output == "actions":
            return rows, None
        if deterministic:
            return rows.argmax(axis=-1), None
        return draw_actions(self._probabilities(rows)), None

    def _rows(self, observations: object) -> NDArray[Any]:
        """What the function returns, as a NumPy array whose numbers suit `output`."""
        torch = sys.modules.get("torch")
        with torch.no_grad() if torch else nullcontext():
            try:
                answer = self.function(observations)
            except (AttributeError, RuntimeError, TypeError) as error:
                if is_torch_module(self.function):
                    call = torch_call(self.function)
                    error.add_note(f"The module was given a NumPy array. Pass {call} instead")
                raise
        rows = _as_array(answer, RULED_OUT.get(self.output))
        if self.output == "actions":
            return rows
        # A logit of −inf only rules its action out.
        if not np.isfinite(rows.max(axis=-1)).all():
            raise ValueError(
                f"the BatchPolicy's {self.output} hold NaN or infinity, as when training diverges, "
                "or rule out every action"
            )
        if self.output == "probabilities" and not are_probabilities(rows).all():
            raise ValueError(
                "the BatchPolicy's probabilities must be non-negative and sum to 1 along the "
                "last axis, not counting masked entries; for logits, "
                "log-probabilities or Q-values, pass output='logits'"
            )
        return rows

    def _probabilities(self, rows: NDArray[Any]) -> Floats:
        values = rows.astype(np.float64)
        if self.output == "logits":
            return softmax(values)
        return scaled_to_one(values)


def are_probabilities(rows: NDArray[Any]) -> Booleans:
    """For each row along the last axis, whether it is non-negative and sums to 1."""
    sums_to_one = np.abs(rows.sum(axis=-1, dtype=np.float64) - 1) <= SUM_TOLERANCE
    return sums_to_one & (rows >= 0).all(axis=-1)


def batch_policy_line(function: str, output: str = "actions") -> str:
    """For messages: the line of code that says what a user's function returns."""
    return f"BatchPolicy({function}, output={output!r})"


def torch_call(module: object) -> str:
    """For messages: the function that hands a NumPy batch to a torch module, where that lies."""
    return f"lambda x: module(torch.as_tensor(x, device='{first_weights(module).device}'))"


def _as_array(answer: Any, masked: float | None) -> NDArray[Any]:
    refusal = TypeError(
        "the function of a BatchPolicy must return one array, with a row for each observation; "
        f"got {type(answer).__name__}"
    )
    if isinstance(answer, tuple):  # such as logits and values, which NumPy might stack
        raise refusal
    rows = np.array(to_numpy(answer, masked))  # a copy, since the function may reuse a buffer
    if rows.dtype.kind not in "biuf" or rows.ndim == 0:
        raise refusal
    return rows
