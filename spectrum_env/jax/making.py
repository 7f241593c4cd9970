"""From a Gymnasium id and its arguments to a JAX environment."""

from importlib import import_module

import gymnasium
from gymnasium.envs.registration import EnvSpec, load_env_creator

from spectrum_env import checks
from spectrum_env.envs.metering import task_to_build
from spectrum_env.envs.single import SpectrumPricingEnv
from spectrum_env.jax.environment import SpectrumPricingJaxEnv
from spectrum_env.jax.params import EnvParams


def make(
    env_id: str | EnvSpec,
    max_episode_steps: int | None = None,
    *,
    single_done: bool = False,
    **arguments: object,
) -> tuple[SpectrumPricingJaxEnv, EnvParams]:
    """Build in JAX what `gymnasium.make` builds from the same id and arguments.

    Args:
        env_id: any of our ids, a run's `env_id`, or the `spec` of one of our environments.
        max_episode_steps: the steps after which an episode is truncated. By default it is the id's
            own number, and -1 turns truncation off.
        single_done: True makes `step` return five values, with one `done` in place of `terminated`
            and `truncated`, as gymnax did before version 1.0.
        **arguments: those of `SpectrumPricingEnv`, such as `scenario`, `channels` or `observation`.

    Returns:
        The environment, and the parameters that hold its model's numbers.
    """
    spec = _our_spec(env_id)
    if arguments.get("plain_info") is False:
        raise ValueError("info holds only arrays in JAX, so plain_info=False cannot take effect")
    arguments = spec.kwargs | arguments
    if arguments.pop("render_mode", None) is not None:
        raise ValueError("a JAX environment cannot render; pass render_mode to gymnasium.make")
    if max_episode_steps is None:
        max_episode_steps = spec.max_episode_steps or -1
    env = SpectrumPricingJaxEnv(
        task_to_build(**arguments),  # type: ignore[arg-type]
        max_episode_steps,
        checks.flag("single_done", single_done),
    )
    return env, env.default_params


def _our_spec(env_id: str | EnvSpec) -> EnvSpec:
    if isinstance(env_id, str):
        module, _, name = env_id.rpartition(":")
        if module:
            import_module(module)
        spec = gymnasium.spec(name)
    elif isinstance(env_id, EnvSpec):
        spec = env_id
    else:
        raise TypeError(f"give an id, and any model as cell=...; got {env_id!r} as the id")
    entry_point = spec.entry_point
    creator = load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point
    if creator is not SpectrumPricingEnv:
        raise ValueError(f"{spec.id} is not an id of spectrum-env, so it has no form in JAX")
    if spec.additional_wrappers:
        names = " and ".join(wrapper.name for wrapper in spec.additional_wrappers)
        raise ValueError(f"a JAX environment cannot apply Gymnasium's wrappers, such as {names}")
    return spec
