"""Querying a policy in every state, and making sure that its answers depend on the state alone.

The less that is known about a policy, the more it is asked:

- a library's model is asked once, in batches;
- a `BatchPolicy` is asked in batches, and again about a sample of the states;
- one that is declared `memoryless`, or was probed before, is asked in batches that are checked;
- any other is asked about one state at a time, and about each several times.
"""

import copy
from contextlib import suppress
from functools import partial

import numpy as np

from spectrum_baselines.errors import ChangingAnswersError, NotExactError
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
from spectrum_env.simulator.cells.state_space import LastStepStateSpace

SPOT_CHECKS = 20  # states in which a batch's answers are compared with single ones
SAMPLE_ROWS = 4096  # about which a BatchPolicy is asked again
# In a batch of another size, rounding may tip a near tie. This share of the rows may differ there.
MOST_TIPPED = 0.01


def read_policy(adapter: PolicyAdapter, env: BorrowedEnv, thorough: bool) -> PolicyTable:
    """The policy's table. `thorough` may be False once it and the wrappers have been probed.

    Raises:
        NotExactError: if it or a wrapper has memory, or is random in an unknown way.
    """
    indices = distinct_sub_envs(env, thorough)
    if isinstance(env.state_space, LastStepStateSpace) and not env.state_space.is_whole:
        raise NotExactError("it sees the last price, and there are too many to try each")
    check_statistics(adapter.policy, env)
    seen = env.observe(0)
    adapter.calibrate(seen.observation, seen.mask)
    read = partial(_query, adapter, thorough=thorough)
    return policy_table(env, shared_outcomes(env, indices, read), adapter.uses_distribution)


def _query(adapter: PolicyAdapter, view: EnvView, thorough: bool) -> Floats:
    """The mean outcomes of every state that has room, by the quickest method that is safe."""
    if adapter.takes_only_batches:
        outcomes = _query_in_batches(adapter, view)
        _check_answers_repeat(adapter, view, outcomes)
        return outcomes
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
    chunks = [_query_batch(adapter, view, states, core_state) for states in view.env.state_chunks()]
    return np.concatenate(chunks)


def _query_batch(
    adapter: PolicyAdapter, view: EnvView, states: Integers, core_state: int | None = None
) -> Floats:
    seen = view.observe_batch(states)
    if core_state is not None:
        view.env.set_state(core_state)
    answers: object
    if adapter.uses_distribution:
        answers = adapter.distributions(seen.observation, seen.mask)
    else:
        answers = _memoryless_action(adapter, seen)
    return outcomes_of_answers(view, states, answers, adapter.uses_distribution)


def _check_answers_repeat(adapter: PolicyAdapter, view: EnvView, outcomes: Floats) -> None:
    """Ask about a sample twice to expose chance, and backwards to expose memory or mixed rows."""
    count = view.env.state_space.count
    states_with_room = np.flatnonzero(view.env.state_space.has_room(np.arange(count)))
    # The sample leans to the low states, so that its mean differs from that of a whole batch.
    shares = np.random.default_rng(0).random(min(SAMPLE_ROWS, view.env.chunk_size)) ** 2
    rows = (shares * len(states_with_room)).astype(int)
    sample = states_with_room[rows]
    first = _query_batch(adapter, view, sample, core_state=0)
    again = _query_batch(adapter, view, sample, core_state=count - 1)
    backwards = _query_batch(adapter, view, sample[::-1])[::-1]
    # The tolerances leave room for sums in half precision, or in another order on a GPU.
    repeats = np.allclose(again, first, rtol=1e-4, atol=1e-6 * first.max())
    is_close = np.isclose([first, backwards], outcomes[rows], rtol=0, atol=2e-3 * first.max())
    if not repeats or 1 - is_close.reshape(2 * len(rows), -1).all(axis=1).mean() > MOST_TIPPED:
        raise ChangingAnswersError(
            "this BatchPolicy gave different answers for the same observation. Its function must "
            "keep no state, draw nothing at random and treat each row alone, so return logits "
            "rather than sampled actions, and turn off dropout and batch statistics"
        )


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
            answers.append(copy.deepcopy(_answer_in(state, adapter, view, seen)))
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


def _answer_in(state: int, adapter: PolicyAdapter, view: EnvView, seen: PolicyInput) -> object:
    """A policy with no answer for a full cell is taken to post what it does with a channel free."""
    try:
        return _single_answer(adapter, seen)
    except (LookupError, ValueError):
        states = view.env.state_space
        if not (isinstance(states, LastStepStateSpace) and states.is_full(state)):
            raise
    return _single_answer(adapter, view.observe(state - 1))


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
