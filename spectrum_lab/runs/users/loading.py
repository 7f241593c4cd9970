"""Finding a user's agent, and checking it: a function `train(run)`, or a class that learns."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager, redirect_stdout
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from spectrum_baselines.interop import Snapshot
from spectrum_env import checks
from spectrum_env.envs.task import Task
from spectrum_env.origins import is_installed, package_of

UserAgent = Callable[..., Any]  # a function or a class
DEFAULT_STEPS = 100_000
ENV_ARGUMENTS = ("observation", "price_levels", "plain_info", "num_envs", "autoreset_mode")


def find_agent(name: str) -> UserAgent:
    """What `module:name` or `path/to/file.py:name` names. The current folder is searched too."""
    module_name, _, attribute = name.rpartition(":")
    file = _file_named_by(name)
    if file is not None:
        module_name = file.stem
        sys.path.insert(0, str(file.parent))  # as `python path/to/file.py` does
    elif str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        if file is not None and not file.is_file():
            raise FileNotFoundError(f"{file} does not exist")
        meant = file or Path(f"{module_name}.py").resolve()
        with _as_a_script(module_name):
            module = import_module(module_name)
        _check_is_not_shadowed(getattr(module, "__file__", None), meant)
        return attrgetter(attribute)(module)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(
            f"cannot load the agent {name!r} as module:function or module:Class; {cause}"
        ) from error


@contextmanager
def borrowed_agent(name: str) -> Iterator[UserAgent]:
    """As `find_agent`, but what the import changes here cannot reach another agent's run."""
    file = _file_named_by(name)
    with ExitStack() as restoring:
        if file is not None:  # another file's folder may have modules of the same names
            restoring.callback(setattr, sys, "path", list(sys.path))
            hidden = _forget_modules_named_in(file.parent)
            restoring.callback(sys.modules.update, hidden)
            restoring.callback(_forget_modules_named_in, file.parent)
        with chdir(Path.cwd()), _environment_kept():
            agent = find_agent(name)
        yield agent


@contextmanager
def _environment_kept() -> Iterator[None]:
    variables = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - variables.keys():
            del os.environ[name]
        os.environ.update(variables)


def _file_named_by(name: str) -> Path | None:
    place, _, _ = name.rpartition(":")
    return Path(place).resolve() if place.endswith(".py") else None


def _forget_modules_named_in(folder: Path) -> dict[str, ModuleType]:
    """Remove and return the user's loaded modules that a file or a package there is named like."""
    stems = {path.stem for path in folder.glob("*")} & sys.modules.keys()
    packages = {stem for stem in stems if stem != "__main__" and not is_installed(stem)}
    loaded = [name for name in sys.modules if package_of(name) in packages]
    return {name: sys.modules.pop(name) for name in loaded}


@contextmanager
def _as_a_script(module_name: str) -> Iterator[None]:
    """A module may parse the command line or print, and neither is meant for our command."""
    arguments = sys.argv
    sys.argv = [module_name]
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.argv = arguments


def _check_is_not_shadowed(imported: str | None, meant: Path) -> None:
    if meant.is_file() and not (imported and Path(imported).resolve() == meant):
        raise ImportError(f"the module {meant.stem} is {imported}, so rename {meant}")


def name_of(agent: object) -> str:
    """Its own name. A `partial` goes by its function's, and any other object by its class's."""
    named = getattr(agent, "func", agent)
    return getattr(named, "__name__", type(named).__name__)


def is_function(agent: object) -> bool:
    return callable(agent) and not isinstance(agent, type)


def is_sb3_class(cls: object) -> bool:
    return any(base.__name__ == "BaseAlgorithm" for base in getattr(cls, "__mro__", ()))


def env_arguments(agent: Any, settings: dict[str, Any], task: Task) -> dict[str, Any]:
    """Check an agent and its settings, and return what it asks of its environment."""
    if is_function(agent):
        _check_function(agent)
        return {"observation": "fraction", "plain_info": True}
    if is_sb3_class(agent):
        from spectrum_agents.sb3.stock import StockAgent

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
    signature = inspect.signature(function)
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
        inspect.signature(cls).bind(seed=0, **settings)
    except TypeError as error:
        raise TypeError(f"cannot call {cls.__name__}(seed=..., **settings): {error}") from None
