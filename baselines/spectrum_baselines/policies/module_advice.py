"""The lines with `BatchPolicy` that a refusal of a module shows.

People paste such a line as it stands. So it is made from what the module really gave, and it never
names a meaning that those numbers speak against.
"""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from spectrum_baselines.policies.batch_policy import are_probabilities, batch_policy_line
from spectrum_baselines.policies.distributions import probabilities_shape
from spectrum_baselines.policies.module_inputs import InputForm
from spectrum_baselines.policies.module_outputs import Kind, Output, is_categorical, output_in
from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.libraries import is_a, is_jitted_by_jax, is_torch_module

FOR_RANDOM_ACTIONS = (
    "A BatchPolicy of actions would be scored as a greedy policy. To measure the random one, give "
    "simulate a function that draws an action for one observation"
)
FOR_MEMORY = (
    "If one of these parts is a recurrent state, a BatchPolicy cannot be used: give simulate an "
    "object with SB3's predict(observation, state, episode_start, deterministic). If the module "
    "has no memory, do as follows"
)


class Pick(NamedTuple):
    """A part of an answer, with the code that gets it from the call."""

    part: Any
    before: str = ""
    after: str = ""


@dataclass(frozen=True)
class Advisor:
    module: object
    space: spaces.Space[Any]
    deterministic: bool

    @property
    def noun(self) -> str:
        return "module" if is_torch_module(self.module) else "function"

    def for_no_answer(self) -> str:
        """Where no call of the module gives a usable answer, so the user must write the steps."""
        output = "actions" if probabilities_shape(self.space) is None else "logits"
        if output == "actions" and not self.deterministic:
            return FOR_RANDOM_ACTIONS
        function = f"{output}_of"
        call = f"lambda x: {function}(torch.as_tensor(x))"
        line = batch_policy_line(function if is_jitted_by_jax(self.module) else call, output)
        advice = (
            f"Write a function {function} that computes the {output} for a batch of observations, "
            f"by the same steps as your training, and pass {line}"
        )
        if output == "logits":
            return f"{advice}; the output may also be 'probabilities' or 'actions'"
        return advice

    def for_answer(self, form: InputForm, answer: object, row_by_row: bool) -> str:
        """A line for each part of the answer that could be the policy's.

        `row_by_row` is for a torch module that takes a batch of one row, and no larger one.
        """
        lines = []
        gives_actions = False
        for pick in _picks(answer, "jax.numpy" if is_jitted_by_jax(self.module) else "torch"):
            output = output_in(pick.part, form.rows or 1, self.space)
            if output is None:
                continue
            if output.kind is Kind.ACTIONS and not self.deterministic:
                gives_actions = True
            else:
                lines.append(self._line(form, pick, output, row_by_row))
        if not lines:
            return FOR_RANDOM_ACTIONS if gives_actions else self.for_no_answer()
        advice = self._wrap(" or ".join(lines))
        if len(lines) > 1:
            advice = f"Choose the part that is the policy's. {advice}"
        if isinstance(answer, tuple | list | dict) and self._may_take_memory():
            advice = f"{FOR_MEMORY}. {advice}"
        return advice

    def has_part_for(self, answer: object, rows: int) -> bool:
        """Whether a part of a torch module's answer could be the policy's for so many rows."""
        outputs = [output_in(pick.part, rows, self.space) for pick in _picks(answer, "torch")]
        return any(output is not None for output in outputs)

    def call_code(self, form: InputForm) -> str:
        """The code that hands the module a NumPy batch x."""
        if is_jitted_by_jax(self.module):
            return "function(x)" if form.rows else "jax.vmap(function)(x)"
        callee = self.noun
        if form.dtype is None:
            return f"{callee}(torch.as_tensor(x))"
        if form.rows is None:
            callee = f"torch.vmap({callee})"
        return f"{callee}(torch.as_tensor(x, dtype={form.dtype}))"

    def _line(self, form: InputForm, pick: Pick, output: Output, row_by_row: bool) -> str:
        if row_by_row:
            for_one = f"{pick.before}{self.noun}(row[None]){pick.after}"
            code = f"torch.stack([{for_one} for row in torch.as_tensor(x, dtype={form.dtype})])"
        else:
            code = f"{pick.before}{self.call_code(form)}{pick.after}"
        if output.kind is Kind.ACTIONS:
            return batch_policy_line(f"lambda x: {code}", "actions")
        row_shape = output.rows.shape[1:]
        if len(row_shape) > 1 and np.shape(pick.part)[-1] != row_shape[-1]:
            code += f".reshape{(-1, *row_shape)}"
        meaning = "probabilities" if are_probabilities(output.rows).all() else "logits"
        return batch_policy_line(f"lambda x: {code}", meaning)

    def _may_take_memory(self) -> bool:
        function: Any = getattr(self.module, "forward", self.module)
        try:
            return len(inspect.signature(function).parameters) > 1
        except (TypeError, ValueError):  # it is scripted
            return True

    def _wrap(self, lines: str) -> str:
        wrap = "Call module.eval(), and wrap" if is_torch_module(self.module) else "Wrap"
        return f"{wrap} it in a function of a NumPy batch, such as {lines}"


def _picks(answer: Any, library: str, path: str = "") -> Iterator[Pick]:
    """Every array within the answer, and each sequence of them as one head for each type."""
    if isinstance(answer, dict):
        for key, part in answer.items():
            yield from _picks(part, library, f"{path}[{key!r}]")
    elif isinstance(answer, tuple | list):
        for index, part in enumerate(answer):
            yield from _picks(part, library, f"{path}[{index}]")
        yield from _stacked_heads(answer, library, path)
    elif is_categorical(answer):
        yield Pick(nested.to_numpy(answer.probs), after=f"{path}.probs")
    elif is_a(answer, "Distribution"):
        with suppress(NotImplementedError):  # as after a tanh
            yield Pick(nested.to_numpy(answer.mean), after=f"{path}.mean")
    else:
        yield Pick(nested.to_numpy(answer), after=path)


def _stacked_heads(heads: Any, library: str, path: str) -> Iterator[Pick]:
    before = f"{library}.stack("
    after = f"{path}, 1)"
    if all(map(is_categorical, heads)):
        heads = [head.probs for head in heads]
        before += "[head.probs for head in "
        after = f"{path}], 1)"
    arrays = nested.to_numpy(list(heads))
    are_arrays = all(isinstance(array, np.ndarray) for array in arrays)
    if len(arrays) > 1 and are_arrays and len({array.shape for array in arrays}) == 1:
        yield Pick(np.stack(arrays), before, after)
