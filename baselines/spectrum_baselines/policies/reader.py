"""How `score`, `simulate`, `all_observations` and `score_actions` meet a user's objects."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.distributions import probabilities_shape
from spectrum_baselines.policies.given_prices import read_prices
from spectrum_baselines.policies.meters import RewardEstimator
from spectrum_baselines.policies.normalisation import check_statistics
from spectrum_baselines.policies.queries import read_policy
from spectrum_baselines.policies.recognition import (
    adapter_for,
    can_be_queried,
    without_torch_compiler,
)
from spectrum_baselines.policies.rollouts import Rollout, start_rollout
from spectrum_baselines.policies.tables import (
    PolicyTable,
    joined,
    outcomes_of_answers,
    policy_table,
    row_count,
    shared_outcomes,
    warn_if_actions_look_like_prices,
)
from spectrum_baselines.solvers.layout import check_phase_is_not_needed
from spectrum_baselines.solvers.solution import Solution
from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.layers import Role
from spectrum_baselines.unwrapping.nested import to_numpy
from spectrum_baselines.unwrapping.probing import distinct_sub_envs, sub_envs_differ
from spectrum_baselines.unwrapping.states import BorrowedEnv, EnvView, borrowed
from spectrum_env import checks
from spectrum_env.arrays import Floats
from spectrum_env.simulator.cells.state_space import LastStepStateSpace
from spectrum_env.sizes import MAX_LISTED_ENTRIES


@dataclass(frozen=True)
class Reader:
    """The two ways to measure a policy in its borrowed environment.

    Attributes:
        exactly: returns its table, or raises NotExactError.
        by_stepping: starts a `Rollout` from a seed, the most copies to step, and an estimator of
            rewards or None. It is None for prices, which can always be read exactly.
        noise_steps: for how many steps the policy holds one draw of exploration noise.
    """

    exactly: Callable[[], PolicyTable]
    by_stepping: Callable[[int | None, int, RewardEstimator | None], Rollout] | None = None
    noise_steps: int = 0


@contextmanager
def reading(
    policy: Any,
    inspected: InspectedEnv,
    deterministic: bool,
    was_probed: bool = False,
    keep_probabilities: bool = False,
) -> Iterator[Reader]:
    """Lend a `Reader` of a copy of the policy, and afterwards restore the environment.

    Args:
        policy: anything that `score` accepts.
        inspected: the environment as the policy meets it.
        deterministic: False reads the policy's own distribution of actions.
        was_probed: True if this policy and these wrappers have already passed the full probe for
            memory, so that a brief one will do.
        keep_probabilities: True keeps a stochastic policy's chance of each action in its table.
    """
    deterministic = checks.flag("deterministic", deterministic)
    if isinstance(policy, Solution) or not can_be_queried(policy):
        yield Reader(exactly=partial(read_prices, policy, inspected))
        return
    with borrowed(inspected) as env, without_torch_compiler():
        env.keeps_probabilities = keep_probabilities
        adapter = adapter_for(policy, env, deterministic)
        yield Reader(
            exactly=partial(read_policy, adapter, env, thorough=not was_probed),
            by_stepping=partial(start_rollout, adapter, env),
            noise_steps=adapter.noise_steps,
        )
    adapter.finish()


def read_observations(env: BorrowedEnv) -> Any:
    """One batch with what a policy would see in each state."""
    if env.task.observer.shows_last_step:
        raise NotExactError(
            "these observations hold the last event and price beside the state, so pass the "
            "policy itself to score, as a BatchPolicy if it takes batches"
        )
    entries = env.state_space.count * env.task.observer.size
    checks.integer("states × observation size", entries, 1, MAX_LISTED_ENTRIES)
    first_index, *other_indices = distinct_sub_envs(env)
    check_statistics(None, env)
    observations = _all_observations(EnvView(env, first_index))
    for index in other_indices:
        others = _all_observations(EnvView(env, index))
        if not data_equivalence(to_numpy(observations), to_numpy(others), exact=True):
            raise sub_envs_differ("show different observations")
    return observations


def _all_observations(view: EnvView) -> object:
    chunks = [view.observe_batch(states).observation for states in view.env.state_chunks()]
    return nested.concatenate(chunks)


def read_actions(actions: object, env: BorrowedEnv) -> PolicyTable:
    """The table for one action, or one row of action probabilities, in each state."""
    rows = to_numpy(actions)
    if isinstance(env.state_space, LastStepStateSpace):
        env.state_space = env.state_space.without_last_step()
    count = env.state_space.count
    if row_count(rows) != count:
        raise ValueError(
            f"actions must have {count} rows, one for each row of all_observations(env); "
            f"got shape {np.shape(rows)}"
        )
    space = env.inspected.action_space
    action_size = int(np.prod(space.shape or 1))
    stochastic = probabilities_shape(space) is not None and np.size(rows[0]) > action_size
    answers = np.asarray(rows)
    warn_if_actions_look_like_prices(answers, env)

    def read(view: EnvView) -> Floats:
        chunks = []
        for states in env.state_chunks():
            chunks.append(outcomes_of_answers(view, states, answers[states], stochastic))
        return joined(chunks)

    indices = distinct_sub_envs(env)
    check_statistics(None, env)
    table = policy_table(env, shared_outcomes(env, indices, read), stochastic)
    # An observation wrapper may show the policy a phase that the task itself hides.
    if env.task.hides_phase and not env.inspected.wrappers_with_role(Role.OBSERVATION):
        check_phase_is_not_needed(table.posted, 1e-5 * env.task.cell_simulator.cell.max_price)
    return table
