"""Querying a policy in every state, and making sure that its answers depend on the state alone.

The less that is known about a policy, the more it is asked:

- a library's model that runs no code of the user's is asked once, in batches;
- a `BatchPolicy` is asked in batches, and again about a sample of the states;
- one that is declared `memoryless`, or was probed before, is asked in batches that are checked;
- any other is asked about one state at a time, and about each several times. Of very many states,
  a module is asked about a sample in that way, and then about all in batches that are checked.
"""

import copy
from functools import partial

import numpy as np

from spectrum_baselines.errors import ChangingAnswersError, NotExactError
from spectrum_baselines.policies.adapters import PolicyAdapter
from spectrum_baselines.policies.tables import (
    PolicyTable,
    joined,
    outcomes_of_answers,
    policy_table,
    shared_outcomes,
    warn_if_actions_look_like_prices,
)
from spectrum_baselines.policies.views import EnvView, PolicyInput
from spectrum_env import status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.cells.state_space import LastStepStateSpace

SPOT_CHECKS = 20  # states in which a batch's answers are compared with single ones
PROBED_STATES = 500  # likewise, for a module that was not probed before
MANY_STATES = 2_000  # past this, a module is asked in batches
SAMPLE_ROWS = 4096  # about which a BatchPolicy is asked again
# In a batch of another size, rounding may tip a near tie. This share of the rows may differ there.
MOST_TIPPED = 0.01
RANDOM_WALK_STEPS = 2_000
MOST_REVISITED_STATES = 20_000
QUICKLY_REVISITED_STATES = 8


def read_policy(adapter: PolicyAdapter, views: list[EnvView], thorough: bool) -> PolicyTable:
    """The policy's table. `thorough` may be False once it has been probed for memory.

    There is more than one view only for a batch whose copies are wrapped differently.

    Raises:
        NotExactError: if it has memory, or is random in an unknown way.
    """
    view = views[0]
    seen = view.observe(_typical_state(view))
    adapter.calibrate(seen.observation, seen.mask)
    outcomes = shared_outcomes(views, partial(_query, adapter, thorough=thorough))
    return policy_table(view, outcomes, adapter.uses_distribution)


def _typical_state(view: EnvView) -> int:
    """One with room, and if possible with some calls, since an input of zeros hides much."""
    state = view.state_space.count // 3
    return state if view.state_space.has_room(state) else 0


def _query(adapter: PolicyAdapter, view: EnvView, thorough: bool) -> Floats:
    """The mean outcomes of every state that has room, by the quickest method that is safe."""
    if adapter.takes_only_batches:
        outcomes = _query_in_batches(adapter, view)
        _check_answers_repeat(adapter, view, outcomes)
        return outcomes
    count = view.state_space.count
    # Random actions from a `predict` with no known distribution can only be caught one by one.
    can_batch = adapter.uses_distribution or (adapter.has_predict and adapter.deterministic)
    if can_batch and adapter.is_trusted:
        return _query_in_batches(adapter, view)
    checked = None
    if can_batch and adapter.is_declared_memoryless:
        checked = _query_in_checked_batches(adapter, view, 0)
    elif can_batch and not thorough:
        checked = _query_in_checked_batches(adapter, view, SPOT_CHECKS)
    elif adapter.may_take_batches and count > MANY_STATES:
        checked = _query_in_checked_batches(adapter, view, PROBED_STATES, thorough)
    if checked is not None:
        return checked
    return _query_one_by_one(adapter, view, probe_order(count, thorough))


def _query_in_batches(
    adapter: PolicyAdapter, view: EnvView, core_state: int | None = None
) -> Floats:
    """`core_state`, if given, is the state that the environment is in during each call."""
    chunks = []
    for states in view.state_chunks():
        status_line.note(f"{states[0]:,} of {view.state_space.count:,} states")
        chunks.append(_query_batch(adapter, view, states, core_state))
    return joined(chunks)


def _query_batch(
    adapter: PolicyAdapter, view: EnvView, states: Integers, core_state: int | None = None
) -> Floats:
    seen = view.observe_batch(states)
    if core_state is not None:
        view.set_state(core_state)
    answers: object
    if adapter.uses_distribution:
        answers = adapter.distributions(seen.observation, seen.mask)
    else:
        answers = _without_memory(*adapter.act_on_batch(seen.observation, seen.mask))
    return outcomes_of_answers(view, states, answers, adapter.uses_distribution)


def _check_answers_repeat(adapter: PolicyAdapter, view: EnvView, outcomes: Floats) -> None:
    """Ask about a sample twice to expose chance, and backwards to expose memory or mixed rows."""
    count = view.state_space.count
    states_with_room = np.flatnonzero(view.state_space.has_room(np.arange(count)))
    # The sample leans to the low states, so that its mean differs from that of a whole batch.
    shares = np.random.default_rng(0).random(min(SAMPLE_ROWS, view.chunk_size)) ** 2
    rows = (shares * len(states_with_room)).astype(int)
    sample = states_with_room[rows]
    first = _query_batch(adapter, view, sample, core_state=0)
    again = _query_batch(adapter, view, sample, core_state=count - 1)
    backwards = _query_batch(adapter, view, sample[::-1])[::-1]
    # The tolerances leave room for sums in half precision, or in another order on a GPU.
    repeats = np.allclose(again, first, rtol=1e-4, atol=1e-6 * first.max())
    asked_again = np.concatenate([first, backwards])
    tipped = _share_that_differs(asked_again, outcomes[np.tile(rows, 2)], 2e-3)
    if not repeats or tipped > MOST_TIPPED:
        raise ChangingAnswersError(
            "this BatchPolicy gave different answers for the same observation. Its function must "
            "keep no state, draw nothing at random and treat each row alone, so return logits "
            "rather than sampled actions, and turn off dropout and batch statistics"
        )


def _query_in_checked_batches(
    adapter: PolicyAdapter, view: EnvView, spot_checks: int, thorough: bool = False
) -> Floats | None:
    """None unless it answers alike whatever state the environment is in, and as it does singly."""
    state_space = view.state_space
    count = state_space.count
    states_with_room = np.flatnonzero(state_space.has_room(np.arange(count)))
    rows = np.unique(np.linspace(0, len(states_with_room) - 1, spot_checks).astype(int))
    sample = states_with_room[rows]
    order = sample[probe_order(len(sample), thorough)] if thorough else sample
    singly = _query_one_by_one(adapter, view, order) if spot_checks else None
    try:
        first = _query_in_batches(adapter, view, core_state=0)
        for core_state in (count // 2, count - 2, count - 1):
            if not np.array_equal(first, _query_in_batches(adapter, view, core_state)):
                return None
    except Exception:  # a true fault comes up again when it is asked one state at a time
        return None
    if singly is not None and _share_that_differs(first[rows], singly, 1e-5) > MOST_TIPPED:
        return None
    return first


def _share_that_differs(first: Floats, second: Floats, tolerance: float) -> float:
    """Of their rows. The tolerance is a share of the largest value."""
    is_close = np.isclose(first, second, rtol=0, atol=tolerance * first.max())
    return 1 - is_close.reshape(len(first), -1).all(axis=1).mean()


def probe_order(count: int, thorough: bool) -> Integers:
    """Every one of `count` states, in an order that exposes memory and chance.

    It runs down through them all, revisits them upwards and then shuffled, and ends with a random
    walk. So each state comes three times or more, after different histories; of very many states,
    a sample does. A probe that is not thorough revisits only a few, and takes no walk.
    """
    revisited = MOST_REVISITED_STATES if thorough else QUICKLY_REVISITED_STATES
    generator = np.random.default_rng(0)
    downwards = np.arange(count)[::-1]
    shuffled = generator.permutation(count)[:revisited]
    order = np.concatenate([[0], downwards, np.sort(shuffled), shuffled])
    if not thorough:
        return order
    walk = np.cumsum(generator.integers(-1, 2, RANDOM_WALK_STEPS)) % count
    return np.concatenate([order, walk])


def _query_one_by_one(adapter: PolicyAdapter, view: EnvView, order: Integers) -> Floats:
    """Ask about the states in this order. Returns a row for each distinct one that has room."""
    asked = []
    answers = []
    for visit, state in enumerate(order.tolist()):
        if visit % 256 == 0:
            status_line.note(f"{visit:,} of {len(order):,} single calls")
        seen = view.observe(state)
        if view.state_space.has_room(state):
            asked.append(state)
            answers.append(copy.deepcopy(_answer_in(state, adapter, view, seen)))
        else:
            _show_full_state(adapter, seen)
    if not adapter.uses_distribution and not adapter.is_library_model:
        warn_if_actions_look_like_prices(answers, view.action_space)
    states = np.array(asked)
    by_visit = outcomes_of_answers(view, states, answers, adapter.uses_distribution)
    return _merge_visits(view, states, by_visit)


def _merge_visits(view: EnvView, states: Integers, by_visit: Floats) -> Floats:
    """The outcomes of the first visit to each state, which later visits must have repeated."""
    _, first_visits, row_of_visit = np.unique(states, return_index=True, return_inverse=True)
    by_state = by_visit[first_visits]
    # Means over a distribution can round differently from one row of a product to another.
    is_same = np.isclose(by_state[row_of_visit], by_visit, rtol=1e-12, atol=0)
    visit_differs = ~is_same.reshape(len(states), -1).all(axis=1)
    if visit_differs.any():
        occupancy = view.state_space.env_attributes(states[visit_differs.argmax()])["occupancy"]
        raise NotExactError(
            f"it gave different actions at occupancy {occupancy}, so it has memory, or draws its "
            "actions with probabilities that the scorer cannot read"
        )
    return by_state


def _answer_in(state: int, adapter: PolicyAdapter, view: EnvView, seen: PolicyInput) -> object:
    """A policy with no answer for a full cell is taken to post what it does with a channel free."""
    try:
        return _single_answer(adapter, seen)
    except (LookupError, ValueError):
        states = view.state_space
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
    return _without_memory(*adapter.act(seen.observation, seen.mask))


def _without_memory(action: object, memory: object) -> object:
    if memory is not None:
        raise NotExactError("it has memory, since predict() returns a state")
    return action
