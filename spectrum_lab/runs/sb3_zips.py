"""Opening a zip of any Stable-Baselines3 or sb3-contrib algorithm, and finding its environment."""

import json
import pickle
import zipfile
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gymnasium import spaces

from spectrum_baselines.policies.outcomes import probabilities_shape
from spectrum_env.envs.task import Task
from spectrum_env.network import Model
from spectrum_env.signatures import signature_of
from spectrum_env.simulator.protocols import FORMS

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv

# Only training needs these, and they may name code that is not here.
STAND_INS: dict[str, object] = {
    "learning_rate": 0.0,
    "lr_schedule": 0.0,
    "clip_range": 0.0,
    "delta_std": 0.0,
    "delta_std_schedule": 0.0,
    "exploration_schedule": 0.0,
    "clip_range_vf": None,
    "action_noise": None,
    "tensorboard_log": None,
    "replay_buffer_class": None,
    "rollout_buffer_class": None,
    "replay_buffer_kwargs": {},
    "rollout_buffer_kwargs": {},
    "buffer_size": 1,
    "verbose": 0,
}


class _Candidate(NamedTuple):
    """An algorithm that may have written a zip."""

    algorithm: type["BaseAlgorithm"]
    policy_distance: int  # how far up the saved policy's bases the algorithm's own policy is
    missing_arguments: int  # how many of the algorithm's arguments the zip lacks


def saved_fields(path: Path) -> dict[str, Any] | None:
    """The JSON in a model's zip; None for any other file."""
    try:
        with zipfile.ZipFile(path) as archive:
            fields = json.loads(archive.read("data"))
        return fields if "policy_class" in fields else None
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile):
        return None


def open_zip(
    path: Path, saved: dict[str, Any], cell: Model, statistics: Path | None
) -> tuple["BaseAlgorithm", "VecEnv"]:
    """The model, and the cell in the forms that it was trained on, with any `VecNormalize`."""
    from spectrum_agents.sb3 import SpectrumVecEnv  # first, for its advice if SB3 is missing

    # isort: split
    from stable_baselines3.common.vec_env import VecNormalize

    model = _load(path, saved)
    choices = probabilities_shape(model.action_space)
    env = SpectrumVecEnv(
        cell=cell,
        price_levels=choices[-1] if choices else None,
        **_form_of(model.observation_space, cell),
    )
    if statistics is None:
        return model, env
    try:
        return model, VecNormalize.load(str(statistics), env)
    except (AssertionError, AttributeError, EOFError, pickle.UnpicklingError) as error:
        raise ValueError(f"{statistics} holds no VecNormalize for this model: {error}") from None


def _load(path: Path, saved: dict[str, Any]) -> "BaseAlgorithm":
    from stable_baselines3.common.save_util import json_to_data

    try:
        policy = json_to_data(json.dumps({"class": saved["policy_class"]}))["class"]
        stand_ins = {name: value for name, value in STAND_INS.items() if name in saved}
        return _algorithm(policy, saved).load(path, device="cpu", custom_objects=stand_ins)
    except ModuleNotFoundError as error:
        raise ValueError(f"{path} needs the module {error.name}, which is not installed") from None
    except (AssertionError, AttributeError, KeyError, pickle.UnpicklingError) as error:
        raise ValueError(f"{path} is damaged, or names code that is not here: {error!r}") from None


def _algorithm(policy: type, saved: dict[str, Any]) -> type["BaseAlgorithm"]:
    """Of those that take this policy, the one with the fewest arguments missing from the zip."""
    packages = [
        import_module(name) for name in ("stable_baselines3", "sb3_contrib") if find_spec(name)
    ]
    offered = [getattr(package, name) for package in packages for name in package.__all__]
    candidates = [
        _Candidate(
            algorithm=algorithm,
            policy_distance=policy.__mro__.index(known),
            missing_arguments=len(signature_of(algorithm).parameters.keys() - saved),
        )
        for algorithm in offered
        for known in getattr(algorithm, "policy_aliases", {}).values()
        if known in policy.__mro__
    ]
    if not candidates:
        raise ValueError(f"no algorithm takes a {policy.__name__}; score this model in Python")
    best = min(candidates, key=lambda each: (each.policy_distance, each.missing_arguments))
    return best.algorithm


def _form_of(space: spaces.Space[Any], cell: Model) -> dict[str, Any]:
    for observe_phase, form in product((True, False), FORMS):
        with suppress(ValueError):  # too many channels for a thermometer
            task = Task(cell, observation=form, observe_phase=observe_phase)
            if task.observer.space() == space:
                return {"observation": form, "observe_phase": task.observe_phase}
    raise ValueError(
        f"the model observes {space}, and this cell has no observation of that form; name the "
        "model's cell with --scenario or --channels, or score it with its wrappers in Python"
    )
