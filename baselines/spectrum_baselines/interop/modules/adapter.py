"""A torch module or a jitted function, which does not say what it takes or what it gives.

Trials on one observation find the form of input that it takes, and whether it gives an action or a
value for each action. Whatever could be read in two ways is refused.

A module may be traced, scripted, exported or compiled, and in any precision. It may take single
observations, batches or both. If it gives a value for each action, the greedy action is the one
with the highest value. With `deterministic=False`, it matters what those values are:

- A `Categorical` is taken as it is.
- Values that are never negative, and sum to 1 in every state to within 2%, are probabilities.
- Other values are logits. If they are never negative, the user gets a warning. If they all lie
  between 0 and 1, or look like probabilities in only some states, the module is refused.
"""

import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.interop.copying.copier import copy_of
from spectrum_baselines.interop.copying.snapshot import Snapshot
from spectrum_baselines.interop.libraries import is_jitted_by_jax
from spectrum_baselines.interop.modules.forms import (
    InputForm,
    Kind,
    Output,
    describe,
    input_forms,
    output_in,
)
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.policies import batches
from spectrum_baselines.policies.adapters import PolicyAdapter, action_in
from spectrum_baselines.policies.batch_policy import (
    are_probabilities,
    batch_policy_line,
    torch_call,
)
from spectrum_baselines.policies.batches import is_torch_module
from spectrum_baselines.policies.outcomes import (
    draw_actions,
    probabilities_shape,
    rule_out,
    scaled_to_one,
    softmax,
)
from spectrum_env.arrays import Booleans, Floats

SAME_OUTPUT = 0.02  # as a share of the largest value; sums in half precision differ so much
FOR_MEMORY = (
    "If it carries a recurrent state from step to step, give simulate an object with SB3's "
    "predict(observation, state, episode_start, deterministic) instead"
)
FOR_RANDOM_PRICES = (
    "A BatchPolicy of continuous actions would be scored as a greedy policy. To measure the random "
    "one, give simulate a function that draws an action for one observation"
)


class Trial(NamedTuple):
    form: InputForm
    output: Output


class UnknownOutputError(TypeError):
    """The module ran, but what it gave is neither an action nor a value for each action."""


class ModuleAdapter(PolicyAdapter):
    """A torch module or a jitted function."""

    may_take_batches = True

    def __init__(self, policy: object, env: BorrowedEnv, deterministic: bool) -> None:
        super().__init__(policy, env.inspected.action_space, deterministic)
        self._env = env
        self._form = InputForm()
        self._noun = "module" if is_torch_module(policy) else "function"
        self._are_probabilities: bool | None = None  # as its values have looked so far
        self._least_value = np.inf
        self._greatest_value = -np.inf

    # Finding out what it takes and gives.

    def _calibrate(self, observation: object, mask: Booleans | None) -> None:
        errors: list[Exception] = []
        for forms in input_forms(self.policy, observation):
            trials = []
            for form in forms:
                try:
                    trials.append(self._trial(form, form.of(observation)))
                except Exception as error:
                    errors.append(error)
            if trials:
                self._check_trials_agree(trials)
                self._check_rows_are_independent(trials, observation)
                self._form = trials[0].form
                if trials[0].output.kind is not Kind.ACTIONS:
                    self._distribution = self._probabilities
                return
        for failure in errors:
            if isinstance(failure, UnknownOutputError):
                raise failure
        cause = (
            "takes an observation neither alone nor in a batch "
            f"({type(errors[0]).__name__}: {errors[0]})"
        )
        if isinstance(errors[0], NotImplementedError) and "forward" in str(errors[0]):
            cause = "has no forward method, so the scorer cannot tell how its layers are joined"
        raise TypeError(f"this {self._noun} {cause}. {self._advice()}") from errors[0]

    def _trial(self, form: InputForm, given: object) -> Trial:
        """Each has a fresh copy and the same random numbers, so only the input differs."""
        module = copy_of(self.policy, self._env.snapshot.reached)
        with Snapshot() as streams:
            streams.add_policy(module)
            answer = module(given)
        return Trial(form, self._read(answer, form.rows or 1))

    def _check_trials_agree(self, trials: list[Trial]) -> None:
        """A wrong form may raise nothing, as when a softmax runs over the axis of the batch."""
        first, *others = trials
        for other in others:
            if not _are_alike(first.output.rows[0], other.output.rows[0]):
                raise ValueError(
                    f"this {self._noun} gives one answer for an observation {first.form}, and "
                    f"another for it {other.form}. {self._advice()}"
                )

    def _check_rows_are_independent(self, trials: list[Trial], observation: object) -> None:
        """Where it takes only batches, the other rows must not matter."""
        if any(trial.form.rows is None for trial in trials):
            return
        trial = trials[0]
        rows = max(trial.form.rows or 1, 2)
        form = trial.form._replace(rows=rows)
        if form != trial.form:
            try:
                trial = self._trial(form, form.of(observation))
            except Exception:  # it takes one row and no more
                return
        space = self._env.inspected.observation_space
        other_row = spaces.unflatten(space, np.ones(spaces.flatdim(space)))
        batch = batches.stack([batches.to_numpy(observation), *[other_row] * (rows - 1)])
        among_others = self._trial(form, form.converted(batch))
        if not _are_alike(trial.output.rows[0], among_others.output.rows[0]):
            raise ValueError(
                f"this {self._noun}'s answer depends on the other rows of its batch, as under "
                "batch normalisation or a softmax over the wrong axis. Make it treat each row "
                "alone, and call eval() before you trace or export it"
            )

    def _read(self, answer: Any, count: int) -> Output:
        """What it gave for `count` observations."""
        plain = answer
        if isinstance(answer, tuple | list) and not is_torch_module(self.policy):
            with suppress(TypeError):  # it holds more than an action
                plain = np.asarray(action_in(batches.to_numpy(answer), self._action_space))
        output = output_in(plain, count, self._action_space)
        if output is not None:
            return output
        wanted = f"an action in {self._action_space}"
        logits_shape = probabilities_shape(self._action_space)
        if logits_shape is not None:
            wanted += f", or logits of shape {logits_shape}"
        raise UnknownOutputError(
            f"this {self._noun} gives {describe(answer)}, and must give {wanted}. "
            f"{self._advice()}. Or use all_observations and score_actions"
        )

    def _advice(self) -> str:
        has_levels = probabilities_shape(self._action_space) is not None
        if not has_levels and not self.deterministic:
            return FOR_RANDOM_PRICES
        line = self._batch_policy_line("logits" if has_levels else "actions")
        return (
            f"Adapt {line}, so that it takes the same steps as your training, with dropout off, "
            "and returns one array with a row for each observation in x. Set output to what that "
            f"array holds: 'logits', 'probabilities' or 'actions'. {FOR_MEMORY}"
        )

    def _batch_policy_line(self, output: str) -> str:
        if is_jitted_by_jax(self.policy):
            return batch_policy_line("lambda x: function(x)", output)
        return batch_policy_line(torch_call(self.policy), output)

    # Asking it.

    def _output(self, observation: object) -> Output:
        answer = self.policy(self._form.of(observation))
        kind, rows = self._read(answer, self._form.rows or 1)
        return self._checked(Output(kind, rows[:1]))

    def _outputs(self, observations: object) -> Output:
        module = self.policy
        if is_jitted_by_jax(module) and self._form.rows is None:
            module = sys.modules["jax"].vmap(module)
        answer = module(self._form.converted(observations))
        return self._checked(self._read(answer, batches.length(observations)))

    def _checked(self, output: Output) -> Output:
        """A logit of −inf only rules its action out."""
        if output.kind is not Kind.ACTIONS and not (output.rows < np.inf).all():
            raise ValueError(
                f"this {self._noun}'s output holds NaN or infinity, as when training diverges"
            )
        return output

    def _act(self, observation: object, mask: Booleans | None, *_: object) -> tuple[Any, None]:
        (action,) = self._actions(self._output(observation), mask)
        return action, None

    def _act_on_batch(self, observations: object, masks: Booleans | None) -> tuple[Any, None]:
        return self._actions(self._outputs(observations), masks), None

    def _actions(self, output: Output, masks: Booleans | None) -> Any:
        if output.kind is Kind.ACTIONS:
            return output.rows
        if self.deterministic:
            levels = rule_out(output.rows, masks, -np.inf).argmax(axis=-1)
        else:
            levels = draw_actions(self._chances(output, masks))
        return self._action_space.start + levels

    def distribution(self, observation: object, mask: Booleans | None) -> Floats:
        (chances,) = self._chances(self._output(observation), mask)
        return chances

    def _probabilities(self, observations: object, action_masks: Booleans | None = None) -> Floats:
        return self._chances(self._outputs(observations), action_masks)

    # Telling logits from probabilities, which matters only where actions are drawn.

    def _chances(self, output: Output, masks: Booleans | None) -> Floats:
        if output.kind is Kind.PROBABILITIES or self._look_like_probabilities(output.rows):
            return scaled_to_one(rule_out(output.rows, masks, 0.0))
        return softmax(rule_out(output.rows, masks, -np.inf))

    def _look_like_probabilities(self, values: Floats) -> bool:
        is_distribution = are_probabilities(values)
        if self._are_probabilities is None:
            self._are_probabilities = bool(is_distribution.flat[0])
        if (is_distribution != self._are_probabilities).any():
            raise ValueError(self._doubt("look like probabilities in some states only"))
        self._least_value = min(self._least_value, values.min())
        self._greatest_value = max(self._greatest_value, values.max())
        return self._are_probabilities

    def finish(self) -> None:
        """Weights that are not normalised, as from a sigmoid, show only in all states together."""
        super().finish()
        if self._are_probabilities is False and 0 <= self._least_value < self._greatest_value:
            if self._greatest_value <= 1:
                raise ValueError(self._doubt("all lie between 0 and 1, but do not sum to 1"))
            warn_user(self._doubt("are never negative, and were read as logits"))

    def _doubt(self, cause: str) -> str:
        line = self._batch_policy_line("logits")
        return (
            f"this {self._noun}'s outputs {cause}. Say what they are, with {line} "
            "or with output='probabilities'"
        )


def _are_alike(first: NDArray[Any], second: NDArray[Any]) -> bool:
    if first.shape != second.shape or first.dtype.kind in "iu":
        return np.array_equal(first, second)
    scale = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return np.allclose(first, second, rtol=0, atol=SAME_OUTPUT * scale + 1e-6, equal_nan=True)
