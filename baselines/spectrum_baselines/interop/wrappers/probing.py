"""Checking that wrappers have no memory, and finding which sub-environments act alike."""

import copy
import pickle

import numpy as np

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.interop.wrappers.layers import Role
from spectrum_baselines.policies.batches import to_numpy
from spectrum_baselines.policies.queries import probe_order
from spectrum_env.arrays import Integers

SAMPLE_ACTIONS = 5


def distinct_sub_envs(env: BorrowedEnv, thorough: bool = True) -> list[int]:
    """The index of one sub-environment of each kind, where those of a kind act alike.

    Raises:
        NotExactError: if a wrapper or a mask has memory or adds noise, or may do so.
    """
    unknown = env.inspected.wrappers_with_role(Role.UNKNOWN)
    if unknown:
        raise NotExactError(
            f"the wrapper {unknown[0]} may keep memory, unlike a plain "
            "ObservationWrapper or ActionWrapper"
        )
    if not env.needs_wrappers:
        return [0]
    space = copy.deepcopy(env.inspected.action_space)
    space.seed(0)
    actions = [space.sample() for _ in range(SAMPLE_ACTIONS)]
    _check_wrappers_repeat_themselves(env, actions, thorough)
    if env.inspected.size == 1:
        return [0]
    _, first_of_each_kind = np.unique(_fingerprints(env, actions), return_index=True)
    return sorted(first_of_each_kind.tolist())


def _check_wrappers_repeat_themselves(
    env: BorrowedEnv, actions: list[object], thorough: bool
) -> None:
    count = env.state_space.count
    # Digests are kept, since all the observations might not fit in memory.
    first_observations: dict[int, int] = {}
    first_core_actions: dict[tuple[int, int], int] = {}
    for visit, state in enumerate(probe_order(count, thorough).tolist()):
        digest = _digest(tuple(env.observe(state)))
        repeats = first_observations.setdefault(state, digest) == digest
        if env.changes_actions:
            # A state keeps one action on the way down and up, so that it surely comes twice.
            is_down_or_up = visit <= 2 * count
            choice = (state if is_down_or_up else visit) % len(actions)
            digest = _digest(env.core_action(state, actions[choice]))
            repeats &= first_core_actions.setdefault((state, choice), digest) == digest
        if not repeats:
            raise NotExactError("a wrapper or a mask has memory or adds noise")


def _fingerprints(env: BorrowedEnv, actions: list[object]) -> Integers:
    """For each sub-environment, a hash of all that it shows and does to actions, in every state."""
    fingerprints = np.zeros(env.inspected.size, np.int64)
    for state in range(env.state_space.count):
        results: list[list[object]] = []
        if env.changes_actions:
            results += [env.core_action_in_each(state, action) for action in actions]
        results.append([tuple(seen) for seen in env.observe_in_each(state)])
        for by_sub_env in results:
            digests = np.array([_digest(result) for result in by_sub_env])
            fingerprints = 31 * fingerprints + digests  # a polynomial hash, which may overflow
    return fingerprints


def _digest(value: object) -> int:
    return hash(pickle.dumps(to_numpy(value)))
