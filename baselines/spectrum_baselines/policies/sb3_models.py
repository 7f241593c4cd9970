"""What scoring needs to know about Stable-Baselines3 models. Torch loads only if one is given."""

import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import NotExactError
from spectrum_baselines.policies.distributions import Bell, choices_of
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.layers import is_a
from spectrum_env.arrays import Floats


def is_model(policy: Any) -> bool:
    return is_a(policy, "BaseAlgorithm", "BasePolicy")


def own_normaliser(policy: Any) -> Any:
    return policy.get_vec_normalize_env() if is_a(policy, "BaseAlgorithm") else None


def check_masks(model: Any, stack: InspectedEnv) -> None:
    if is_a(getattr(model, "policy", model), "MaskableActorCriticPolicy") and not stack.has_masks:
        advice = "give it the environment with its action_masks()"
        own = getattr(model, "env", None)
        if own is None or getattr(own.unwrapped, "closed", False):
            warnings.warn(f"scored with no masks; if it trained with them, {advice}", stacklevel=5)
        elif own.has_attr("action_masks"):
            raise ValueError(f"this model trains with action masks; {advice}")


def has_law(model: Any) -> bool:
    """False for those that add no noise in `predict`, such as TD3, and for uncommon spaces."""
    policy, space = getattr(model, "policy", model), model.action_space
    is_normal = hasattr(policy, "get_distribution")
    is_squashed = hasattr(getattr(policy, "actor", None), "get_action_dist_params")
    if isinstance(space, spaces.Box):
        return len(space.shape) == 1 and (is_normal or is_squashed)
    return isinstance(space, spaces.Discrete) or (is_normal and choices_of(space) is not None)


def action_distribution(
    model: Any, observations: Any, action_masks: Any = None
) -> Floats | list[Bell]:
    """The law of `predict(deterministic=False)` for a batch of observations."""
    import torch

    policy, space = getattr(model, "policy", model), model.action_space
    if getattr(policy, "use_sde", False) or getattr(model, "use_sde", False):
        raise NotExactError("its exploration noise (gSDE) is held over many steps")
    if is_a(policy, "RecurrentActorCriticPolicy"):
        raise NotExactError("it is recurrent")
    masks = [action_masks] if is_a(policy, "MaskableActorCriticPolicy") else []
    policy.set_training_mode(False)
    with torch.no_grad():
        tensor = policy.obs_to_tensor(observations)[0]
        if isinstance(space, spaces.MultiDiscrete):
            law = policy.get_distribution(tensor, *masks)
            if hasattr(law, "joint"):  # our own policy's
                return law.joint.probs.cpu().numpy()
            parts = getattr(law, "distributions", None) or law.distribution
            return torch.stack([part.probs for part in parts], dim=1).cpu().numpy()
        if isinstance(space, spaces.Discrete):
            if hasattr(policy, "get_distribution"):
                return policy.get_distribution(tensor, *masks).distribution.probs.cpu().numpy()
            exploration = getattr(model, "exploration_rate", 0.0)
            greedy = policy.predict(observations, deterministic=True)[0]
            chosen = greedy[:, np.newaxis] == np.arange(space.n)
            return (1 - exploration) * chosen + exploration / space.n
        if hasattr(policy, "get_distribution"):
            normal = policy.get_distribution(tensor).distribution
            mean, deviation = normal.mean, normal.stddev
        else:
            mean, log_deviation, _ = policy.actor.get_action_dist_params(tensor)
            deviation = log_deviation.exp()
    bounds = space.low.astype(float), space.high.astype(float)
    pairs = torch.stack([mean, deviation], dim=1).cpu().double().numpy()
    return [Bell(centre, spread, *bounds, policy.squash_output) for centre, spread in pairs]
