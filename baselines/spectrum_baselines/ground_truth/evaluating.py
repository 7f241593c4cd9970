"""`evaluate`: reading a policy as `score` does, with all that its `Evaluation` may need later."""

from functools import partial

import numpy as np

from spectrum_baselines.errors import ChangingAnswersError, NotExactError, NoValuesError
from spectrum_baselines.ground_truth.action_prices import (
    count_advantages,
    read_action_prices,
    why_actions_cannot_be_listed,
)
from spectrum_baselines.ground_truth.evaluation import Evaluation, Undefined
from spectrum_baselines.ground_truth.rows import RowFinder
from spectrum_baselines.interop import EnvLike, InspectedEnv, Role, warn_if_a_critic_would_not_match
from spectrum_baselines.policies.tables import PolicyTable
from spectrum_baselines.scoring.reading import reading
from spectrum_baselines.solvers.discounting import checked_discount
from spectrum_env import status_line
from spectrum_env.arrays import Floats

MOST_KEPT_PROBABILITIES = 20_000_000  # any more are read only when the gradient is asked for


@status_line.stage("evaluating")
def evaluate(
    policy: object, env: EnvLike, deterministic: bool = True, discount: float | None = None
) -> Evaluation:
    """The true values, advantages and policy gradient of a policy without memory.

    The policy is read now, as `score` reads it. Each array is computed when you first use it.

    Args:
        policy: anything that `score` accepts.
        env: the environment as the policy meets it; see `score`.
        deterministic: True evaluates the greedy policy, and False the policy's own distribution
            of actions, which is the one that it follows in training.
        discount: the factor γ for one step, at least 0 and below 1. None gives differential
            values, as average-reward methods learn them.

    Returns:
        An `Evaluation`, in the environment's own rewards per step. Its arrays have a row for each
        row of `all_observations(env)`.

    Raises:
        NotExactError: if the policy or a wrapper has memory, or is random in an unknown way, or if
            the observations hold the last event and price, as on `hidden-load`.

    Example:
        >>> rule = lambda occupancy: 13 if occupancy < 15 else 20
        >>> truth = evaluate(rule, "SpectrumPricing-v0")
        >>> truth.values.shape, truth.advantages.shape
        ((21,), (21, 21))
        >>> int(truth.advantages[5].argmax())  # the rule should ask less when 5 channels are busy
        11
    """
    if discount is not None:
        discount = checked_discount(discount, "leave it out to get differential values")
    inspected = InspectedEnv(env)
    _check_states_have_values(inspected)
    keep_probabilities = count_advantages(inspected) <= MOST_KEPT_PROBABILITIES
    table = _read(policy, inspected, deterministic, keep_probabilities)
    why_not = why_actions_cannot_be_listed(inspected)
    action_prices = Undefined(why_not) if why_not else read_action_prices(inspected)
    warn_if_a_critic_would_not_match(policy, inspected)
    read_later = None
    if not keep_probabilities and not table.deterministic:
        read_later = partial(_read_probabilities, policy, inspected, table)
    row_finder = RowFinder.of(inspected)
    return Evaluation(inspected.task, table, discount, action_prices, read_later, row_finder)


def _check_states_have_values(inspected: InspectedEnv) -> None:
    if inspected.task.observer.shows_last_step:
        raise NoValuesError(
            "it sees the last event and price in place of the hidden phase, so it may act on the "
            "past (with hidden=False, the environment shows the phase instead)"
        )
    # Prices are posted past any wrapper, but such a one may change what a step is.
    unknown = inspected.wrappers_with_role(Role.UNKNOWN)
    if unknown:
        raise NoValuesError(
            f"the wrapper {unknown[0]} has its own step method, and may keep memory"
        )


def _read(
    policy: object, inspected: InspectedEnv, deterministic: bool, keep_probabilities: bool
) -> PolicyTable:
    with reading(policy, inspected, deterministic, keep_probabilities=keep_probabilities) as reader:
        try:
            return reader.exactly()
        except ChangingAnswersError:
            raise
        except NotExactError as refusal:
            raise NoValuesError(*refusal.args) from None  # without the advice to simulate


def _read_probabilities(policy: object, inspected: InspectedEnv, earlier: PolicyTable) -> Floats:
    """Read the policy again. Its values hold only while it sells and earns as it did then."""
    table = _read(policy, inspected, deterministic=False, keep_probabilities=True)
    sells_as_before = np.allclose(table.demands, earlier.demands, rtol=1e-9, atol=0)
    earns_as_before = np.allclose(table.paid, earlier.paid, rtol=1e-9, atol=0)
    if table.probabilities is None or not (sells_as_before and earns_as_before):
        raise ValueError(
            "the policy has changed since it was evaluated. In a task this large its probabilities "
            "are not kept, so ask for logit_gradient before you train it further"
        )
    return table.probabilities
