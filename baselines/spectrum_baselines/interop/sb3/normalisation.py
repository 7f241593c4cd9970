"""Whether observations are normalised as they were when the policy learned.

Only an SB3 model carries evidence: the last observations of its training, and under VecNormalize
the raw ones beside them. Both are private to SB3, so they only ever serve to refuse or to warn.
The test is whether this environment, in some state, shows what the model last saw.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectrum_baselines.errors import warn_user
from spectrum_baselines.interop.libraries import is_a, is_sb3_algorithm, is_vec_normalize
from spectrum_baselines.interop.sb3.models import own_normaliser
from spectrum_baselines.interop.wrappers.borrowing import BorrowedEnv
from spectrum_baselines.interop.wrappers.inspection import InspectedEnv
from spectrum_baselines.interop.wrappers.layers import (
    Role,
    check_statistics_are_numbers,
    normalises,
    statistics_of,
)
from spectrum_baselines.policies.batches import to_numpy
from spectrum_env.arrays import Floats

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

# Relative distances between observations.
SAME = 1e-5
CLOSE = 0.05  # as under statistics that were saved a step after the model
MOST_COMPARED = 16  # observations
MOST_CHANNELS_TRIED = 1_000  # past this, single precision cannot tell a fraction from any number
FLOAT32_ROUNDING = 1e-7
ADVICE = (
    "give it the statistics of its training: VecNormalize.load(path, env), or --vecnormalize on "
    "the command line"
)


class Evidence(NamedTuple):
    """What an SB3 model keeps of the last step of its training, with a row for each environment."""

    observations: Any  # as the model saw them: an array, a dict of arrays, or None
    raw_observations: Any  # the same before VecNormalize
    distances: Floats | None  # from `observations` to what is shown here, if they can be compared


def normaliser_to_apply(policy: object, env: BorrowedEnv) -> "VecNormalize | None":
    """The statistics that a model trains under, if the environment does not apply them itself."""
    inspected = env.inspected
    own = own_normaliser(policy)
    if own is None or not normalises(own) or any(map(is_vec_normalize, inspected.batch_wrappers)):
        return None
    # Any of these might apply the statistics by hand.
    wrappers = inspected.wrappers_with_role(Role.OBSERVATION, Role.UNKNOWN)
    if not wrappers:
        return own
    raw = getattr(own, "old_obs", None)
    if isinstance(raw, np.ndarray) and not inspected.wrappers_with_role(Role.UNKNOWN):
        if _are_shown(raw, env):
            return own
        if _are_shown(np.asarray(own.normalize_obs(raw)), env):
            return None
    elif wrappers == InspectedEnv(own.venv).wrappers_with_role(Role.OBSERVATION, Role.UNKNOWN):
        return own
    raise ValueError(
        f"the scorer cannot tell whether {wrappers[-1]} applies this model's VecNormalize "
        "statistics; pass model.get_env(), or use all_observations and score_actions"
    )


def check_statistics(policy: object, env: BorrowedEnv, can_list_observations: bool = True) -> None:
    """Raise ValueError if the normalisers are surely wrong for this policy; warn if they may be.

    Args:
        policy: None if it is not known.
        env: the environment that it is to be scored in.
        can_list_observations: False if a wrapper may have memory, or there are too many states.
    """
    inspected = env.inspected
    samples = _samples_by_normaliser(policy, inspected)
    if not is_sb3_algorithm(policy):
        for name, count in samples.items():
            if count < 1:
                raise ValueError(f"{name} has seen no data; leave it out, or {ADVICE}")
        return

    own = own_normaliser(policy)
    if own is not None and not _is_training_env(policy, inspected):
        for wrapper in inspected.batch_wrappers:
            if is_vec_normalize(wrapper) and _settings(wrapper) != _settings(own):
                raise ValueError(f"this VecNormalize differs from the model's own; {ADVICE}")

    if not policy.num_timesteps:
        return
    observations = getattr(policy, "_last_obs", None)
    if observations is not None and _trains_in(policy, inspected):
        return
    distances = None
    if can_list_observations and isinstance(observations, np.ndarray):
        distances = _distances(observations, env)
        if distances.max() <= SAME:
            return
    evidence = Evidence(observations, getattr(policy, "_last_original_obs", None), distances)
    if samples:
        _check_normalisers_fit(policy, inspected, evidence, samples)
    else:
        _check_no_normaliser_is_needed(policy, env, evidence)


def _samples_by_normaliser(policy: object, inspected: InspectedEnv) -> dict[str, float]:
    """For each normaliser that will be applied, how many observations it has seen."""
    samples = {each.name: each.samples for each in inspected.wrappers if each.samples is not None}
    own = own_normaliser(policy)
    if normalises(own):
        check_statistics_are_numbers(own)
        samples.setdefault("VecNormalize", statistics_of(own)[0].count)
    return samples


def _check_normalisers_fit(
    model: "BaseAlgorithm", inspected: InspectedEnv, evidence: Evidence, samples: dict[str, float]
) -> None:
    raw = evidence.raw_observations
    if "VecNormalize" in samples:
        # One normaliser saw all of training, so it must account for every row.
        fewest_samples = model.num_timesteps
        is_far = evidence.distances is not None and evidence.distances.max() > CLOSE
        never_had_one = raw is None and is_a(model, "OnPolicyAlgorithm")
    else:
        # Each sub-environment had statistics of its own, so one row that fits is enough.
        fewest_samples = 2
        is_far = evidence.distances is not None and evidence.distances.min() > CLOSE
        never_had_one = False
    if never_had_one:
        raise ValueError("this model trained without VecNormalize, so score it without one")
    has_seen_too_little = min(samples.values()) < fewest_samples
    is_wrong = is_far and not _is_another_cell(raw, inspected)
    if is_wrong and _normalises_twice(inspected):
        raise ValueError(
            "this environment normalises its observations twice, and the model's training did "
            "not. Give VecNormalize.load an environment that has no normaliser yet"
        )
    if is_wrong or has_seen_too_little:
        raise ValueError(f"these are not the statistics that the model trained with; {ADVICE}")


def _check_no_normaliser_is_needed(
    model: "BaseAlgorithm", env: BorrowedEnv, evidence: Evidence
) -> None:
    if _was_surely_normalised(model, env, evidence):
        raise ValueError(f"this model trained on normalised observations; {ADVICE}")
    if evidence.distances is not None or not _lie_in_space(evidence.observations, env):
        cause = "this model was trained on observations that this environment never gives"
        warn_user(
            f"{cause}. That is expected if it trained on another cell; otherwise, add the "
            "wrappers or the VecNormalize that it trained with"
        )
        return
    # An off-policy model keeps raw observations with or without VecNormalize.
    had_one = evidence.raw_observations is not None and is_a(model, "OnPolicyAlgorithm")
    has_one = any(map(is_vec_normalize, [own_normaliser(model), *env.inspected.batch_wrappers]))
    is_discrete = is_a(env.inspected.observation_space, "Discrete", "MultiDiscrete")
    if had_one and not has_one and not is_discrete:
        warn_user(
            "this model trained under VecNormalize. If that normalised the observations "
            f"(norm_obs=True), {ADVICE}"
        )


def _was_surely_normalised(model: "BaseAlgorithm", env: BorrowedEnv, evidence: Evidence) -> bool:
    """Whether the model's raw observations belong here, and what it saw belongs in no cell.

    An on-policy model has raw observations only under VecNormalize. An off-policy model without it
    keeps the observation before the last in their place.
    """
    seen, raw, distances = evidence
    if not isinstance(seen, np.ndarray) or not isinstance(raw, np.ndarray):
        return False
    has_wrappers = bool(set(env.inspected.wrappers_with_role(Role.OBSERVATION)) - {"VecNormalize"})
    if not is_a(model, "OnPolicyAlgorithm") and (has_wrappers or not _lie_in_space(raw, env)):
        return False  # a wrapper can make any number of an observation
    if not _lie_in_space(seen, env):
        return True
    return distances is not None and _are_shown(raw, env) and not _may_be_of_one_cell(seen, raw)


def _lie_in_space(observations: object, env: BorrowedEnv) -> bool:
    space = env.inspected.observation_space
    return not isinstance(observations, np.ndarray) or all(map(space.contains, observations))


def _may_be_of_one_cell(seen: NDArray[Any], raw: NDArray[Any]) -> bool:
    """Whether each entry of both is a fraction of one number of channels, or one call apart."""
    channels = np.arange(1, MOST_CHANNELS_TRIED + 1)[:, np.newaxis]
    differs = np.abs(seen - raw) > 1 / MOST_CHANNELS_TRIED
    for pair in np.unique(np.column_stack([seen[differs], raw[differs]]), axis=0):
        busy = channels * pair.astype(np.float64)
        is_whole = np.abs(busy - np.rint(busy)) <= FLOAT32_ROUNDING * channels
        if not is_whole.all(axis=1).any():
            return False
    return True


def _settings(normaliser: "VecNormalize") -> object:
    """All that decides what it does to observations, in a form that can be compared."""
    if not normalises(normaliser):
        return None
    moments = [(each.mean.tolist(), each.var.tolist()) for each in statistics_of(normaliser)]
    return moments, normaliser.clip_obs, normaliser.epsilon


def _trains_in(model: "BaseAlgorithm", inspected: InspectedEnv) -> bool:
    """Whether the normalisers here are the live ones of the model's own environment."""
    own = own_normaliser(model)
    if own is not None:
        if _normalises_twice(inspected):
            return _is_training_env(model, inspected)
        return normalises(own) or not any(wrapper.samples for wrapper in inspected.wrappers)
    training_env = model.get_env()
    if training_env is None or any(map(normalises, inspected.batch_wrappers)):
        return False
    training_batch = training_env.unwrapped
    if training_batch is inspected.batch:
        return True
    if not inspected.sub_envs.local:
        return False
    first_core = inspected.sub_envs.local[0].core
    return any(each.unwrapped is first_core for each in getattr(training_batch, "envs", ()))


def _is_training_env(model: "BaseAlgorithm", inspected: InspectedEnv) -> bool:
    wrappers = inspected.batch_wrappers
    return bool(wrappers) and wrappers[-1] is model.get_env()


def _normalises_twice(inspected: InspectedEnv) -> bool:
    return sum(wrapper.samples is not None for wrapper in inspected.wrappers) > 1


def _are_shown(observations: NDArray[Any], env: BorrowedEnv) -> bool:
    return _distances(observations, env).max() <= SAME


def _distances(observations: NDArray[Any], env: BorrowedEnv) -> Floats:
    """From each of a few observations to the nearest one that the environment shows."""
    rows = observations.reshape(len(observations), -1)[:MOST_COMPARED].astype(np.float64)
    nearest = np.full(len(rows), np.inf)
    view = env.view()
    for states in view.state_chunks():
        batch = view.observe_batch(states).observation
        shown = np.reshape(to_numpy(batch), (len(states), -1))
        for index, row in enumerate(rows):
            relative_errors = (shown - row) / (1 + np.abs(row))
            distances = np.sqrt((relative_errors**2).mean(axis=1))
            nearest[index] = min(nearest[index], distances.min())
    return nearest


def _is_another_cell(raw: NDArray[Any] | None, inspected: InspectedEnv) -> bool:
    """Whether these are fractions of another number of channels, and so cannot be compared."""
    task = inspected.task
    if raw is None or task.is_network or task.observation != "fraction":
        return False
    if len(inspected.wrappers_with_role(Role.OBSERVATION)) > 1:  # more than the normaliser itself
        return False
    busy = raw[:, 0] * task.cell_simulator.cell.channels
    return not np.allclose(busy, np.rint(busy), rtol=0, atol=1e-3)


def warn_if_a_critic_would_not_match(policy: object, inspected: InspectedEnv) -> None:
    normalisers = list(filter(is_vec_normalize, inspected.batch_wrappers))
    own = own_normaliser(getattr(policy, "__self__", policy))  # a model, or its `predict`
    if own is not None and not normalisers:
        normalisers = [own]
        if own.norm_obs:
            warn_user(
                "this model trains on normalised observations, which all_observations(env) does "
                "not give here; to test its networks, use model.get_env() as the environment"
            )
    wrappers = inspected.wrappers_with_role(Role.REWARD)
    wrappers += [type(wrapper).__name__ for wrapper in normalisers if wrapper.norm_reward]
    if wrappers:
        warn_user(
            f"these values are in the environment's own rewards, not in those that {wrappers[0]} "
            "gives; convert your critic's values before you compare them"
        )
