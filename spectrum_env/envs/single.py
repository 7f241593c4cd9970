"""The Gymnasium environment."""

from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from spectrum_env import checks
from spectrum_env.envs import metering
from spectrum_env.envs.infos import INFO_KEYS, Transition, info_keys_of
from spectrum_env.envs.parameters import FixedParameters
from spectrum_env.envs.rendering import RENDER_MODES, Renderer
from spectrum_env.envs.specs import StorableSpec
from spectrum_env.network import Model
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.protocols import NO_TYPE
from spectrum_env.sizes import LARGEST_SEED

Result = TypeVar("Result")
DRAWS_AHEAD = 256  # one call to NumPy for each draw would be a third of a step's time


class SpectrumPricingEnv(FixedParameters, StorableSpec, gymnasium.Env[Any, Any]):
    """Post a price for a cell's spare channels, one tick of the uniformized chain at a time.

    The model is from "Spot Pricing of Secondary Spectrum Usage in Wireless Cellular Networks" by
    Mutlu, Alanyali and Starobinski. Primary calls arrive whatever the price and cost a penalty if
    every channel is busy. Secondary calls pay the posted price, and come less often the higher it
    is. At most one event happens in a step, and `info["event"]` names it as an `Event`.

    **Action Space**

    An action chooses one of `price_levels` evenly spaced prices, which `prices` lists. The last is
    the choke price, which rejects. With `price_levels=None`, an action is in a float32
    `Box(-1, 1, (1,))`, which is mapped onto the same range. Values outside it are clipped.

    **Observation Space**

    With n of C channels busy:

    - "occupancy" is n, in `Discrete(C + 1)`.
    - "fraction" is n / C, in `Box(0, 1, (1,))`.
    - "thermometer" is in `Box(0, 1, (C,))`. Its first n entries are 1, and the others are 0.

    Where load has several phases and they are observed, "occupancy" is phase × (C + 1) + n, and
    the other two forms end in a one-hot phase. Where the load is hidden, those two end instead in
    the last event, one-hot in the order of `Event`, and the last price as a share of the range;
    all six are 0 after a reset. A change of phase is then reported as `NOTHING`.

    **Rewards**

    "sampled": the price when a secondary call is admitted, minus the penalty when a primary call
    is blocked, else 0. "expected": the mean of that, given state and action. A cell's
    `reward_offset` is added to both.

    **Costs**

    If the model has a `max_blocking`, `info["cost"]` is 1.0 on a step that blocks a primary call,
    and otherwise 0.0. The limit is kept if the mean cost per step is at most `cost_limit`.

    With several phases or types of call, `cost_limit` has an entry for each, which is None where
    there is no limit. To check the limit of type k, add up the costs of the steps whose
    `info["call_type"]` is k, and divide that by the number of *all* steps. For phase k, do the same
    with the steps whose observation shows that phase.

    **Starting State**

    Drawn from the stationary distribution of the primary calls alone, unless `reset` is given
    `options={"occupancy": n}` or `{"phase": i}`.

    **Episode End**

    The task never terminates. The registered ids truncate, so that ordinary tools finish.

    **Networks**

    With a `Network` as the cell, an action has an entry for each type of call, as `MultiDiscrete`
    or a Box. The entry of a type without demand has no effect. "occupancy" is each type's count, as
    `MultiDiscrete`; the other forms show each count and then each resource's use.
    `info["call_type"]` is the event's type, or -1 if there is none. The option "occupancy" of
    `reset` takes a count for each type.

    Args:
        cell: a `Cell`, a `ModulatedCell` or a `Network`; by default the id's own scenario.
        render_mode: "ansi", "rgb_array" or "human". Each shows the channels, the price and the
            earnings. "human" opens a window, or prints lines if there is no display.
        **arguments: any of the keywords below.
        scenario: the name of a scenario, or a TOML file, in place of `cell`. Either replaces the
            id's whole model, including any limit on blocking, so give the limit again.
        draw: which model of a drawn scenario, such as "noise-3"; see `scenario`.
        channels, primary_rate, penalty, demand, service_rate, max_blocking, reward_offset: changes
            to the cell; see `Cell`. `demand` may also be a dict with the keys of a TOML file. You
            can read these afterwards, as in `env.unwrapped.penalty`, but you cannot set them.
        price_levels: how many prices there are, by default 21; None allows any price.
        observation: "occupancy" (the default), "fraction" or "thermometer".
        reward: "sampled" (the default) or "expected". Both are money per step.
        observe_phase: False leaves the phase of a `ModulatedCell` out of the observation.
            `info["event"]` still announces each change. So if the phases always come in the same
            order, an agent can find the phase by counting. To rule that out, use `hidden`.
        hidden: True lets nothing reveal the phase or a change of it; by default the cell's own.
            Expected rewards would reveal it, so they are then refused. A limit on blocking cannot
            be used with a phase that is hidden in either way.
        plain_info: True makes `info["event"]` a plain int, which `reset` then gives too. Some
            libraries need this, so it is on for the ids that have vector observations.

    Attributes:
        phase: the phase of the load, which is 0 in a plain cell.
        occupancy: the busy channels; in a network, an array of each type's calls.
        price: the last one posted, in money per call; in a network, an array with each type's.
        earnings: the sum of the rewards since the last reset.
        elapsed: the steps since the last reset.
        cost_limit: the highest mean cost per step that `max_blocking` allows, or None. With
            several phases or types of call it is a tuple, which has the allowance of each.

    Example:
        >>> env = gymnasium.make("spectrum_env:SpectrumPricing-v0", channels=30)
        >>> env.reset(seed=0, options={"occupancy": 12})
        (12, {})
        >>> occupancy, reward, terminated, truncated, info = env.step(14)
        >>> env.unwrapped.price
        7.0
    """

    metadata: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 30}  # noqa: RUF012

    phase: int
    occupancy: Any
    price: Any

    def __init__(
        self, cell: Model | None = None, *, render_mode: str | None = None, **arguments: Any
    ) -> None:
        task = metering.task_to_build(cell=cell, **arguments)
        if render_mode is not None:
            checks.choice("render_mode", render_mode, RENDER_MODES)
        self._task = task
        self.render_mode = render_mode
        self.observation_space = task.observer.space()
        self.action_space = task.price_range.space()

        self._starts = task.simulator.starts()
        self._stepper = metering.metered(task, task.simulator.stepper())
        self._stepper.clear(self)
        self.earnings = 0.0
        self.elapsed = -1  # there has been no reset

        self._uniforms: list[float] = []  # drawn ahead; the next one is the last
        self._events = [event.value if task.plain_info else event for event in Event]
        self._info_keys = info_keys_of(task)
        self._renderer = Renderer(self.metadata["render_fps"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An environment that was pickled before a run must be counted within it too."""
        vars(self).update(state)
        self._stepper = metering.metered(self._task, self._stepper)

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's mark for a seed that is not known
        self._uniforms = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start a new episode.

        Args:
            seed: restarts the random stream; None lets it run on.
            options: "occupancy" and "phase" fix those parts of the first state.

        Returns:
            The first observation, and an info that is empty unless `plain_info` is set.
        """
        fixed = self._starts.check(options)
        metering.report_reset(fixed)
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0, LARGEST_SEED))
        if seed is not None or not self._uniforms:
            self._draw_ahead()
        self.phase, self.occupancy = self._starts.draw_one(self._uniforms.pop(), fixed)
        self.earnings = 0.0
        self.elapsed = 0
        self._render_if_live()
        info: dict[str, Any] = {}
        if self._task.plain_info:
            info["event"] = Event.NOTHING.value
            self._add_keys(info, Transition(Event.NOTHING.value, NO_TYPE, 0.0, self))
        return self._stepper.observe(self), info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Post a price for one tick, which lasts 1 / `tick_rate` units of time on average.

        Args:
            action: an element of `action_space`.

        Returns:
            The observation, the reward in money, False, False, and an info with the "event".
        """
        if not self._uniforms:
            if self.elapsed < 0:
                raise ResetNeeded("call reset() before step()")
            self._draw_ahead()
        observation, reward, event, call_type = self._stepper.step(self, action, self._uniforms)
        self.earnings += reward
        self.elapsed += 1
        if self.render_mode is not None:
            self._render_if_live()
        info = {"event": self._events[event]}
        if self._info_keys:
            self._add_keys(info, Transition(event, call_type, reward, self))
        return observation, reward, False, False, info

    def _add_keys(self, info: dict[str, Any], transition: Transition) -> None:
        for name in self._info_keys:
            info[name] = INFO_KEYS[name].value(transition)

    def _render_if_live(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _draw_ahead(self) -> None:
        self._uniforms = self.np_random.random(DRAWS_AHEAD)[::-1].tolist()

    def _run_in_worker(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Lets the scorer run a function in a vector environment's worker, which calls methods."""
        return function(self, *arguments)

    def render(self) -> Any:
        """Show the channels in use, the price and the earnings.

        Returns:
            Text for the mode "ansi", an image for "rgb_array", and None for "human".
        """
        frame = self._task.simulator.frame(self, self.earnings, self.elapsed)
        return self._renderer.render(frame, self.render_mode)

    def close(self) -> None:
        """Close the window of the render mode "human", if one is open."""
        self._renderer.close()
