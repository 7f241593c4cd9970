"""Many copies of one task, stepped in compiled code. Both vector interfaces stand on this."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from spectrum_env import checks
from spectrum_env.arrays import Floats, Integers
from spectrum_env.envs import metering
from spectrum_env.envs.infos import INFO_KEYS, Transition, info_keys_of
from spectrum_env.envs.parameters import value_of
from spectrum_env.envs.rendering import Rendered, Renderer
from spectrum_env.envs.task import PARAMETERS, Task
from spectrum_env.simulator.copies import draw_uniforms
from spectrum_env.simulator.protocols import NO_TYPE, BatchStep, ResetOptions, Rows
from spectrum_env.simulator.streams import seeded_words
from spectrum_env.sizes import LARGEST_SEED, MAX_BATCH_ENTRIES, MAX_NUM_ENVS

NO_LIMIT = 2**62
STATE_ATTRIBUTES = ("phase", "occupancy", "price", "elapsed")
ALL_ROWS = slice(None)


class Batch:
    """Given the same seed and actions, each copy does exactly what a single environment does.

    It never resets a copy by itself. One that has reached the time limit stands still.
    """

    def __init__(
        self,
        task: Task,
        size: int,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        most = min(MAX_NUM_ENVS, MAX_BATCH_ENTRIES // task.observer.size)
        self.size = checks.integer("num_envs", size, 1, most)
        self.time_limit = NO_LIMIT
        if max_episode_steps not in (None, -1):
            self.time_limit = checks.integer("max_episode_steps", max_episode_steps, 1)
        if render_mode is not None:
            checks.choice("render_mode", render_mode, ("ansi", "rgb_array"))
        self.task = task
        self.render_mode = render_mode
        self.everyone = np.arange(self.size)
        self.starts = task.simulator.starts()
        self.info_keys = info_keys_of(task)
        self._stepper = task.simulator.batch_stepper(self.size)
        self._earnings = np.zeros(self.size)  # kept up only for rendering
        self._started = False
        self.write("price", task.cell.max_price)

    def read(self, name: str) -> NDArray[Any]:
        """One of STATE_ATTRIBUTES, with a row for each copy."""
        return self._stepper.read(name)

    def write(self, name: str, values: ArrayLike, chosen: Rows = ALL_ROWS) -> None:
        self._stepper.write(name, values, chosen)

    @property
    def occupancy(self) -> Integers:
        return self.read("occupancy")

    @property
    def price(self) -> Floats:
        return self.read("price")

    def seed(self, seeds: Sequence[int | None], chosen: Integers) -> None:
        """Seed the chosen copies. None leaves a stream running, or starts it from entropy."""
        checked = [None if s is None else checks.integer("seed", s, 0, LARGEST_SEED) for s in seeds]
        if not self._started and len(chosen) < self.size:
            raise ResetNeeded("reset every environment once before resetting only some")
        for index in chosen:
            if checked[index] is not None or not self._started:
                self._stepper.streams[:, index] = seeded_words(checked[index])
        self._started = True

    def reset(self, chosen: Integers, fixed: ResetOptions) -> None:
        metering.report_reset(fixed)
        uniforms = draw_uniforms(self._stepper.streams, chosen)
        phases, occupancies = self.starts.draw(uniforms, fixed)
        self.write("phase", phases, chosen)
        self.write("occupancy", occupancies, chosen)
        self.write("elapsed", 0, chosen)
        self._earnings[chosen] = 0.0

    def observe(self) -> NDArray[Any]:
        return self._stepper.observe()

    def step(self, actions: ArrayLike) -> BatchStep:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if metering.IS_IN_RUN and (meter := metering.current_meter()):
            step = self._metered_step(actions, meter)
        else:
            step = self._stepper.step(actions, self.time_limit)
        if self.render_mode is not None:
            self._earnings += step.rewards
        return step

    def _metered_step(self, actions: ArrayLike, meter: metering.Meter) -> BatchStep:
        moving = np.flatnonzero(self.read("elapsed") < self.time_limit)
        meter.admit(len(moving))
        phases = self.read("phase")[moving]
        occupancies = self.occupancy[moving]
        step = self._stepper.step(actions, self.time_limit)
        decisions = metering.Decisions(phases, occupancies, self.price[moving])
        meter.count(self.task, len(moving), decisions)
        return step

    def no_step(self) -> BatchStep:
        """What a reset counts as: a step to the present observations in which nothing happened."""
        return BatchStep(
            observations=self.observe(),
            rewards=np.zeros(self.size),
            events=np.zeros(self.size, np.int8),
            call_types=np.full(self.size, NO_TYPE, np.int16),
            truncated=np.zeros(self.size, np.bool_),
            truncations=0,
        )

    def info_columns(self, step: BatchStep) -> dict[str, NDArray[Any]]:
        """Each of `info_keys` for the step just taken, with a row for each copy."""
        transition = Transition(step.events, step.call_types, step.rewards, self)
        columns = {}
        for name in self.info_keys:
            columns[name] = INFO_KEYS[name].value(transition)
        return columns

    def render(self) -> list[Rendered]:
        renderer = Renderer(frames_per_second=30)
        columns = {name: self.get_attr(name) for name in STATE_ATTRIBUTES}
        rendered = []
        for index, earnings in enumerate(self._earnings):
            copy = SimpleNamespace(**{name: column[index] for name, column in columns.items()})
            frame = self.task.simulator.frame(copy, earnings, copy.elapsed)
            rendered.append(renderer.render(frame, self.render_mode))
        return rendered

    def get_attr(self, name: str) -> list[Any]:
        """What each copy would answer if it were a single environment."""
        if name in STATE_ATTRIBUTES:
            values = self.read(name)
            return values.tolist() if values.ndim == 1 else list(values)
        task = self.task
        if name in PARAMETERS:
            return [value_of(task, name)] * self.size
        shared = {
            "render_mode": self.render_mode,
            "observation_space": task.observer.space(),
            "action_space": task.price_range.space(),
        }
        if name not in shared:
            known = ", ".join([*PARAMETERS, *shared, *STATE_ATTRIBUTES])
            raise AttributeError(f"the environments have no attribute {name!r}; they have {known}")
        return [shared[name]] * self.size
