"""From whatever a user passes as a policy, to its `PolicyTable` or a `Rollout`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.interop import InspectedEnv, Role, can_be_queried, lent, lent_views
from spectrum_baselines.policies.batches import concatenate, to_numpy
from spectrum_baselines.policies.given_prices import read_prices
from spectrum_baselines.policies.meters import RewardEstimator
from spectrum_baselines.policies.outcomes import probabilities_shape
from spectrum_baselines.policies.queries import read_policy
from spectrum_baselines.policies.rollouts import Rollout
from spectrum_baselines.policies.tables import (
    PolicyTable,
    copies_differ,
    joined,
    outcomes_of_answers,
    policy_table,
    row_count,
    shared_outcomes,
    warn_if_actions_look_like_prices,
)
from spectrum_baselines.policies.views import EnvView
from spectrum_baselines.solvers.layout import check_phase_is_not_needed
from spectrum_baselines.solvers.solution import Solution
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats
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
    """Give a `Reader` of the policy, and afterwards restore the environment.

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
        action_wrappers = inspected.wrappers_with_role(Role.ACTION)
        yield Reader(exactly=partial(read_prices, policy, inspected.task, action_wrappers))
        return
    thorough = not was_probed
    with lent(policy, inspected, deterministic) as loan:
        adapter = loan.adapter

        @status_line.stage("asking the policy")
        def exactly() -> PolicyTable:
            if adapter.noises:
                raise NotExactError("its exploration noise (gSDE) is held over many steps")
            return read_policy(adapter, loan.views(thorough, keep_probabilities), thorough)

        noise_steps = max((noise.held_for for noise in adapter.noises), default=0)
        yield Reader(exactly, loan.rollout, noise_steps)


def read_observations(inspected: InspectedEnv) -> Any:
    """One batch with what a policy would see in each state."""
    task = inspected.task
    if task.observer.shows_last_step:
        raise NotExactError(
            "these observations hold the last event and price beside the state, so pass the "
            "policy itself to score, as a BatchPolicy if it takes batches"
        )
    entries = task.simulator.count_states() * task.observer.size
    checks.integer("states × observation size", entries, 1, MAX_LISTED_ENTRIES)
    with lent_views(inspected) as (first_view, *other_views):
        observations = _all_observations(first_view)
        for view in other_views:
            others = _all_observations(view)
            if not data_equivalence(to_numpy(observations), to_numpy(others), exact=True):
                raise copies_differ("show different observations")
    return observations


def _all_observations(view: EnvView) -> object:
    return concatenate([view.observe_batch(states).observation for states in view.state_chunks()])


def read_actions(actions: object, inspected: InspectedEnv) -> PolicyTable:
    """The table for one action, or one row of action probabilities, in each state."""
    task = inspected.task
    rows = to_numpy(actions)
    count = task.simulator.count_states()
    if row_count(rows) != count:
        raise ValueError(
            f"actions must have {count} rows, one for each row of all_observations(env); "
            f"got shape {np.shape(rows)}"
        )
    space = inspected.action_space
    action_size = int(np.prod(space.shape or 1))
    stochastic = probabilities_shape(space) is not None and np.size(rows[0]) > action_size
    answers = np.asarray(rows)
    warn_if_actions_look_like_prices(answers, space)

    def read(view: EnvView) -> Floats:
        chunks = []
        for states in view.state_chunks():
            chunks.append(outcomes_of_answers(view, states, answers[states], stochastic))
        return joined(chunks)

    with lent_views(inspected) as views:
        table = policy_table(views[0], shared_outcomes(views, read), stochastic)
    # An observation wrapper may show the policy a phase that the task itself hides.
    if task.hides_phase and not inspected.wrappers_with_role(Role.OBSERVATION):
        check_phase_is_not_needed(table.posted, 1e-5 * task.cell_simulator.cell.max_price)
    return table
