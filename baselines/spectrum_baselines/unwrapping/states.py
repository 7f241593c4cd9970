"""The user's live environment, put in each state: what it shows, and what each action posts."""

import copy
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.unwrapping import layers
from spectrum_baselines.unwrapping.copies import transformed
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.layers import is_a
from spectrum_baselines.unwrapping.snapshot import Snapshot
from spectrum_env.arrays import Floats, Integers
from spectrum_env.simulator.protocols import LastStep, StateSpace

LEAST_PROBES, MOST_REPEATED, QUICK_PROBES = 2_000, 20_000, 8
CHUNK_ENTRIES = 4_000_000
COPIES_DIFFER = (
    "the copies in this batch {}, as when each normalises by its own statistics; "
    "pass one of them, such as env.envs[0], or normalise the whole batch with one wrapper"
)


def probe_order(count: int, is_thorough: bool = True) -> Integers:
    """Every state, in an order that exposes memory and chance: down, up, shuffled, wandering.

    Each comes three times or more, after different histories; of very many, a sample does.
    """
    generator = np.random.default_rng(0)
    repeated, wandering = (MOST_REPEATED, LEAST_PROBES) if is_thorough else (QUICK_PROBES, 0)
    again = generator.permutation(count)[:repeated]
    wander = np.cumsum(generator.integers(-1, 2, wandering)) % count
    return np.concatenate([[0], np.arange(count)[::-1], np.sort(again), again, wander])


@contextmanager
def borrowed(stack: InspectedEnv, *policies: Any) -> Iterator["Stage"]:
    """Running statistics stand still within, and everything is as it was afterwards."""
    own = [layer for each in stack.copies for layer in (each.core, *each.wrappers)]
    with Snapshot(*own, stack.core, *stack.batch_wrappers, *policies) as snapshot:
        if not stack.copies:
            stack.ask("borrow")
            snapshot.callback(stack.ask, "give_back")
        stack.ask("freeze")
        layers.freeze(stack.batch_wrappers)
        yield Stage(stack, snapshot)


class Stage:
    """States go by their numbers in `state_space`. `copy` is the copy of a batch that is read."""

    def __init__(self, stack: InspectedEnv, snapshot: Snapshot) -> None:
        self.stack, self.snapshot, self.task, self.copy = stack, snapshot, stack.task, 0
        self._sb3_observers = [
            w for w in stack.batch_wrappers if is_a(w, "VecNormalize", "VecExtractDictObs")
        ]
        roles = [(w, layers.role_of(w)) for w in stack.batch_wrappers if not is_a(w, "VecEnv")]
        self._batch_roles = [pair for pair in roles if pair[1] in layers.TRANSFORMS]
        transforms = len(stack.named(*layers.TRANSFORMS))
        self.is_plain = transforms == len(self._sb3_observers) and not stack.has_masks
        self._has_actors = bool(stack.named("acts", "converts"))
        self.is_thorough = True  # False once the same policy and wrappers have been probed
        self._turn = 0
        self.last_step = LastStep()
        self._past_prices = [np.array(self.task.cell.max_price)[()] * n / 12 for n in range(13)]

    @cached_property
    def state_space(self) -> StateSpace:
        """Made on first use, since a network too large to list can still be stepped."""
        return self.task.simulator.state_space()

    @property
    def count(self) -> int:
        return self.state_space.count

    def chunks(self) -> Iterator[Integers]:
        """All states, in batches whose observations fit in memory."""
        width = max(self.task.observer.size, np.size(self.task.prices))  # type: ignore[arg-type]
        size = max(1, CHUNK_ENTRIES // width)
        for start in range(0, self.count, size):
            yield np.arange(start, min(start + size, self.count))

    def enter(self, state: int) -> None:
        """All else that the core remembers changes each time, so that leaning on it shows."""
        self._turn = turn = self._turn + 1
        scale, price = 7 ** (turn % 11), self._past_prices[turn % 13]
        past = {"elapsed": turn % 5 * scale, "earnings": (-1.0) ** turn * scale, "price": price}
        self.stack.ask("enter", self.state_space.env_attributes(state) | past)

    def look(self, state: int, everyone: bool = False) -> list[tuple[Any, Any]]:
        """Enter a state. Returns the observation and mask of the copy being read, or of all."""
        self.enter(state)
        shown = self.state_space.observation(state, self.last_step)
        only = None if everyone else self.copy
        seen = [(shown, None)] if self.is_plain else self.stack.ask("look", shown, only=only)
        if self._batch_roles:
            observations, masks = zip(*self._filled(seen), strict=True)
            rows = self._through_batch("observations", observations, self.stack.observation_space)
            seen = list(zip(rows, masks, strict=True))
            seen = seen if everyone else [seen[self.copy]]
        return [(self.normalised(observation), mask) for observation, mask in seen]

    def look_at_many(self, states: Integers) -> tuple[Any, Any]:
        if self.is_plain:
            shown = self.state_space.observations(states, self.last_step)
            return self.normalised(shown), None
        observations, masks = zip(*(self.look(state)[0] for state in states.tolist()), strict=True)
        return stacked(observations), stacked(masks) if self.stack.has_masks else None

    def prices(self, states: Integers, actions: Any) -> Floats:
        """The price that each action posts in its state."""
        if self._has_actors:
            pairs = zip(states.tolist(), actions, strict=True)
            actions = [self._post(state, action, self.copy)[0] for state, action in pairs]
        if isinstance(actions, list):
            actions = [np.reshape(action, -1) for action in actions]
        return self.task.price_range.prices(actions, len(states))

    def distinct_copies(self) -> list[int]:
        """One copy of each kind, once it is clear that no wrapper has memory."""
        if unknown := self.stack.named("unknown"):
            raise NotExactError(
                f"the wrapper {unknown[0]} may keep memory, unlike a plain "
                "ObservationWrapper or ActionWrapper"
            )
        if self.is_plain:
            return [0]
        space = copy.deepcopy(self.stack.action_space)
        space.seed(0)
        actions = [space.sample() for _ in range(5)]
        answers: dict[object, int] = {}  # digests, since all observations might not fit in memory
        for turn, state in enumerate(probe_order(self.count, self.is_thorough).tolist()):
            choice = (state if turn <= 2 * self.count else turn) % len(actions)
            seen, posted = _digest(self.look(state)), _digest(self._post(state, actions[choice], 0))
            for question, answer in ((state, seen), ((state, choice), posted)):
                if answers.setdefault(question, answer) != answer:
                    raise NotExactError("a wrapper or a mask has memory or adds noise")
        kinds: Any = np.zeros(self.stack.size, np.int64)
        for state in range(self.count if len(kinds) > 1 else 0):
            posts = [self._post(state, action, None) for action in actions if self._has_actors]
            for each in (self.look(state, everyone=True), *posts):
                kinds = 31 * kinds + [_digest(answer) for answer in each]
        return sorted(np.unique(kinds, return_index=True)[1].tolist())

    def _post(self, state: int, action: Any, only: int | None) -> list[Any]:
        if not self._has_actors:
            return []
        self.enter(state)
        action = self.stack.as_action(action)
        if not self._batch_roles:
            return self.stack.ask("post", action, only=only)
        rows = self._through_batch(
            "actions", self._filled([action]), self.stack.core.single_action_space
        )
        chosen = range(len(rows)) if only is None else [only]
        return [self.stack.ask("post", rows[index], only=index)[0] for index in chosen]

    def _filled(self, items: list[Any]) -> list[Any]:
        return items * (self.stack.size // len(items))

    def _through_batch(self, method: str, rows: Any, last_space: Any) -> list[Any]:
        batch = stacked(rows)
        for wrapper, role in self._batch_roles[:: -1 if method == "actions" else 1]:
            batch = transformed(wrapper, role, method, batch)
        return list(iterate(batch_space(last_space, len(rows)), batch))

    def normalised(self, observations: Any) -> Any:
        for wrapper in self._sb3_observers:
            picks = is_a(wrapper, "VecExtractDictObs")
            observations = (
                observations[wrapper.key] if picks else wrapper.normalize_obs(observations)
            )
        return observations


def stacked(rows: Any, join: str = "stack") -> Any:
    """Observations or actions as one batch; with "concatenate", several batches as one."""
    first = rows[0]
    if isinstance(first, dict):
        return {key: stacked([row[key] for row in rows], join) for key in first}
    if isinstance(first, tuple):
        return tuple(stacked(column, join) for column in zip(*rows, strict=True))
    return getattr(sys.modules["torch"] if is_a(first, "Tensor") else np, join)(rows)


def plain(value: Any) -> Any:
    """The value with any tensor in it as an array."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value.detach().cpu().numpy() if hasattr(value, "detach") else value


def _digest(answer: Any) -> int:
    return hash(pickle.dumps(plain(answer)))
