"""The environment, with gymnax's interface."""

from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from spectrum_env.envs.infos import INFO_KEYS, Transition
from spectrum_env.envs.task import Task
from spectrum_env.jax import spaces
from spectrum_env.jax.actions import offer_of
from spectrum_env.jax.counting import StepFacts, counted
from spectrum_env.jax.observations import EnvState, Moment, observation_of
from spectrum_env.jax.params import EnvParams, params_of
from spectrum_env.jax.step_rule import tick
from spectrum_env.simulator.dynamics import Event
from spectrum_env.simulator.protocols import NO_EVENT

Info = dict[str, Array]
SixValues = tuple[Array, EnvState, Array, Array, Array, Info]
FiveValues = tuple[Array, EnvState, Array, Array, Info]


class SpectrumPricingJaxEnv:
    """`SpectrumPricingEnv` as pure functions of one copy. Build it with `make`.

    Each method takes the `params` of any model with the same form as this environment's own.
    Without them, it uses `default_params`.

    Attributes:
        default_params: those of the model that it was made with.
        task: `task.cell` is that model, and `task.prices` lists the price of each level. With a
            limit on blocking, `task.cost_limit` is the highest allowed mean of `info["cost"]`.
    """

    name = "SpectrumPricing"

    def __init__(self, task: Task, max_episode_steps: int, single_done: bool) -> None:
        self.task = task
        self.default_params = params_of(task, max_episode_steps)
        self._single_done = single_done

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array, params: EnvParams | None = None) -> tuple[Array, EnvState]:
        """Start an episode, from the stationary distribution of the primary calls alone.

        Args:
            key: a JAX random key.
            params: the model.

        Returns:
            The first observation, and the state.
        """
        params = self._checked(params)
        start = self._start(jax.random.bits(key, dtype=jnp.uint32), params)
        return observation_of(start, params), start.state

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: Array, state: EnvState, action: ArrayLike, params: EnvParams | None = None
    ) -> SixValues | FiveValues:
        """Post a price for one tick. If that ends the episode, start the next one at once.

        Args:
            key: a new JAX random key.
            state: from `reset`, or from the last step.
            action: an element of the action space. A price level that is out of range, or NaN,
                makes the reward NaN, and in a run of the benchmark it stops the program.
            params: the model.

        Returns:
            The observation, the state, the reward in money, `terminated`, `truncated` and an info.
            `terminated` is always False, and `single_done` leaves it out. After a truncation the
            observation and the state are the new episode's, and the old one's last observation is
            `info["final_observation"]`.
        """
        params = self._checked(params)
        if not isinstance(state, EnvState):
            raise TypeError(
                "step takes a key, a state, an action and params, where the state is the second "
                f"value from reset or step; got a {type(state).__name__} as the state"
            )
        tick_bits, start_bits = jax.random.bits(key, (2,), jnp.uint32)
        moved, reward, info = self._move(tick_bits >> 1, state, action, params)
        limit = params.max_steps_in_episode
        truncated = (moved.state.time >= limit) & (limit != -1)
        terminated = jnp.zeros_like(truncated)
        now = jax.tree.map(partial(jnp.where, truncated), self._start(start_bits, params), moved)
        observation = observation_of(now, params)
        info["terminated"] = terminated
        info["truncated"] = truncated
        info["final_observation"] = observation_of(moved, params)
        if self._single_done:
            return observation, now.state, reward, truncated, info
        return observation, now.state, reward, terminated, truncated, info

    def _move(
        self, draw: Array, state: EnvState, action: ArrayLike, params: EnvParams
    ) -> tuple[Moment, Array, Info]:
        """A step with no reset, decided by `draw`."""
        form = params._form
        counts = jnp.reshape(state.occupancy, form.types)
        offer, is_allowed = offer_of(params, state.phase, action)
        is_in_task = params._digest == self.default_params._digest
        facts = StepFacts(draw, is_allowed, is_in_task, state.phase, counts[0])
        draw, prices = counted(self.task, facts, offer.prices)
        offer = offer._replace(prices=prices)
        outcome = tick(params._tables, state.phase, counts, offer, draw, form.reward == "expected")

        event = outcome.event
        if form.hidden:
            event = jnp.where(event == Event.PHASE_CHANGE.value, Event.NOTHING.value, event)
        state = EnvState(state.time + 1, outcome.phase, self._as_shown(outcome.counts))
        reward = jnp.where(is_allowed, outcome.reward, jnp.nan)
        env = SimpleNamespace(
            task=self.task, occupancy=state.occupancy, price=self._as_shown(prices)
        )
        transition = Transition(event, outcome.call_type, reward, env)  # type: ignore[arg-type]
        info = {name: INFO_KEYS[name].value(transition) for name in form.info_keys}
        return Moment(state, event, prices), reward, {"event": event, **info}

    def _start(self, bits: Array, params: EnvParams) -> Moment:
        tables = params._tables
        row = bits % len(tables.start_phases)
        occupancy = self._as_shown(tables.start_counts[row])
        state = EnvState(jnp.int32(0), tables.start_phases[row], occupancy)
        return Moment(state, jnp.int32(NO_EVENT), tables.prices[:, 0])

    def _as_shown(self, by_type: Array) -> Array:
        return by_type if self.task.is_network else by_type[0]

    def _checked(self, params: EnvParams | None) -> EnvParams:
        if params is None:
            return self.default_params
        if difference := params._form.difference(self.default_params._form):
            raise ValueError(f"these params do not fit this environment: {difference}")
        if params._digest.ndim:
            raise ValueError("these params are a stack of several models; jax.vmap over them")
        return params

    def action_space(self, params: EnvParams | None = None) -> spaces.Space:
        """`Discrete` in a cell and `MultiDiscrete` in a network, or a `Box` of continuous prices.

        Args:
            params: the model.
        """
        form = self._checked(params)._form
        if form.price_levels is None:
            return spaces.box(-1.0, 1.0, form.types)
        if form.is_network:
            return spaces.MultiDiscrete(np.full(form.types, form.price_levels))
        return spaces.discrete(form.price_levels)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Space:
        """A `Box`, or in the form "occupancy", `Discrete` or `MultiDiscrete`.

        Args:
            params: the model.
        """
        params = self._checked(params)
        form = params._form
        if form.observation != "occupancy":
            return spaces.box(0.0, 1.0, self.task.observer.size)
        most_calls = params._tables.most_calls
        # Known sizes stay plain numbers even under `jit`, where a trainer may use them as shapes.
        is_traced = isinstance(most_calls, jax.core.Tracer)
        sizes = (most_calls if is_traced else np.asarray(most_calls)) + 1
        if form.is_network:
            return spaces.MultiDiscrete(sizes)
        states = form.shown_phases * sizes[0]
        return spaces.discrete(states if is_traced else int(states))

    @property
    def num_actions(self) -> int:
        """The number of price levels, or the length of a continuous action."""
        return self.task.price_levels or self.default_params._form.types
