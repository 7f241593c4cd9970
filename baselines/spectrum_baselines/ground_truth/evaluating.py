"""`evaluate`: reading a policy as `score` does, with all that its `Evaluation` may need later."""

import math
from functools import partial

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import ChangingAnswersError, NotExactError, NoValuesError
from spectrum_baselines.ground_truth.evaluation import (
    ActionPrices,
    Evaluation,
    RowFinder,
    Undefined,
)
from spectrum_baselines.interop import (
    EnvLike,
    InspectedEnv,
    Role,
    lent_views,
    warn_if_a_critic_would_not_match,
)
from spectrum_baselines.policies.outcomes import DEMAND, PRICE, outcomes, probabilities_shape
from spectrum_baselines.policies.tables import PolicyTable, shared_outcomes
from spectrum_baselines.policies.views import EnvView
from spectrum_baselines.scoring.reading import reading
from spectrum_baselines.solvers.discounting import checked_discount
from spectrum_baselines.solvers.solving import chain_of
from spectrum_env import status_line
from spectrum_env.arrays import Floats
from spectrum_env.sizes import MAX_ADVANTAGES

MOST_KEPT_PROBABILITIES = 20_000_000  # any more are read only when the gradient is asked for


@status_line.stage("evaluating")
def evaluate(
    policy: object, env: EnvLike, deterministic: bool = True, discount: float | None = None
) -> Evaluation:
    """The true values, advantages and policy gradient of a policy without memory.

    The policy is read now, as `score` reads it, so you can go on training it. Each array is
    computed when you first use it. The figures are for a task that never ends, so time limits play
    no part. They count the rewards alone, and no charge for breaking a limit on blocking.

    If your critic learns from scaled or centred rewards, convert its values back before you compare
    them. Under `VecNormalize`, pass the training environment here and to `all_observations`, so
    that the observations are normalised as the critic expects. Then apply its `unnormalize_reward`
    to the critic's values.

    Args:
        policy: anything that `score` accepts.
        env: the environment as the policy meets it; see `score`.
        deterministic: True evaluates the greedy policy, and False the policy's own distribution
            of actions, which is the one that it follows in training.
        discount: the factor γ for one step, at least 0 and below 1. None gives differential values,
            as average-reward methods learn them. Those are defined only up to a constant, so
            subtract a critic's mean before you compare it with them. Do not subtract it under a
            discount.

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
    keep_probabilities = _count_advantages(inspected) <= MOST_KEPT_PROBABILITIES
    table = _read(policy, inspected, deterministic, keep_probabilities)
    why_not = _why_actions_cannot_be_listed(inspected)
    action_prices = Undefined(why_not) if why_not else _read_action_prices(inspected)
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


def _count_advantages(inspected: InspectedEnv) -> int:
    """States × types × price levels, or 0 if the actions are not a list of levels."""
    shape = probabilities_shape(inspected.action_space)
    return inspected.task.simulator.count_states() * math.prod(shape) if shape else 0


def _why_actions_cannot_be_listed(inspected: InspectedEnv) -> str | None:
    space = inspected.action_space
    is_network = inspected.task.is_network
    action_wrappers = inspected.wrappers_with_role(Role.ACTION)
    if is_network and action_wrappers:
        return f"{action_wrappers[0]} may not let one type's price change alone"
    if not isinstance(space, spaces.MultiDiscrete if is_network else spaces.Discrete):
        return (
            f"the actions are {space}, not a list of price levels. Build the environment with "
            "price_levels, or compare any two prices by means of opportunity_costs"
        )
    count = _count_advantages(inspected)
    if count > MAX_ADVANTAGES:
        return (
            f"there would be {count:,} entries, and the limit is {MAX_ADVANTAGES:,}. "
            "You can still compare any two prices by means of opportunity_costs"
        )
    return None


def _read_action_prices(inspected: InspectedEnv) -> ActionPrices:
    """For an environment whose actions can be listed."""
    task = inspected.task
    chain = chain_of(task.cell)
    if not inspected.wrappers_with_role(Role.ACTION):
        grid = task.price_range.grid()
        return ActionPrices(grid, chain.layout.for_each_curve(task.demands(grid)))
    with lent_views(inspected, checks_normalisers=False) as views:
        by_action = shared_outcomes(views, _outcomes_of_every_action)
    shape = (*chain.shape, -1)
    return ActionPrices(by_action[:, PRICE].reshape(shape), by_action[:, DEMAND].reshape(shape))


def _outcomes_of_every_action(view: EnvView) -> Floats:
    """Through the wrappers, by state with room and then by action."""
    space = view.action_space
    assert isinstance(space, spaces.Discrete)
    actions = space.start + np.arange(space.n)
    states = np.arange(view.state_space.count)
    states = states[view.state_space.has_room(states)]
    return outcomes(view, states.repeat(len(actions)), np.tile(actions, len(states)))
