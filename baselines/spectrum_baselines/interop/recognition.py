"""Which kind of policy a user's object is, and so which adapter serves it."""

import inspect
from functools import partial
from typing import TYPE_CHECKING, Any

from gymnasium import spaces

from spectrum_baselines.interop.copying.copier import copy_of
from spectrum_baselines.interop.libraries import (
    is_a,
    is_jitted_by_jax,
    is_jitted_by_torch,
    is_library_class,
)
from spectrum_baselines.interop.modules.adapter import ModuleAdapter
from spectrum_baselines.interop.modules.weights import check_weights
from spectrum_baselines.interop.sb3 import models
from spectrum_baselines.interop.sb3.predictors import PredictAdapter
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.policies.adapters import (
    BatchAdapter,
    DistributionAdapter,
    FunctionAdapter,
    PolicyAdapter,
    takes_argument,
)
from spectrum_baselines.policies.batch_policy import BatchPolicy
from spectrum_baselines.policies.batches import is_torch_module

if TYPE_CHECKING:
    import torch


def can_be_queried(policy: object) -> bool:
    """False for an array of prices."""
    return callable(policy) or hasattr(policy, "predict") or hasattr(policy, "action_distribution")


def adapter_for(given: object, env: BorrowedEnv, deterministic: bool) -> PolicyAdapter:
    """Check that a policy fits the environment, copy it, and choose how to call the copy."""
    policy: Any = copy_of(_acting_object(given, deterministic), env.snapshot.reached)
    env.snapshot.add_policy(policy)
    check_weights(policy)
    adapter = _new_adapter(policy, env, deterministic)
    adapter.is_declared_memoryless = _is_declared_memoryless(policy)
    if not deterministic:
        adapter.noises = models.exploration_noises(policy)
    return adapter


def _new_adapter(policy: Any, env: BorrowedEnv, deterministic: bool) -> PolicyAdapter:
    action_space = env.inspected.action_space
    if isinstance(policy, BatchPolicy):
        return BatchAdapter(policy, action_space, deterministic)
    _check_spaces(policy, env.inspected)
    has_distribution = getattr(policy, "action_distribution", None) is not None
    is_module = is_torch_module(policy)
    if is_module and not models.is_model(policy):  # SB3 sets the mode of its own
        _set_evaluation_mode(policy)

    if callable(getattr(policy, "predict", None)):
        return PredictAdapter(policy, env, deterministic)
    if has_distribution and (is_module or not callable(policy)):
        return DistributionAdapter(policy, action_space, deterministic)
    is_jitted = is_jitted_by_jax(policy) or is_jitted_by_torch(policy)
    if is_module or (is_jitted and action_space.shape is not None):
        return ModuleAdapter(policy, env, deterministic)
    return FunctionAdapter(policy, action_space, deterministic)


def _is_declared_memoryless(policy: object) -> bool:
    """What a user's subclass only inherits from one of our agents is no declaration of theirs."""
    if not getattr(policy, "memoryless", False):
        return False
    declaring = [cls for cls in type(policy).__mro__ if "memoryless" in vars(cls)]
    if not declaring or "memoryless" in getattr(policy, "__dict__", ()):
        return True
    return not is_library_class(declaring[0])


def _acting_object(policy: Any, deterministic: bool) -> object:
    """A bound `predict` or `forward` stands for its object, of which more can be checked."""
    if is_a(policy, "ExportedProgram"):
        return policy.module()
    if _is_partial_of_predict(policy, deterministic):
        owner = _acting_object(policy.func, deterministic)
        if models.is_model(owner):
            return owner
    if not inspect.ismethod(policy):
        return policy
    owner = policy.__self__
    if policy.__name__ == "predict" and takes_argument(policy, "deterministic"):
        return owner
    is_plain_module = is_torch_module(owner) and not hasattr(owner, "predict")
    return owner if policy.__name__ == "forward" and is_plain_module else policy


def _is_partial_of_predict(policy: object, deterministic: bool) -> bool:
    """Whether it fixes `deterministic` as the scorer would, and nothing else."""
    if type(policy) is not partial or policy.args:
        return False
    is_predict = getattr(policy.func, "__name__", None) == "predict"
    return is_predict and policy.keywords == {"deterministic": deterministic}


def _set_evaluation_mode(module: "torch.nn.Module") -> None:
    try:
        module.eval()
    except NotImplementedError:  # an exported part keeps the mode that it was exported in
        for layer in module.modules():
            layer.training = False


def _check_spaces(policy: object, inspected: InspectedEnv) -> None:
    for name in ("observation_space", "action_space"):
        trained = getattr(policy, name, None)
        offered = getattr(inspected, name)
        if isinstance(trained, spaces.Space) and trained != offered:
            raise ValueError(
                f"the policy was trained with the {name.replace('_', ' ')} {trained}, but this "
                f"environment has {offered}; give it the training's arguments and wrappers"
            )
