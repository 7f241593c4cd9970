"""What scoring needs to know about Stable-Baselines3 models. Torch loads only if one is given."""

from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from gymnasium import spaces

from spectrum_baselines.errors import NotExactError, warn_user
from spectrum_baselines.interop.copying.parts import parts_of
from spectrum_baselines.interop.libraries import is_a, is_sb3_algorithm, library_class_defining
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.policies.outcomes import Gaussian, probabilities_shape
from spectrum_env.arrays import Booleans, Floats

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.vec_env import VecNormalize

Sb3Model: TypeAlias = "BaseAlgorithm | BasePolicy"


def is_model(policy: object) -> TypeGuard[Sb3Model]:
    return is_a(policy, "BaseAlgorithm", "BasePolicy")


def own_normaliser(policy: object) -> "VecNormalize | None":
    """The `VecNormalize` of the training environment that a model still holds."""
    return policy.get_vec_normalize_env() if is_sb3_algorithm(policy) else None


def _network_of(model: Sb3Model) -> Any:
    """Its `BasePolicy`, whose methods differ from one algorithm to the next."""
    return getattr(model, "policy", model)


def _is_maskable(model: Sb3Model) -> bool:
    return is_a(_network_of(model), "MaskableActorCriticPolicy")


def check_masks(model: Sb3Model, inspected: InspectedEnv) -> None:
    """Refuse a model that trains with masks if there are none here, and warn if it may have."""
    if inspected.has_masks or not _is_maskable(model):
        return
    advice = "give it the environment with its action_masks()"
    training_env = getattr(model, "env", None)
    if training_env is None or getattr(training_env.unwrapped, "closed", False):
        warn_user(f"this model was scored with no masks; if it trained with them, {advice}")
    elif training_env.has_attr("action_masks"):
        raise ValueError(f"this model trains with action masks; {advice}")


def has_known_distribution(model: Sb3Model) -> bool:
    """False for those that add no noise in `predict`, such as TD3, and for uncommon spaces."""
    network = _network_of(model)
    if not all(library_class_defining(network, method) for method in ("predict", "_predict")):
        return False  # the user's own code chooses the action
    space = model.action_space
    is_actor_critic = hasattr(network, "get_distribution")
    if isinstance(space, spaces.Box):
        is_like_sac = hasattr(getattr(network, "actor", None), "get_action_dist_params")
        return len(space.shape) == 1 and (is_actor_critic or is_like_sac)
    if isinstance(space, spaces.Discrete):
        return is_actor_critic or hasattr(model, "exploration_rate")  # a Q-network alone is greedy
    return is_actor_critic and probabilities_shape(space) is not None


def action_distribution(
    model: Sb3Model, observations: object, action_masks: Booleans | None = None
) -> Floats | list[Gaussian]:
    """The distribution of `predict(deterministic=False)`, for each observation of a batch."""
    import torch

    network = _network_of(model)
    if is_a(network, "RecurrentActorCriticPolicy"):
        raise NotExactError("it is recurrent")
    network.set_training_mode(False)
    space = model.action_space
    with torch.no_grad():
        if isinstance(space, spaces.Box):
            return _gaussians(model, observations, space)
        if isinstance(space, spaces.Discrete) and not hasattr(network, "get_distribution"):
            return _epsilon_greedy(model, observations, int(space.n))
        return _categorical(model, observations, action_masks)


def _categorical(model: Sb3Model, observations: object, masks: Booleans | None) -> Floats:
    import torch

    network = _network_of(model)
    tensor, _ = network.obs_to_tensor(observations)
    if _is_maskable(model):
        distribution = network.get_distribution(tensor, masks)
    else:
        distribution = network.get_distribution(tensor)

    if isinstance(model.action_space, spaces.Discrete):
        probabilities = distribution.distribution.probs
    elif hasattr(distribution, "joint"):  # our own policy's, for all types at once
        probabilities = distribution.joint.probs
    else:
        # sb3-contrib and SB3 name the list of each type's Categorical differently.
        by_type = getattr(distribution, "distributions", None) or distribution.distribution
        probabilities = torch.stack([categorical.probs for categorical in by_type], dim=1)
    return probabilities.cpu().numpy()


def _epsilon_greedy(model: Any, observations: object, action_count: int) -> Floats:
    epsilon = model.exploration_rate
    greedy, _ = _network_of(model).predict(observations, deterministic=True)
    is_greedy = greedy[:, np.newaxis] == np.arange(action_count)
    return (1 - epsilon) * is_greedy + epsilon / action_count


def _gaussians(model: Sb3Model, observations: object, space: spaces.Box) -> list[Gaussian]:
    network = _network_of(model)
    tensor, _ = network.obs_to_tensor(observations)
    if hasattr(network, "get_distribution"):
        normal = network.get_distribution(tensor).distribution
        means = normal.mean
        deviations = normal.stddev
    else:
        means, log_deviations, _ = network.actor.get_action_dist_params(tensor)
        deviations = log_deviations.exp()
    low = space.low.astype(float)
    high = space.high.astype(float)
    pairs = zip(means.cpu().double().numpy(), deviations.cpu().double().numpy(), strict=True)
    return [
        Gaussian(mean, deviation, low, high, network.squash_output) for mean, deviation in pairs
    ]


class ExplorationNoise:
    """One model's state-dependent exploration noise (gSDE), as a `HeldNoise`.

    `predict` goes on using whatever noise was drawn last, and only training draws it again. So a
    rollout does that here, as often as training does.

    Attributes:
        held_for: the most steps between two draws.
    """

    def __init__(self, model: Any) -> None:
        self._network = model.policy
        self._rollout_steps = _rollout_steps(model)
        self.held_for = self._rollout_steps
        if model.sde_sample_freq > 0:
            self.held_for = min(model.sde_sample_freq, self._rollout_steps)
        self._steps = 0

    def before_step(self, copies: int) -> None:
        steps_into_rollout = self._steps % self._rollout_steps
        if steps_into_rollout % self.held_for == 0:
            self._network.reset_noise(copies)
        self._steps += 1


def exploration_noises(policy: object) -> list[ExplorationNoise]:
    """The noise of each model with gSDE that the policy is or holds.

    A model that only a function reaches is the user's own and no copy, so it is left alone.
    """
    if _is_noisy_network(policy):
        raise ValueError(
            "only the whole model knows how often this network's exploration noise (gSDE) is "
            "drawn again; pass the model, or deterministic=True"
        )
    parts = list(parts_of(policy))
    held = [part for part, is_owned in parts if is_owned and is_sb3_algorithm(part)]
    models = [model for model in held if uses_sde(model)]
    redrawn = {layer for model in models for layer in model.policy.modules()}
    if any(_is_noisy_network(part) and part not in redrawn for part, _ in parts):
        warn_user(
            "this policy uses a network whose exploration noise (gSDE) stays at its last draw. To "
            "have it drawn again as in training, give simulate the model, or an object that has "
            "the model as an attribute"
        )
    return [ExplorationNoise(model) for model in models]


def _is_noisy_network(thing: object) -> bool:
    return is_a(thing, "BasePolicy") and uses_sde(thing)


def uses_sde(model: object) -> bool:
    actor = getattr(model, "actor", None)
    return getattr(model, "use_sde", False) or getattr(actor, "use_sde", False)


def _rollout_steps(model: Any) -> int:
    """The steps of each copy between two updates, at the first of which the noise is drawn."""
    if is_a(model, "OnPolicyAlgorithm"):
        return model.n_steps
    frequency, unit = model.train_freq
    if unit.value == "step":
        return frequency
    if model.sde_sample_freq > 0:
        return model.sde_sample_freq
    raise ValueError(
        "this model draws its exploration noise (gSDE) again when an episode ends, and a "
        "simulation has no episodes; set model.sde_sample_freq to the length of one"
    )
