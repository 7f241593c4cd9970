"""The state-dependent exploration noise (gSDE) of Stable-Baselines3's models.

`predict` goes on using whatever noise was drawn last, and only training draws it again. So a
rollout does that here, as often as training does.
"""

from typing import Any

from spectrum_baselines.errors import warn_user
from spectrum_baselines.unwrapping.libraries import is_a, is_sb3_algorithm
from spectrum_baselines.unwrapping.parts import parts_of


class ExplorationNoise:
    """One model's noise.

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
