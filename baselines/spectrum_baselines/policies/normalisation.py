"""Whether observations are normalised as they were when the policy learned.

Only an SB3 model carries evidence: the last observation of its training, and under VecNormalize
a raw one beside it. Both are private to SB3, so they only ever serve to refuse or to warn.
"""

import warnings
from itertools import product
from typing import Any

import numpy as np

from spectrum_baselines.policies.sb3_models import own_normaliser
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.layers import is_a, normalises, statistics_of
from spectrum_baselines.unwrapping.states import Stage, plain
from spectrum_env.simulator.protocols import LastStep

SAME, CLOSE = 1e-5, 0.05  # statistics that were saved a step after the model are close
ADVICE = (
    "give it the statistics of its training: VecNormalize.load(path, env), or --vecnormalize on "
    "the command line"
)


def brought_normaliser(policy: Any, stage: Stage) -> Any:
    """The statistics that a model trains under, if the environment does not apply them itself."""
    stack, own = stage.stack, own_normaliser(policy)
    if not normalises(own) or any(is_a(w, "VecNormalize") for w in stack.batch_wrappers):
        return None
    if not (wrappers := stack.named("observes", "unknown")):
        return own
    raw = getattr(own, "old_obs", None)
    if isinstance(raw, np.ndarray) and not stack.named("unknown"):
        if _distances(raw, stage).max() <= SAME:
            return own
        if _distances(own.normalize_obs(raw), stage).max() <= SAME:
            return None
    elif wrappers == InspectedEnv(own.venv).named("observes", "unknown"):
        return own
    raise ValueError(
        f"whether {wrappers[-1]} applies this model's VecNormalize statistics cannot be told; "
        "pass model.get_env(), or use all_observations and score_actions"
    )


def check_statistics(policy: Any, stage: Stage, is_readable: bool = True) -> None:
    stack, own = stage.stack, own_normaliser(policy)
    samples = {layer.name: layer.samples for layer in stack.layers if layer.samples is not None}
    if normalises(own):
        samples.setdefault("VecNormalize", statistics_of(own)[0].count)
    if not is_a(policy, "BaseAlgorithm"):
        if empty := [name for name, count in samples.items() if count < 1]:
            raise ValueError(f"{empty[0]} has seen no data; leave it out, or {ADVICE}")
        return
    for given in stack.batch_wrappers:
        if own and is_a(given, "VecNormalize") and _settings(given) != _settings(own):
            raise ValueError(f"this VecNormalize differs from the model's own; {ADVICE}")

    seen, raw = (getattr(policy, name, None) for name in ("_last_obs", "_last_original_obs"))
    if not policy.num_timesteps or (seen is not None and _trains_in(policy, stack)):
        return
    misses = _distances(seen, stage) if is_readable and isinstance(seen, np.ndarray) else None
    if misses is not None and misses.max() <= SAME:
        return
    if samples:
        _check_they_fit(policy, stack, samples, raw, misses)
    else:
        _check_none_are_needed(policy, stage, seen, raw, was_compared=misses is not None)


def _check_they_fit(
    model: Any, stack: InspectedEnv, samples: dict[str, float], raw: Any, misses: Any
) -> None:
    is_shared = "VecNormalize" in samples  # otherwise each copy had statistics of its own
    is_far = misses is not None and (misses.max() if is_shared else misses.min()) > CLOSE
    too_few = min(samples.values()) < (model.num_timesteps if is_shared else 2)
    never_had_one = is_shared and raw is None and is_a(model, "OnPolicyAlgorithm")
    if too_few or never_had_one or (is_far and not _is_another_cell(raw, stack)):
        raise ValueError(f"these are not the statistics that the model trained with; {ADVICE}")


def _check_none_are_needed(
    model: Any, stage: Stage, seen: Any, raw: Any, was_compared: bool
) -> None:
    space = stage.stack.observation_space
    is_outside = isinstance(seen, np.ndarray) and not all(map(space.contains, seen))
    if is_outside or (was_compared and raw is not None and _distances(raw, stage).max() <= SAME):
        raise ValueError(f"this model trained on normalised observations; {ADVICE}")
    had_one = raw is not None and is_a(model, "OnPolicyAlgorithm")
    has_one = any(
        is_a(w, "VecNormalize") for w in (own_normaliser(model), *stage.stack.batch_wrappers)
    )
    if was_compared:
        cause = "its training showed observations that this environment never does"
        warnings.warn(f"{cause}; if it trained under wrappers, add them", stacklevel=5)
    elif had_one and not has_one and not is_a(space, "Discrete", "MultiDiscrete"):
        cause = "this model trained under VecNormalize"
        warnings.warn(f"{cause}; unless with norm_obs=False, {ADVICE}", stacklevel=5)


def _settings(normaliser: Any) -> Any:
    if not normalises(normaliser):
        return None
    moments = [(each.mean.tolist(), each.var.tolist()) for each in statistics_of(normaliser)]
    return moments, normaliser.clip_obs, normaliser.epsilon


def _trains_in(model: Any, stack: InspectedEnv) -> bool:
    """Whether the normalisers here are the live ones of the model's own environment."""
    if own_normaliser(model) is not None:
        return normalises(own_normaliser(model)) or not any(w.samples for w in stack.layers)
    if model.get_env() is None or any(map(normalises, stack.batch_wrappers)):
        return False
    core = model.get_env().unwrapped
    return core is stack.core or any(
        each.unwrapped is copy.core
        for each in getattr(core, "envs", ())
        for copy in stack.copies[:1]
    )


def _distances(observations: Any, stage: Stage) -> Any:
    """From each of a few observations to the nearest one that the environment shows."""
    rows = observations.reshape(len(observations), -1)[:16].astype(np.float64)
    nearest = np.full(len(rows), np.inf)
    for past, states in product({LastStep(), *stage.state_space.last_steps}, stage.chunks()):
        stage.last_step = past
        shown = np.reshape(plain(stage.look_at_many(states)[0]), (len(states), -1))
        for index, row in enumerate(rows):
            errors = np.sqrt((((shown - row) / (1 + np.abs(row))) ** 2).mean(axis=1))
            nearest[index] = min(nearest[index], errors.min())
    return nearest


def _is_another_cell(raw: Any, stack: InspectedEnv) -> bool:
    """Fractions of other channel counts, with which this cell's cannot be compared."""
    if (
        raw is None
        or stack.task.is_network
        or stack.task.observation != "fraction"
        or len(stack.named("observes")) > 1
    ):
        return False
    busy = raw[:, 0] * stack.task.cell_simulator.cell.channels
    return not np.allclose(busy, np.rint(busy), rtol=0, atol=1e-3)
