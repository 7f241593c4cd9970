"""The base class of all our agents: learn, predict, save and load."""

from abc import ABC, abstractmethod
from importlib import import_module
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike, NDArray

from spectrum_agents import storage
from spectrum_agents.interface import Interface
from spectrum_agents.progress import Progress
from spectrum_agents.registry import AGENTS, LIMIT_ADVICE, NETWORK_AGENTS, SCRIPTS, in_words
from spectrum_agents.settings import as_plain_data, default_settings
from spectrum_baselines import LearningCurve
from spectrum_baselines.errors import warn_user
from spectrum_baselines.interop import EnvLike, InspectedEnv, Role
from spectrum_env import checks, status_line
from spectrum_env.arrays import Floats, Integers
from spectrum_env.blocking_limits import refuse_limit
from spectrum_env.envs.task import Task

MAX_SEED = 2**32 - 1


class Agent(ABC):
    """An agent that learns prices. Make one with `make_agent`, or read one with `load_agent`.

    A subclass sets `name`, and defines `_learn` and `_act`. One that keeps what it learns also
    defines `_start` and `_arrays`. The other methods that begin with an underscore are optional.

    Args:
        seed: decides all that is random in learning; from 0 to 2³² − 1.
        **settings: changes to the agent's tuned settings.

    Attributes:
        name: such as "ppo".
        settings: the tuned settings, with any overrides.
        steps: how many environment steps it has learned from.
        memoryless: whether `predict` keeps no state, so that `score` reads all states in one call.
        supports_grid: whether it can choose from a grid of prices.
        supports_continuous: whether it can post continuous prices.
        supports_networks: whether it can post a price for each type of call in a network.
        supports_limits: whether it learns to keep a `max_blocking`.
        needs_past: whether it must see the last event and price, as a hidden load's Box shows them.
    """

    name: ClassVar[str]
    memoryless = True
    supports_grid: ClassVar[bool] = True
    supports_continuous: ClassVar[bool] = False
    supports_networks: ClassVar[bool] = False
    supports_limits: ClassVar[bool] = False
    needs_past: ClassVar[bool] = False
    _format_version: ClassVar[int] = 1  # the lowest of the agent file that has all its settings

    def __init__(self, seed: int = 0, **settings: object) -> None:
        self.seed = checks.integer("seed", seed, 0, MAX_SEED)
        self.settings = default_settings(self.name)
        checks.keywords(self.name, settings, self._setting_names())
        self._overridden: set[str] = set()
        for name, given in settings.items():
            value = as_plain_data(given)
            if name not in self.settings or value != self.settings[name]:
                self._overridden.add(name)
            self.settings[name] = value
        self._check_settings()
        self.steps = 0
        self._interface: Interface | None = None

    @status_line.stage("learning")
    def learn(
        self, env: EnvLike, steps: int | None = None, curve: LearningCurve | None = None
    ) -> Self:
        """Learn on fast copies of `env`, going on from whatever was learned before.

        The copies have no time limit, and none of your wrappers. So an environment whose wrappers
        change observations, actions or rewards is refused. A later call starts any schedule afresh,
        such as a falling learning rate. The same seed gives the same result, on the same machine
        and with the same versions of the packages.

        Args:
            env: one of our environments, its id, or a cell. It is never stepped itself.
            steps: how many more environment steps to take, over all copies. The default is the
                setting "steps". An agent that takes them in batches rounds them down.
            curve: records scores on the way, and has no effect on what is learned.

        Returns:
            This agent.

        Raises:
            ValueError: if the agent cannot learn this task, or would lose one of its wrappers.
        """
        inspected = InspectedEnv(env)
        task = inspected.task
        self._check_wrappers(inspected)
        self.check_task(task)
        steps = checks.integer("steps", self.settings["steps"] if steps is None else steps, 1)
        if unstorable := storage.unstorable(self.settings):
            cause = f"{self.name} will learn but cannot be saved: {unstorable[0]} is not plain data"
            warn_user(cause)
        if curve is not None:
            curve.listen_to(task)
        interface = Interface.of(task)
        if self._interface is None:
            self._start(interface)
            self._interface = interface
        elif interface != self._interface:
            raise ValueError(
                f"this agent has learned with {self._interface}, and cannot go on with "
                f"{interface}; make a new agent"
            )

        progress = Progress(self, steps, curve)
        self._learn(task, progress, np.random.SeedSequence([self.seed, self.steps]))
        progress.advance(progress.remaining)
        return self

    def _check_wrappers(self, inspected: InspectedEnv) -> None:
        cause = f"{self.name} learns on its own copies of the environment, which lack"
        if lost := inspected.wrappers_with_role(*Role.transforms(), Role.REWARD):
            raise ValueError(f"{cause} the wrapper {lost[0]}; pass the environment without it")
        if lost := inspected.wrappers_with_role(Role.REGRET_RECORDER):
            raise ValueError(
                f"{cause} the wrapper {lost[0]}; pass a LearningCurve as `curve`, whose points "
                "hold the cumulative regret"
            )
        if inspected.has_masks:
            raise ValueError(f"{cause} its action masks; use sb3-contrib's MaskablePPO")
        if lost := inspected.wrappers_with_role(Role.RECORDER):
            warn_user(f"{cause} the wrapper {lost[0]}, so it records nothing")

    def check_task(self, task: Task) -> None:
        """Check that this agent can learn a task, without learning it.

        Args:
            task: an environment's `unwrapped.task`.

        Raises:
            ValueError: with the reason, if it cannot.
        """
        if task.is_network and not self.supports_networks:
            raise ValueError(
                f"{self.name} cannot take a network, with its price for each type; "
                f"use {in_words(NETWORK_AGENTS, 'or')}"
            )
        if not self.supports_limits:
            refuse_limit(task.cell, self.name, LIMIT_ADVICE)
        if task.price_levels is None and not self.supports_continuous:
            raise ValueError(f"{self.name} needs a price grid; set price_levels, for example to 21")
        if task.price_levels is not None and not self.supports_grid:
            raise ValueError(
                f"{self.name} needs continuous prices; use SpectrumPricingContinuous-v0, "
                "or price_levels=None"
            )

    def predict(
        self,
        observation: ArrayLike,
        state: ArrayLike | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Floats | None]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: one observation or a batch, in the form that the agent learned with.
            state: for an agent with memory, the state that the last call returned.
            episode_start: for an agent with memory, whether each copy has just been reset.
            deterministic: False samples from the policy, if the agent has a stochastic one.

        Returns:
            The action for each observation, and the next state, which is None without memory.
        """
        observer = self.interface.observer
        states = observer.decode(observation)
        batch_axes = states.ndim - observer.state_axes
        rows = states.reshape(-1, *states.shape[batch_axes:])
        actions = self._act(rows, deterministic)
        return actions.reshape(states.shape[:batch_axes] + actions.shape[1:]), None

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file of arrays and JSON, which runs no code when it is loaded.

        Args:
            path: the file, usually ending in ".npz".

        Raises:
            ValueError: if a setting is not plain data.
        """
        if unstorable := storage.unstorable(self.settings):
            raise ValueError(
                f"only plain data can be saved, and the setting {unstorable[0]} is not"
            )
        header = {
            "format_version": max(self._format_version, self.interface.format_version),
            "agent": self.name,
            "seed": self.seed,
            "steps": self.steps,
            "settings": self.settings,
            **self.interface.to_data(),
        }
        storage.write(path, header, self._arrays())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Agent":
        """Read a saved agent, as `load_agent` does.

        Args:
            path: a file that `save` wrote.

        Returns:
            The agent, of whichever class the file names.
        """
        header, arrays = storage.read(path)
        try:
            agent = agent_class(header["agent"])._as_stored(header["seed"], header["settings"])
            agent.steps = header["steps"]
            agent._interface = Interface.from_data(header["observer"], header["price_range"])
            agent._start(agent._interface)
            shapes = {name: array.shape for name, array in agent._arrays().items()}
            if shapes != {name: array.shape for name, array in arrays.items()}:
                raise ValueError("its arrays do not fit its settings")
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is a damaged agent file: {error}") from None
        agent._restore(arrays)
        return agent

    @classmethod
    def _as_stored(cls, seed: int, settings: dict[str, Any]) -> Self:
        """Stored settings are all written out, so none counts as asked for."""
        agent = cls(seed)
        checks.keywords(cls.name, settings, agent._setting_names())
        agent.settings |= settings
        agent._check_settings()
        return agent

    @property
    def interface(self) -> Interface:
        """The forms of observation and action that it has learned with."""
        self._check_has_learned()
        assert self._interface is not None
        return self._interface

    def _check_has_learned(self) -> None:
        if self._interface is None:
            raise RuntimeError(f"this {self.name} agent has not learned yet; call learn(env) first")

    @property
    def observation_space(self) -> Space[Any]:
        """That of the environment that it has learned on."""
        return self.interface.observer.space()

    @property
    def action_space(self) -> Space[Any]:
        """That of the environment that it has learned on."""
        return self.interface.price_range.space()

    # What a subclass defines.

    @abstractmethod
    def _learn(self, task: Task, progress: Progress, seeds: np.random.SeedSequence) -> None:
        """Take `progress.total` steps, and learn from them.

        Use `task` only to build a simulator, most easily `TrainingEnvs`, and draw all random
        numbers from `seeds`. Call `progress.advance` after each update, so that a learning curve
        gets its points. Steps that it has not counted are counted when this returns, but regret is
        known only for decisions that are reported to `progress`, as `TrainingEnvs` does.
        """

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        """Return an action for each state. An agent with memory overrides `predict` instead.

        In a cell a state is the number phase × (channels + 1) + occupancy, and in a network it is
        a row with each type's count of calls. On a grid, an action is the index of a price.
        """
        raise NotImplementedError("an agent defines _act, or with memory, its own predict")

    def _start(self, interface: Interface) -> None:  # noqa: B027
        """Create the arrays that `_arrays` returns. It runs once, before learning or loading."""

    def _arrays(self) -> dict[str, NDArray[Any]]:
        """Return all that was learned, by name, and not as copies: loading writes into them."""
        return {}

    def _restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        """Take over stored arrays. Override it only if `_arrays` must return copies."""
        for name, array in self._arrays().items():
            array[...] = arrays[name]

    def _check_settings(self) -> None:  # noqa: B027
        """Raise ValueError for a bad value in `self.settings`, with `spectrum_env.checks`."""

    def _setting_names(self) -> list[str]:
        """Return the settings that may be given: by default, those in settings.toml."""
        return list(self.settings)

    def _fewest_steps(self) -> int:
        """Return how many steps `learn` takes even if it is asked for fewer."""
        return 1

    def _wants_past(self, task: Task) -> bool:
        """Return whether the commands should show it the last event and price of this task."""
        return self.needs_past


def agent_class(name: str) -> type[Agent]:
    """Import the class that the registry has under this name."""
    if isinstance(name, str) and name in SCRIPTS:
        raise ValueError(
            f"{name} is a training script, not an Agent; give its name to `benchmark` or "
            f"`compare`, or call {SCRIPTS[name]}.train(ScriptRun(env_id, seed, steps))"
        )
    module, _, class_name = AGENTS[checks.choice("agent", name, AGENTS)].partition(":")
    return getattr(import_module(f"spectrum_agents.{module}"), class_name)


def make_agent(name: str, seed: int = 0, **settings: object) -> Agent:
    """Make a new agent with its tuned settings.

    Args:
        name: such as "ppo". docs/agents.md describes each, and a wrong name's error lists them.
        seed: decides all that is random in learning; from 0 to 2³² − 1.
        **settings: changes to the tuned settings, which are in settings.toml.

    Returns:
        An agent that has not learned yet.

    Example:
        >>> agent = make_agent("posterior-sampling", seed=1, prior_strength=1.0)
        >>> agent.learn("SpectrumPricing-v0", steps=500).steps
        500
        >>> action, _ = agent.predict(20)  # a full cell posts the highest of the 21 prices
        >>> int(action)
        20
    """
    return agent_class(name)(seed, **settings)


def load_agent(path: str | PathLike[str]) -> Agent:
    """Read a saved agent.

    Args:
        path: a file that `Agent.save` wrote.

    Returns:
        An agent that acts as the saved one did, and can go on learning.

    Raises:
        ValueError: if the file is damaged, or comes from a newer version.

    Example:
        >>> make_agent("posterior-sampling").learn("SpectrumPricing-v0", 500).save("agent.npz")
        >>> load_agent("agent.npz").steps
        500
    """
    return Agent.load(path)
