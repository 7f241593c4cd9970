"""What each layer of a user's environment does, judged by whose `step` and `reset` it runs.

Stable-Baselines3 is optional, so its classes are recognised by name and never imported here.
"""

from typing import Any

import gymnasium
from gymnasium.vector import VectorWrapper

# Importing RL Zoo puts its PatchedTimeLimit in the place of TimeLimit.
LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "rl_zoo3", "minari", "spectrum_")
CLASSES = {
    "passes": "Wrapper VectorWrapper VecEnv VecEnvWrapper DictInfoToList",
    "polices": "Autoreset OrderEnforcing PassiveEnvChecker TimeLimit PatchedTimeLimit VecCheckNan",
    "records": "HumanRendering Monitor RecordEpisodeStatistics RecordVideo RenderCollection "
    "DataCollector VecMonitor VecVideoRecorder",
    "counts regret": "RecordRegret RecordVectorRegret",
    "rewards": "NormalizeReward RewardWrapper VecCenterReward VectorRewardWrapper",
    "observes": "NormalizeObservation ObservationWrapper VecNormalize VectorObservationWrapper "
    "VecExtractDictObs VectorizeTransformObservation",
    "acts": "ActionWrapper VectorActionWrapper",
    "converts": "ArrayConversion NumpyToTorch",
}
ROLES = {name: role for role, names in CLASSES.items() for name in names.split()}
BYSTANDERS = ("polices", "records", "counts regret")
TRANSFORMS = ("observes", "acts", "converts", "unknown")


def is_a(thing: Any, *names: str) -> bool:
    """`isinstance` for the classes of libraries that need not be installed."""
    known = (cls for cls in type(thing).__mro__ if cls.__module__.startswith((*LIBRARIES, "torch")))
    return any(cls.__name__ in names for cls in known)


def library_author(thing: Any, method: str) -> str | None:
    """The name of the library's class whose version of a method runs; None if it is the user's."""
    author = next((cls for cls in type(thing).__mro__ if method in vars(cls)), object)
    is_replaced = method in getattr(thing, "__dict__", ())
    return author.__name__ if author.__module__.startswith(LIBRARIES) and not is_replaced else None


def check_steps_as_written(core: Any) -> None:
    for method in ("step", "step_async", "step_wait"):
        if hasattr(core, method) and not library_author(core, method):
            raise ValueError(f"{type(core).__name__} changes {method}(), so its model is unknown")


def role_of(wrapper: Any) -> str:
    methods = ("reset", "step", "step_async", "step_wait")
    authors = [library_author(wrapper, name) for name in methods if hasattr(type(wrapper), name)]
    roles = {ROLES.get(author or "", "unknown") for author in authors} - {"passes"}
    if len(roles) > 1 or (roles == {"converts"} and not is_a(wrapper, "NumpyToTorch")):
        return "unknown"
    return roles.pop() if roles else "passes"


def link_of(wrapper: Any) -> str:
    return "venv" if is_a(wrapper, "VecEnv") else "env"


def peel(env: Any) -> tuple[Any, list[Any]]:
    """The core, and its wrappers from the innermost."""
    wrappers = []
    while isinstance(env, gymnasium.Wrapper | VectorWrapper) or is_a(env, "VecEnvWrapper"):
        wrappers.append(env)
        env = getattr(env, link_of(env))
    return env, wrappers[::-1]


def relink(core: Any, wrappers: list[Any]) -> Any:
    """Join the wrappers again, without time limits and recorders. Returns the outermost."""
    for wrapper in wrappers:
        if role_of(wrapper) not in BYSTANDERS:
            setattr(wrapper, link_of(wrapper), core)
            core = wrapper
    return core


def freeze(wrappers: list[Any]) -> None:
    for wrapper in wrappers:
        if is_a(wrapper, "VecNormalize"):
            wrapper.training = False
        elif hasattr(type(wrapper), "update_running_mean") or "update_running_mean" in vars(
            wrapper
        ):
            wrapper.update_running_mean = False


def normalises(wrapper: Any) -> bool:
    return is_a(wrapper, "NormalizeObservation") or (
        is_a(wrapper, "VecNormalize") and wrapper.norm_obs
    )


def statistics_of(normaliser: Any) -> list[Any]:
    """Its running means: one, or one for each key of a Dict observation."""
    kept = normaliser.obs_rms
    return list(kept.values()) if isinstance(kept, dict) else [kept]
