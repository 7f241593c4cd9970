"""Lending a user's policy and environment to the scorer, in the forms that `policies` defines."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.interop.copying.copier import copy_of
from spectrum_baselines.interop.copying.snapshot import seed_global_streams
from spectrum_baselines.interop.recognition import adapter_for
from spectrum_baselines.interop.sb3.normalisation import check_statistics
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv, borrowed
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.interop.wrappers.probing import distinct_sub_envs
from spectrum_baselines.interop.wrappers.rollout_envs import new_copies, users_own
from spectrum_baselines.policies.adapters import PolicyAdapter
from spectrum_baselines.policies.meters import RewardEstimator
from spectrum_baselines.policies.rollouts import Rollout
from spectrum_baselines.policies.views import EnvView
from spectrum_env.simulator.cells.state_space import LastStepStateSpace

TRIAL_STEPS = 2_000
MOST_WRAPPED_COPIES = 24  # each is stepped in Python, so more would gain little


@contextmanager
def lent(policy: object, inspected: InspectedEnv, deterministic: bool) -> Iterator["Loan"]:
    """Lend the policy, copied as far as it can be, and the environment, which is then restored."""
    with borrowed(inspected) as env, _without_torch_compiler():
        adapter = adapter_for(policy, env, deterministic)
        yield Loan(adapter, env)
    adapter.finish()


@contextmanager
def lent_views(inspected: InspectedEnv, checks_normalisers: bool = True) -> Iterator[list[EnvView]]:
    """As `Loan.views`, where there is no policy to ask. The states leave out any last step."""
    with borrowed(inspected) as env:
        if isinstance(env.state_space, LastStepStateSpace):
            env.state_space = env.state_space.without_last_step()
        indices = distinct_sub_envs(env)
        if checks_normalisers:
            check_statistics(None, env)
        yield [env.view(index) for index in indices]


class Loan:
    """A policy and its environment, while they are `lent`.

    Attributes:
        adapter: the way to call the policy.
    """

    def __init__(self, adapter: PolicyAdapter, env: BorrowedEnv) -> None:
        self.adapter = adapter
        self._env = env

    def views(self, thorough: bool, keep_probabilities: bool) -> list[EnvView]:
        """One view, or for a batch whose copies are wrapped differently, one of each kind.

        Raises:
            NotExactError: if a wrapper has memory. `thorough` may be False once that is ruled out.
            ValueError: if the observations are not normalised as in the policy's training.
        """
        env = self._env
        indices = distinct_sub_envs(env, thorough)
        if isinstance(env.state_space, LastStepStateSpace) and not env.state_space.is_whole:
            raise NotExactError(
                "it sees the last price, and there are too many possible prices to ask it about "
                "each"
            )
        check_statistics(self.adapter.policy, env)
        return [env.view(index, keep_probabilities) for index in indices]

    def rollout(
        self, seed: int | None, most_copies: int, estimator: RewardEstimator | None
    ) -> Rollout:
        """On many new copies wherever the policy acts the same there, as that is far faster."""
        adapter = self.adapter
        env = self._env
        check_statistics(adapter.policy, env, can_list_observations=False)
        env_seed, policy_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
        copies = min(most_copies, MOST_WRAPPED_COPIES) if env.needs_wrappers else most_copies
        is_sure_to_batch = adapter.is_trusted or adapter.takes_only_batches
        needs_no_trial = is_sure_to_batch and not env.needs_wrappers
        can_batch = needs_no_trial or _acts_alike_in_a_batch(adapter, env, copies)
        seed_global_streams(policy_seed)
        return _rollout(adapter, env, env_seed, copies if can_batch else None, estimator)


def _rollout(
    adapter: PolicyAdapter,
    env: BorrowedEnv,
    seed: int,
    batch_size: int | None,
    estimator: RewardEstimator | None,
) -> Rollout:
    """On `batch_size` new copies of the environment, or if that is None, on the user's own."""
    if batch_size is None:
        return Rollout(adapter, users_own(env, adapter.has_predict, seed, estimator))
    return Rollout(adapter, new_copies(env, batch_size, seed, estimator))


class Trace(NamedTuple):
    actions: NDArray[Any]  # by step, and in a batch then by copy
    memory: object  # the policy's, after the last step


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
        rollout = _rollout(trial_adapter, trial_env, seed, batch_size, None)
        actions = rollout.trace(steps)
        return Trace(actions, rollout.memory)


@contextmanager
def _without_torch_compiler() -> Iterator[None]:
    """Run compiled modules as they were written. Each new shape would take seconds to compile."""
    compiler = sys.modules["torch"].compiler if "torch._dynamo" in sys.modules else None
    set_stance = getattr(compiler, "set_stance", None)  # which is new in torch 2.6
    with set_stance("force_eager") if set_stance else nullcontext():
        yield
