"""Querying a policy in every state, and making sure that its answers depend on the state alone.

The less that is known about a policy, the more it is asked:

- a library's model is asked once, in batches;
- one that is declared `memoryless`, or was probed before, is asked in batches that are checked;
- any other is asked about one state at a time, and about each several times.
"""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.adapters import PolicyAdapter
from spectrum_baselines.policies.normalisation import check_statistics
from spectrum_baselines.policies.tables import (
    PolicyTable,
    outcomes_of_answers,
    policy_table,
    shared_outcomes,
    warn_if_actions_look_like_prices,
)
from spectrum_baselines.unwrapping.probing import distinct_sub_envs, probe_order
from spectrum_baselines.unwrapping.states import BorrowedEnv, EnvView
from spectrum_baselines.unwrapping.sub_envs import PolicyInput
from spectrum_env.arrays import Floats, Integers

SPOT_CHECKS = 20  # states in which a batch's answers are compared with single ones


def read_policy(adapter: PolicyAdapter, env: BorrowedEnv, thorough: bool) -> PolicyTable:
    """The policy's table. `thorough` may be False once it and the wrappers have been probed.

    Raises:
        NotExactError: if it or a wrapper has memory, or is random in an unknown way.
    """
    indices = distinct_sub_envs(env, thorough)
    if not env.state_space.last_steps:
        raise NotExactError("it sees the last price, and there are too many to try each")
    check_statistics(adapter.policy, env)
    seen = env.observe(0)
    adapter.calibrate(seen.observation, seen.mask)
    read = partial(_query_after_every_last_step, adapter, thorough=thorough)
    return policy_table(env, shared_outcomes(env, indices, read), adapter.uses_distribution)


def _query_after_every_last_step(adapter: PolicyAdapter, view: EnvView, thorough: bool) -> Floats:
    """A policy that sees the last event and price is exact only if it makes no use of them."""
    first_step, *other_steps = view.env.state_space.last_steps
    first = _query(adapter, replace(view, last_step=first_step), thorough)
    for last_step in other_steps:
        other = _query(adapter, replace(view, last_step=last_step), thorough=False)
        if not np.allclose(other, first, rtol=1e-9, atol=0):
            raise NotExactError("it has memory, since it acts on the last event or the last price")
    return first


def _query(adapter: PolicyAdapter, view: EnvView, thorough: bool) -> Floats:
    """The mean outcomes of every state that has room, by the quickest method that is safe."""
    # Random actions from a `predict` with no known distribution can only be caught one by one.
    can_batch = adapter.uses_distribution or (adapter.has_predict and adapter.deterministic)
    if can_batch and adapter.is_library_model:
        return _query_in_batches(adapter, view)
    if can_batch and (_is_declared_memoryless(adapter) or not thorough):
        with suppress(Exception):  # a true fault comes up again below
            checked = _query_in_checked_batches(adapter, view)
            if checked is not None:
                return checked
    return _query_one_by_one(adapter, view, probe_order(view.env.state_space.count, thorough))


def _is_declared_memoryless(adapter: PolicyAdapter) -> bool:
    return getattr(adapter.policy, "memoryless", False)


def _query_in_batches(
    adapter: PolicyAdapter, view: EnvView, core_state: int | None = None
) -> Floats:
    """`core_state`, if given, is the state that the environment is in during each call."""
    chunks = []
    for states in view.env.state_chunks():
        seen = view.observe_batch(states)
        if core_state is not None:
            view.env.set_state(core_state)
        answers: object
        if adapter.uses_distribution:
            answers = adapter.distributions(seen.observation, seen.mask)
        else:
            answers = _memoryless_action(adapter, seen)
        chunks.append(outcomes_of_answers(view, states, answers, adapter.uses_distribution))
    return np.concatenate(chunks)


def _query_in_checked_batches(adapter: PolicyAdapter, view: EnvView) -> Floats | None:
    """None unless it answers alike whatever state the environment is in, and as it does singly."""
    state_space = view.env.state_space
    count = state_space.count
    first = _query_in_batches(adapter, view, core_state=0)
    others = [_query_in_batches(adapter, view, s) for s in (count // 2, count - 2, count - 1)]
    if not all(np.array_equal(first, other) for other in others):
        return None
    if _is_declared_memoryless(adapter):
        return first
    states_with_room = np.flatnonzero(state_space.has_room(np.arange(count)))
    rows = np.unique(np.linspace(0, len(states_with_room) - 1, SPOT_CHECKS).astype(int))
    singly = _query_one_by_one(adapter, view, states_with_room[rows])
    if not np.allclose(first[rows], singly, rtol=1e-5, atol=1e-5 * first.max()):
        return None
    return first


def _query_one_by_one(adapter: PolicyAdapter, view: EnvView, order: Integers) -> Floats:
    """Ask about the states in this order. Returns a row for each distinct one that has room."""
    asked = []
    answers = []
    for state in order.tolist():
        seen = view.observe(state)
        if view.env.state_space.has_room(state):
            asked.append(state)
            answers.append(copy.deepcopy(_single_answer(adapter, seen)))
        else:
            _show_full_state(adapter, seen)
    if not adapter.uses_distribution and not adapter.is_library_model:
        warn_if_actions_look_like_prices(answers, view.env)
    states = np.array(asked)
    by_visit = outcomes_of_answers(view, states, answers, adapter.uses_distribution)
    return _merge_visits(view.env, states, by_visit)


def _merge_visits(env: BorrowedEnv, states: Integers, by_visit: Floats) -> Floats:
    """The outcomes of the first visit to each state, which later visits must have repeated."""
    _, first_visits, row_of_visit = np.unique(states, return_index=True, return_inverse=True)
    by_state = by_visit[first_visits]
    # Means over a distribution can round differently from one row of a product to another.
    is_same = np.isclose(by_state[row_of_visit], by_visit, rtol=1e-12, atol=0)
    visit_differs = ~is_same.reshape(len(states), -1).all(axis=1)
    if visit_differs.any():
        occupancy = env.state_space.env_attributes(states[visit_differs.argmax()])["occupancy"]
        raise NotExactError(
            f"it gave different actions at occupancy {occupancy}, so "
            "it has memory or is random without saying how"
        )
    return by_state


def _show_full_state(adapter: PolicyAdapter, seen: PolicyInput) -> None:
    """No answer is needed where no call fits, but seeing such a state may stir a memory."""
    try:
        _single_answer(adapter, seen)
    except NotExactError:
        raise
    except (LookupError, ValueError):
        pass  # as from a table of only C actions, or from an empty mask


def _single_answer(adapter: PolicyAdapter, seen: PolicyInput) -> object:
    if adapter.uses_distribution:
        return adapter.distribution(seen.observation, seen.mask)
    return _memoryless_action(adapter, seen)


def _memoryless_action(adapter: PolicyAdapter, seen: PolicyInput) -> object:
    action, memory = adapter.act(seen.observation, seen.mask)
    if memory is not None:
        raise NotExactError("it has memory, since predict() returns a state")
    return action
