"""The interface that all our agents share: learn, predict, save and load."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from os import PathLike, fspath
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import Space
from numpy.typing import NDArray

from spectrum_agents import storage
from spectrum_agents.registry import agent_class
from spectrum_agents.settings import default_settings
from spectrum_baselines import LearningCurve
from spectrum_baselines.unwrapping.inspection import InspectedEnv
from spectrum_baselines.unwrapping.layers import TRANSFORMS
from spectrum_env import checks
from spectrum_env.arrays import Integers
from spectrum_env.envs.task import Task
from spectrum_env.simulator.cells.observer import CellObserver
from spectrum_env.simulator.networks.observer import NetworkObserver
from spectrum_env.simulator.networks.prices import PriceRanges
from spectrum_env.simulator.prices import PriceRange

MAX_SEED = 2**32 - 1


@dataclass(frozen=True)
class Interface:
    """All that every agent is told: the forms of its observations and actions."""

    observer: Any
    price_range: Any

    @classmethod
    def from_data(cls, observer: dict[str, Any], offered: dict[str, Any]) -> "Interface":
        if "uses" not in observer:
            observer = {k.replace("shows_past", "shows_last_step"): v for k, v in observer.items()}
            return cls(CellObserver(**observer), PriceRange(**offered))
        shape = tuple(observer["capacities"]), tuple(map(tuple, observer["uses"]))
        ends = tuple(offered["min_price"]), tuple(offered["max_price"])
        return cls(NetworkObserver(observer["form"], *shape), PriceRanges(*ends, offered["levels"]))

    def arguments(self) -> dict[str, Any]:
        """Those of an environment that has these forms."""
        forms = {"price_levels": self.price_range.levels, "observation": self.observer.form}
        hidden = {"hidden": True} if self.observer.shows_last_step else {}
        return forms | hidden | {"observe_phase": self.observer.phases > 1}

    def to_data(self) -> dict[str, Any]:
        data = asdict(self)
        if data["observer"].pop("shows_last_step", False):  # or the file stays in an earlier format
            data["observer"]["shows_past"] = True
        return data


def _without_numpy(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, PathLike):
        return fspath(value)
    if type(value) is dict:
        return {key: _without_numpy(each) for key, each in value.items()}
    return type(value)(map(_without_numpy, value)) if type(value) in (list, tuple) else value


class Agent(ABC):
    """A learner. Make one with `make_agent`, or read one with `load_agent`.

    Attributes:
        name: such as "ppo".
        settings: the tuned settings, with any overrides.
        steps: how many environment steps it has learned from.
    """

    name: ClassVar[str]
    memoryless = True  # lets `score` read every state in one call
    supports_grid: ClassVar[bool] = True
    supports_continuous: ClassVar[bool] = False
    supports_networks: ClassVar[bool] = False
    needs_past: ClassVar[bool] = False  # the last event and price, which a hidden load's Box shows

    def __init__(self, seed: int = 0, **settings: Any) -> None:
        self.seed = checks.integer("seed", seed, 0, MAX_SEED)
        self.settings = default_settings(self.name)
        checks.keywords(self.name, settings, self._setting_names())
        given = {name: _without_numpy(value) for name, value in settings.items()}
        self._changed = {
            k for k, v in given.items() if k not in self.settings or v != self.settings[k]
        }
        self.settings |= given
        self._check_settings()
        self.steps = 0
        self._interface: Interface | None = None

    def learn(self, env: Any, steps: int | None = None, curve: LearningCurve | None = None) -> Self:
        """Learn for `steps` more steps, by default the tuned number, on fast copies of `env`.

        `curve` records exact scores on the way, and has no effect on what is learned.
        """
        stack = InspectedEnv(env)
        self._check_wrappers(stack)
        self.check_task(stack.task)
        steps = checks.integer("steps", self.settings["steps"] if steps is None else steps, 1)
        if unstorable := storage.unstorable(self.settings):
            cause = f"{self.name} will learn but cannot be saved: {unstorable[0]} is not plain data"
            warnings.warn(cause, stacklevel=2)
        if curve is not None:
            curve.listen_to(stack.task)
        interface = Interface(stack.task.observer, stack.task.price_range)
        if self._interface is None:
            self._start(interface)
            self._interface = interface
        elif interface != self._interface:
            raise ValueError(f"this agent has learned with {self._interface}; got {interface}")
        self._learn(stack.task, steps, np.random.SeedSequence([self.seed, self.steps]), curve)
        return self

    def _check_wrappers(self, stack: InspectedEnv) -> None:
        cause = f"{self.name} learns on its own copies of the environment, which lack"
        if lost := stack.named(*TRANSFORMS, "rewards"):
            raise ValueError(f"{cause} the wrapper {lost[0]}; pass the environment without it")
        if lost := stack.named("counts regret"):
            raise ValueError(
                f"{cause} the wrapper {lost[0]}; pass a LearningCurve as `curve`, whose points "
                "hold the cumulative regret"
            )
        if stack.has_masks:
            raise ValueError(f"{cause} its action masks; use sb3-contrib's MaskablePPO")
        if lost := stack.named("records"):
            warnings.warn(f"{cause} the wrapper {lost[0]}, so it records nothing", stacklevel=3)

    def check_task(self, task: Task) -> None:
        """Raise ValueError, with the reason, if this agent cannot learn the task."""
        if task.is_network and not self.supports_networks:
            raise ValueError(
                f"{self.name} cannot take a network, with its price for each type; "
                "use bid-price, actor-critic, ppo or a2c"
            )
        if task.price_levels is None and not self.supports_continuous:
            raise ValueError(f"{self.name} needs a price grid; set price_levels, for example to 21")
        if task.price_levels is not None and not self.supports_grid:
            raise ValueError(
                f"{self.name} needs continuous prices; use SpectrumPricingContinuous-v0, "
                "or price_levels=None"
            )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[Any], Any]:
        """The action for one observation or a batch, and None, as an SB3 model returns them."""
        states = self.interface.observer.decode(observation)
        batch = states.shape[: states.ndim - self.interface.observer.state_axes]
        actions = self._act(states.reshape(-1, *states.shape[len(batch) :]), deterministic)
        return actions.reshape(batch + actions.shape[1:]), None

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file of arrays and JSON, which runs no code when it is loaded."""
        header = {"agent": self.name, "seed": self.seed, "steps": self.steps}
        if unstorable := storage.unstorable(self.settings):
            raise ValueError(
                f"only plain data can be saved, and the setting {unstorable[0]} is not"
            )
        header |= {"settings": self.settings, **self.interface.to_data()}
        storage.write(path, header, self._arrays())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Agent":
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
        if self._interface is None:
            raise RuntimeError(f"this {self.name} agent has not learned yet; call learn(env) first")
        return self._interface

    @property
    def observation_space(self) -> Space[Any]:
        return self.interface.observer.space()

    @property
    def action_space(self) -> Space[Any]:
        return self.interface.price_range.space()

    def _fewest_steps(self) -> int:
        """How many `learn` takes even if it is asked for fewer."""
        return 1

    def _setting_names(self) -> list[str]:
        return list(self.settings)

    @abstractmethod
    def _check_settings(self) -> None: ...

    @abstractmethod
    def _start(self, interface: Interface) -> None:
        """Set up what an agent knows before its first step."""

    @abstractmethod
    def _learn(
        self, task: Task, steps: int, seeds: np.random.SeedSequence, curve: LearningCurve | None
    ) -> None:
        """`task` serves only to build the simulator; learning sees observations and rewards."""

    def _act(self, states: Integers, deterministic: bool) -> NDArray[Any]:
        raise NotImplementedError("an agent defines _act, or with memory, its own predict")

    @abstractmethod
    def _arrays(self) -> dict[str, NDArray[Any]]: ...

    def _restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        for name, array in self._arrays().items():
            array[...] = arrays[name]


def make_agent(name: str, seed: int = 0, **settings: Any) -> Agent:
    """A new agent with its tuned settings, of which keyword arguments override any.

    The names are ppo, a2c, dqn, sac, differential-q, rvi-q, posterior-sampling, bid-price,
    actor-critic and phase-filter.
    """
    return agent_class(name)(seed, **settings)


def load_agent(path: str | PathLike[str]) -> Agent:
    """The agent that `Agent.save` wrote to this file."""
    return Agent.load(path)
