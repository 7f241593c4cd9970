"""Spaces with the attributes of gymnax's, whose `sample` takes a key."""

import sys
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from spectrum_env.arrays import Integers


@dataclass(frozen=True)
class Discrete:
    n: int | Array
    shape = ()
    dtype = jnp.int32

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, value: ArrayLike) -> Array:
        return jnp.greater_equal(value, 0) & jnp.less(value, self.n)


@dataclass(frozen=True, eq=False)
class MultiDiscrete:
    """As in Gymnasium, since gymnax has none."""

    nvec: Integers | Array
    dtype = jnp.int32

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.nvec)

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, self.shape, 0, self.nvec, self.dtype)

    def contains(self, value: ArrayLike) -> Array:
        return jnp.all(jnp.greater_equal(value, 0) & jnp.less(value, self.nvec))


@dataclass(frozen=True)
class Box:
    low: float
    high: float
    shape: tuple[int, ...]
    dtype = jnp.float32

    def sample(self, key: Array) -> Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: ArrayLike) -> Array:
        return jnp.all(jnp.greater_equal(value, self.low) & jnp.less_equal(value, self.high))


Space = Discrete | MultiDiscrete | Box


def discrete(count: int | Array) -> Discrete:
    return _classes().Discrete(count)


def box(low: float, high: float, size: int) -> Box:
    return _classes().Box(low, high, (size,))


def _classes() -> ModuleType:
    """gymnax's own if a trainer has imported them, since it will test spaces with `isinstance`."""
    return sys.modules.get("gymnax.environments.spaces") or sys.modules[__name__]
