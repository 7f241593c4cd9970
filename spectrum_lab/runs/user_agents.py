"""A user's own agent in a run: `Class(seed, **settings)`, `learn(env, steps)` and `predict`."""

import inspect
import sys
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from spectrum_baselines.unwrapping.snapshot import Snapshot, seed_global_streams
from spectrum_env import checks
from spectrum_env.envs.task import Task
from spectrum_lab.runs.budget import limited_to
from spectrum_lab.runs.measuring import Outcome, measured_env
from spectrum_lab.runs.record import OnPoint, RunSpec

DEFAULT_STEPS = 100_000
ENV_ARGUMENTS = ("observation", "price_levels", "plain_info", "num_envs", "autoreset_mode")


def find_class(name: str) -> type:
    """The class named `module:Class`. As with `python -m`, the current folder is searched too."""
    module_name, _, class_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return getattr(import_module(module_name), class_name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"cannot load the agent {name!r} as module:Class; {cause}") from error


def is_sb3_class(cls: object) -> bool:
    return any(base.__name__ == "BaseAlgorithm" for base in getattr(cls, "__mro__", ()))


def env_arguments(cls: type, settings: dict[str, Any], task: Task) -> dict[str, Any]:
    """Check a class and its settings, and return what it asks of its environment."""
    if is_sb3_class(cls):
        from spectrum_agents.sb3.stock import StockAgent

        with Snapshot():  # building a model reseeds the caller's global streams
            return StockAgent(0, cls, **settings).env_arguments(task)
    _check_class(cls, settings)
    asked = dict(getattr(cls, "env_arguments", {}))
    checks.keywords("env_arguments", asked, ENV_ARGUMENTS)
    if "autoreset_mode" in asked and "num_envs" not in asked:
        raise ValueError("in env_arguments, autoreset_mode goes with num_envs")
    # An enum, such as an autoreset mode, is stored by its value.
    return {name: getattr(value, "value", value) for name, value in asked.items()}


def _check_class(cls: object, settings: dict[str, Any]) -> None:
    if not isinstance(cls, type) or not all(hasattr(cls, name) for name in ("learn", "predict")):
        raise ValueError(
            f"an agent must be a class with the methods learn and predict; got {cls!r}"
        )
    try:
        inspect.signature(cls).bind(seed=0, **settings)
    except TypeError as error:
        raise TypeError(f"{cls.__name__}(seed=..., **settings) does not fit: {error}") from None


def train(
    cls: type, settings: dict[str, Any], spec: RunSpec, folder: Path, on_point: OnPoint
) -> Outcome:
    """Build the agent, let it learn and save itself in `folder`, and score it."""
    # Global generators too, or the result would depend on what this worker ran before.
    seed_global_streams(spec.seed)
    if is_sb3_class(cls):
        from spectrum_agents.sb3.stock import StockAgent

        agent: Any = StockAgent(spec.seed, cls, **settings)
    else:
        agent = cls(seed=spec.seed, **settings)

    def current_policy() -> object:
        return agent.model if is_sb3_class(cls) else agent

    env, measurer = measured_env(current_policy, spec, on_point)
    env.reset(seed=first_env_seed(spec))
    env.action_space.seed(spec.seed + 1)
    limit = limited_to(spec.steps) if spec.budgeted else nullcontext()
    with limit as budget:
        try:
            agent.learn(env, spec.steps)
        except NotImplementedError as error:
            if budget is not None and budget.spent:  # a fault, too late to decline the task
                raise RuntimeError(f"after {budget.spent:,} steps, {error!r}") from error
            raise
    if hasattr(agent, "save"):
        agent.save(folder / "agent")
    if budget is None:
        return measurer.finish(None)
    return measurer.finish(budget.spent)._replace(stopped=budget.was_enforced)


def first_env_seed(spec: RunSpec) -> int:
    """Copy i of a batch takes this seed plus i, so runs must start a whole batch apart."""
    return spec.seed * spec.env.get("num_envs", 1)
