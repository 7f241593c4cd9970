"""Finding a user's agent, and checking it: a function `train(run)`, or a class that learns."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from spectrum_env import checks
from spectrum_env.envs.run_tasks import SCRIPT_FORM
from spectrum_env.envs.task import Task
from spectrum_env.signatures import signature_of

UserAgent = Callable[..., Any]  # a function or a class
DEFAULT_STEPS = 100_000
ENV_ARGUMENTS = ("observation", "price_levels", "plain_info", "num_envs", "autoreset_mode")
_is_importing = False


def find_agent(name: str) -> UserAgent:
    """What `module:name` or `path/to/file.py:name` names. Call it only in a fresh process."""
    module_name = module_named_by(name)
    file = file_named_by(name)
    if file is None:
        file = Path(f"{module_name}.py").resolve()
        folder = Path.cwd()
    elif file.is_file():
        folder = file.parent
    else:
        raise FileNotFoundError(f"{file} does not exist")
    # As `python file.py` has them.
    sys.path.insert(0, str(folder))
    sys.argv = [str(file)]
    with importing():
        module = import_module(module_name)
    _check_is_not_shadowed(getattr(module, "__file__", None), file)
    return attrgetter(name.rpartition(":")[2])(module)


def module_named_by(name: str) -> str:
    file = file_named_by(name)
    return name.rpartition(":")[0] if file is None else file.stem


def file_named_by(name: str) -> Path | None:
    place, _, _ = name.rpartition(":")
    return Path(place).resolve() if place.endswith(".py") else None


@contextmanager
def importing() -> Iterator[None]:
    global _is_importing
    _is_importing = True
    try:
        yield
    finally:
        _is_importing = False


def check_is_not_importing() -> None:
    """A script that starts runs as it is imported would start them again in each, without end."""
    if _is_importing:
        raise RuntimeError(
            "the script starts runs when it is imported, and each run imports it; put that call "
            'under `if __name__ == "__main__":`'
        )


def _check_is_not_shadowed(imported: str | None, meant: Path) -> None:
    if meant.is_file() and not (imported and Path(imported).resolve() == meant):
        raise ImportError(f"the module {meant.stem} is {imported}, so rename {meant}")


def name_of(agent: object) -> str:
    """Its own name. A `partial` goes by its function's, and any other object by its class's."""
    named = getattr(agent, "func", agent)
    return getattr(named, "__name__", type(named).__name__)


def defining_modules(agent: object) -> list[str]:
    """The modules that define a function, or a class and its bases. The first is its own."""
    agent = getattr(agent, "func", agent)  # a partial's
    if inspect.isroutine(agent):
        return [agent.__module__]
    cls = agent if isinstance(agent, type) else type(agent)
    return [base.__module__ for base in cls.__mro__]


def is_function(agent: object) -> bool:
    return callable(agent) and not isinstance(agent, type)


def is_sb3_class(cls: object) -> bool:
    return any(base.__name__ == "BaseAlgorithm" for base in getattr(cls, "__mro__", ()))


def env_arguments(agent: Any, settings: dict[str, Any], task: Task) -> dict[str, Any]:
    """Check an agent and its settings, and return what it asks of its environment."""
    if is_function(agent):
        _check_function(agent)
        return dict(SCRIPT_FORM)
    if is_sb3_class(agent):
        from spectrum_agents.sb3.stock import StockAgent
        from spectrum_baselines.interop import Snapshot

        with Snapshot():  # building a model reseeds the caller's global streams
            return StockAgent(0, agent, **settings).env_arguments(task)
    _check_class(agent, settings)
    if inspect.isdatadescriptor(getattr(agent, "env_arguments", None)):
        return {}  # a property, which only an instance can answer
    return declared_arguments(agent)


def declared_arguments(agent: object) -> dict[str, Any]:
    """The `env_arguments` of a class or of its instance, checked."""
    asked = getattr(agent, "env_arguments", {})
    if not isinstance(asked, Mapping):
        raise TypeError(f"env_arguments must be a dict; got {asked!r}")
    checks.keywords("env_arguments", asked, ENV_ARGUMENTS)
    if "autoreset_mode" in asked and "num_envs" not in asked:
        raise ValueError(
            "in env_arguments, autoreset_mode can be given only together with num_envs"
        )
    # An enum, such as an autoreset mode, is stored by its value.
    return {name: getattr(value, "value", value) for name, value in asked.items()}


def _check_function(function: UserAgent) -> None:
    signature = signature_of(function)
    try:
        signature.bind("run")
    except TypeError:
        given = f"{name_of(function)}{signature}"
        raise TypeError(f"a training function takes one argument, `run`; got {given}") from None


def _check_class(cls: object, settings: dict[str, Any]) -> None:
    if not isinstance(cls, type) or not all(hasattr(cls, name) for name in ("learn", "predict")):
        raise ValueError(
            "an agent must be a function train(run), or a class with the methods learn and "
            f"predict; got {cls!r}"
        )
    try:
        signature_of(cls).bind(seed=0, **settings)
    except TypeError as error:
        raise TypeError(f"cannot call {cls.__name__}(seed=..., **settings): {error}") from None
