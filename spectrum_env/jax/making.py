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

    Given the same uniform number, both implementations take the same step. But JAX has its own
    random numbers, so a seed gives a different trajectory. These differences remain:

    - Compiled code cannot raise an error. So a price level that is out of range, or an action that
      is NaN, gives the reward NaN, and the step rejects secondary calls. An action of the wrong
      shape or dtype is always refused.
    - `render_mode` and `plain_info=False` are refused, and `reset` has no options.
    - The first state is drawn from a fixed sample of 16,384 of the usual starting states, so that
      the parameters have the same shape for every cell. In a network with T types of call and R
      resources, the sample has at most 2²⁰ / (T × R) states.
    - With continuous prices, the demand is interpolated between 20,001 evenly spaced prices. A
      curve is refused if that is wrong by over 0.1% of the highest demand. No gradient flows back
      to the action.
    - Rewards are float32, and each event's chance in a step is rounded to a multiple of 2⁻³¹. Even
      with 300,000 channels, that changes the profit of the optimal prices by under 0.01%. A model
      is refused if one of its rates is positive but below 10⁻⁷ of the tick rate, or if its
      `reward_offset` is over 10,000 times the largest reward for a sale.

    In a run of the benchmark, every step that your program computes counts against the budget.
    Under `vmap`, JAX computes both branches of a `cond`, and runs a `while_loop` for all the copies
    until the last has finished. A gradient through `jax.checkpoint` may compute a step twice. A
    program that goes too far over its budget is stopped by an error of JAX's own, which you need
    not catch. The cumulative regret is counted in a cell but not in a network, where that could
    take as long as the training.

    Args:
        env_id: any of our ids, a run's `env_id`, or the `spec` of one of our environments.
        max_episode_steps: the steps after which an episode is truncated. By default it is the id's
            own number, and -1 turns truncation off.
        single_done: True makes `step` return five values, with one `done` in place of `terminated`
            and `truncated`, as gymnax did before version 1.0. A trainer that expects those takes a
            truncation for the true end of the task, which distorts its values. So turn truncation
            off too.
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
