"""Reading a policy in every state, with no rollouts."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.asking import Asker, can_be_asked, changing_part, owner_of
from spectrum_baselines.policies.distributions import choices_of, means, outcomes
from spectrum_baselines.policies.meters import Valuation
from spectrum_baselines.policies.normalisation import check_statistics
from spectrum_baselines.policies.rollouts import Rollout, start_rollout
from spectrum_baselines.solvers.price_tables import check_phase_is_not_needed
from spectrum_baselines.solvers.solution import Solution
from spectrum_baselines.solvers.solving import chain_of
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.states import (
    COPIES_DIFFER,
    Stage,
    borrowed,
    plain,
    probe_order,
    stacked,
)
from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.limits import MAX_LISTED_ENTRIES

SPOT_CHECKS = 20


@dataclass(frozen=True)
class PolicyTable:
    """What a policy does, by phase and occupancy from 0 to C − 1, or by state and type."""

    posted: Floats  # the mean price on display
    paid: Floats  # the mean price of an admitted call
    demands: Floats
    deterministic: bool
    price_levels: int | None  # of the smallest action set that the prices are known to be in


@dataclass(frozen=True)
class Reader:
    """A policy in its borrowed environment. Prices can always be read, so are never stepped."""

    exactly: Callable[[], PolicyTable]
    by_stepping: Callable[[int | None, int, Valuation | None], Rollout] | None = None


@contextmanager
def reading(
    policy: Any, stack: InspectedEnv, deterministic: bool, was_probed: bool = False
) -> Iterator[Reader]:
    """How `score`, `simulate` and all that stands on them meet a policy."""
    deterministic = checks.flag("deterministic", deterministic)
    if isinstance(policy, Solution) or not can_be_asked(policy):
        yield Reader(partial(_read_prices, policy, stack))
        return
    policy = owner_of(policy)
    with borrowed(stack, changing_part(policy)) as stage:
        stage.is_thorough = not was_probed
        asker = Asker(policy, stage, deterministic)
        yield Reader(partial(_read_policy, asker, stage), partial(start_rollout, asker, stage))
    if asker.broke_a_mask:
        advice = "to give it the masks, pass a predict that takes action_masks"
        warnings.warn(f"this policy takes actions that are masked out; {advice}", stacklevel=4)


def read_observations(stage: Stage) -> Any:
    if stage.task.observer.shows_last_step:
        raise NotExactError("these observations hold the last event and price beside the state")
    entries = stage.count * stage.task.observer.size
    checks.integer("states × observation size", entries, 1, MAX_LISTED_ENTRIES)
    copies = stage.distinct_copies()
    check_statistics(None, stage)
    batches = []
    for stage.copy in copies:
        batches.append(stacked([stage.look_at_many(s)[0] for s in stage.chunks()], "concatenate"))
        if len(batches) > 1 and not data_equivalence(
            plain(batches[0]), plain(batches[-1]), exact=True
        ):
            raise ValueError(COPIES_DIFFER.format("show different observations"))
    return batches[0]


def _read_prices(given: Any, stack: InspectedEnv) -> PolicyTable:
    """A baseline or an array of prices, which no wrapper touches."""
    chain, task = chain_of(stack.task.cell), stack.task
    if isinstance(given, Solution):
        _, prices = given._table_for(task.cell)
    else:
        prices = chain.checked_prices(given)
    if task.hides_phase:
        check_phase_is_not_needed(prices)
    if not isinstance(given, Solution) and _looks_like_actions(np.asarray(given), stack):
        advice = "pass actions to score_actions(actions, env), and prices as floats"
        warnings.warn(f"these whole numbers were read as prices; {advice}", stacklevel=4)
    if actors := stack.named("acts"):
        advice = "to act through it, pass a function or a solution's predict"
        warnings.warn(f"these prices were posted without {actors[0]}; {advice}", stacklevel=4)
    levels, offered = task.price_levels, task.price_range
    if levels is not None:
        nearest = offered.level_price(offered.nearest_actions(prices))
        if (np.abs(nearest - prices) > 1e-12 * np.array(offered.max_price)).any():
            levels = None
    return PolicyTable(prices, prices, chain.demands(prices), True, levels)


def _looks_like_actions(given: Any, stack: InspectedEnv) -> bool:
    grid, choke = stack.task.prices, stack.task.cell.max_price
    if (
        grid is None
        or given.ndim < grid.ndim
        or (given % 1 != 0).any()
        or given.max() >= grid.shape[-1]
    ):
        return False
    differs = (stack.task.price_range.level_price(given) != given).any()
    is_whole = given.dtype.kind in "iu" and not (given == choke).any()
    return differs and ((given > choke).any() or is_whole)


def _warn_of_prices(actions: Any, stage: Stage) -> None:
    if isinstance(space := stage.stack.action_space, spaces.Box):
        with suppress(TypeError, ValueError):  # malformed actions are refused later
            if (np.reshape(actions, (-1, *space.shape)) > space.high).all():
                cause = f"every action lies above {space}, and so rejects"
                warnings.warn(f"{cause}; were these meant as prices?", stacklevel=4)


def read_actions(actions: Any, stage: Stage) -> PolicyTable:
    """One action, or one row of chances, for each state."""
    rows, space = plain(actions), stage.stack.action_space
    if _length(rows) != stage.count:
        raise ValueError(
            f"actions must have {stage.count} rows, one for each row of all_observations(env); "
            f"got shape {np.shape(rows)}"
        )
    is_law = choices_of(space) is not None and np.size(rows[0]) > int(np.prod(space.shape or 1))
    rows = np.asarray(rows)
    _warn_of_prices(rows, stage)

    def read() -> Floats:
        return np.concatenate([_table(stage, s, rows[s], is_law) for s in stage.chunks()])

    copies = stage.distinct_copies()
    check_statistics(None, stage)
    behaviour = _on_each(copies, stage, read, is_law)
    if stage.task.hides_phase and not stage.stack.named("observes"):
        check_phase_is_not_needed(behaviour.posted, 1e-5 * stage.task.cell_simulator.cell.max_price)
    return behaviour


def _read_policy(asker: Asker, stage: Stage) -> PolicyTable:
    def read() -> Floats:
        if asker.is_trusted and (asker.deterministic or asker.has_law):
            return _in_batches(asker, stage)
        may_batch = getattr(asker.policy, "memoryless", False) or not stage.is_thorough
        if may_batch and (asker.has_law or (asker.predicts and asker.deterministic)):
            with suppress(Exception):  # a true fault comes up again below
                if (table := _in_checked_batches(asker, stage)) is not None:
                    return table
        return _one_by_one(asker, stage, probe_order(stage.count, stage.is_thorough))

    copies = stage.distinct_copies()
    if not stage.state_space.last_steps:
        raise NotExactError("it sees the last price, and there are too many to try each")
    check_statistics(asker.policy, stage)
    asker.settle(*stage.look(0)[0])
    return _on_each(copies, stage, partial(_after_any_past, stage, read), asker.has_law)


def _after_any_past(stage: Stage, read: Callable[[], Floats]) -> Floats:
    """A policy that sees the last event and price is exact only if it makes no use of them."""
    was_thorough, tables = stage.is_thorough, []
    for past in stage.state_space.last_steps:
        stage.last_step = past
        tables.append(read())
        if len(tables) > 1 and not np.allclose(tables.pop(), tables[0], rtol=1e-9, atol=0):
            raise NotExactError("it has memory, since it acts on the last event or the last price")
        stage.is_thorough = False
    stage.is_thorough = was_thorough
    return tables[0]


def _on_each(
    copies: list[int], stage: Stage, read: Callable[[], Floats], is_law: bool
) -> PolicyTable:
    tables = []
    for stage.copy in copies:
        tables.append(read())
        if len(tables) > 1 and not np.array_equal(tables[-1], tables[0]):
            raise ValueError(COPIES_DIFFER.format("post different prices"))
    table, arranged = tables[0], stage.state_space.as_table
    posted, demands = arranged(table[:, 0], stage.task.cell.max_price), arranged(table[:, 1], 0.0)
    paid = posted
    if is_law:
        paid = np.divide(arranged(table[:, 2], 0.0), demands, out=posted.copy(), where=demands > 0)
    return PolicyTable(posted, paid, demands, not is_law, stage.task.price_levels)


def _table(stage: Stage, states: Integers, answers: Any, is_law: bool) -> Floats:
    """Mean price, demand and revenue, leaving out the full cell, where no price matters."""
    if _length(answers) != len(states):
        raise ValueError(f"expected {len(states)} answers; got shape {np.shape(answers)}")
    kept = np.flatnonzero(stage.state_space.has_room(states))
    answers = answers[kept] if isinstance(answers, np.ndarray) else [answers[i] for i in kept]
    if not len(kept):
        return np.empty((0, 3, *np.shape(stage.task.cell.max_price)))
    return (means if is_law else outcomes)(stage, states[kept], answers)


def _length(rows: Any) -> int | None:
    return len(rows) if isinstance(rows, list | tuple | range) or np.ndim(rows) else None


def _answer(asker: Asker, observation: Any, mask: Any) -> Any:
    action, memory = asker.act(observation, mask)
    if memory is not None:
        raise NotExactError("it has memory, since predict() returns a state")
    return action


def _in_batches(asker: Asker, stage: Stage, core_state: int | None = None) -> Floats:
    parts = []
    for states in stage.chunks():
        seen = stage.look_at_many(states)
        if core_state is not None:
            stage.enter(core_state)
        answers = asker.laws(*seen) if asker.has_law else _answer(asker, *seen)
        parts.append(_table(stage, states, answers, asker.has_law))
    return np.concatenate(parts)


def _in_checked_batches(asker: Asker, stage: Stage) -> Floats | None:
    """None unless it answers alike whatever state the cell is in, and as it does singly."""
    places = (0, stage.count // 2, stage.count - 2, stage.count - 1)
    first, *others = (_in_batches(asker, stage, place) for place in places)
    if not all(np.array_equal(first, other) for other in others):
        return None
    if getattr(asker.policy, "memoryless", False):
        return first
    deciding = np.flatnonzero(stage.state_space.has_room(np.arange(stage.count)))
    rows = np.unique(np.linspace(0, len(deciding) - 1, SPOT_CHECKS).astype(int))
    singly = _one_by_one(asker, stage, deciding[rows])
    return first if np.allclose(first[rows], singly, rtol=1e-5, atol=1e-5 * first.max()) else None


def _one_by_one(asker: Asker, stage: Stage, order: Integers) -> Floats:
    """Ask about each state several times, and trust the answers only if they never differ."""
    asked, answers = [], []
    for state in order.tolist():
        ((observation, mask),) = stage.look(state)
        # A full cell's answer is not needed, but seeing one may stir a policy's memory.
        is_full = not stage.state_space.has_room(state)
        try:
            if asker.has_law:
                masks = None if mask is None else mask[np.newaxis]
                (answer,) = asker.laws(stacked([observation]), masks)
            else:
                answer = _answer(asker, observation, mask)
        except (LookupError, ValueError) as error:  # from a table of C actions, or an empty mask
            if not is_full or isinstance(error, NotExactError):
                raise
        if not is_full:
            asked.append(state)
            answers.append(copy.deepcopy(answer))
    states = np.array(asked)
    if not asker.has_law and not asker.is_trusted:
        _warn_of_prices(answers, stage)
    found = _table(stage, states, answers, asker.has_law)
    _, firsts, places = np.unique(states, return_index=True, return_inverse=True)
    # Means over a distribution can round differently from one row of a product to another.
    same = np.isclose(found[firsts][places], found, rtol=1e-12, atol=0)
    if (differs := ~same.reshape(len(found), -1).all(axis=1)).any():
        occupancy = stage.state_space.env_attributes(states[differs.argmax()])["occupancy"]
        raise NotExactError(
            f"it gave different actions at occupancy {occupancy}, so "
            "it has memory or is random without saying how"
        )
    return found[firsts]
