"""Stepping a policy that cannot be read exactly, through the wrappers of a borrowed environment."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import NDArray

from spectrum_baselines.policies.adapters import PolicyAdapter
from spectrum_baselines.policies.copying import copy_of
from spectrum_baselines.policies.meters import RewardEstimator
from spectrum_baselines.policies.normalisation import check_statistics
from spectrum_baselines.policies.rollout_envs import new_copies, users_own
from spectrum_baselines.unwrapping import nested
from spectrum_baselines.unwrapping.libraries import is_torch_module
from spectrum_baselines.unwrapping.snapshot import seed_global_streams
from spectrum_baselines.unwrapping.states import BorrowedEnv, borrowed
from spectrum_env.arrays import Booleans, Floats

TRIAL_STEPS = 2_000
MOST_WRAPPED_COPIES = 24  # each is stepped in Python, so more would gain little


def start_rollout(
    adapter: PolicyAdapter,
    env: BorrowedEnv,
    seed: int | None,
    most_copies: int,
    estimator: RewardEstimator | None,
) -> "Rollout":
    """A rollout on many new copies wherever the policy acts the same there, as it is far faster."""
    check_statistics(adapter.policy, env, can_list_observations=False)
    env_seed, policy_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
    copies = min(most_copies, MOST_WRAPPED_COPIES) if env.needs_wrappers else most_copies
    needs_no_trial = (adapter.is_trusted or adapter.takes_only_batches) and not env.needs_wrappers
    can_batch = needs_no_trial or _acts_alike_in_a_batch(adapter, env, copies)
    seed_global_streams(policy_seed)
    return Rollout(adapter, env, env_seed, copies if can_batch else None, estimator)


class Trace(NamedTuple):
    actions: NDArray[Any]  # by step, and in a batch then by copy
    memory: object  # the policy's, after the last step


class Rollout:
    """A policy acting in an environment without end.

    Args:
        batch_size: how many new copies of the environment to step; None steps the user's own.
        estimator: what to count in place of rewards, if anything.

    Attributes:
        copies: how many independent runs it counts.
        is_slow: whether a call of the policy is likely to run a neural network.
        has_drawn: whether anything has drawn from the global streams or the user's own.
        history: for each call of `mean_rewards`, every figure that the estimator gave, by copy.
    """

    def __init__(
        self,
        adapter: PolicyAdapter,
        env: BorrowedEnv,
        seed: int,
        batch_size: int | None,
        estimator: RewardEstimator | None,
    ) -> None:
        self._adapter = adapter
        self._borrowed = env
        if batch_size is None:
            self._env = users_own(env, adapter.has_predict, seed, estimator)
        else:
            self._env = new_copies(env, batch_size, estimator)
        self.copies = self._env.copies
        self.is_slow = adapter.is_known_to_batch or is_torch_module(adapter.policy)
        self.has_drawn = False
        self.history: list[Floats] = []
        self._observation = self._env.reset(seed)
        self._memory: object = None
        self._episode_start = np.ones(self.copies, bool)

    def mean_rewards(self, steps: int) -> Floats:
        """Each copy's mean reward, or the mean of its estimates, over its next steps."""
        snapshot = self._borrowed.snapshot
        random_states = snapshot.random_states()
        for _ in range(steps):
            self._observation = self._env.step(self._next_action())
        if snapshot.random_states() != random_states:
            self.has_drawn = True
        self.history.append(self._env.meter.take_means())
        return self.history[-1][:, 0]

    def trace(self, steps: int) -> Trace:
        """Take more steps, and return what the policy did."""
        actions = []
        for _ in range(steps):
            action = self._next_action()
            actions.append(np.array(action))
            self._observation = self._env.step(action)
        return Trace(np.array(actions), self._memory)

    def _next_action(self) -> object:
        inspected = self._borrowed.inspected
        observation = self._observation
        if self._env.lacks_sb3_wrappers:
            observation = self._borrowed.apply_sb3_wrappers(observation)
        masks = self._env.masks() if inspected.has_masks else None
        first_mask = None if masks is None else masks[0]

        if not self._env.is_batch and self._adapter.takes_only_batches:
            (action,) = self._act(nested.stack([observation]), masks)
        elif not self._env.is_batch:
            action = self._act(observation, first_mask)
        elif self._adapter.has_predict:
            action = self._act(observation, masks)
        else:
            rows = iterate(batch_space(inspected.observation_space, 1), observation)
            first_action = self._act(next(rows), first_mask)
            action = nested.stack([first_action] * inspected.size)
        return self._borrowed.outer_action(action)

    def _act(self, observation: object, mask: Booleans | None) -> Any:
        self._adapter.calibrate(observation, mask)
        action, self._memory = self._adapter.act(
            observation, mask, self._memory, self._episode_start
        )
        self._episode_start = np.zeros(self.copies, bool)
        return action


def _acts_alike_in_a_batch(adapter: PolicyAdapter, env: BorrowedEnv, copies: int) -> bool:
    """Whether a batch's first and last copies repeat what the user's environment does alone."""
    inspected = env.inspected
    is_plain_local_batch = bool(inspected.sub_envs.local) and not env.needs_wrappers
    can_be_copied = inspected.is_single or is_plain_local_batch
    if not (adapter.has_predict and can_be_copied and copies > 1):
        return False
    try:
        first_step = _trial(adapter, env, seed=0, batch_size=None, steps=1)
        if first_step.memory is None and not adapter.is_known_to_batch:
            return False  # whatever it remembers is not kept apart for each copy
        together = _trial(adapter, env, seed=0, batch_size=copies, steps=TRIAL_STEPS)
        for index in (0, copies - 1):
            # A batch with the seed 0 gives its copy i the seed i.
            alone = _trial(adapter, env, seed=index, batch_size=None, steps=TRIAL_STEPS)
            in_batch = together.actions[:, index]
            if not np.allclose(in_batch.ravel(), alone.actions.ravel(), rtol=0, atol=1e-4):
                return False
    except Exception:  # a true fault comes up again when it is stepped alone
        return False
    return True


def _trial(
    adapter: PolicyAdapter, env: BorrowedEnv, seed: int, batch_size: int | None, steps: int
) -> Trace:
    """A short rollout of another copy of the policy, after which the environment is restored."""
    with borrowed(env.inspected) as trial_env, warnings.catch_warnings():
        trial_adapter = copy_of(adapter, trial_env.snapshot.reached)
        trial_env.snapshot.add_policy(trial_adapter.policy)
        warnings.simplefilter("error", DeprecationWarning)  # as when a batch is taken for a number
        return Rollout(trial_adapter, trial_env, seed, batch_size, None).trace(steps)
